"""Give a vehicle a plan that makes its stops, and move resting vehicles out of its way.

Three methods are tried in turn. Each leaves the schedule as it was if it fails.

1. The vehicle takes its quickest route, and the resting vehicles get out of the way in time.
2. The resting vehicles first leave that route, and the vehicle then fits itself in behind them.
3. After all present plans have ended, the vehicles make the moves that `Passing` finds. This is
   slower on the floor, but it succeeds whenever there is any way.

A plan is only ever extended, or replaced by one that makes the same stops. So the stops of each
plan that was accepted are made.
"""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import cached_property, lru_cache

from models.plant.layouts.passing import Passing
from models.plant.layouts.roadmap import Link, Roadmap
from models.state.traffic import Traffic, Visit
from models.transport.layout import schedule as visits
from models.transport.layout.search import ROUNDING, Route, Search, Stop

_CHAIN = 3  # how many vehicles may push one another in a row
_ROUNDS = 3  # of the second method, since the vehicle may choose another route each time


class Network:
    """The roadmap that is open at present, with what the planner has worked out about it."""

    def __init__(self, roadmap: Roadmap) -> None:
        self.roadmap = roadmap
        # A time that no way without a loop takes
        self.far = sum(way.time for ways in roadmap.after.values() for way in ways.values())
        self._passing = lru_cache(8)(lambda first: Passing(roadmap.region_of(first)))
        self._regions_after = lru_cache(256)(self._find_regions_after)

    def has_way(self, starts: Iterable[str], goals: Iterable[str]) -> bool:
        """Return whether a start has a way to a goal. This is quicker than a table of times."""
        regions = self.roadmap.regions
        ends = {regions.get(goal) for goal in goals}
        return any(ends & self._regions_after(regions[node]) for node in starts if node in regions)

    def _find_regions_after(self, region: int) -> set[int]:
        seen, stack = set(), [self._first_nodes[region]]
        while stack:
            if (node := stack.pop()) not in seen:
                seen.add(node)
                stack += self.roadmap.after[node]
        return {self.roadmap.regions[node] for node in seen}

    @cached_property
    def _first_nodes(self) -> dict[int, str]:
        return {region: node for node, region in reversed(self.roadmap.regions.items())}

    def passing_at(self, node: str) -> Passing:
        """Return the `Passing` of the node's region."""
        return self._passing(self._first_nodes[self.roadmap.regions[node]])


