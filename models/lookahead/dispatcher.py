"""Following a plan, and asking for a better one whenever there is something new to choose.

A plan only orders the moves that the floor allows anyway. It may also have a machine or a vehicle
wait for a job, but only while something else is at work, so waiting never stops the floor.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from heapq import heapify
from itertools import islice
from typing import TYPE_CHECKING, Any

from controller.errors import Refused
from controller.kernel.run import Run
from models.control.rules import job_rule
from models.floor.carousels import TRANSFER_SLOTS
from models.floor.dispatch import Dispatcher, Lot
from models.floor.fleet import Fleet
from models.floor.jobs import DRAIN
from models.floor.machines import QUEUE
from models.floor.places import PLACE
from models.floor.pools import START
from models.floor.queues import GATE
from models.floor.stores import MATERIAL
from models.floor.traffic import PARKED
from models.floor.vehicles import CARRY, send
from models.lookahead import options, recording, search
from models.plant.transport.track import Blocked
from models.state.floor import Floor, Job, Station, Vehicle, remove_from_heap
from models.state.look_ahead import Assignment, LookAheadState, Plan, Resource

if TYPE_CHECKING:
    from models.floor.model import FloorModel

# Nobody waits for a job that stands at one of these: it may need the very move that is put off.
_HELD_UP = frozenset({MATERIAL, DRAIN, START, GATE, PLACE, TRANSFER_SLOTS})


class LookAheadDispatcher(Dispatcher):
    breadth = options.BREADTH

    def __init__(self, model: FloorModel) -> None:
        super().__init__(model.plant, model.rules, model.queues, model.pools)
        self.model = model
        self.other_rules = {name: job_rule(model.plant, [name], name) for name in search.RULES}

    def decide(self, run: Run) -> None:
        look_ahead: LookAheadState = run.state.look_ahead
        if not look_ahead.is_rollout:
            self._consider(run, look_ahead)
        self._move(run, look_ahead)
        if (look_ahead.waiting or run.state.calls) and look_ahead.undisturbed and not _is_busy(run):
            look_ahead.undisturbed = False
            self._move(run, look_ahead)
            look_ahead.undisturbed = True

    def _move(self, run: Run, look_ahead: LookAheadState) -> None:
        floor: Floor = run.state
        if look_ahead.waiting:
            floor.dirty_stations += [floor.stations[name] for name in look_ahead.waiting]
            look_ahead.waiting = []
        if self.model.fleet:
            self.model.fleet.settle(run)
        if floor.dirty_stations:
            self.settle(run)

    # Asking

    def options(self, run: Run) -> list[Assignment]:
        floor: Floor = run.state
        look_ahead: LookAheadState = run.state.look_ahead
        found = options.for_vehicles(run, look_ahead.undisturbed)
        for name in dict.fromkeys([*look_ahead.waiting, *(it.name for it in floor.dirty_stations)]):
            station = floor.stations[name]
            if lots := list(islice(self.allowed(run, station), self.breadth)):
                takes = options.at_station(floor, station, lots, look_ahead.undisturbed)
                planned = ((name, job.id, stop) for job, stop in _ahead(run, name))
                takes = list(dict.fromkeys([*takes, *islice(planned, look_ahead.undisturbed)]))
                found += takes if len(takes) > 1 else []
        return found

    def _consider(self, run: Run, look_ahead: LookAheadState) -> None:
        look_ahead.undisturbed = options.is_calm(run)
        choices = self.options(run)
        if look_ahead.open and run.state.simulated:  # forked from a controller in mid-decision
            look_ahead.open, look_ahead.considered = False, []
        if look_ahead.answered:
            look_ahead.answered, look_ahead.considered = False, choices
        elif not look_ahead.open and not set(choices) <= set(look_ahead.considered):
            look_ahead.considered = choices
            look_ahead.decisions += 1
            if run.state.simulated:
                look_ahead.follow(search.within_count(self.model, run))
            else:  # a controller must not stand still, so it is told the answer as an input
                look_ahead.open = True
        look_ahead.undecided = [take[0] for take in choices] if look_ahead.open else []

    def answer(self, run: Run, decision: int, plan: dict[str, Any] | None) -> None:
        """With no plan the plant's own rules decide, from now until the next answer."""
        look_ahead: LookAheadState = run.state.look_ahead
        if plan is not None and not (look_ahead.open and decision == look_ahead.decisions):
            raise Refused(f"decision {decision} is not the open one")
        look_ahead.follow(Plan() if plan is None else Plan.of(**plan))
        look_ahead.answered, look_ahead.open = look_ahead.open, False

    # Machines

    def next_lot(self, run: Run, station: Station, candidates: list[Lot]) -> Lot | None:
        look_ahead: LookAheadState = run.state.look_ahead
        lots = options.most_urgent(candidates)
        lot = None if station.name in look_ahead.undecided else self._planned(run, station, lots)
        if lot is None:
            look_ahead.waiting.append(station.name)
        return lot

    def _planned(self, run: Run, station: Station, lots: list[Lot]) -> Lot | None:
        """None if the free machines are all meant for jobs that are not there yet."""
        look_ahead: LookAheadState = run.state.look_ahead
        awaited, priority = 0, lots[0][0].priority
        for job, stop in _ahead(run, station.name):
            if job.index == stop and job in run.holds[QUEUE]:
                for lot in lots:
                    if lot[0] is job:
                        return lot
            elif look_ahead.undisturbed and job.priority >= priority:
                awaited += 1
                if awaited >= sum([machine.free for machine in station.machines]):
                    return None
        if look_ahead.plan.rule:
            rule = self.other_rules[look_ahead.plan.rule]
            return min(lots, key=lambda lot: rule(lot[0], run))
        return lots[0]

    def started(self, run: Run, job: Job, station: Station) -> None:
        if run.state.look_ahead.is_rollout:
            recording.start(run, job, station.name)

    def stop_done(self, job: Job, run: Run) -> None:
        """A step of the job flow. Whoever waits may have waited for this."""
        run.unsettled = True
        if run.state.look_ahead.is_rollout:
            recording.finish(run, job)

    # Vehicles

    def send_vehicles(self, run: Run, fleet: Fleet, idle: list[Vehicle], blocked: Blocked) -> None:
        floor: Floor = run.state
        look_ahead: LookAheadState = run.state.look_ahead
        if look_ahead.undecided and any(it.number in look_ahead.undecided for it in idle):
            return
        if look_ahead.is_rollout:
            recording.parked(run, idle)
        if look_ahead.plan.sequences and look_ahead.undisturbed and floor.capacity == 1:
            free = [it for it in idle if not _follow_tour(run, fleet, it, blocked)]
            if free and floor.calls:
                _serve_unplanned(run, fleet, free, blocked)
        else:
            fleet.serve(run, idle.copy(), blocked)
        if look_ahead.is_rollout and floor.capacity == 1:
            recording.sent(run, fleet, idle)


