"""Simulate a plan from the present state of the floor, and score the result."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from controller.kernel.forking import fork
from models.floor.fleet import Fleet
from models.floor.model import FloorModel
from models.lookahead.budget import Budget
from models.lookahead.objectives import OBJECTIVES
from models.lookahead.options import state_of
from models.plant.custom_rules import named_rules
from models.plant.needs import jobs_per_unit
from models.plant.rule_names import RANDOM
from models.plant.schema import Plant
from models.state.floor import FloorRun, Job, OpenOrder
from models.state.look_ahead import Activity, Freed, Plan

Score = tuple[float, float]  # the objective, then total flow time to break its many ties
Ending = tuple[float, int, float | None]  # the end, the units and the due time of an order or a job

TIME_LIMIT_FACTOR = 20  # a rollout is stuck after this multiple of the sum of all work
GIVE_UP_FACTOR = 3  # or after this multiple of the first plan's time, on the same sample
NEVER = 1e300  # finite, so that scores can be subtracted


@dataclass(frozen=True, slots=True)
class Rollout:
    """The result of simulating one plan. A lower score is better."""

    score: Score
    activities: list[Activity]
    freed: Freed
    random: bool  # whether random numbers affected the result


def fork_rollout(run: FloorRun, seed: int | str) -> FloorRun:
    """Return a simulated copy with new random numbers. It follows its plan, and never searches."""
    copy = fork(run, seed=seed)
    if look_ahead := copy.state.look_ahead:
        look_ahead.is_rollout, look_ahead.open = True, False
        look_ahead.considered, look_ahead.undecided = [], []
        copy.unsettled = True
    return copy


def time_limit(model: FloorModel, run: FloorRun) -> float:
    """Return the time at which a rollout counts as stuck.

    Without a limit, generated demand, breakdowns and shifts would keep a stuck rollout running.
    """
    floor = run.state
    plant = model.plant
    failures = [station.failures for station in plant.stations.values() if station.failures]
    upkeep = [entry for station in plant.stations.values() for entry in station.maintenance]
    if not (plant.demand or plant.supply or failures or upkeep or floor.has_calendars):
        return NEVER
    times = list(_mean_times(plant, model.components.fleet))
    times += [failure.repair.moments()[0] for failure in failures]
    times += [entry.time.moments()[0] for entry in upkeep]
    times += [supply.every.moments()[0] for supply in plant.supply.values() if supply.every]
    orders, for_one = floor.orders.values(), jobs_per_unit(plant)
    jobs = len(floor.jobs) + sum(
        for_one[order.store.part.name] * order.quantity for order in orders
    )
    work = TIME_LIMIT_FACTOR * jobs * max(sum(times), 1.0)
    closed = model.components.working_time.longest_delay(run, work, jobs * len(times))
    return max([run.now, *(order.created for order in orders)]) + work + closed


def _mean_times(plant: Plant, fleet: Fleet | None) -> Iterator[float]:
    """Yield the mean of each time that a job may have to spend."""
    trip = fleet.trip_time_bound() if fleet else 0.0
    for part in plant.parts.values():
        yield part.travel.moments()[0]
        for _, step in part.steps():
            station = plant.stations[step.station]
            yield step.time.moments()[0] + step.setup.moments()[0] + trip
            yield step.delay.moments()[0]
            if station.batch and station.batch.wait:
                yield station.batch.wait
            if fleet:
                yield fleet.handling_time_bound(step.station)
    rows = (row for station in plant.stations.values() for row in station.setups.values())
    yield from (time.moments()[0] for row in rows for time in row.values())
    yield from (delay.moments()[0] for delay in plant.control.delay.values())


class Rollouts:
    """Plays the rollouts of one decision.

    A sample is one set of random numbers. All plans that are played with the same sample get the
    same numbers, so they can be compared. The score comes from the open orders, or from the jobs on
    the floor if there is no order.
    """

    def __init__(self, model: FloorModel, run: FloorRun, budget: Budget) -> None:
        assert model.plant.control.look_ahead
        self.objective = OBJECTIVES[model.plant.control.look_ahead.objective]
        self.model, self.run, self.budget = model, run, budget
        self._starts: dict[int, FloorRun] = {}
        self._until = time_limit(model, run)
        self._give_up_at: dict[int, float] = {}  # by sample
        self._has_random_rule = any(name == RANDOM for _, _, name in named_rules(model.plant))

    def play(self, plan: Plan, sample: int = 0) -> Rollout:
        """Simulate the plan with the given sample, and charge the budget for one rollout."""
        self.budget.spend(1)
        rollout = fork(self._start(sample))
        floor = rollout.state
        look_ahead = state_of(rollout)
        look_ahead.follow(plan)
        orders = list(floor.orders.values())
        self._advance(rollout, sample)
        self._give_up_at.setdefault(
            sample, self.run.now + GIVE_UP_FACTOR * (rollout.now - self.run.now)
        )
        endings = list(self._endings(rollout, orders)) or [(rollout.now, 0, None)]
        ends, units, dues = zip(*endings, strict=True)
        score = self.objective(ends, units, dues), OBJECTIVES["flow-time"](ends, units, dues)
        for name, station in floor.stations.items():
            freed = look_ahead.freed.setdefault(name, [])
            freed += [(self.run.now, None)] * (len(station.machines) - len(freed))
        random = self._has_random_rule or bool(rollout.streams.places())
        return Rollout(score, look_ahead.activities, look_ahead.freed, random)

    def _start(self, sample: int) -> FloorRun:
        if sample not in self._starts:
            run = self.run
            # The word "future" is part of the seed, and so must stay.
            start = fork_rollout(
                run, f"{run.streams.seed} future {state_of(run).decisions} {sample}"
            )
            floor = start.state
            floor.stop_when_done = bool(floor.orders)
            if not floor.orders:
                unfinished = [
                    number
                    for number, job in floor.jobs.items()
                    if job.index < len(job.store.part.route)
                ]
                state_of(start).ends = dict.fromkeys(unfinished, math.inf)
                state_of(start).unended = len(unfinished)
            self._starts[sample] = start
        return self._starts[sample]

    def _advance(self, rollout: FloorRun, sample: int) -> None:
        far_enough = None if self._give_up_at else self.budget.first_rollout_limit()
        if far_enough is None:
            rollout.advance(min(self._until, self._give_up_at.get(sample, NEVER)))
            return
        floor, look_ahead = rollout.state, state_of(rollout)
        while (floor.orders or look_ahead.unended) and (due := rollout.next_time()) < self._until:
            rollout.advance(due)
            if far_enough():
                self._until = rollout.now

    def _endings(self, rollout: FloorRun, orders: list[OpenOrder]) -> Iterator[Ending]:
        """Yield the ending of each order or job. If it is unfinished, add its remaining work."""
        floor = rollout.state
        left: dict[OpenOrder | None, float] = defaultdict(float)
        for job in floor.jobs.values():
            left[job.order] += self._work_left(job)
        for order in orders:
            guess = max(order.created, self._until) + left[order]
            yield (guess if order.ended is None else order.ended), order.quantity, order.due
        for number, end in state_of(rollout).ends.items():
            if end == math.inf:
                end = self._until + (
                    self._work_left(unfinished) if (unfinished := floor.jobs.get(number)) else 0
                )
            yield end, 1, None

    def _work_left(self, job: Job) -> float:
        machine = job.machine
        done = self._until - machine.since if machine and machine.processing else 0.0
        return job.work_left - min(done, job.step.mean)
