"""Find one vehicle's quickest route through the time windows that the other plans leave free.

This is A* over the states (stops made, node, window), known as safe-interval path planning. A
vehicle may wait at a node for as long as the node's window lasts. A route ends in a window that
never closes.

A vehicle that *rests* at the end of its plan would hold its node for ever. A search that may push
treats that node as free soon after the other vehicle is ready, and names the vehicle, so that the
planner can move it away.
"""

import math
from collections.abc import Callable, Sequence
from heapq import heappop, heappush
from itertools import pairwise
from typing import Any, NamedTuple

from models.plant.layouts.roadmap import Roadmap, Way
from models.state.traffic import Schedule, Visit

ROUNDING = 1e-7  # times that differ by less are equal; every edge takes much longer

_DRIVING = 0.1  # the extra cost of driving over waiting, which also keeps the aisles free
# Each attempt overrates the time that is left by some share, and gives up after so many states. A
# higher share costs quality, but it finds a way through a crowd with much less search.
_ATTEMPTS = ((0.05, 1200), (2.0, 800), (30.0, 1000))


class Stop(NamedTuple):
    """A stay of `dwell` at any one of the `nodes`."""

    nodes: tuple[str, ...]
    dwell: float


class Route(NamedTuple):
    """The result of a search. Its first visit stands for the visit from which it began."""

    visits: list[Visit]
    pushed: list[int]  # the resting vehicles in its way
    done: float  # when it has made its last stop


class _Window(NamedTuple):
    opens: float
    closes: float
    resting: int  # the vehicle that must be pushed away, or 0