def _is_busy(run: Run) -> bool:
    floor: Floor = run.state
    driving = floor.vehicles and len(run.holds[PARKED]) < len(floor.vehicles)
    return bool(driving or any(options.at_work(floor)))


def _ahead(run: Run, resource: Resource) -> Iterator[tuple[Job, int]]:
    """What is left of a tour. A job that is gone, not made yet or held up is passed over."""
    look_ahead: LookAheadState = run.state.look_ahead
    tour, jobs = look_ahead.plan.sequences.get(resource, ()), run.state.jobs
    first = look_ahead.passed.get(resource, 0)
    for index in range(first, len(tour)):
        number, stop = tour[index]
        job = jobs.get(number)
        if job and (job.index < stop or (job.index == stop and not _is_taken(job, resource))):
            if run.program.labels[job.at] not in _HELD_UP:
                yield job, stop
        elif job and index == first:
            look_ahead.passed[resource] = first = index + 1


def _is_taken(job: Job, resource: Resource) -> bool:
    if isinstance(resource, str):
        return job.machine is not None and job.last_station == resource
    station = job.station
    return job.vehicle is not None or job.last_station == station or job.where == f"{station}-in"


def _follow_tour(run: Run, fleet: Fleet, vehicle: Vehicle, blocked: Blocked) -> bool:
    """Fetch the next job of its tour, or go to where that will be. False if it has none."""
    floor: Floor = run.state
    job, stop = next(_ahead(run, vehicle.number), (None, 0))
    if job is None or (floor.calls and floor.calls[0][3].priority > job.priority):
        return False
    if job.index < stop or job not in run.holds[CARRY]:
        _leave_early(run, fleet, vehicle, job, stop, blocked)
    elif fleet.able(floor, job, [vehicle], blocked):
        remove_from_heap(floor.calls, job)
        send(run, vehicle, job)
    else:
        return False
    return True


def _leave_early(
    run: Run, fleet: Fleet, vehicle: Vehicle, job: Job, stop: int, blocked: Blocked
) -> None:
    """Once for each carry: on a track it may be sent out of the way again."""
    floor: Floor = run.state
    sent = run.state.look_ahead.sent
    if sent.get(vehicle.number) == (job.id, stop):
        return
    sent[vehicle.number] = job.id, stop
    goal = fleet.stop(floor, job.store.part.route[stop - 1].station if stop else floor.home, "out")
    if vehicle.path != [goal] and fleet.distance(vehicle.path[0], goal, blocked) < math.inf:
        vehicle.goal = goal
        run.proceed(vehicle)


def _serve_unplanned(run: Run, fleet: Fleet, free: list[Vehicle], blocked: Blocked) -> None:
    """A call is left to the vehicle that has it in its tour, unless it outranks other calls."""
    floor: Floor = run.state
    tours = run.state.look_ahead.plan.sequences
    planned = {it for vehicle in floor.vehicles for it in tours.get(vehicle.number, ())}
    lowest = min(call[3].priority for call in floor.calls)
    kept = [
        it for it in floor.calls if (it[2], it[3].index) in planned and it[3].priority == lowest
    ]
    if len(kept) < len(floor.calls):
        floor.calls = sorted(set(floor.calls) - set(kept))
        fleet.serve(run, free, blocked)
        floor.calls += kept
        heapify(floor.calls)
