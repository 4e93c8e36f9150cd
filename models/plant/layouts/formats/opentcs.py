"""Reading a plant model of openTCS, in the XML versions from 0.0.2 to 7.0.0.

Points are nodes, paths are edges, and locations are stations or chargers. The model's units are
millimetres and degrees. The versions differ only in the names of the coordinates, as far as this
reader is concerned.
"""

import math
import re
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from controller.errors import BadInput
from models.files.names import shown
from models.plant.layouts.formats import opentcs_properties as vda
from models.plant.layouts.formats.draft import Draft, check_known, chosen_type
from models.plant.layouts.formats.record import Record, given, place_of
from models.plant.layouts.order_fields import wrapped

_MM = 1000  # in a metre
# Each site chooses its own names of operations, such as "Load cargo", "UNLOAD" or "Charging".
_OPERATIONS = {
    "drop": re.compile(r"un-?load|off-?load|drop|discharg", re.IGNORECASE),
    "charge": re.compile(r"charg", re.IGNORECASE),
    "pick": re.compile(r"load|pick", re.IGNORECASE),
    "park": re.compile(r"park", re.IGNORECASE),
}


def read_opentcs(text: str, draft: Draft, vehicle_type: str | None) -> None:
    """Add an openTCS model to the draft. `vehicle_type` names one of its vehicles."""
    root = _parse(text, draft.source)
    if root.tag != "model":
        raise BadInput(
            f"{draft.source}: This XML file begins with the element {shown(root.tag)}, so it is not"
            " an openTCS model. Save the model as XML in the Model Editor of openTCS."
        )
    _Reader(root, draft).read(vehicle_type)


def _parse(text: str, source: str) -> Element:
    """Return the XML tree. Entities need a DOCTYPE, so no entity can grow or name another file."""

    def refuse_doctype(*_: object) -> None:
        raise BadInput(
            f"{source}: line {parser.CurrentLineNumber}: The file has a DOCTYPE, which no openTCS"
            " model has, and which is not safe to read. Remove it."
        )

    parser, builder = expat.ParserCreate(), TreeBuilder()
    parser.StartDoctypeDeclHandler = refuse_doctype
    parser.StartElementHandler, parser.EndElementHandler = builder.start, builder.end
    try:
        parser.Parse(text.encode(errors="replace").decode(), True)
    except expat.ExpatError as error:
        raise BadInput(
            f"{source}: line {error.lineno}, column {error.offset + 1}: The text is not valid XML"
            f" ({expat.ErrorString(error.code)}). Correct it, or save the model again."
        ) from None
    return builder.close()