class Search:
    """One search. Afterwards, `states` says how much work it was."""

    def __init__(self, schedule: Schedule, roadmap: Roadmap, start: Visit, *, push: bool) -> None:
        """Begin at `start`, which is the last visit of its plan."""
        self.schedule, self.roadmap, self.start, self.push = schedule, roadmap, start, push
        self.states = 0
        self._windows: dict[str, list[_Window]] = {}

    def route(
        self,
        time: float,
        stops: Sequence[Stop],
        rest_cost: Callable[[str], float],
        ends: tuple[str, ...] = (),
    ) -> Route | None:
        """Return a route that starts at `time`, makes the stops, and ends where it can rest.

        `rest_cost` rates a node as the route's end. `ends`, if given, are the only such nodes.
        """
        for greed, states in _ATTEMPTS:
            most = self.states + states
            route = self._attempt(time, stops, rest_cost, ends, greed + _DRIVING, most)
            if route or self.states < most:
                return route
        return None

    def _attempt(
        self,
        time: float,
        stops: Sequence[Stop],
        rest_cost: Callable[[str], float],
        ends: tuple[str, ...],
        greed: float,
        most: int,
    ) -> Route | None:
        after, start, last = self.roadmap.after, self.start, len(stops)
        tables = [self.roadmap.times_to(stop.nodes) for stop in stops]
        tables.append(self.roadmap.times_to(ends) if ends else {})
        later, first = self._time_after_each_stop(stops), [*self.first_turns(time, stops), time]

        def rank(made: int, time: float, left: float) -> float:
            arrival = time + left if time + left > first[made] else first[made]
            return arrival + later[made] + greed * (left + later[made])

        if math.inf in first:
            return None
        order = self.schedule.nodes[start.node]
        following = order[order.index(start) + 1 :]
        closes = following[0].enter if following else math.inf
        # A state is (stops made, node, end of window, time, extra cost, earlier state, edge). In
        # the frontier, a positive number marks the end of a route.
        state: Any = 0, start.node, closes, time, 0.0, None, None
        frontier, number = [(0.0, 0, state)], 0
        earliest: dict[tuple[int, str, float], float] = {}
        while frontier and self.states < most:
            _, mark, state = heappop(frontier)
            if mark > 0:
                return self._route_to(state, stops)
            made, node, closes, time, extra, _, _ = state
            if time >= earliest.get((made, node, closes), math.inf) - ROUNDING:
                continue
            earliest[made, node, closes] = time
            self.states += 1
            table, unknown = tables[made], math.inf if made < last or ends else 0.0
            if made < last:
                if table.get(node) == 0 and (done := time + stops[made].dwell) <= closes + ROUNDING:
                    total = extra + rank(made + 1, done, tables[made + 1].get(node, 0.0))
                    stopped = made + 1, node, closes, done, extra, state, None
                    heappush(frontier, (total, number := number - 1, stopped))
            elif closes == math.inf and not table.get(node, unknown) and rest_cost(node) < math.inf:
                heappush(frontier, (time + extra + rest_cost(node), self.states, state))
            for ahead, way in after[node].items():
                if (left := table.get(ahead, unknown)) == math.inf:
                    continue
                for opens, ends_at, resting in self._windows.get(ahead) or self._windows_of(ahead):
                    enter = time if time > opens else opens
                    if way.zones:
                        enter = self._zones_free(way, enter)
                    if (arrive := enter + way.time) > closes + ROUNDING:
                        break
                    if arrive < ends_at and arrive < earliest.get((made, ahead, ends_at), math.inf):
                        cost = extra + way.time * (_DRIVING + (1.0 if resting else 0.0))
                        moved = made, ahead, ends_at, arrive, cost, state, (way, resting)
                        total = cost + rank(made, arrive, left)
                        heappush(frontier, (total, number := number - 1, moved))
        return None

    def first_turns(self, time: float, stops: Sequence[Stop]) -> list[float]:
        """Return when each stop could begin, if only the stops' own nodes had other visits."""
        turns = []
        nodes: tuple[str, ...] = (self.start.node,)
        for stop in stops:
            time += self.roadmap.time(nodes, stop.nodes)
            times = (self._first_turn(node, time, stop.dwell) for node in stop.nodes)
            turns.append(time := min(times))
            time, nodes = time + stop.dwell, stop.nodes
        return turns

    def _first_turn(self, node: str, time: float, dwell: float) -> float:
        if node not in self.roadmap.after:
            return math.inf
        way_in, way_out = (
            min((way.time for way in ways[node].values()), default=0.0)
            for ways in (self.roadmap.before, self.roadmap.after)
        )
        for opens, closes, _ in self._windows_of(node):
            if (turn := max(time, opens + way_in)) + dwell + way_out <= closes + ROUNDING:
                return turn
        return math.inf

    def _time_after_each_stop(self, stops: Sequence[Stop]) -> list[float]:
        """Return the least time from the arrival at each stop to the end of the last stop."""
        times = [0.0, *(stop.dwell for stop in stops[-1:])]
        for first, second in reversed(list(pairwise(stops))):
            times.append(times[-1] + first.dwell + self.roadmap.time(first.nodes, second.nodes))
        return times[::-1]

    def _windows_of(self, node: str) -> list[_Window]:
        windows, opens, last = [], -math.inf, None
        for visit in self.schedule.nodes.get(node, ()):
            if visit is not self.start:
                if not visit.released and opens < visit.enter:
                    windows.append(_Window(opens, visit.enter, 0))
                opens, last = visit.leave, visit
        if opens < math.inf:
            windows.append(_Window(opens, math.inf, 0))
        elif self.push and last and (exits := self.roadmap.after[node]):
            gone = last.arrive + last.dwell + min(way.time for way in exits.values())
            windows.append(_Window(gone, math.inf, last.vehicle))
        self._windows[node] = windows
        return windows

    def _zones_free(self, way: Way, enter: float) -> float:
        """Return the first time from `enter` at which the edge's zones are free for long enough."""
        users = [visit for zone in way.zones for visit in self.schedule.zones.get(zone, ())]
        for visit in sorted(users, key=lambda visit: (not visit.released, visit.enter)):
            if visit.released or visit.enter < enter + way.time - ROUNDING:
                enter = max(enter, visit.arrive)
        return enter

    def _route_to(self, state: Any, stops: Sequence[Stop]) -> Route:
        states = []
        while state[5]:
            states.append(state)
            state = state[5]
        vehicle, done = self.start.vehicle, state[3]
        visits, pushed = [Visit(vehicle, state[1], arrive=done)], dict[int, None]()
        for made, node, _, time, _, _, edge in reversed(states):
            if edge:
                way, resting = edge
                visits.append(Visit(vehicle, node, way.time, way.zones, time - way.time, time))
                pushed[resting] = None
            else:
                visits[-1].errands += 1
                visits[-1].dwell += stops[made - 1].dwell
                done = time
        return Route(visits, [number for number in pushed if number], done)
