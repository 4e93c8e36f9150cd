"""Playing a plan forward from the floor as it is, and scoring what comes of it."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from controller.kernel.forking import fork
from controller.kernel.run import Run
from models.lookahead.budget import Budget
from models.lookahead.objectives import OBJECTIVES
from models.plant.custom_rules import named_rules
from models.plant.rule_names import RANDOM
from models.plant.schema import Plant
from models.state.floor import Floor, Job, OpenOrder
from models.state.look_ahead import Activity, Freed, LookAheadState, Plan

if TYPE_CHECKING:
    from models.floor.model import FloorModel

Score = tuple[float, float]  # the objective, then total flow time to break its many ties
Ending = tuple[float, int, float | None]  # of an order or a job: when, how many units, when due

PATIENCE = 20  # times all the work laid end to end; a future that takes longer is stuck
HOPELESS = 3  # times as long as the first plan took on the same luck; then it counts as stuck
NEVER = 1e300  # and still finite, so that scores can be subtracted


@dataclass(frozen=True, slots=True)
class Rollout:
    score: Score
    activities: list[Activity]
    freed: Freed
    random: bool  # whether luck had any part in it


def imagine(run: Run, seed: int | str) -> Run:
    """A simulated copy with luck of its own. It follows any plan in force, and looks no further."""
    twin = fork(run, seed=seed)
    if look_ahead := twin.state.look_ahead:
        look_ahead.is_rollout, look_ahead.open = True, False
        look_ahead.considered, look_ahead.undecided = [], []
        twin.unsettled = True
    return twin


def time_limit(model: FloorModel, run: Run) -> float:
    """Generated demand and breakdowns would keep even a stuck future running for ever."""
    floor: Floor = run.state
    plant = model.plant
    failures = [it.failures for it in plant.stations.values() if it.failures]
    if not (plant.demand or plant.supply or failures):
        return NEVER
    times = list(_times(plant))
    times += [it.repair.moments()[0] for it in failures]
    times += [it.every.moments()[0] for it in plant.supply.values() if it.every]
    orders = floor.orders.values()
    jobs = len(floor.jobs) + sum(
        model.jobs_per_unit[it.store.part.name] * it.quantity for it in orders
    )
    return max([run.now, *(it.created for it in orders)]) + PATIENCE * jobs * max(sum(times), 1.0)


def _times(plant: Plant) -> Iterator[float]:
    """The mean of each thing that a job may spend time on."""
    trip, transport = 0.0, plant.transport
    if transport and transport.times:
        trips = (it.moments()[0] for row in transport.times.values() for it in row.values())
        trip = max(trips, default=0.0)
    elif transport and (track := transport.track):
        trip = sum(track.times.get(str(it), track.time) for lane in track.lanes for it in lane)
    for part in plant.parts.values():
        yield part.travel.moments()[0]
        for step in part.route:
            station = plant.stations[step.station]
            yield step.time.moments()[0] + step.setup.moments()[0] + trip
            if station.batch and station.batch.wait:
                yield station.batch.wait
            if station.carousel:
                yield station.carousel.transfer + station.carousel.turn * station.carousel.slots
    yield from (it.moments()[0] for it in plant.control.delay.values())


class Rollouts:
    """Every plan that is played with the same `luck` meets the same random numbers.

    A future is judged by the open orders, or if there are none by the jobs at hand.
    """

    def __init__(self, model: FloorModel, run: Run, budget: Budget) -> None:
        assert model.plant.control.look_ahead
        self.objective = OBJECTIVES[model.plant.control.look_ahead.objective]
        self.model, self.run, self.budget = model, run, budget
        self._starts: dict[int, Run] = {}
        self._until = time_limit(model, run)
        self._hopeless_at: dict[int, float] = {}  # by luck
        self._draws_lots = any(name == RANDOM for _, _, name in named_rules(model.plant))

    def play(self, plan: Plan, luck: int = 0) -> Rollout:
        self.budget.spend(1)
        future = fork(self._start(luck))
        floor: Floor = future.state
        look_ahead: LookAheadState = future.state.look_ahead
        look_ahead.follow(plan)
        orders = list(floor.orders.values())
        self._advance(future, luck)
        self._hopeless_at.setdefault(luck, self.run.now + HOPELESS * (future.now - self.run.now))
        endings = list(self._endings(future, orders)) or [(future.now, 0, None)]
        ends, units, dues = zip(*endings, strict=True)
        score = self.objective(ends, units, dues), OBJECTIVES["flow-time"](ends, units, dues)
        for name, station in floor.stations.items():
            freed = look_ahead.freed.setdefault(name, [])
            freed += [(self.run.now, None)] * (len(station.machines) - len(freed))
        random = self._draws_lots or bool(future.streams.places())
        return Rollout(score, look_ahead.activities, look_ahead.freed, random)

    def _start(self, luck: int) -> Run:
        if luck not in self._starts:
            run = self.run
            start = imagine(
                run, f"{run.streams.seed} future {run.state.look_ahead.decisions} {luck}"
            )
            floor = start.state
            floor.stop_when_done = bool(floor.orders)
            if not floor.orders:
                going = [n for n, it in floor.jobs.items() if it.index < len(it.store.part.route)]
                floor.look_ahead.ends = dict.fromkeys(going, math.inf)
                floor.look_ahead.unended = len(going)
            self._starts[luck] = start
        return self._starts[luck]

    def _advance(self, future: Run, luck: int) -> None:
        far_enough = None if self._hopeless_at else self.budget.first_future()
        if far_enough is None:
            future.advance(min(self._until, self._hopeless_at.get(luck, NEVER)))
            return
        floor = future.state
        while (floor.orders or floor.look_ahead.unended) and (
            due := future.next_time()
        ) < self._until:
            future.advance(due)
            if far_enough():
                self._until = future.now

    def _endings(self, future: Run, orders: list[OpenOrder]) -> Iterator[Ending]:
        """What has not ended is taken to need all the work that it has left."""
        floor: Floor = future.state
        left: dict[OpenOrder | None, float] = defaultdict(float)
        for job in floor.jobs.values():
            left[job.order] += self._work_left(job)
        for order in orders:
            guess = max(order.created, self._until) + left[order]
            yield (guess if order.ended is None else order.ended), order.quantity, order.due
        for number, end in future.state.look_ahead.ends.items():
            if end == math.inf:
                end = self._until + (self._work_left(it) if (it := floor.jobs.get(number)) else 0)
            yield end, 1, None

    def _work_left(self, job: Job) -> float:
        machine = job.machine
        done = self._until - machine.since if machine and machine.processing else 0.0
        return job.step.work_left - min(done, job.step.mean)
