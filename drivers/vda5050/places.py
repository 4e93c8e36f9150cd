"""Works out from a state where a vehicle is: at which node, or how far along its way."""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache
from itertools import pairwise

from controller.kernel.whereabouts import Whereabouts
from drivers.base.site_map import MapNode, SiteMap
from drivers.vda5050.memory import Order
from drivers.vda5050.messages import Position, State, shown

EXACT = 0.02  # metres; a vehicle that is this near to a node has no way left to it
MARGIN = 0.1  # metres that are added to a widened deviation
LEEWAY = 2.0  # metres beyond the deviation, in which a vehicle may dock or avoid an obstacle
MOST_MAPS = 10  # in the text of one alarm


class Places:
    """A site, and how far from a node a vehicle may stand."""

    def __init__(self, site: SiteMap, deviation: float) -> None:
        self.site, self.deviation = site, deviation
        self._nearest = lru_cache(1)(self._find_nearest)
        self.whereabouts = lru_cache(1)(self._find_whereabouts)

    def node_at(self, state: State, expected: Sequence[str] = ()) -> str | None:
        """Return the node at which the vehicle stands. Of several, an `expected` one comes first.

        The coordinates decide, because `lastNodeId` stays the same while a person drives the
        vehicle, and may be anything after a restart.
        """
        nodes, position = self.site.nodes, state.agv_position
        if position is None:
            return state.last_node_id if state.last_node_id in nodes else None
        for name in (*expected, state.last_node_id):
            if name in nodes and self._is_at(position, name):
                return name
        return self._nearest(position)

    def passed_in_order(self, state: State, order: Order) -> int:
        """Return how many edges of `order.nodes` the vehicle reports as driven."""
        if state.order_id != order.id:
            return 0
        ahead = min((node.sequence_id for node in state.node_states), default=None)
        if state.last_node_id in self.site.nodes:
            # For a moment, a new order may still show the last sequence id of the order before.
            sequence = state.last_node_sequence_id
            place = sequence // 2 - order.passed
            is_passed = ahead is None or ahead > sequence
            is_ours = 0 <= place < len(order.nodes) and order.nodes[place] == state.last_node_id
            return place if is_passed and is_ours else 0
        if ahead is not None:
            by_position = self.passed_on(state, order.nodes) or 0
            return max(0, min(ahead // 2 - 1 - order.passed, by_position))
        has_arrived = not state.driving and self.node_at(state, order.nodes[-1:]) == order.nodes[-1]
        return len(order.nodes) - 1 if has_arrived else 0

    def passed_on(self, state: State, way: Sequence[str]) -> int | None:
        """Return how many edges of a way are behind the vehicle, or None if it is elsewhere."""
        position, last = state.agv_position, state.last_node_id
        if position is None:
            return way.index(last) if last in way else None
        if not position.position_initialized or not all(name in self.site.nodes for name in way):
            return None
        for place, name in enumerate(way):
            if _distance(position, self.site.nodes[name]) <= EXACT:
                return place
        if last in way and self._is_at(position, last):
            return way.index(last)
        offsets = [self._offset(position, *edge) for edge in pairwise(way)]
        if offsets and min(offsets) <= self.deviation:
            return offsets.index(min(offsets))
        return 0 if way and self._is_at(position, way[0]) else None

    def is_near(self, position: Position, way: Sequence[str]) -> bool:
        """Return whether a vehicle that follows the way may be at this position."""
        known = [name for name in way if name in self.site.nodes]
        places = (*zip(known, known, strict=True), *pairwise(known))
        return any(self._is_in_leeway(position, *place) for place in places)

    def is_astray(self, state: State, way: Sequence[str]) -> bool:
        """Return whether a vehicle at rest reports a place that is not on or beside the way."""
        position, node = state.agv_position, self.node_at(state, way)
        if node in way or self.passed_on(state, way) is not None:
            return False
        if node or position is None:
            return node is not None
        return position.position_initialized and not self.whereabouts(position).is_within(way)

    def deviation_to_start(self, state: State, way: Sequence[str]) -> float:
        """Return a deviation with which an order can start at `way[0]`, even from the edge."""
        start = self.site.nodes[way[0]]
        if position := state.agv_position:
            away = math.hypot(position.x - start.x, position.y - start.y)
        else:
            away = self._length(way[0], way[1]) if len(way) > 1 else 0.0
        return round(max(self._tolerance(start), away + MARGIN), 3)

    def _find_nearest(self, position: Position) -> str | None:
        nodes = self.site.nodes
        near = (name for name in nodes if self._is_at(position, name))
        return min(near, key=lambda name: _distance(position, nodes[name]), default=None)

    def _find_whereabouts(self, position: Position) -> Whereabouts:
        nodes = self.site.nodes
        text = f"The vehicle is at {coordinates(position)}."
        if advice := self.map_advice(position):
            return Whereabouts(f"{text} {advice}")
        offsets = {edge: self._offset(position, *edge) for edge in self.site.edges}
        edges = sorted(
            (e for e in offsets if offsets[e] <= self.deviation), key=offsets.__getitem__
        )
        if edges:
            text += " That is on the edge between {} and {}.".format(*edges[0])
        else:
            text += " That is on no node and no edge."
        distances = {(name, name): _distance(position, node) for name, node in nodes.items()}
        if self.deviation < (distance := min(distances.values())) <= self.deviation + LEEWAY / 2:
            text += (
                f" If the vehicle is only {distance:.1f} m from its node, raise `deviation` in the"
                " config."
            )
        if on := (*edges, *((name, name) for name in nodes if self._is_at(position, name))):
            return Whereabouts(text, on)
        offsets |= distances
        reach = min(offsets.values()) + self.deviation
        nearest = (place for place, offset in offsets.items() if offset <= reach)
        beside = tuple(place for place in nearest if self._is_in_leeway(position, *place))
        return Whereabouts(text, beside, is_beside=True)

    def map_advice(self, position: Position) -> str:
        """Return the sentences for a position on a map that the layout lacks, or else nothing."""
        if position.map_id in self._maps:
            return ""
        names = ", ".join(self._maps[:MOST_MAPS]) + (", ..." if self._maps[MOST_MAPS:] else "")
        return (
            f"The layout has only these maps: {names}. The vehicle's `mapId` must be one of them."
        )

    @cached_property
    def _maps(self) -> list[str]:
        return sorted({node.map for node in self.site.nodes.values()})

    def _is_in_leeway(self, position: Position, start: str, end: str) -> bool:
        """Return whether the position is near an edge, or near a node that is both its ends.

        A vehicle may drive a curve that the layout does not give, up to a half circle.
        """
        a, b = self.site.nodes[start], self.site.nodes[end]
        if position.map_id not in (a.map, b.map):
            return False
        if a.map != b.map:  # as in a lift, where the coordinates of the two ends are unrelated
            return True
        from_middle = math.hypot(position.x - (a.x + b.x) / 2, position.y - (a.y + b.y) / 2)
        reach = max(self.deviation, self._tolerance(a)) + LEEWAY
        is_in_circle = from_middle <= self._length(start, end) / 2
        return is_in_circle or self._offset(position, start, end) <= reach

    def _tolerance(self, node: MapNode) -> float:
        return float(node.fields.get("allowedDeviationXY") or self.deviation)

    def _is_at(self, position: Position, name: str) -> bool:
        node = self.site.nodes[name]
        reach = max(self.deviation, self._tolerance(node))
        return position.position_initialized and _distance(position, node) <= reach

    def _length(self, start: str, end: str) -> float:
        """Return at least the length of an edge. A curve is shorter than its control polygon."""
        a, b, edge = self.site.nodes[start], self.site.nodes[end], self.site.edges.get((start, end))
        curve = edge.fields.get("trajectory", {}).get("controlPoints", ()) if edge else ()
        points = [(a.x, a.y), *((point["x"], point["y"]) for point in curve), (b.x, b.y)]
        return max(sum(math.dist(*pair) for pair in pairwise(points)), (edge and edge.length) or 0)

    def _offset(self, position: Position, start: str, end: str) -> float:
        """Return how far the vehicle is from an edge."""
        a, b = self.site.nodes[start], self.site.nodes[end]
        if position.map_id not in (a.map, b.map):
            return math.inf
        along, here = complex(b.x - a.x, b.y - a.y), complex(position.x - a.x, position.y - a.y)
        share = min(1.0, max(0.0, (here / along).real)) if along else 0.0
        offset = abs(here - share * along)
        could_be_on_curve = abs(here) + abs(here - along) <= self._length(start, end)
        return min(offset, self.deviation) if could_be_on_curve else offset


def coordinates(position: Position) -> str:
    """Return a position as an alarm shows it."""
    return f"x = {position.x:.1f}, y = {position.y:.1f} ({shown(position.map_id)})"


def _distance(position: Position, node: MapNode) -> float:
    on_map = position.map_id == node.map
    return math.hypot(position.x - node.x, position.y - node.y) if on_map else math.inf