class Planner:
    """Makes one plan. The schedule's times must be up to date."""

    def __init__(self, traffic: Traffic, network: Network, most_states: int) -> None:
        """Begin no search of the first two methods after `most_states`."""
        self.traffic, self.schedule = traffic, traffic.schedule
        self.network, self.roadmap = network, network.roadmap
        self._effort, self._most_states = 0, most_states
        self._undo: list[tuple[int, int, int, float, list[Visit]]] = []

    def plan(self, vehicle: int, stops: Sequence[Stop]) -> bool:
        """Replace the unreleased part of the vehicle's plan. Return False if there is no way."""
        return self.improve(vehicle, stops, math.inf) or self._after_all_plans(vehicle, stops)

    def improve(self, vehicle: int, stops: Sequence[Stop], before: float) -> bool:
        """Do as `plan` does, but only if the last stop then ends before the given time."""
        before -= 100 * ROUNDING
        for _ in range(_ROUNDS):
            mark = len(self._undo)
            route = self._search_again(vehicle, stops, push=True)
            if route and route.done < before and self._take(route, _CHAIN):
                return True
            self._roll_back(mark)
            if not (route and route.done < before):
                break
            way = {visit.node for visit in route.visits}
            if not all(self._push(other, way, _CHAIN) for other in route.pushed):
                break
            mark = len(self._undo)
            route = self._search_again(vehicle, stops, push=False)
            if route and route.done < before:
                return self._take(route, 0)
            self._roll_back(mark)
        self.undo()
        return False

    def swap(
        self, vehicle: int, stops: Sequence[Stop], rival: int, rivals_stops: Sequence[Stop]
    ) -> bool:
        """Plan the vehicle before its rival, if their last stops then end earlier in sum."""
        plans = self.schedule.plans
        own, other = (visits.done(plans[each]) - 100 * ROUNDING for each in (vehicle, rival))
        self._shorten(rival, visits.count_released(plans[rival]))
        first = self._search_again(vehicle, stops, push=True)
        if first and first.done < own:
            resting = [each for each in first.pushed if each != rival]
            if self._take(first._replace(pushed=resting), _CHAIN):
                second = self._search_again(rival, rivals_stops, push=True)
                if second and first.done + second.done < own + other and self._take(second, _CHAIN):
                    return True
        self.undo()
        return False

    def changed(self) -> list[int]:
        """Return the vehicles whose plans this planner has changed."""
        return list(dict.fromkeys(change[0] for change in self._undo))

    def undo(self) -> None:
        """Take back all that this planner has changed."""
        self._roll_back(0)

    def _spend(self, effort: int) -> None:
        self._effort += effort
        self.traffic.effort += effort

    def soonest(self, vehicle: int, stops: Sequence[Stop]) -> float:
        """Return a time before which queues at the stops' nodes keep the last stop from ending.

        Vehicles that only rest or pass there are no queue, so waiting for them would not help.
        """
        orders = (self.schedule.nodes.get(node, ()) for stop in stops for node in stop.nodes)
        if not any(visit.errands for order in orders for visit in order):
            return -math.inf
        plan = self.schedule.plans[vehicle]
        start = plan[visits.count_released(plan) - 1]
        search = Search(self.schedule, self.roadmap, start, push=True)
        return search.first_turns(start.arrive, stops)[-1] + stops[-1].dwell

    def rest_at(self, vehicle: int, nodes: tuple[str, ...]) -> bool:
        """Extend the plan to one of the nodes, if that needs no move of another vehicle."""
        route = self._search(vehicle, (), lambda node: 0.0, nodes, push=False)
        return bool(route and self._take(route, 0))

    def _search_again(self, vehicle: int, stops: Sequence[Stop], *, push: bool) -> Route | None:
        self._shorten(vehicle, visits.count_released(self.schedule.plans[vehicle]))
        start = self.schedule.plans[vehicle][-1]
        start.errands, start.dwell = 0, 0.0
        goals = (node for stop in stops[-1:] for node in stop.nodes if node in self.roadmap.after)
        home = next(goals, start.node)
        return self._search(vehicle, stops, self._rest_cost(home, ()), push=push)

    def _search(
        self,
        vehicle: int,
        stops: Sequence[Stop],
        rest_cost: Callable[[str], float],
        ends: tuple[str, ...] = (),
        *,
        push: bool,
    ) -> Route | None:
        if self._effort > self._most_states:
            return None
        start = self.schedule.plans[vehicle][-1]
        search = Search(self.schedule, self.roadmap, start, push=push)
        route = search.route(start.arrive + start.dwell, stops, rest_cost, ends)
        self._spend(search.states)
        return route

    def _rest_cost(self, home: str, barred: Collection[str]) -> Callable[[str], float]:
        """Rate nodes as the end of a plan. Closed edges may leave nodes with no way back."""
        far, regions = self.network.far, self.roadmap.regions
        return lambda node: math.inf if node in barred else far * (regions[node] != regions[home])

    def _take(self, route: Route, chain: int) -> bool:
        """Add the route to the plan, and let the vehicles in its way leave before it comes."""
        first, *rest = route.visits
        plan = self.schedule.plans[first.vehicle]
        self._shorten(first.vehicle, len(plan))
        plan[-1].errands += first.errands
        plan[-1].dwell += first.dwell
        resting = {other: self.schedule.plans[other][-1] for other in route.pushed}
        visits.add(self.schedule, rest)
        return all(
            visit.leave < math.inf or self._push(other, (), chain)
            for other, visit in resting.items()
        )

    def _push(self, vehicle: int, barred: Collection[str], chain: int) -> bool:
        """Extend the plan of a resting vehicle, so that it rests at a node that is not barred."""
        cost = self._rest_cost(self.schedule.plans[vehicle][-1].node, barred)
        route = self._search(vehicle, (), cost, push=chain > 1)
        return bool(route and self._take(route, chain - 1))

    def _shorten(self, vehicle: int, length: int) -> None:
        last = self.schedule.plans[vehicle][length - 1]
        removed = visits.cut(self.schedule, vehicle, length)
        self._undo.append((vehicle, length, last.errands, last.dwell, removed))

    def _roll_back(self, mark: int) -> None:
        while len(self._undo) > mark:
            vehicle, length, errands, dwell, removed = self._undo.pop()
            visits.cut(self.schedule, vehicle, length)
            last = self.schedule.plans[vehicle][-1]
            last.errands, last.dwell = errands, dwell
            visits.add(self.schedule, removed)

    def _after_all_plans(self, vehicle: int, stops: Sequence[Stop]) -> bool:
        plans = self.schedule.plans
        passing = self.network.passing_at(plans[vehicle][-1].node)
        resting = {plan[-1].node: n for n, plan in plans.items() if plan[-1].node in passing.near}
        for stop in stops:
            start = plans[vehicle][-1].node
            moves = passing.moves(start, resting.keys() - {start}, stop.nodes)
            self._spend(len(passing.near) + len(moves or ()))
            if moves is None:
                self.undo()
                return False
            for move in moves:
                resting[move[1]] = resting.pop(move[0])
                self._append(resting[move[1]], move)
            self._shorten(vehicle, len(plans[vehicle]))
            plans[vehicle][-1].errands += 1
            plans[vehicle][-1].dwell += stop.dwell
        return True

    def _append(self, vehicle: int, move: Link) -> None:
        """Plan one move, after every planned visit of its node and its zones."""
        schedule, way = self.schedule, self.roadmap.after[move[0]][move[1]]
        plan = schedule.plans[vehicle]
        enter = max(
            plan[-1].arrive + plan[-1].dwell,
            *(visit.leave for visit in schedule.nodes.get(move[1], [])[-1:]),
            *(visit.arrive for zone in way.zones for visit in schedule.zones.get(zone, ())),
            -math.inf,
        )
        self._shorten(vehicle, len(plan))
        visits.add(
            schedule, [Visit(vehicle, move[1], way.time, way.zones, enter, enter + way.time)]
        )
