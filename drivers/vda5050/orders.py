"""Writes orders and instant actions as VDA 5050 wants them. Nothing here decides anything."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import pairwise
from typing import Any

from drivers.base.site_map import Fields, MapEdge, SiteMap
from drivers.vda5050.factsheet import Factsheet
from drivers.vda5050.memory import Order, Task
from drivers.vda5050.messages import DROP, PICK, REQUESTS

Json = dict[str, Any]

_HEADINGS = ("theta", "allowedDeviationTheta")
_DISPENSABLE = ("length", "trajectory")  # a vehicle that cannot read these has its own


def derived_id(order_id: str, *what: object) -> str:
    """Return the id of a part of an order. It is as long as the order's id, and never changes."""
    digest = hashlib.sha256(json.dumps([order_id, *what]).encode()).digest()
    least = 10 ** (len(order_id) - 1)
    return str(least + int.from_bytes(digest) % (9 * least))


def action_id(order: Order) -> str:
    """Return the id of the order's pick or drop."""
    return derived_id(order.id, order.action)


@dataclass(frozen=True, slots=True)
class Writer:
    """Writes the messages for one vehicle."""

    site: SiteMap
    version: str  # "2.0" or "2.1"
    vehicle: str  # "maker/serial"
    action_parameters: Mapping[str, Any]

    def encode(self, body: Json, header_id: int) -> bytes:
        """Return a whole message."""
        maker, serial = self.vehicle.split("/")
        header = {
            "headerId": header_id,
            "timestamp": datetime.now(UTC).isoformat(timespec="milliseconds")[:-6] + "Z",
            "version": f"{self.version}.0",
            "manufacturer": maker,
            "serialNumber": serial,
        }
        return json.dumps(header | body, separators=(",", ":"), default=str).encode()

    def instant_action(self, kind: str, id: str) -> Json:
        """Return the body of a message with one instant action."""
        blocking = "NONE" if kind in REQUESTS else "HARD"
        action = {"actionType": kind, "actionId": id, "blockingType": blocking}
        if self.version != "2.0":
            return {"actions": [action]}
        # The text of 2.0, its schema and the vehicles in use disagree on these two names.
        actions = [action | {"actionName": kind}]
        return {"actions": actions, "instantActions": actions}

    def parameters(self, action: str, task: Task, factsheet: Factsheet) -> Json:
        """Return the parameters of a pick or a drop."""
        own = {"stationName": task.station, "loadId": task.job}
        if 0 < factsheet.strings.load_id_len < len(task.job):
            del own["loadId"]
        own = {key: value for key, value in own.items() if factsheet.takes_parameter(action, key)}
        station = self.site.stations.get(task.station, {})
        for_both = {key: value for key, value in station.items() if key not in (PICK, DROP)}
        return {**own, **self.action_parameters, **for_both, **station.get(action, {})}

    def order(self, order: Order, factsheet: Factsheet) -> Json:
        """Return the body of the order's last update, which starts at its stitch node."""
        base = order.nodes[order.stitch - order.passed :]
        names, last_released = [*base, *order.horizon], order.stitch + len(base) - 1
        nodes = [
            self._node(order, name, place) | {"released": place <= last_released}
            for place, name in enumerate(names, order.stitch)
        ]
        edges = [
            self._edge(order, *ends, place, factsheet) | {"released": place < last_released}
            for place, ends in enumerate(pairwise(names), order.stitch)
        ]
        # The first node's own actions belong to the arrival there. A vehicle would repeat them.
        nodes[0]["actions"] = []
        if order.action:
            pairs = [{"key": key, "value": value} for key, value in order.parameters.items()]
            action = {"actionType": order.action, "actionParameters": pairs}
            nodes[0]["actions"] = [self._action(action, action_id(order))]
        return {"orderId": order.id, "orderUpdateId": order.update, "nodes": nodes, "edges": edges}

    def _node(self, order: Order, name: str, place: int) -> Json:
        node = self.site.nodes[name]
        position = {key: value for key, value in node.fields.items() if key != "actions"}
        position |= {"x": node.x, "y": node.y, "mapId": node.map}
        if place == 0 and order.deviation is not None:
            position = {key: value for key, value in position.items() if key not in _HEADINGS}
            position["allowedDeviationXY"] = order.deviation
        if self.version == "2.0" and "allowedDeviationXY" in position:
            position["allowedDeviationXy"] = position["allowedDeviationXY"]  # as its schema has it
        return {
            "nodeId": name,
            "sequenceId": 2 * place,
            "nodePosition": position,
            "actions": self._layout_actions(node.fields, order, name, place),
        }

    def _edge(self, order: Order, start: str, end: str, place: int, factsheet: Factsheet) -> Json:
        edge = self.site.edges.get((start, end), MapEdge())
        fields = {"maxSpeed": edge.speed, "length": edge.length, **edge.fields}
        name = edge.id or f"{start}-{end}"
        if not (edge.id or factsheet.takes_id(name)):
            name = derived_id("0" * factsheet.id_digits, start, end)
        return {
            key: value
            for key, value in fields.items()
            if value is not None and (key not in _DISPENSABLE or factsheet.takes_field(key))
        } | {
            "edgeId": name,
            "sequenceId": 2 * place + 1,
            "startNodeId": start,
            "endNodeId": end,
            "actions": self._layout_actions(edge.fields, order, start, end, place),
        }

    def _layout_actions(self, fields: Fields, order: Order, *where: object) -> list[Json]:
        """Return the actions that the layout requires. Only a task may pick or drop."""
        return [
            self._action(action, derived_id(order.id, *where, number))
            for number, action in enumerate(fields.get("actions", ()))
            if action["actionType"] not in (PICK, DROP)
        ]

    def _action(self, fields: Fields, id: str) -> Json:
        return {"blockingType": "HARD", **fields, "actionId": id}
