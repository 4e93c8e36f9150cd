"""The track as a directed graph, and the conditions under which it cannot deadlock.

docs/model/transport.md has the argument. A layout that it does not cover is refused here.
"""

# Pydantic copies a mutable default for each instance.
# ruff: noqa: RUF012

import math
from collections import deque
from collections.abc import Container, Iterator
from functools import lru_cache
from heapq import heappop, heappush
from itertools import pairwise
from typing import Annotated

from pydantic import Field

from models.files.validation import Section
from models.plant.value_types import Duration, Number

Blocked = frozenset[int]
CLEAR: Blocked = frozenset()


class Track(Section):
    lanes: list[list[Number]]  # each a one-way chain of segments
    time: Duration  # to enter a segment
    times: dict[str, Duration] = {}  # by segment, where it differs
    start: list[Number] | None = None  # by vehicle
    reach: Annotated[int, Field(ge=1, le=5)] = 5  # segments reserved for one move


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

    def nearest_other(self, start: int, unwanted: Container[int], blocked: Blocked) -> int | None:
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
