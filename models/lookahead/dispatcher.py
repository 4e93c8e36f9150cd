"""The dispatcher that follows a plan, and asks for a better plan when there is a new choice.

A plan gives each station and vehicle a sequence of jobs. Each decision has two parts:

1. List the options (`options.py`). If one of them is new, search for a plan (`search.py`). A
   simulation searches at once. A controller must not pause, so it only opens a `question`. A worker
   process answers with the action "decide", which is journalled and so replays exactly. Until then,
   only the resources that have a choice wait.
2. Follow the plan. Where the plan says nothing, a dispatch rule decides.

A rollout is a copy of the run that tests one plan. It does only the second part.

A plan only orders the moves that the floor allows anyway, so it cannot cause a deadlock. It may
make a machine or a vehicle wait for a job that is still on its way. But that happens only while
nothing is disturbed and something else is at work, so waiting never stops the floor.
"""

import math
from collections.abc import Iterator
from heapq import heapify
from itertools import islice
from typing import Any

from controller.errors import Refused
from controller.kernel.messages import Question
from models.control.rules import Rules, job_rule
from models.floor.dispatch import Batch, Dispatcher
from models.floor.fleet import Fleet
from models.floor.machines import QUEUE
from models.floor.model import FloorModel
from models.floor.places import PLACE
from models.floor.pools import START, Pools
from models.floor.queues import GATE, Queues
from models.floor.steps import DRAIN, Steps
from models.floor.stores import MATERIAL
from models.floor.vehicles import CARRY, PARKED, start_mission
from models.lookahead import options, recording, search
from models.lookahead.options import state_of
from models.plant.schema import Plant
from models.state.floor import FloorRun, Job, Station, Vehicle
from models.state.look_ahead import Assignment, LookAheadState, Plan, Resource
from models.state.updates import remove_from_heap

# No resource waits for a job at one of these labels. That job may need the move that is postponed.
_BLOCKED_AT = frozenset({MATERIAL, DRAIN, START, GATE, PLACE})


