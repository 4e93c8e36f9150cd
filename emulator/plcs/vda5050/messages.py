"""Reads orders and instant actions, and checks their form (sections 6.6 and 6.9 of VDA 5050)."""

import json
from dataclasses import dataclass, field
from typing import Any, TypeVar

from emulator.equipment.layout import Point

T = TypeVar("T")

_BLOCKING_TYPES = "NONE", "SOFT", "HARD"


class Malformed(Exception):
    """A message breaks the specification. The text says how."""


@dataclass(slots=True, eq=False)
class Action:
    """An action, and how far it has come."""

    id: str
    type: str
    parameters: dict[str, Any] = field(default_factory=dict)
    status: str = "WAITING"
    result: str = ""

    @property
    def has_ended(self) -> bool:
        """Return whether the action has finished or failed."""
        return self.status in ("FINISHED", "FAILED")


@dataclass(slots=True)
class Element:
    """A node or an edge of an order."""

    id: str
    sequence: int
    released: bool
    actions: list[Action]
    position: Point | None = None  # of a node
    deviation: float = 0.0  # how far from that position the node counts as reached


@dataclass(slots=True)
class Order:
    """An order or an order update. `edges[i]` leads from `nodes[i]` to `nodes[i + 1]`."""

    id: str
    update: int
    nodes: list[Element]
    edges: list[Element]


def read_message(payload: bytes) -> dict[str, Any]:
    """Return a message as an object, and check its header."""
    try:
        message = json.loads(payload)
    except (ValueError, RecursionError):
        raise Malformed("The message is not JSON.") from None
    _field(message, "headerId", int)
    for key in ("timestamp", "version", "manufacturer", "serialNumber"):
        _field(message, key, str)
    return dict(message)


def read_instant_actions(message: dict[str, Any]) -> list[Action]:
    """Return the actions of a message on the topic `instantActions`."""
    return [_action(each) for each in _field(message, "actions", list)]


def read_order(message: dict[str, Any]) -> Order:
    """Return the order of a message on the topic `order`."""
    nodes = [_node(each) for each in _field(message, "nodes", list)]
    given = _field(message, "edges", list)
    edges = [_element(each, "edgeId") for each in given]
    if len(nodes) != len(edges) + 1:
        raise Malformed("An order needs one node more than it has edges.")
    if not nodes[0].released:
        raise Malformed("The first node is not released.")
    for start, edge, end, keys in zip(nodes, edges, nodes[1:], given, strict=False):
        if (keys.get("startNodeId"), keys.get("endNodeId")) != (start.id, end.id):
            raise Malformed(f"The edge {edge.id} does not lead from {start.id} to {end.id}.")
        if (edge.sequence, end.sequence) != (start.sequence + 1, start.sequence + 2):
            raise Malformed(f"The values of `sequenceId` have a gap after the node {start.id}.")
        if edge.released != end.released or (edge.released and not start.released):
            raise Malformed(f"The base has a gap at the edge {edge.id}.")
    if not (name := _field(message, "orderId", str)):
        raise Malformed("`orderId` is empty.")
    return Order(name, _field(message, "orderUpdateId", int), nodes, edges)


def _element(keys: object, id_key: str) -> Element:
    actions = [_action(each) for each in _field(keys, "actions", list)]
    sequence, released = _field(keys, "sequenceId", int), _field(keys, "released", bool)
    return Element(_field(keys, id_key, str), sequence, released, actions)


def _node(keys: Any) -> Element:
    node = _element(keys, "nodeId")
    if (position := keys.get("nodePosition")) is not None:
        x, y = _number(position, "x"), _number(position, "y")
        node.position = Point(x, y, _field(position, "mapId", str))
        for key in ("allowedDeviationXy", "allowedDeviationXY"):  # 2.0 has both spellings
            if key in position:
                node.deviation = _number(position, key)
    return node


def _action(keys: Any) -> Action:
    if _field(keys, "blockingType", str) not in _BLOCKING_TYPES:
        raise Malformed(f"`blockingType` must be one of {', '.join(_BLOCKING_TYPES)}.")
    given = _field(keys, "actionParameters", list) if "actionParameters" in keys else []
    parameters = {_field(each, "key", str): each.get("value") for each in given}
    return Action(_field(keys, "actionId", str), _field(keys, "actionType", str), parameters)


def _field(keys: object, key: str, kind: type[T]) -> T:
    value = keys.get(key) if isinstance(keys, dict) else None
    if type(value) is not kind:
        raise Malformed(f"`{key}` is missing, or has the wrong type.")
    return value


def _number(keys: object, key: str) -> float:
    value = keys.get(key) if isinstance(keys, dict) else None
    if isinstance(value, bool) or not (isinstance(value, int | float) and abs(value) < 1e100):
        raise Malformed(f"`{key}` is missing, or is not a number.")
    return float(value)
