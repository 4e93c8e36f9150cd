"""`[transport.track]`: vehicles drive on one-way lanes, with one vehicle on a segment at a time.

How it works: a lane is a chain of numbered segments, and lanes that share a number meet there.
`TrackMap` joins the lanes into one directed graph. To find a route, it runs Dijkstra's algorithm
backwards from the goal and caches the result, so one search serves every vehicle with that goal.

The vehicles cannot deadlock if the graph meets two conditions, and the checks refuse a track
that does not:

1. Every segment can be reached from every other segment.
2. Every loop has more segments than there are vehicles. A waiting vehicle holds one segment and
   waits for the next, so vehicles can wait for each other in a circle only if they fill a loop.

docs/model/transport.md has the full argument.
"""

# Pydantic copies a mutable default for each instance.
# ruff: noqa: RUF012

import math
from collections import Counter, deque
from collections.abc import Container, Iterator
from functools import lru_cache
from heapq import heappop, heappush
from itertools import pairwise
from typing import Annotated

from pydantic import Field

from models.files.validation import Section
from models.plant.transport.kind import TransportFacts, TransportKind
from models.plant.value_types import Duration, Number

Blocked = frozenset[int]  # segments that a route may not enter
CLEAR: Blocked = frozenset()


class Track(Section):
    """The keys of `[transport.track]`."""

    lanes: list[list[Number]]  # each lane is a one-way chain of segments
    time: Duration  # to enter a segment
    times: dict[str, Duration] = {}  # by segment, where the time differs
    start: list[Number] | None = None  # the first segment of each vehicle
    reach: Annotated[int, Field(ge=1, le=5)] = 5  # the most segments that one move reserves


class TrackMap:
    """The track as a directed graph of segments, with searches for routes."""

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
        self._routes_to = lru_cache(maxsize=512)(self._search)

    def distance(self, start: int, goal: int, blocked: Blocked = CLEAR) -> float:
        """Return the driving time of the fastest route, or infinity if there is no route."""
        return self._routes_to(goal, blocked).get(start, (math.inf, goal))[0]

    def route(self, start: int, goal: int, blocked: Blocked = CLEAR) -> list[int]:
        """Return the segments of the fastest route after `start`, or [] if there is no route."""
        tree, route = self._routes_to(goal, blocked), []
        while start != goal and start in tree:
            start = tree[start][1]
            route.append(start)
        return route

    def nearest_other(self, start: int, unwanted: Container[int], blocked: Blocked) -> int | None:
        """Return the nearest other segment that is not unwanted, or else any next segment."""
        others = [segment for segment, _ in self.reachable(start, blocked) if segment != start]
        wanted = (segment for segment in others if segment not in unwanted)
        return next(wanted, others[0] if others else None)

    def short_loop(self, longest: int) -> list[int]:
        """Return the shortest loop, or [] if no loop has at most `longest` segments."""
        shortest: list[int] = []
        for start in self.times:
            came_from: dict[int, int] = {}
            for segment, source in self.reachable(start, CLEAR, longest):
                came_from[segment] = source
                if segment == start:
                    loop = [source]
                    while loop[-1] != start:
                        loop.append(came_from[loop[-1]])
                    shortest, longest = loop[::-1], len(loop) - 1
                    break
        return shortest

    def reachable(
        self, start: int, blocked: Blocked, depth: float = math.inf
    ) -> Iterator[tuple[int, int]]:
        """Yield each segment within `depth` steps, nearest first, with the segment before it."""
        seen, frontier = set(blocked), deque([(start, 0)])
        while frontier:
            source, steps = frontier.popleft()
            for segment in self.after[source] if steps < depth else ():
                if segment not in seen:
                    seen.add(segment)
                    frontier.append((segment, steps + 1))
                    yield segment, source

    def _search(self, goal: int, blocked: Blocked) -> dict[int, tuple[float, int]]:
        """Return, for each segment, the time to the goal and the next segment of the route."""
        tree: dict[int, tuple[float, int]] = {}
        frontier = [(0.0, goal, goal)]
        while frontier:
            time, segment, following = heappop(frontier)
            if segment not in tree:
                tree[segment] = time, following
                for source in () if segment in blocked else self.before[segment]:
                    heappush(frontier, (time + self.times[segment], source, segment))
        return tree


