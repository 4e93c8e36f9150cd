"""When the open orders will be done: a live run played on to their end, many times over."""

import math
from array import array
from collections.abc import Iterable, MutableSequence, Sequence
from dataclasses import dataclass, field

from controller.kernel.entity import Entity
from controller.kernel.forking import longer_than
from controller.kernel.messages import Action
from controller.kernel.run import Run
from controller.kernel.streams import source
from controller.kernel.waits import waits
from models.floor.model import FloorModel
from models.lookahead.rollouts import imagine, time_limit
from models.state.floor import Floor, OpenOrder

EXPLAINED = 200  # orders that cannot finish; a few show the cause


@dataclass
class Scenario:
    """A live run that nothing is connected to, and the ends of its orders in each future."""

    model: FloorModel
    run: Run
    repairs: dict[str, float] = field(default_factory=dict)  # how long each has been going on
    outages: dict[str, float] = field(default_factory=dict)  # how long each is to last
    ends: dict[str, MutableSequence[float]] = field(init=False)  # by order; infinite for never
    causes: dict[str, str] = field(init=False)  # why an order was not done
    rollouts: int = 0
    random: bool = False  # whether luck had any part in them

    def __post_init__(self) -> None:
        self.ends = {name: array("d") for name in self.run.state.orders}
        self.causes = {}

    def play(self) -> None:
        """One more future. The nth of any course meets the same random numbers."""
        future = imagine(self.run, f"forecast {self.rollouts}")
        floor: Floor = future.state
        orders = list(floor.orders.values())
        floor.stop_when_done = True
        self._stand_still(future)
        for resource, length in sorted(self.outages.items(), key=lambda outage: outage[1]):
            if floor.orders:
                future.advance(self.run.now + length)
            if floor.orders:
                future.now, future.unsettled = self.run.now + length, True
                self.model.apply_action(
                    future, Action("service", {"resource": resource, "on": True})
                )
        _play_out(self.model, future)
        for order in orders:
            self.ends[order.name].append(math.inf if order.ended is None else order.ended)
        if floor.orders and len(self.causes) < EXPLAINED:
            self.causes |= _causes(future, (it for it in orders if it.name not in self.causes))
        self.rollouts += 1
        self.random |= bool(future.streams.places())

    def _stand_still(self, future: Run) -> None:
        """What a resource is doing is put off for as long as that is down."""
        delays = dict(self.outages)
        for machine, lasted in self.repairs.items():
            failures = self.model.plant.stations[machine.rpartition(".")[0]].failures
            if failures:
                whole = longer_than(future, source(f"{machine} fault", failures.repair), lasted)
                delays[machine] = max(delays.get(machine, 0.0), whole - lasted)
        if not delays:
            return
        tasks = [it for it in future.tasks.values() if it.command.resource in delays]
        for task in tasks:
            _put_off(future, task.entity, delays[task.command.resource])
        future.advance(future.now, settle=False)  # the machines' wear begins
        for station in future.state.stations.values():
            for machine in station.machines:
                _put_off(future, machine.uptime_clock, delays.get(machine.name, 0.0))


def _put_off(future: Run, entity: Entity | None, delay: float) -> None:
    if entity and delay and (event := entity.event):
        due, order, _, onward = event
        future.unschedule(entity)
        future.schedule(entity, due - future.now + delay, onward, order)


def _play_out(model: FloorModel, future: Run) -> None:
    """Until the orders are done, or it is plain that the rest never will be."""
    floor: Floor = future.state
    endless = model.plant.demand or any(it.every for it in model.plant.supply.values())
    patience = time_limit(model, future) - future.now if endless else math.inf
    stride = sum(part.route[0].work_left for part in model.parts.values() if part.route)
    limit, owed = future.now, math.inf
    while floor.orders and _is_at_work(model, future):
        if future.now >= limit:
            before, owed = owed, sum(it.quantity - it.delivered for it in floor.orders.values())
            if owed == before:
                return
            limit = future.now + patience
        future.advance(future.next_time() + stride)


def _is_at_work(model: FloorModel, future: Run) -> bool:
    """Breakdowns and deliveries go on even on a floor that is stuck."""
    floor: Floor = future.state
    raw = (floor.stores[name] for name in model.plant.supply)
    arrivals_matter = model.plant.demand or any(it.requisitions or it.part.feeds for it in raw)
    timed = (who for _, _, who, _ in future.calendar if who.event)  # an arrival has no id yet
    return (
        bool(future.ready or future.unsettled)
        or any("uptime" not in who.attrs if who.id else arrivals_matter for who in timed)
        or any(
            machine.down and (machine.job or (machine.in_service and station.queue))
            for station in floor.stations.values()
            for machine in station.machines
        )
    )


def _causes(future: Run, orders: Iterable[OpenOrder]) -> dict[str, str]:
    """For each that is not done, what the one of its jobs that got furthest waits for."""
    undone = [order for order in orders if order.ended is None][:EXPLAINED]
    jobs = sorted(future.state.jobs.values(), key=lambda job: (not job.lacks, job.index))
    furthest = {job.order: job for job in jobs}
    causes = {it.name: f"a unit of {it.store.part.name} from its store" for it in undone}
    waiting = [order for order in undone if order in furthest]
    if waiting:
        for order, wait in zip(
            waiting, waits(future, [furthest[it] for it in waiting]), strict=True
        ):
            causes[order.name] = wait.needs
    return causes


def percentile(ends: Sequence[float], percent: int) -> float:
    """The end that one more future would keep to with this chance, if there are enough."""
    rank = -(-percent * (len(ends) + 1) // 100)
    return sorted(ends)[min(rank, len(ends)) - 1]
