"""Predict when the open orders will be done, by simulating a live run to its end many times."""

import math
from array import array
from collections.abc import Iterable, MutableSequence, Sequence
from dataclasses import dataclass, field

from controller.kernel.entity import Entity
from controller.kernel.forking import longer_than
from controller.kernel.messages import Action
from controller.kernel.streams import source
from controller.kernel.waits import waits
from models.floor import crews
from models.floor.model import FloorModel
from models.lookahead.rollouts import fork_rollout, time_limit
from models.state.floor import FloorRun, Machine, OpenOrder

EXPLAINED_ORDERS = 200  # at most this many orders that cannot finish get an explanation


@dataclass
class Scenario:
    """A copy of a live run without any device, and the ends of its orders in each rollout."""

    model: FloorModel
    run: FloorRun
    repairs: dict[str, float] = field(
        default_factory=dict
    )  # how long each repair has lasted so far
    outages: dict[str, float] = field(default_factory=dict)  # how long each assumed outage lasts
    ends: dict[str, MutableSequence[float]] = field(init=False)  # by order; infinite for never
    causes: dict[str, str] = field(init=False)  # why an order was not done
    rollouts: int = 0
    random: bool = False  # whether random numbers affected any rollout

    def __post_init__(self) -> None:
        self.ends = {name: array("d") for name in self.run.state.orders}
        self.causes = {}

    def play(self) -> None:
        """Add one rollout. The nth rollout of every scenario gets the same random numbers."""
        rollout = fork_rollout(self.run, f"forecast {self.rollouts}")
        floor = rollout.state
        orders = list(floor.orders.values())
        floor.stop_when_done = True
        outages = self._apply_outages(rollout)
        for resource, length in sorted(outages.items(), key=lambda outage: outage[1]):
            if floor.orders:
                rollout.advance(self.run.now + length)
            if floor.orders:
                rollout.now, rollout.unsettled = self.run.now + length, True
                self.model.apply_action(
                    rollout, Action("service", {"resource": resource, "on": True})
                )
        _play_to_end(self.model, rollout)
        for order in orders:
            self.ends[order.name].append(math.inf if order.ended is None else order.ended)
        if floor.orders and len(self.causes) < EXPLAINED_ORDERS:
            self.causes |= _causes(
                rollout, (order for order in orders if order.name not in self.causes)
            )
        self.rollouts += 1
        self.random |= bool(rollout.streams.places())

    def _apply_outages(self, rollout: FloorRun) -> dict[str, float]:
        """Postpone the task of each resource for as long as its outage or its repair lasts.

        Return for how long each resource that must be put back into service is out of it.
        """
        delays, outages = dict(self.outages), dict(self.outages)
        for name, lasted in self.repairs.items():
            failures = self.model.plant.stations[name.rpartition(".")[0]].failures
            if failures:
                total = longer_than(rollout, source(f"{name} fault", failures.repair), lasted)
                delays[name] = max(delays.get(name, 0.0), total - lasted)
        now, postponed = rollout.now, {}
        for task in rollout.tasks.values():
            if delay := delays.get(name := task.command.resource):
                # A task that pauses in closed time loses only the open part of the delay.
                postponed[name] = delay - self.model.closed_time(rollout, task, now, now + delay)
                _postpone(rollout, task.entity, postponed[name])
        if delays:
            rollout.advance(now, settle=False)  # this starts the machines' uptime clocks
        for machine in rollout.state.machines():
            name = machine.name
            _postpone(rollout, machine.uptime_clock, postponed.get(name, 0.0))
            has_no_task = delays.get(name) and name not in postponed  # as in closed time
            if has_no_task and (machine.in_service or name in outages):
                outages[name] = delays[name]
                self.model.apply_action(rollout, Action("service", {"resource": name, "on": False}))
        self.model.components.calendars.update(rollout)  # this pauses tasks, if it is closed now
        return outages


def _postpone(rollout: FloorRun, entity: Entity | None, delay: float) -> None:
    if entity and delay and (event := entity.event):
        due, order, _, onward = event
        rollout.unschedule(entity)
        rollout.schedule(entity, due - rollout.now + delay, onward, order)


def _play_to_end(model: FloorModel, rollout: FloorRun) -> None:
    """Simulate until the orders are done, or until it is clear that the rest never will be."""
    floor = rollout.state
    endless = model.plant.demand or any(supply.every for supply in model.plant.supply.values())
    allowed = time_limit(model, rollout) - rollout.now if endless else math.inf
    stride = sum(part.route[0].work_left for part in model.components.parts.values() if part.route)
    limit, owed = rollout.now, math.inf
    while floor.orders and _is_at_work(model, rollout):
        if rollout.now >= limit:
            before, owed = (
                owed,
                sum(order.quantity - order.delivered for order in floor.orders.values()),
            )
            if owed == before:
                return
            limit = rollout.now + allowed
        rollout.advance(rollout.next_time() + stride)


def _is_at_work(model: FloorModel, rollout: FloorRun) -> bool:
    """Return whether any order can still advance. A stuck floor has breakdowns and arrivals too."""
    floor = rollout.state
    raw = (floor.stores[name] for name in model.plant.supply)
    arrivals_matter = model.plant.demand or any(
        store.requisitions or store.part.feeds for store in raw
    )
    events = (who for _, _, who, _ in rollout.calendar if who.event)  # an arrival has no id yet
    timed = (who for who in events if who is not floor.next_shift)
    stranded = crews.stranded_machines(rollout, model.components.working_time)
    return (
        bool(rollout.ready or rollout.unsettled)
        or any("machine" not in who.attrs if who.id else arrivals_matter for who in timed)
        or any(_resumes_after_outage(each) for each in floor.machines() if each not in stranded)
        or crews.may_delay_a_step(floor)
        or model.components.working_time.awaits_opening(rollout)
    )


def _resumes_after_outage(machine: Machine) -> bool:
    if (outage := machine.outage) is None or outage.by_calendar:
        return False
    interrupted = outage.interrupts and machine.job
    return bool(interrupted or (machine.station.queue and not outage.needs_operator))


def _causes(rollout: FloorRun, orders: Iterable[OpenOrder]) -> dict[str, str]:
    """Return, for each unfinished order, what its most advanced job waits for."""
    undone = [order for order in orders if order.ended is None][:EXPLAINED_ORDERS]
    jobs = sorted(rollout.state.jobs.values(), key=lambda job: (not job.lacks, job.index))
    furthest = {job.order: job for job in jobs}
    causes = {order.name: f"a unit of {order.store.part.name} from its store" for order in undone}
    waiting = [order for order in undone if order in furthest]
    if waiting:
        for order, wait in zip(
            waiting, waits(rollout, [furthest[order] for order in waiting]), strict=True
        ):
            causes[order.name] = wait.needs
    return causes


def percentile(ends: Sequence[float], percent: int) -> float:
    """Return the time that a further rollout meets with this probability, given enough ends."""
    rank = -(-percent * (len(ends) + 1) // 100)
    return sorted(ends)[min(rank, len(ends)) - 1]
