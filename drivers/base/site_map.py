"""What the driver needs to know of a layout, as plain data."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, NamedTuple

Fields = Mapping[str, Any]  # fields of VDA 5050 that the layout gives, such as `theta`
_NO_FIELDS: Fields = MappingProxyType({})


class MapNode(NamedTuple):
    """A node, with its position in metres."""

    x: float
    y: float
    map: str = "map"
    fields: Fields = _NO_FIELDS


class MapEdge(NamedTuple):
    """One direction of an edge."""

    id: str | None = None
    length: float | None = None
    speed: float | None = None  # only where the layout sets a limit
    fields: Fields = _NO_FIELDS


@dataclass(frozen=True, slots=True)
class SiteMap:
    """The nodes, edges and stations on which a fleet works."""

    nodes: Mapping[str, MapNode]
    edges: Mapping[tuple[str, str], MapEdge]  # by the node where each starts, and where it ends
    # By station, the parameters of "pick" and "drop". Those of one action stand under its name.
    stations: Mapping[str, Fields] = field(default_factory=dict)
    has_chargers: bool = False
    low_battery: float = 0  # in percent; an alarm is raised below it
