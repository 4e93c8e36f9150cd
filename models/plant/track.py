"""The track as a directed graph, and the conditions under which it cannot deadlock.

docs/model/transport.md has the argument. A layout that it does not cover is refused here.
"""

import math
from collections import Counter, deque
from collections.abc import Container, Iterator
from functools import lru_cache
from heapq import heappop, heappush
from itertools import pairwise

from models.plant.carousels import carousel_plans
from models.plant.schema import Plant, Track

Blocked = frozenset[int]
CLEAR: Blocked = frozenset()


class TrackMap:
    def __init__(self, track: Track) -> None:
        self.reach = track.reach
        self.times = {
            segment: track.times.get(str(segment), track.time)
            for lane in track.lanes
            for segment in lane
        }
        self.edges = list(dict.fromkeys(edge for lane in track.lanes for edge in pairwise(lane)))
        self.after: dict[int, list[int]] = {segment: [] for segment in self.times}
        self.before: dict[int, list[int]] = {segment: [] for segment in self.times}
        for source, target in self.edges:
            self.after[source].append(target)
            self.before[target].append(source)
        self._towards = lru_cache(maxsize=512)(self._search)

    def distance(self, start: int, goal: int, blocked: Blocked = CLEAR) -> float:
        return self._towards(goal, blocked).get(start, (math.inf, goal))[0]

    def route(self, start: int, goal: int, blocked: Blocked = CLEAR) -> list[int]:
        """The segments of the quickest way, without `start`. Empty if there is no way."""
        tree, route = self._towards(goal, blocked), []
        while start != goal and start in tree:
            start = tree[start][1]
            route.append(start)
        return route

    def refuge(self, start: int, unwanted: Container[int], blocked: Blocked) -> int | None:
        """The nearest other segment that is not unwanted; failing that, any next one."""
        around = [segment for segment, _ in self.spread(start, blocked) if segment != start]
        return next((it for it in around if it not in unwanted), around[0] if around else None)

    def short_loop(self, longest: int) -> list[int]:
        """A loop of at most so many segments, if there is one."""
        for start in self.times:
            came_from: dict[int, int] = {}
            for segment, source in self.spread(start, CLEAR, longest):
                came_from[segment] = source
                if segment == start:
                    loop = [source]
                    while loop[-1] != start:
                        loop.append(came_from[loop[-1]])
                    return loop[::-1]
        return []

    def spread(
        self, start: int, blocked: Blocked, depth: float = math.inf
    ) -> Iterator[tuple[int, int]]:
        """Each segment that can be reached, nearest first, with the one before it."""
        seen, edge = set(blocked), deque([(start, 0)])
        while edge:
            source, steps = edge.popleft()
            for segment in self.after[source] if steps < depth else ():
                if segment not in seen:
                    seen.add(segment)
                    edge.append((segment, steps + 1))
                    yield segment, source

    def _search(self, goal: int, blocked: Blocked) -> dict[int, tuple[float, int]]:
        """For each segment, the time to the goal and the next segment on the way."""
        tree: dict[int, tuple[float, int]] = {}
        edge = [(0.0, goal, goal)]
        while edge:
            time, segment, following = heappop(edge)
            if segment not in tree:
                tree[segment] = time, following
                for source in () if segment in blocked else self.before[segment]:
                    heappush(edge, (time + self.times[segment], source, segment))
        return tree


def start_segments(track: Track, vehicles: int) -> list[int]:
    """Where the vehicles stand at first: as given, or on the first segments listed."""
    listed = dict.fromkeys(segment for lane in track.lanes for segment in lane)
    return list(listed)[:vehicles] if track.start is None else track.start


def track_problems(plant: Plant) -> list[str]:
    if plant.transport is None or (track := plant.transport.track) is None:
        return []
    graph = TrackMap(track)
    if not graph.edges:
        return ["transport.track.lanes: there is no lane of two segments; write [[1, 2, 3, 1]]"]
    segments = set(map(str, graph.times))
    return [
        *_shape_problems(graph, plant.transport.vehicles),
        *_start_problems(graph, track, plant.transport.vehicles),
        *_dock_problems(graph, plant),
        *(
            f"transport.track.times.{key}: no lane has that segment; remove it, or add it to one"
            for key in track.times
            if key not in segments
        ),
    ]


def _shape_problems(graph: TrackMap, vehicles: int) -> Iterator[str]:
    first = next(iter(graph.times))
    reached = {first, *(segment for segment, _ in graph.spread(first, CLEAR))}
    for segment in graph.times:
        if segment not in reached or graph.distance(segment, first) == math.inf:
            source, target = (segment, first) if segment in reached else (first, segment)
            yield (
                f"transport.track.lanes: no way leads from segment {source} to {target}, so a"
                " vehicle could be stranded; lanes are one-way, so join them into loops"
            )
            break
    if loop := graph.short_loop(vehicles):
        shown = " > ".join(map(str, [*loop, loop[0]]))
        remedy = f"use at most {len(loop) - 1} of them, or lengthen the loop"
        yield (
            f"transport.track.lanes: {vehicles} vehicles could fill the loop {shown} and wait for"
            f" each other for ever; {remedy}"
            if len(loop) > 1
            else f"transport.track.lanes: segment {loop[0]} follows itself; list it once"
        )


def _start_problems(graph: TrackMap, track: Track, vehicles: int) -> Iterator[str]:
    if track.start is None:
        return
    if len(track.start) != vehicles:
        yield f"transport.track.start: give one segment for each of the {vehicles} vehicles"
    for segment, count in Counter(track.start).items():
        if segment not in graph.times:
            yield f"transport.track.start: no lane has segment {segment}; choose one that is there"
        elif count > 1:
            yield f"transport.track.start: {count} vehicles stand on segment {segment}; part them"


def _dock_problems(graph: TrackMap, plant: Plant) -> Iterator[str]:
    for plan in carousel_plans(plant).values():
        if plan.dock is not None and plan.dock not in graph.times:
            yield (
                f"stations.{plan.station}.carousel: the dock of {plan.name} is segment"
                f" {plan.dock}, which no lane has; choose one that is on the track"
            )
