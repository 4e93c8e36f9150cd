"""A layout as a graph with times, and the shortest ways on it."""

import math
from collections.abc import Collection, Iterable, Iterator
from functools import cached_property, lru_cache
from heapq import heappop, heappush
from typing import NamedTuple

from models.plant.layouts.crossings import crossing_zones
from models.plant.layouts.keys import Edge, Layout

Link = tuple[str, str]  # an edge, by the node where it starts and the node where it ends

SHORTEST_S = 0.01  # every edge takes some time, so that the visits of a node have a strict order
_CACHED_NODES = 1_000_000  # in all the tables of times that a roadmap keeps


class Way(NamedTuple):
    """One edge, as the planner sees it."""

    time: float  # in the plant's unit
    zones: tuple[str, ...]


class Roadmap:
    """The nodes and edges that vehicles may use. It never changes."""

    def __init__(self, after: dict[str, dict[str, Way]]) -> None:
        self.after = after
        self.before: dict[str, dict[str, Way]] = {node: {} for node in after}
        for start, ways in after.items():
            for end, way in ways.items():
                self.before[end][start] = way
        self.times_to = lru_cache(_CACHED_NODES // max(1, len(after)))(self._times_to)

    @classmethod
    def of(cls, layout: Layout, speed: float, unit_s: float) -> "Roadmap":
        """Return a layout's roadmap. `speed` counts for the edges that have none of their own."""
        edges = layout.one_way_edges()
        crossings = crossing_zones(layout.nodes, edges)
        after: dict[str, dict[str, Way]] = {node: {} for node in layout.nodes}
        for edge in edges:
            time_s = max(SHORTEST_S, length_of(layout, edge) / (edge.speed or speed))
            zones = (*dict.fromkeys(edge.zones), *crossings.get((edge.start, edge.end), ()))
            after[edge.start][edge.end] = Way(time_s / unit_s, zones)
        return cls(after)

    def without(self, nodes: Collection[str], links: Collection[Link] = ()) -> "Roadmap":
        """Return the roadmap that is left when these nodes and edges cannot be used."""
        return Roadmap(
            {
                start: {
                    end: way
                    for end, way in ways.items()
                    if end not in nodes and (start, end) not in links
                }
                for start, ways in self.after.items()
                if start not in nodes
            }
        )

    def _times_to(self, goals: tuple[str, ...]) -> dict[str, float]:
        """Return the time to the nearest goal, from each node that has a way to one."""
        times = {goal: 0.0 for goal in goals if goal in self.after}
        frontier = sorted((0.0, goal) for goal in times)
        while frontier:
            time, node = heappop(frontier)
            if time == times[node]:
                for start, way in self.before[node].items():
                    if (total := time + way.time) < times.get(start, math.inf):
                        times[start] = total
                        heappush(frontier, (total, start))
        return times

    def time(self, starts: Iterable[str], goals: tuple[str, ...]) -> float:
        """Return the least time from one of the starts to a goal, or infinity."""
        times = self.times_to(goals)
        return min((times.get(start, math.inf) for start in starts), default=math.inf)

    @cached_property
    def regions(self) -> dict[str, int]:
        """Number the nodes, so that two nodes are equal if each can be reached from the other."""
        regions: dict[str, int] = {}
        for number, root in enumerate(reversed(list(self._in_order_of_finish()))):
            stack = [root]
            while stack:
                if (node := stack.pop()) not in regions:
                    regions[node] = number
                    stack += self.before[node]
        return regions

    def _in_order_of_finish(self) -> Iterator[str]:
        """Yield the nodes as a depth-first search leaves them, for Kosaraju's algorithm."""
        seen: set[str] = set()
        for root in self.after:
            stack = [] if root in seen else [(root, iter(self.after[root]))]
            seen.add(root)
            while stack:
                if (node := next((n for n in stack[-1][1] if n not in seen), None)) is None:
                    yield stack.pop()[0]
                else:
                    seen.add(node)
                    stack.append((node, iter(self.after[node])))

    def region_of(self, node: str) -> "Roadmap":
        """Return the part of the roadmap that can be reached from the node, with a way back."""
        own = self.regions[node]
        others = {other for other, region in self.regions.items() if region != own}
        return self.without(others) if others else self


def length_of(layout: Layout, edge: Edge) -> float:
    """Return the edge's length in metres."""
    if edge.length is not None:
        return edge.length
    start, end = layout.nodes[edge.start], layout.nodes[edge.end]
    return math.hypot(end.x - start.x, end.y - start.y)