class LookAheadDispatcher(Dispatcher):
    """Decides by the plan that did best in rollouts."""

    looks_ahead = True
    breadth = options.BREADTH

    def __init__(
        self, plant: Plant, rules: Rules, queues: Queues, shared: Pools, fleet: Fleet | None
    ) -> None:
        super().__init__(plant, rules, queues, shared, fleet)
        assert plant.control.look_ahead
        self.deadline_s = plant.control.look_ahead.deadline_ms / 1000
        self.other_rules = {name: job_rule(plant, [name], name) for name in search.RULES}
        self.blocked_at = _BLOCKED_AT | fleet.waiting_labels if fleet else _BLOCKED_AT

    def new_state(self, old: LookAheadState | None) -> LookAheadState:
        return LookAheadState(decisions=old.decisions if old else 0)  # an edit voids the plan

    def notice_outage(self, run: FloorRun) -> None:
        state_of(run).undisturbed, run.unsettled = options.is_undisturbed(run), True

    def decide(self, run: FloorRun) -> None:
        look_ahead = state_of(run)
        if not look_ahead.is_rollout:
            self._consider(run, look_ahead)
        self._follow_plan(run, look_ahead)
        if (look_ahead.waiting or run.state.calls) and look_ahead.undisturbed and not _is_busy(run):
            look_ahead.undisturbed = False
            self._follow_plan(run, look_ahead)
            look_ahead.undisturbed = True

    def _follow_plan(self, run: FloorRun, look_ahead: LookAheadState) -> None:
        floor = run.state
        if look_ahead.waiting:
            floor.dirty_stations += [floor.stations[name] for name in look_ahead.waiting]
            look_ahead.waiting = []
        super().decide(run)

    # Asking

    def _options(self, run: FloorRun) -> list[Assignment]:
        """Return the possible assignments of each resource that has a choice now."""
        floor = run.state
        look_ahead = state_of(run)
        found = options.for_vehicles(run, look_ahead.undisturbed)
        for name in dict.fromkeys(
            [*look_ahead.waiting, *(station.name for station in floor.dirty_stations)]
        ):
            station = floor.stations[name]
            if batches := list(islice(self.allowed(run, station), self.breadth)):
                assignments = options.at_station(floor, station, batches, look_ahead.undisturbed)
                planned = ((name, job.id, stop) for job, stop in self._remaining(run, name))
                assignments = list(
                    dict.fromkeys([*assignments, *islice(planned, look_ahead.undisturbed)])
                )
                found += assignments if len(assignments) > 1 else []
        return found

    def _consider(self, run: FloorRun, look_ahead: LookAheadState) -> None:
        """Start a new decision if there is an option that the last decision did not consider."""
        look_ahead.undisturbed = options.is_undisturbed(run)
        choices = self._options(run)
        if look_ahead.open and run.state.simulated:  # a fork of a controller that awaits an answer
            look_ahead.open, look_ahead.considered = False, []
        if look_ahead.answered:
            look_ahead.answered, look_ahead.considered = False, choices
        elif not look_ahead.open and not set(choices) <= set(look_ahead.considered):
            look_ahead.considered = choices
            look_ahead.decisions += 1
            if run.state.simulated:
                assert isinstance(run.model, FloorModel)
                look_ahead.follow(search.plan_in_simulation(run.model, run))
            else:  # a controller must not pause, so a worker process sends the plan as an action
                look_ahead.open = True
        look_ahead.undecided = [assignment[0] for assignment in choices] if look_ahead.open else []

    def question(self, run: FloorRun) -> Question | None:
        look_ahead = state_of(run)
        return Question(look_ahead.decisions, self.deadline_s) if look_ahead.open else None

    def answer(self, run: FloorRun, decision: int, plan: dict[str, Any] | None) -> None:
        """Follow the plan. If there is none, the plant's rules decide until the next answer."""
        look_ahead = state_of(run)
        if plan is not None and not (look_ahead.open and decision == look_ahead.decisions):
            raise Refused(f"Decision {decision} is not the open decision, so its plan is not used.")
        look_ahead.follow(Plan() if plan is None else Plan.from_data(plan))
        look_ahead.answered, look_ahead.open = look_ahead.open, False

    # Machines

    def choose_batch(
        self, run: FloorRun, station: Station, candidates: list[Batch]
    ) -> Batch | None:
        look_ahead = state_of(run)
        batches = options.most_urgent(candidates)
        batch = (
            None if station.name in look_ahead.undecided else self._planned(run, station, batches)
        )
        if batch is None:
            look_ahead.waiting.append(station.name)
        return batch

    def _planned(self, run: FloorRun, station: Station, batches: list[Batch]) -> Batch | None:
        """Return the batch to start, or None if all free machines are kept for jobs to come."""
        look_ahead = state_of(run)
        awaited, priority = 0, batches[0][0].priority
        for job, stop in self._remaining(run, station.name):
            if job.index == stop and job in run.holds[QUEUE]:
                for batch in batches:
                    if batch[0] is job:
                        return batch
            elif look_ahead.undisturbed and job.priority >= priority:
                awaited += 1
                if awaited >= sum([machine.free for machine in station.machines]):
                    return None
        if look_ahead.plan.rule:
            rule = self.other_rules[look_ahead.plan.rule]
            return min(batches, key=lambda batch: rule(batch[0], run))
        return batches[0]

    def notice_start(self, run: FloorRun, job: Job, station: Station) -> None:
        if state_of(run).is_rollout:
            recording.start(run, job, station.name)

    def stop_done_steps(self) -> Steps:
        return [self._stop_done]

    def _stop_done(self, job: Job, run: FloorRun) -> None:
        """Ask for a decision, because a resource may have waited for this job."""
        run.unsettled = True
        if state_of(run).is_rollout:
            recording.finish(run, job)

    # Vehicles

    def send_vehicles(self, run: FloorRun, fleet: Fleet, idle: list[Vehicle]) -> None:
        floor = run.state
        look_ahead = state_of(run)
        if look_ahead.undecided and any(vehicle.number in look_ahead.undecided for vehicle in idle):
            return
        if look_ahead.is_rollout:
            recording.parked(run, idle)
        if look_ahead.plan.sequences and look_ahead.undisturbed and floor.capacity == 1:
            free = [vehicle for vehicle in idle if not self._follow_sequence(run, fleet, vehicle)]
            if free and floor.calls:
                _serve_unplanned(run, fleet, free)
        else:
            fleet.serve_calls(run, idle.copy())
        if look_ahead.is_rollout and floor.capacity == 1:
            recording.sent(run, fleet, idle)

    def _follow_sequence(self, run: FloorRun, fleet: Fleet, vehicle: Vehicle) -> bool:
        """Send the vehicle to its next job, or to where that job will be. Return False if none."""
        floor = run.state
        job, stop = next(self._remaining(run, vehicle.number), (None, 0))
        if job is None or (floor.calls and floor.calls[0][3].priority > job.priority):
            return False
        if job.index < stop or job not in run.holds[CARRY]:
            _leave_early(run, fleet, vehicle, job, stop)
        elif fleet.candidates(floor, job, [vehicle]):
            remove_from_heap(floor.calls, job)
            start_mission(run, vehicle, job)
        else:
            return False
        return True

    # Sequences

    def _remaining(self, run: FloorRun, resource: Resource) -> Iterator[tuple[Job, int]]:
        """Yield the rest of a sequence. Skip each job that is gone, not yet created or blocked."""
        look_ahead = state_of(run)
        sequence, jobs = look_ahead.plan.sequences.get(resource, ()), run.state.jobs
        first = look_ahead.passed.get(resource, 0)
        for index in range(first, len(sequence)):
            number, stop = sequence[index]
            if (job := jobs.get(number)) is None:
                continue
            if job.index < stop or (job.index == stop and not self._is_served(job, resource)):
                if run.program.labels[job.at] not in self.blocked_at:
                    yield job, stop
            elif index == first:
                look_ahead.passed[resource] = first = index + 1

    def _is_served(self, job: Job, resource: Resource) -> bool:
        """Return whether the job's present stop no longer needs this station, or any vehicle."""
        if isinstance(resource, str):
            return job.machine is not None and job.last_station == resource
        assert self.fleet
        return job.vehicle is not None or self.fleet.has_delivered(job)


