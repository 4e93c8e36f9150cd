"""A plant as a block model. The same one simulates and controls."""

from collections.abc import Iterator
from typing import Any

from controller.errors import BadInput, Refused, unknown
from controller.kernel.entity import Task
from controller.kernel.messages import Action, Busy, Question
from controller.kernel.model import Model
from controller.kernel.run import Run
from models.control.rules import Rules
from models.floor import (
    actions,
    breakdowns,
    carousels,
    demand,
    jobs,
    measures,
    places,
    pools,
    quality,
    reconcile,
    removal,
    stores,
)
from models.floor.deadlock import deadlocked
from models.floor.describe import describe
from models.floor.dispatch import Dispatcher
from models.floor.fleet import Fleet
from models.floor.queues import Queues
from models.floor.tours import TourFleet
from models.floor.transport import TableFleet, TrackFleet
from models.lookahead.dispatcher import LookAheadDispatcher
from models.plant.carousels import carousel_plans
from models.plant.checks.rules import rule_problems
from models.plant.needs import jobs_per_unit
from models.plant.schema import Plant
from models.state import catalog
from models.state.floor import FIXED, RECORDS, Floor


class FloorModel(Model):
    fixed = FIXED

    def __init__(self, plant: Plant) -> None:
        if plant.code and (problems := rule_problems(plant, custom=True)):
            raise BadInput("\n".join(problems))
        self.plant = plant
        self.parts = catalog.parts(plant)
        self.jobs_per_unit = jobs_per_unit(plant)
        self.rules = Rules(plant)
        self.queues = Queues(plant, self.rules)
        self.pools = pools.Pools(plant)
        self.steering = LookAheadDispatcher(self) if plant.control.look_ahead else None
        self.dispatcher = self.steering or Dispatcher(plant, self.rules, self.queues, self.pools)
        self.inspects = any(step.inspection for part in self.parts.values() for step in part.route)
        self.safe = plant.control.admission == "safe"
        self.carousels = carousel_plans(plant)
        self.fleet = self._fleet()
        if self.fleet and self.steering:
            self.fleet.steering = self.steering.send_vehicles
        super().__init__(
            plant.name,
            resources=carousels.resources(self.carousels),
            time_unit=plant.time_unit,
            devices=self._commanded(),
            records=RECORDS,
        )
        jobs.add_flows(self)
        stores.add_flows(self)
        demand.add_flows(self, plant)
        breakdowns.add_flow(self)
        if self.fleet:
            self.fleet.add_flows(self)
        if self.carousels:
            carousels.add_subroutines(self)

    def _fleet(self) -> Fleet | None:
        if (transport := self.plant.transport) is None:
            return None
        on_a_table = TourFleet if transport.capacity > 1 else TableFleet
        kind = TrackFleet if transport.track else on_a_table
        return kind(self.plant, transport, self.rules)

    def _commanded(self) -> dict[str, int]:
        """A station where no work is done, such as a table's home, needs no device."""
        working = {step.station for part in self.plant.parts.values() for step in part.route}
        devices = {name: it.machines for name, it in self.plant.stations.items() if name in working}
        devices.update(dict.fromkeys(self.carousels, 1))
        if self.fleet:
            devices["vehicle"] = len(self.fleet.starts)
        return devices

    def start(self, run: Run) -> None:
        reconcile.start(self, run)

    def start_simulated(self, run: Run) -> None:
        if not run.state.simulated:
            run.state.simulated, run.state.releases_in_slices = True, False
            actions.do_bulk_work(run)  # that a controller had left
            breakdowns.start(run, self.plant)
            demand.start_unlimited(run, self.plant)

    def adopt(self, run: Run) -> None:
        reconcile.refit(self, run)

    def settle(self, run: Run) -> None:
        floor: Floor = run.state
        if (
            (self.inspects and quality.hear_verdicts(run))
            or (floor.starts_dirty and self.pools.let_start(run))
            or (floor.gates_dirty and self.queues.open_gates(run))
            or (floor.places_dirty and places.admit(run, self.rules, safely=self.safe))
        ):
            run.unsettled = True  # these jobs join their queues before anyone chooses from them
            return
        if self.steering:
            self.steering.decide(run)
            return
        if self.fleet:
            self.fleet.settle(run)
        self.dispatcher.settle(run)

    def restart_statistics(self, run: Run) -> None:
        measures.restart(run)

    def apply_action(self, run: Run, act: Action) -> None:
        if act.name not in actions.HANDLERS:
            raise Refused(unknown("act", act.name, actions.HANDLERS))
        if run.state.sliced_work and act.name in actions.AFTER_BULK_WORK:
            raise Busy("the floor is still working through a large number of jobs; try again")
        actions.HANDLERS[act.name](self, run, act)

    def check_orders(self, run: Run, orders: list[dict[str, Any]]) -> None:
        actions.count_jobs(self, run, orders)
        demand.check_orders(run, orders)

    def deferred_orders(self, run: Run) -> dict[str, str]:
        return {order["id"]: order["fingerprint"] for order in demand.unbooked(run.state)}

    def has_bulk_work(self, run: Run) -> bool:
        return bool(run.state.sliced_work)

    def size(self, run: Run) -> int:
        return super().size(run) + sum(map(len, _collections(run.state)))

    def free_memory(self, run: Run) -> None:
        super().free_memory(run)
        floor: Floor = run.state
        for collection in (*_collections(floor), *removal.heaps(floor)):
            while collection:
                collection.popitem() if isinstance(collection, dict) else collection.pop()

    def scrap(self, run: Run, task: Task) -> None:
        actions.scrap_at(run, task)

    def audit(self, run: Run, device: str, machine: int, data: tuple[int, ...]) -> str | None:
        floor: Floor = run.state
        if device != "vehicle" or not floor.vehicles or not data or not data[0]:
            return None
        vehicle = floor.vehicles[machine - 1]
        on_track = floor.transport == "track"
        believed = [it if on_track else floor.stations[it].number for it in vehicle.path]
        if data[0] in believed or not believed:  # off the track, it may go on reporting the last
            return None
        kind = "segment" if on_track else "station"
        return (
            f"{vehicle} reports {kind} {data[0]}, but should be at {kind}"
            f" {' or '.join(map(str, believed))}. Look where it is, and say so with"
            f" `shopfloor locate {vehicle} {kind.upper()}`"
        )

    def describe(self, run: Run) -> dict[str, Any]:
        return describe(run)

    def deadlocked(self, run: Run) -> list[str]:
        return [] if run.state.sliced_work else deadlocked(self, run)

    def question(self, run: Run) -> Question | None:
        look_ahead, settings = run.state.look_ahead, self.plant.control.look_ahead
        if not (look_ahead and look_ahead.open and settings):
            return None
        return Question(look_ahead.decisions, settings.deadline_ms / 1000)

    def is_draining(self, run: Run) -> bool:
        return bool(run.state.draining)

    def finished(self, run: Run) -> bool:
        return not (run.state.orders or run.state.jobs or run.tasks or run.state.sliced_work)


def _collections(floor: Floor) -> Iterator[Any]:
    """Yield those that grow with the orders, except the queues."""
    yield from (floor.orders, floor.jobs, floor.staged)
    for store in floor.stores.values():
        yield from (store.requisitions, store.order_tags)
    for work in floor.sliced_work:
        yield from (work.items, work.moving)
