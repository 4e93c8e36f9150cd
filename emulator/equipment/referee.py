"""Watches the traffic on a layout, and knows nothing of the controller's plans.

A vehicle on a node holds that node. A vehicle on an edge holds the nodes at both ends, and the
edge's zones, also while it stands still there. No two vehicles may hold the same node or zone, or
be on two edges that cross.
"""

from controller.errors import Refused
from emulator.equipment.floor import Violation
from emulator.equipment.layout import Point, Roads

Edge = tuple[str, str]


class Referee:
    """Records what each vehicle holds, and refuses each motion that could end in a collision."""

    def __init__(self, roads: Roads) -> None:
        self.roads = roads
        self.holders: dict[str, str] = {}  # the name of the vehicle that holds each node
        self.edges_driven = 0
        self._nodes: dict[str, tuple[str, ...]] = {}  # by vehicle
        self._edges: dict[str, Edge] = {}  # by vehicle
        self._closed: dict[frozenset[str], int] = {}  # how often each may still be entered

    def require_free(self, vehicle: str, node: str | None) -> None:
        """Refuse a node on which a person cannot put this vehicle."""
        if node is not None and node not in self.roads.nodes:
            raise Refused(f"The layout has no node {node!r}.")
        if node is not None and (other := self.holders.get(node, vehicle)) != vehicle:
            raise Refused(f"The node {node} has {other} on it. Choose a free node.")

    def place(self, vehicle: str, node: str | None) -> None:
        """Let the vehicle hold only this node, or nothing."""
        self.require_free(vehicle, node)
        self._edges.pop(vehicle, None)
        self._hold(vehicle, () if node is None else (node,))

    def enter(self, vehicle: str, start: str, end: str) -> None:
        """Let the vehicle drive from its node onto an edge, or raise `Violation`."""
        if (start, end) not in self.roads.edges:
            raise Violation(f"No edge leads from {start} to {end}.")
        if self._closed.get(line := frozenset((start, end))) == 0:
            raise Violation(f"The edge from {start} to {end} is closed.")
        if cause := self._collision((start, end)):
            raise Violation(
                f"The move from {start} to {end} would cause a collision, because {cause}."
            )
        if line in self._closed:
            self._closed[line] -= 1
        self._edges[vehicle] = start, end
        self._hold(vehicle, (start, end))
        self.edges_driven += 1

    def close(self, start: str, end: str, may_be_released: bool = True) -> None:
        """Close both directions of an edge.

        A release is never taken back. So one vehicle may still enter, if the edge may have been
        released to it before.
        """
        self._closed.setdefault(frozenset((start, end)), int(may_be_released))

    def open(self, start: str, end: str) -> None:
        """Open both directions of an edge."""
        self._closed.pop(frozenset((start, end)), None)

    def _hold(self, vehicle: str, nodes: tuple[str, ...]) -> None:
        for node in self._nodes.get(vehicle, ()):
            del self.holders[node]
        self._nodes[vehicle] = nodes
        self.holders |= dict.fromkeys(nodes, vehicle)

    def _collision(self, edge: Edge) -> str | None:
        """Say why no vehicle may enter this edge now, if there is a reason."""
        nodes, edges = self.roads.nodes, self.roads.edges
        if other := self.holders.get(edge[1]):
            return f"{other} holds the node {edge[1]}"
        for other, theirs in self._edges.items():
            if shared := edges[edge].zones & edges[theirs].zones:
                return f"{other} is in the zone {min(shared)}"
            if _cross(*(nodes[name] for name in (*edge, *theirs))):
                return f"{other} is on the crossing edge from {theirs[0]} to {theirs[1]}"
        return None


def _cross(a: Point, b: Point, c: Point, d: Point) -> bool:
    """Return whether the line from a to b meets the line from c to d, between their ends."""
    if not a.map == b.map == c.map == d.map:
        return False
    ours, theirs, offset = (complex(q.x - p.x, q.y - p.y) for p, q in ((a, b), (c, d), (a, c)))
    if abs(determinant := (ours.conjugate() * theirs).imag) < 1e-6:
        return False
    shares = ((offset.conjugate() * way).imag / determinant for way in (theirs, ours))
    return all(1e-6 < share < 1 - 1e-6 for share in shares)