def start_segments(track: Track, vehicles: int) -> list[int]:
    """Return the first segment of each vehicle: `start`, or else the first segments listed."""
    listed = dict.fromkeys(segment for lane in track.lanes for segment in lane)
    return list(listed)[:vehicles] if track.start is None else track.start


def reach_advice(track: Track, vehicles: int) -> str | None:
    """Return advice if the default `reach` probably lowers the output.

    A vehicle holds all segments of a move until the move ends. In simulations, this costs output
    once four or more vehicles together can hold a third of the track. The best reach is then 1 or
    2, and only a simulation of the plant can say which.
    """
    held, segments = track.reach + 1, len({segment for lane in track.lanes for segment in lane})
    if "reach" in track.model_fields_set or vehicles < 4 or 3 * vehicles * held <= segments:
        return None
    return (
        f"transport.track.reach: With the default reach of {track.reach}, each of the {vehicles}"
        f" vehicles holds up to {held} of the {segments} segments, so they may often wait for each"
        " other. With reach = 1 or 2, the output is usually higher. Try both with `shopfloor"
        " compare` and `--set transport.track.reach=1`, and then set this key."
    )


def _key_problems(track: Track, facts: TransportFacts) -> Iterator[str]:
    if facts.return_home is False:
        yield (
            "transport.return_home: On a track, jobs can leave the floor only at the home station."
            " Remove this key."
        )
    if facts.capacity > 1:
        yield (
            "transport.capacity: On a track, a vehicle carries one job, because a carousel loads"
            " only one place on a vehicle. Remove this key, or use [transport.times]."
        )


def _layout_problems(track: Track, facts: TransportFacts) -> Iterator[str]:
    graph = TrackMap(track)
    if not graph.edges:
        yield (
            "transport.track.lanes: No lane has two or more segments. Write a loop, such as"
            " [[1, 2, 3, 1]]."
        )
        return
    yield from _deadlock_problems(graph, facts.vehicles)
    if track.start is not None:
        yield from _start_problems(graph, track.start, facts.vehicles)
    for dock in facts.docks:
        if dock.segment not in graph.times:
            yield (
                f"stations.{dock.station}.carousel: The dock of {dock.carousel} is segment"
                f" {dock.segment}, but no lane has that segment. Choose a segment of the track."
            )
    segments = set(map(str, graph.times))
    for key in track.times:
        if key not in segments:
            yield (
                f"transport.track.times.{key}: No lane has this segment. Remove this key, or add"
                " the segment to a lane."
            )


def _deadlock_problems(graph: TrackMap, vehicles: int) -> Iterator[str]:
    first = next(iter(graph.times))
    reached = {first, *(segment for segment, _ in graph.reachable(first, CLEAR))}
    for segment in graph.times:
        if segment not in reached or graph.distance(segment, first) == math.inf:
            source, target = (segment, first) if segment in reached else (first, segment)
            yield (
                f"transport.track.lanes: No route leads from segment {source} to {target}, so a"
                " vehicle could get stuck. Lanes are one-way, so join them into loops."
            )
            break
    loop = graph.short_loop(vehicles)
    if len(loop) == 1:
        yield f"transport.track.lanes: Segment {loop[0]} follows itself. List the segment once."
    elif loop:
        chain = " > ".join(map(str, [*loop, loop[0]]))
        yield (
            f"transport.track.lanes: The {vehicles} vehicles could fill the loop {chain} and wait"
            f" for each other for ever. Set transport.vehicles to at most {len(loop) - 1}, or make"
            " the loop longer."
        )


def _start_problems(graph: TrackMap, start: list[int], vehicles: int) -> Iterator[str]:
    key = "transport.track.start"
    if len(start) != vehicles:
        yield (
            f"{key}: The length of this list is {len(start)}, but transport.vehicles is {vehicles}."
            " Give one segment for each vehicle."
        )
    for segment, count in Counter(start).items():
        if segment not in graph.times:
            yield f"{key}: No lane has segment {segment}. Choose a segment of the track."
        elif count > 1:
            yield f"{key}: {count} vehicles start on segment {segment}. Give each its own segment."


KIND = TransportKind(_key_problems, _layout_problems)
