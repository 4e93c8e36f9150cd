"""Reading VDMA's Layout Interchange Format (LIF).

A file has one or more layouts, such as the floors of a building. Ids are unique in the whole file,
and an edge may lead to another layout, so they are read as one. Each node and edge lists the
vehicle types that may use it, with the properties for each type.
"""

import json
import math
from typing import Any

from controller.errors import BadInput
from models.files import limits
from models.files.names import name_problem
from models.plant.layouts.formats.curves import read_curve
from models.plant.layouts.formats.draft import Draft, check_known, chosen_type
from models.plant.layouts.formats.record import Record, given, place_of
from models.plant.layouts.order_fields import OWN_ACTIONS, wrapped

_NODE_TYPES, _EDGE_TYPES = "vehicleTypeNodeProperties", "vehicleTypeEdgeProperties"
_NEAR = 0.1  # metres between the end of a curve and its node


def read_lif(text: str, draft: Draft, vehicle_type: str | None) -> None:
    """Add the content of a LIF file to the draft."""
    layouts = _document(text, draft.source).records("layouts")

    def elements(kind: str) -> list[tuple[str, Record, Record]]:
        found = ((it.name(f"{kind}Id"), it, at) for at in layouts for it in at.records(f"{kind}s"))
        return [(name, it.named(place_of(draft.source, kind, name)), at) for name, it, at in found]

    nodes, edges = elements("node"), elements("edge")
    types = {
        key: [it.name("vehicleTypeId") for _, record, _ in found for it in record.records(key)]
        for key, found in ((_NODE_TYPES, nodes), (_EDGE_TYPES, edges))
    }
    all_types = list(dict.fromkeys(types[_NODE_TYPES] + types[_EDGE_TYPES]))
    reader = _Reader(
        draft,
        chosen_type(draft.source, vehicle_type, all_types),
        typed={key for key, names in types.items() if names},
    )
    for name, record, layout in nodes:
        reader.add_node(name, record, layout)
    for name, record, _ in edges:
        reader.add_edge(name, record)
    for name, record, _ in elements("station"):
        reader.add_station(name, record)
    reader.add_lone_stops()
    draft.parking = draft.parking or draft.chargers  # LIF itself cannot mark a parking place


def _document(text: str, source: str) -> Record:
    try:
        data = json.loads(text)
    except json.JSONDecodeError as error:
        raise BadInput(
            f"{source}: line {error.lineno}, column {error.colno}: The text is not valid JSON"
            f" ({error.msg}). Correct it, or export the layout again."
        ) from None
    except (RecursionError, ValueError):
        raise BadInput(
            f"{source}: The file is nested too deeply, or a number has thousands of digits. Export"
            " the layout again."
        ) from None
    if "layouts" not in data:
        raise BadInput(
            f"{source}: This JSON file has no key 'layouts', so it is not a LIF file. Export the"
            " layout in VDMA's Layout Interchange Format."
        )
    return Record(data, source)