class _Reader:
    def __init__(self, root: Element, draft: Draft) -> None:
        self.root, self.draft = root, draft

    def _elements(self, tag: str) -> list[tuple[str, Record, Element]]:
        found = []
        for number, element in enumerate(self.root.findall(tag), 1):
            name = Record(element.attrib, f"{self.draft.source}: {tag}[{number}]").name("name")
            place = place_of(self.draft.source, tag, name)
            found.append((name, Record(element.attrib, place), element))
        return found

    def read(self, vehicle_type: str | None) -> None:
        defaults = self._vehicle_defaults(vehicle_type)
        for name, record, element in self._elements("point"):
            self._add_point(name, record, vda.properties(record, element, defaults))
        zones = self._zones()
        for name, record, element in self._elements("path"):
            self._add_path(name, record, element, zones)
        types = {name: element for name, _, element in self._elements("locationType")}
        for name, record, element in self._elements("location"):
            kind = check_known(record, "type", "location type", record.name("type"), types)
            self._add_location(name, record, element, types[kind])

    def _vehicle_defaults(self, wanted: str | None) -> dict[str, str]:
        """Return the properties that a point takes from the vehicle, such as the map's id."""
        vehicles = {
            name: vda.point_defaults(vda.properties(record, element))
            for name, record, element in self._elements("vehicle")
        }
        if wanted is None:  # vehicles that agree need no choice
            distinct = {tuple(own.items()): name for name, own in vehicles.items() if own}
            vehicles = {name: vehicles[name] for name in distinct.values()}
        chosen = chosen_type(self.draft.source, wanted, list(vehicles))
        return vehicles[chosen] if chosen else {}

    def _add_point(self, name: str, record: Record, properties: Record) -> None:
        x, y = (
            record.required_number(old if old in record.values else new) / _MM
            for old, new in (("xPosition", "positionX"), ("yPosition", "positionY"))
        )
        fields = vda.node_fields(properties, self.draft)
        if (angle := record.number("vehicleOrientationAngle")) is not None:
            fields["theta"] = wrapped(math.radians(angle))
        keys = given(x=x, y=y, map=properties.text("vda5050:mapId"), vda5050=fields)
        self.draft.add_node(record, name, keys)
        if (kind := record.word("type")) == "PARK_POSITION":
            self.draft.parking.append(name)
        elif kind == "REPORT_POSITION":
            self.draft.note(
                "Vehicles may stop at every point, even at these report points: {}.", name
            )

    def _zones(self) -> dict[str, list[str]]:
        """Return the blocks of each point and path. openTCS gives no two elements the same name."""
        zones: dict[str, list[str]] = {}
        paths = {element.get("name") for element in self.root.findall("path")}
        for name, record, element in self._elements("block"):
            if record.word("type") == "SAME_DIRECTION_ONLY":
                self.draft.note(
                    "Only one vehicle at a time drives in these blocks, although they allow several"
                    " in the same direction: {}.",
                    name,
                )
            for member in _names(record, element, "member"):
                zones.setdefault(member, []).append(name)
                if member not in paths:
                    self.draft.note(
                        "These blocks have members that are not paths: {}. One vehicle at a time"
                        " drives on a block's paths, or to or from its points. But other vehicles"
                        " may stand at its points meanwhile, so check that there is room.",
                        name,
                    )
        return zones

    def _add_path(
        self, name: str, record: Record, element: Element, zones: dict[str, list[str]]
    ) -> None:
        draft = self.draft
        start, end = (
            check_known(record, key, "point", record.name(key), draft.nodes)
            for key in ("sourcePoint", "destinationPoint")
        )
        forward, reverse = record.number("maxVelocity"), record.number("maxReverseVelocity")
        if record.flag("locked") or (forward == 0 and not reverse):
            draft.note("A path that is locked, or whose speeds are 0, is left out: {}.", name)
            return
        if element.find("peripheralOperation") is not None:
            draft.note(
                "Vehicles drive on these paths without their peripheral operations, such as opening"
                " a door: {}. Lock a path if that is not safe.",
                name,
            )
        keys: dict[str, Any] = {
            "id": name,
            "zones": list(dict.fromkeys(z for it in (name, start, end) for z in zones.get(it, ()))),
        }
        if length := record.number("length"):
            keys["length"] = length / _MM
            a, b = draft.nodes[start], draft.nodes[end]
            if 2 * keys["length"] < math.hypot(a.x - b.x, a.y - b.y):
                draft.note(
                    "The length of these paths is less than half of the distance between their"
                    " points, so their times may be too short: {}. Recalculate their lengths.",
                    name,
                )
        properties = vda.properties(record, element)
        for way, speed, ends in (
            ("forward", forward, {"from": start, "to": end}),
            ("reverse", abs(reverse or 0), {"from": end, "to": start}),
        ):
            if speed != 0:
                fields = vda.edge_fields(properties, way, draft)
                edge = given(**ends, **keys, speed=speed and speed / _MM, vda5050=fields)
                draft.add_edge(record, edge, backwards=way == "reverse")

    def _add_location(self, name: str, record: Record, element: Element, kind: Element) -> None:
        if record.flag("locked"):
            self.draft.note("A location that is locked is left out: {}.", name)
            return
        of_type = _names(record, kind, "allowedOperation")
        linked: list[str] = []
        nodes: dict[str, list[str]] = {purpose: [] for purpose in _OPERATIONS}
        operations: dict[str, str] = {}  # the model's name for each purpose
        for link in element.findall("link"):
            point = Record(link.attrib, f"{record.place}: link").name("point")
            linked.append(check_known(record, "link", "point", point, self.draft.nodes))
            for operation in _names(record, link, "allowedOperation") or of_type:
                if purpose := _purpose(operation):
                    nodes[purpose].append(point)
                    operations.setdefault(purpose, operation)
        self.draft.chargers += nodes["charge"]
        self.draft.parking += nodes["park"]
        if not linked and of_type:
            self.draft.note("A location that has no link to a point is left out: {}.", name)
        if not operations:  # such as a working station, at which the plant decides what happens
            nodes["pick"] = nodes["drop"] = linked
        if nodes["pick"] or nodes["drop"]:
            properties = vda.properties(record, element, vda.properties(record, kind).values)
            keys: dict[str, Any] = {it: list(dict.fromkeys(nodes[it])) for it in ("pick", "drop")}
            fields = {it: vda.parameters_at(properties, operations.get(it, it)) for it in keys}
            self.draft.add_station(record, name, keys | given(vda5050=given(**fields)))
            if vda.actions(properties, self.draft):
                self.draft.note(
                    "The vda5050:action properties of a location are not sent: {}.", name
                )


def _purpose(operation: str) -> str | None:
    return next((key for key, pattern in _OPERATIONS.items() if pattern.search(operation)), None)


def _names(record: Record, element: Element, tag: str) -> list[str]:
    return [Record(it.attrib, f"{record.place}: {tag}").name("name") for it in element.findall(tag)]
