"""Give the jobs that call to the idle vehicles of a layout.

Calls are served by priority and age, as with every kind of transport. But a node takes one vehicle
at a time, so the oldest calls, which often come from one station, would make the vehicles queue
there. A call whose trip would be held up is therefore skipped for another call, a limited number
of times.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import NamedTuple

from models.floor.vehicles import start_mission
from models.state.floor import Floor, FloorRun, Job, Rank, Vehicle
from models.state.traffic import Errand
from models.state.updates import in_order, remove_from_heap
from models.transport.calls import ChoosingFleet
from models.transport.layout import schedule
from models.transport.layout.batteries import FULL
from models.transport.layout.ground import Ground, notice_halts
from models.transport.layout.planning import EFFORT, Planning
from models.transport.layout.trips import carry_of, nodes_of, traffic_of

_TRIED = 4  # calls, for one vehicle
_NEXT_CALLS = 250  # later calls count only if none of these can be served
_TOO_EARLY = 2.0  # a trip is not begun while queues at its stations would make it so much longer
_HELD_UP = 0.05  # the share by which traffic may lengthen a trip before other calls are tried


class _Times(NamedTuple):
    """The times of a trip with nothing in the way, each from now."""

    to_job: float
    to_station: float
    to_charger: float


class Assigning:
    """Chooses calls and vehicles for one plant, in any of its runs."""

    def __init__(self, ground: Ground, fleet: ChoosingFleet) -> None:
        self.ground, self.batteries, self.fleet = ground, ground.batteries, fleet

    def serve(self, run: FloorRun, idle: list[Vehicle]) -> None:
        """Send idle vehicles to the jobs that call, and remove those vehicles from `idle`."""
        floor, charges = run.state, traffic_of(run.state).batteries
        traffic_of(floor).obstacle = None
        if not floor.calls or self.ground.unlocated(floor):
            return
        notice_halts(run)
        for vehicle in idle:
            self.batteries.review(charges[vehicle.number], run.now)
        idle[:] = [vehicle for vehicle in idle if not charges[vehicle.number].needed]
        planning = Planning(self.ground, run)
        while idle and floor.calls and planning.may_go_on():
            spent = planning.traffic.effort
            self._charge_for_oldest_call(floor, idle)
            if not self._serve_one(planning, idle):
                planning.traffic.effort = spent
                return

    def _serve_one(self, planning: Planning, idle: list[Vehicle]) -> bool:
        """Start a trip, or find one that cannot be made. Return False if no call has a vehicle."""
        run, traffic = planning.run, planning.traffic
        offers = self._offers(run, next_calls(run.state), idle)
        if not (first := next(offers, None)) and len(run.state.calls) > _NEXT_CALLS:
            first = next(self._offers(run, _oldest(run.state.calls), idle), None)
        if not first:
            traffic.obstacle = "no idle vehicle has a way and the charge for the trip"
            return False
        oldest, spent = first[0].id, traffic.effort
        skips = traffic.skips if traffic.skipped == oldest else 0
        delays: dict[tuple[Job, Vehicle], float] = {}
        tried = _TRIED if skips < self.ground.keys.skip_calls else 1
        for job, vehicle in islice(chain([first], offers), tried):
            if delays and run.live and traffic.effort > EFFORT:
                continue
            planning.drop_errands(vehicle)
            errands, planner = carry_of(run.state, job), planning.planner()
            stops = planning.stops(vehicle, errands)
            least = self._times(run.state, job, [vehicle])[vehicle].to_station
            if run.now + _TOO_EARLY * least < planner.soonest(vehicle.number, stops) < math.inf:
                continue
            if not planner.plan(vehicle.number, stops):
                traffic.trips[vehicle.number].barred[errands] = None
                return True
            if not planning.batteries_last(planner):
                if traffic.batteries[vehicle.number].needed:
                    idle.remove(vehicle)
                    return True
                continue
            delay = schedule.done(planning.plans[vehicle.number]) - run.now - least
            is_best = delay < min(delays.values(), default=math.inf)
            if is_best and (delay <= _HELD_UP * least or traffic.effort - spent > EFFORT):
                break
            delays[job, vehicle] = delay
            planner.undo()
        else:
            if not delays:
                traffic.obstacle = "the trip must wait for a busy station, or for a battery"
                return False
            job, vehicle = min(delays, key=delays.__getitem__)
            errands = carry_of(run.state, job)
            planning.planner().plan(vehicle.number, planning.stops(vehicle, errands))
        traffic.skipped, traffic.skips = oldest, skips + 1
        remove_from_heap(run.state.calls, job, quickly=True)
        idle.remove(vehicle)
        start_mission(run, vehicle, job)
        planning.accept(vehicle, errands)
        return True

    def _offers(
        self, run: FloorRun, calls: list[Job], idle: list[Vehicle]
    ) -> Iterator[tuple[Job, Vehicle]]:
        """Yield the calls of the highest priority that can be served, each with its vehicle.

        The first call of each station comes before the calls for its other destinations.
        """
        first: dict[Errand, tuple[Job, Vehicle]] = {}
        others: list[tuple[Job, Vehicle]] = []
        for call in calls:
            job = self.fleet.selected(run, call)
            if first and job.priority < next(iter(first.values()))[0].priority:
                break
            if len(others) == _TRIED and carry_of(run.state, job)[0] in first:
                continue
            if times := self.candidates(run.state, job, idle):
                offer = job, self.fleet.choose_vehicle(run, job, times)
                if first.setdefault(carry_of(run.state, job)[0], offer) is offer:
                    yield offer
                else:
                    others.append(offer)
        yield from others

    def _charge_for_oldest_call(self, floor: Floor, idle: list[Vehicle]) -> None:
        """If the idle vehicles lack only the charge for that call, let the fullest one charge.

        Otherwise shorter trips could keep every battery too low for a long trip.
        """
        if not self.ground.keys.battery.runs_for:
            return
        charges = traffic_of(floor).batteries
        times = next(filter(None, (self._times(floor, job, idle) for job in next_calls(floor))), {})
        if times and not any(
            self.batteries.lasts(charges[vehicle.number], needed.to_charger)
            for vehicle, needed in times.items()
        ):
            fullest = max(times, key=lambda vehicle: charges[vehicle.number].level or 0.0)
            if not any(charge.needed == FULL and charge.charger for charge in charges.values()):
                self.batteries.fill_up(charges[fullest.number])

    def candidates(self, floor: Floor, job: Job, idle: list[Vehicle]) -> dict[Vehicle, float]:
        """Return the idle vehicles that can carry the job now, each with its time to the job."""
        charges = traffic_of(floor).batteries
        able: dict[Vehicle, float] = {}
        filling: dict[Vehicle, float] = {}  # these are disturbed only if no other vehicle can go
        for vehicle, times in self._times(floor, job, idle).items():
            charge = charges[vehicle.number]
            if not charge.needed and self.batteries.lasts(charge, times.to_charger):
                (filling if self.batteries.is_filling(charge) else able)[vehicle] = times.to_job
        return able or filling

    def _times(self, floor: Floor, job: Job, idle: list[Vehicle]) -> dict[Vehicle, _Times]:
        """Return the times of the job's trip, for each vehicle that has a way to make it."""
        ground, site, errands = self.ground, self.ground.site, carry_of(floor, job)
        if not (able := ground.with_way(floor, job, idle)):
            return {}
        roadmap, (picks, drops) = ground.network(floor).roadmap, map(ground.nodes_for, errands)
        approaches = roadmap.times_to(picks)
        carry = roadmap.time(picks, drops) + 2 * ground.handling
        back = site.roadmap.time(drops, site.chargers) if site.chargers else 0.0
        times = {vehicle: approaches[nodes_of(vehicle)[-1]] for vehicle in able}
        return {v: _Times(time, time + carry, time + carry + back) for v, time in times.items()}


def next_calls(floor: Floor) -> list[Job]:
    """Return the oldest of the next calls for each pair of stations. A long queue costs no more."""
    return _oldest(islice(in_order(floor.calls), _NEXT_CALLS))


def _oldest(calls: Iterable[Rank]) -> list[Job]:
    """Return the first call for each pair of stations, in the order of the calls."""
    first: dict[tuple[str | None, str], Rank] = {}
    for call in calls:
        pair = call[3].last_station, call[3].step.station
        if call < first.setdefault(pair, call):
            first[pair] = call
    return [call[3] for call in sorted(first.values())]