class _Reader:
    """Reads the elements that one vehicle type may use."""

    def __init__(self, draft: Draft, vehicle_type: str | None, typed: set[str]) -> None:
        self.draft, self.vehicle_type, self.typed = draft, vehicle_type, typed
        # For each node of the file: its own actions, such as "pick", each with its parameters
        self.offers: dict[str, dict[str, dict[str, Any]]] = {}
        self.records: dict[str, Record] = {}  # of the nodes that belong to no station so far
        self.control_points = 0

    def _properties(self, name: str, record: Record, key: str) -> Record | None:
        """Return the properties for the vehicle type, or None if that type may not go there."""
        if key not in self.typed:
            return Record({}, record.place)
        if not (entries := record.records(key)):
            self.draft.note("A node or an edge that lists no vehicle type is left out: {}.", name)
        return next((it for it in entries if it.name("vehicleTypeId") == self.vehicle_type), None)

    def add_node(self, name: str, record: Record, layout: Record) -> None:
        offers = self.offers.setdefault(name, {})
        if (own := self._properties(name, record, _NODE_TYPES)) is None:
            return
        position = record.record("nodePosition")
        keys = given(
            x=position.required_number("x"),
            y=position.required_number("y"),
            map=record.text("mapId") or layout.text("layoutId"),
            vda5050=given(theta=_angle(own, "theta"), actions=self._required_actions(own)),
        )
        self.draft.add_node(record, name, keys)
        self.records[name] = record
        offers |= {it.name("actionType"): _parameters(it) for it in own.records("actions")}
        if "startCharging" in offers:
            self.draft.chargers.append(name)

    def _required_actions(self, properties: Record) -> list[dict[str, Any]]:
        actions = []
        for action in properties.records("actions"):
            kind, requirement = action.name("actionType"), action.word("requirementType")
            if kind in OWN_ACTIONS or requirement == "OPTIONAL":
                continue
            if requirement == "REQUIRED":
                pairs = [{"key": key, "value": it} for key, it in _parameters(action).items()]
                blocking = action.word("blockingType")
                actions.append(
                    given(actionType=kind, blockingType=blocking, actionParameters=pairs)
                )
            else:
                self.draft.note(
                    "An action is sent only where its requirementType is REQUIRED. These actions"
                    " have another type somewhere: {}.",
                    kind,
                )
        return actions

    def add_edge(self, name: str, record: Record) -> None:
        start, end = (
            check_known(record, key, "node", record.name(key), self.offers)
            for key in ("startNodeId", "endNodeId")
        )
        own = self._properties(name, record, _EDGE_TYPES)
        if own is None or not self._takes_any_load(name, own.record("loadRestriction")):
            return
        if start not in self.draft.nodes or end not in self.draft.nodes:
            self.draft.note(
                "An edge at a node that is closed to the vehicles is left out: {}.", name
            )
            return
        if (speed := own.number("maxSpeed")) == 0:
            self.draft.note("A maxSpeed of 0 is read as no limit. These edges have one: {}.", name)
        orientation = _angle(own, "vehicleOrientation")
        fields = given(
            orientation=orientation,
            orientationType=None if orientation is None else own.word("orientationType"),
            rotationAllowed=own.flag("rotationAllowed"),
            # Editors write 0 for a limit that the user has not set.
            **{
                key: own.number(key) or None
                for key in ("maxRotationSpeed", "minHeight", "maxHeight")
            },
            actions=self._required_actions(own),
        )
        keys = {"from": start, "to": end, "id": name, "speed": speed or None, "vda5050": fields}
        if curve := read_curve(own.record("trajectory")):
            self.control_points += len(curve.fields["controlPoints"])
            self.draft.check_count("control points", self.control_points, limits.CONTROL_POINTS)
            places = [(node.x, node.y) for node in (self.draft.nodes[start], self.draft.nodes[end])]
            if max(map(math.dist, places, curve.ends)) > _NEAR:
                self.draft.note(
                    "The trajectory of these edges does not join their nodes, so a vehicle may"
                    " refuse it: {}. Correct the control points.",
                    name,
                )
            fields["trajectory"] = curve.fields
            keys["length"] = round(max(curve.length, math.dist(*places)), 4)
        self.draft.add_edge(record, given(**keys))

    def _takes_any_load(self, name: str, restriction: Record) -> bool:
        if False in (restriction.flag("loaded"), restriction.flag("unloaded")):
            self.draft.note(
                "An edge that is not open to both loaded and unloaded vehicles is left out: {}.",
                name,
            )
            return False
        if restriction.names("loadSetNames"):
            self.draft.note(
                "Vehicles carry every kind of load on these edges, although loadSetNames lists only"
                " some: {}. Check that all your loads are listed.",
                name,
            )
        return True

    def add_station(self, name: str, record: Record) -> None:
        key = "interactionNodeIds"
        known = [check_known(record, key, "node", it, self.offers) for it in record.names(key)]
        if not (nodes := [node for node in known if node in self.draft.nodes]):
            self.draft.note(
                "A station with no node that the vehicles may use is left out: {}.", name
            )
            return
        kind = (record.word("stationType") or "").lower()  # some tools add this key to LIF
        if "charg" in kind:
            self.draft.chargers += nodes
        if parks := "park" in kind or "dwell" in kind:
            self.draft.parking += nodes
        charges = "charg" in kind or all("startCharging" in self.offers[node] for node in nodes)
        if any(map(self._handles, nodes)) or not (parks or charges):
            self._add_stop(name, record, nodes)

    def add_lone_stops(self) -> None:
        """Make a station of each node that has a pick or a drop, but belongs to no station."""
        for node, record in list(self.records.items()):
            if self._handles(node) and node not in self.draft.stations:
                self._add_stop(node, record, [node])

    def _handles(self, node: str) -> bool:
        return "pick" in self.offers[node] or "drop" in self.offers[node]

    def _add_stop(self, name: str, record: Record, nodes: list[str]) -> None:
        fields = given(height=record.number("stationHeight"))
        keys: dict[str, Any] = {"pick": nodes, "drop": nodes}
        for action in ("pick", "drop") if any(map(self._handles, nodes)) else ():
            able = {it: self.offers[it][action] for it in nodes if action in self.offers[it]}
            keys[action], parameters = [], dict[str, Any]()
            for node, own in able.items():
                if own | parameters == parameters | own:
                    keys[action].append(node)
                    parameters |= own
            fields |= given(**{action: parameters})
            if len(keys[action]) < len(able):
                self.draft.note(
                    f"The nodes of these stations give conflicting parameters for {action}, so"
                    " vehicles use only the nodes that agree with the first: {}.",
                    name,
                )
        for node in nodes:
            self.records.pop(node, None)
        title = record.get("stationName")
        title = title.strip() if isinstance(title, str) else ""
        keys |= given(name=None if name_problem(title) or title == name else title, vda5050=fields)
        self.draft.add_station(record, name, keys)


def _parameters(action: Record) -> dict[str, Any]:
    pairs = ((it.name("key"), it.values.get("value")) for it in action.records("actionParameters"))
    return {key: value for key, value in pairs if value is not None}


def _angle(record: Record, key: str) -> float | None:
    if (angle := record.number(key)) is None:
        return None
    if abs(angle) > math.tau + 0.01:
        raise record.error(
            key, f"The angle {angle:g} is more than a full turn. Give it in radians."
        )
    return wrapped(angle)