def _is_busy(run: FloorRun) -> bool:
    floor = run.state
    driving = floor.vehicles and len(run.holds[PARKED]) < len(floor.vehicles)
    return bool(driving or any(options.at_work(floor)))


def _leave_early(run: FloorRun, fleet: Fleet, vehicle: Vehicle, job: Job, stop: int) -> None:
    """Send the vehicle to where the job will call it.

    This is done only once for each carry, because traffic may move the vehicle away again.
    """
    floor = run.state
    sent = state_of(run).sent
    if sent.get(vehicle.number) == (job.id, stop):
        return
    sent[vehicle.number] = job.id, stop
    goal = fleet.pickup_place(floor, job.station_at(stop - 1) if stop else fleet.home)
    travel_time = fleet.current_travel_time(floor)
    if vehicle.path != [goal] and travel_time(vehicle.path[0], goal) < math.inf:
        vehicle.goal = goal
        run.proceed(vehicle)


def _serve_unplanned(run: FloorRun, fleet: Fleet, free: list[Vehicle]) -> None:
    """Serve the calls that are in no vehicle's sequence, or that outrank another call."""
    floor = run.state
    tours = state_of(run).plan.sequences
    planned = {carry for vehicle in floor.vehicles for carry in tours.get(vehicle.number, ())}
    lowest = min(call[3].priority for call in floor.calls)
    kept = [
        call
        for call in floor.calls
        if (call[2], call[3].index) in planned and call[3].priority == lowest
    ]
    if len(kept) < len(floor.calls):
        floor.calls = sorted(set(floor.calls) - set(kept))
        fleet.serve_calls(run, free)
        floor.calls += kept
        heapify(floor.calls)
