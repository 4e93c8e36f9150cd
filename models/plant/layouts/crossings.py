"""Find the edges that cross where the layout has no node.

Two vehicles on such edges hold different nodes, and could still collide. So each crossing is a
zone, in which one vehicle may drive at a time. An edge counts as the straight line between its
nodes.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import islice

from models.files import limits
from models.plant.layouts.keys import Edge, Node

Line = tuple[str, str]  # the two nodes of an edge, in the order of their names


def crossing_zones(nodes: Mapping[str, Node], edges: list[Edge]) -> dict[Line, list[str]]:
    """Return the zones of each edge that crosses another edge, by its start and its end."""
    zones: dict[Line, list[str]] = defaultdict(list)
    for first, second in _near_pairs(nodes, edges):
        a, b, c, d = (nodes[name] for name in (*first, *second))
        if _separates(a, b, c, d) and _separates(c, d, a, b):
            zone = f"the crossing of {'-'.join(first)} and {'-'.join(second)}"
            for line in (first, first[::-1], second, second[::-1]):
                zones[line].append(zone)
    return dict(zones)


def has_too_many_overlaps(nodes: Mapping[str, Node], edges: list[Edge]) -> bool:
    """Return whether `crossing_zones` would have to test more pairs of edges than the limit."""
    return any(islice(_near_pairs(nodes, edges), limits.OVERLAPS, None))


def _near_pairs(nodes: Mapping[str, Node], edges: list[Edge]) -> Iterator[tuple[Line, Line]]:
    """Yield the pairs of lines on one map whose bounding boxes overlap, by a sweep along x."""
    import numpy as np

    maps = defaultdict(list)
    for line in dict.fromkeys((min(e.start, e.end), max(e.start, e.end)) for e in edges):
        if (a := nodes[line[0]]).map == (b := nodes[line[1]]).map:
            maps[a.map].append((min(a.x, b.x), max(a.x, b.x), min(a.y, b.y), max(a.y, b.y), line))
    for boxes in map(sorted, maps.values()):
        lefts, _, lows, highs = np.array([box[:4] for box in boxes]).T.copy()
        for after, (_, right, low, high, line) in enumerate(boxes, 1):
            beside = slice(after, lefts.searchsorted(right))
            for offset in np.flatnonzero((lows[beside] < high) & (highs[beside] > low)).tolist():
                yield line, boxes[after + offset][4]


def _separates(a: Node, b: Node, c: Node, d: Node) -> bool:
    """Return whether c and d lie on different sides of the line through a and b."""
    c_side, d_side = ((b.x - a.x) * (p.y - a.y) - (b.y - a.y) * (p.x - a.x) for p in (c, d))
    return c_side * d_side < -1e-12
