"""A plant as a block model. The same model simulates the plant and controls it."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from controller.errors import Refused, unknown
from controller.kernel.entity import Task
from controller.kernel.messages import Action, Busy, Input, Question
from controller.kernel.model import Model
from controller.kernel.whereabouts import DeviceData, Whereabouts
from controller.kernel.work import Work
from models.floor import (
    actions,
    breakdowns,
    crews,
    demand,
    jobs,
    lots,
    maintenance,
    manual_work,
    measures,
    places,
    plain,
    quality,
    reconcile,
    stores,
    transfers,
)
from models.floor.components import Components
from models.floor.deadlock import deadlocked
from models.floor.describe import describe
from models.floor.tracer import FloorTracer
from models.floor.vehicles import VEHICLE
from models.state.floor import FIXED, RECORDS, Floor, FloorRun


class FloorModel(Model):
    """The block model of a plant. Create it with `models.build.build_model`."""

    fixed = FIXED
    tracer = FloorTracer()

    def __init__(self, components: Components) -> None:
        self.components = components
        self.plant = plant = components.plant
        fleet = components.fleet
        # A station where no step is done, such as a home station, needs no device.
        working = {step.station for step in plant.steps()}
        devices = {name: plan.machines for name, plan in plant.stations.items() if name in working}
        super().__init__(
            plant.name,
            resources=fleet.resources() if fleet else {},
            time_unit=plant.time_unit,
            devices=devices | (fleet.devices() if fleet else {}),
            records=RECORDS,
        )
        self._has_inspections = components.has_inspections  # `settle` reads these very often
        self._has_maintenance = plant.has_maintenance
        self._dispatcher = components.dispatcher
        self._other_stages = _other_stages(components)
        if components.is_plain and not (self._has_inspections or self._other_stages):
            self.settle = plain.settling(self.settle)  # type: ignore[assignment, method-assign]
        jobs.add_flows(self, components)
        stores.add_flows(self)
        demand.add_flows(self, plant, components.parts)
        breakdowns.add_flow(self, components.dispatcher.notice_outage)
        components.calendars.add_flows(self)
        maintenance.add_flow(self, components.dispatcher.notice_outage)
        if fleet:
            fleet.add_flows(self)

    def start(self, run: FloorRun) -> None:
        reconcile.start(self.components, run)

    def start_simulated(self, run: FloorRun) -> None:
        if not run.state.simulated:
            run.state.simulated, run.state.releases_in_slices = True, False
            run.state.units = None
            actions.do_sliced_work(run)  # a fork of a controller may have some left
            self.components.calendars.start_simulated(run)
            breakdowns.start(run, self.plant)
            maintenance.simulate_the_rest(run)
            self.components.unlimited_demand.start(run)
            if fleet := self.components.fleet:
                fleet.start_simulated(run)

    def adopt(self, run: FloorRun) -> None:
        reconcile.adopt(self.components, run)

    def settle(self, run: FloorRun) -> None:
        """Make the floor's decisions, always in this order. The replay of journals depends on it.

        1. Take the verdicts "scrap" and "rework" from the results of the PLCs' tasks.
        2. Start the jobs that can have the permit, workers and tools that they hold.
        3. Let jobs through the gates between queues.
        4. Grant places at stations.
        5. Stop machines for maintenance, send crews, start lots, order for unlimited demand, move
           jobs to a better option, and free the machines that must not wait for their lots.
        6. Send and direct the vehicles, and then give jobs to machines.

        If one of the first five stages releases a job, the later stages wait. The job first moves
        on and joins its next queue, and then the decisions start again from the first stage.
        """
        floor = run.state
        if (
            (self._has_inspections and quality.collect_verdicts(run))
            or (floor.starts_dirty and self.components.pools.start_jobs(run))
            or (floor.gates_dirty and self.components.queues.open_gates(run))
            or (floor.places_dirty and self._grant_places(run))
            or (self._other_stages and any(stage(run) for stage in self._other_stages))
        ):
            run.unsettled = True
        else:
            self._dispatcher.decide(run)

    def _grant_places(self, run: FloorRun) -> bool:
        rules, choose = self.components.rules, self._dispatcher.choose_machine
        return places.grant(run, rules, choose, safely=self.components.avoids_deadlock)

    def restart_statistics(self, run: FloorRun) -> None:
        measures.restart(run)

    def apply_action(self, run: FloorRun, action: Action) -> None:
        if action.name not in actions.HANDLERS:
            raise Refused(unknown("action", action.name, actions.HANDLERS))
        if run.state.sliced_work and action.name in actions.AFTER_SLICED_WORK:
            raise Busy("The floor is still working through a large number of jobs. Try again.")
        actions.HANDLERS[action.name](self.components, run, action)

    def check_orders(self, run: FloorRun, orders: list[dict[str, Any]]) -> None:
        actions.count_jobs(self.components, run, orders)
        demand.check_orders(run, orders)
        self.components.working_time.check_orders(orders)

    def deferred_orders(self, run: FloorRun) -> dict[str, str]:
        return {order["id"]: order["fingerprint"] for order in demand.unbooked(run.state)}

    def has_bulk_work(self, run: FloorRun) -> bool:
        return bool(run.state.sliced_work or (run.state.traffic and run.state.traffic.behind))

    def size(self, run: FloorRun) -> int:
        plans = run.state.traffic.schedule.plans.values() if run.state.traffic else ()
        return super().size(run) + sum(map(len, (*_collections(run.state), *plans)))

    def free_memory(self, run: FloorRun) -> None:
        super().free_memory(run)
        floor = run.state
        for collection in (*_collections(floor), *floor.heaps()):
            while collection:
                collection.popitem() if isinstance(collection, dict) else collection.pop()

    def scrap(self, run: FloorRun, task: Task) -> None:
        actions.scrap_task(self.components, run, task)

    def describe_task(self, run: FloorRun, task: Task) -> Work:
        return manual_work.describe_task(self.plant, run, task)

    def coming_work(self, run: FloorRun, device: str, most: int) -> list[Work]:
        return manual_work.coming_work(run, device, most)

    def rejection(self, task: int, verdict: str) -> Input:
        return Action("reject", {"task": task})

    def audit(self, run: FloorRun, device: str, machine: int, data: DeviceData) -> str | None:
        fleet = self.components.fleet
        if fleet and device == VEHICLE and data and data[0]:
            vehicle = run.state.vehicles[machine - 1]
            if isinstance(data[0], Whereabouts):
                return fleet.audit_whereabouts(vehicle, data[0])
            return fleet.audit(run.state, vehicle, data[0])
        return None

    def is_absent(self, run: FloorRun, device: str, machine: int) -> bool:
        vehicles = run.state.vehicles if device == VEHICLE else ()
        return any(each.number == machine and not each.path for each in vehicles)

    def needs_date(self, run: FloorRun) -> bool:
        for_maintenance = self._has_maintenance and maintenance.lacks_date(run)
        return for_maintenance or self.components.working_time.lacks_date(run)

    def keeps_back(self, run: FloorRun, task: Task, now: float, grace: float) -> str | None:
        if not run.state.has_calendars:
            return None
        return self.components.working_time.keeps_back(run, task, now, grace)

    def closed_time(self, run: FloorRun, task: Task, start: float, end: float) -> float:
        return self.components.working_time.closed_time(run, task, start, end)

    def expects_events(self, run: FloorRun) -> bool:
        timers = int(run.state.next_shift is not None)
        if self._has_maintenance:
            timers += maintenance.timers(run)
        return run.upcoming() > timers or self.components.working_time.awaits_opening(run)

    def describe(self, run: FloorRun) -> dict[str, Any]:
        floor = describe(run)
        if fleet := self.components.fleet:
            fleet.describe(run, floor)
        return floor

    def operator_calls(self, run: FloorRun) -> dict[tuple[str, str], str]:
        machines, fleet = maintenance.calls_for_operator(run), self.components.fleet
        calls = {("maintenance", machine): text for machine, text in machines.items()}
        return calls | fleet.operator_calls(run) if fleet else calls

    def deadlocked(self, run: FloorRun) -> list[str]:
        return [] if run.state.sliced_work else deadlocked(self.components, run)

    def question(self, run: FloorRun) -> Question | None:
        return self._dispatcher.question(run)

    def is_draining(self, run: FloorRun) -> bool:
        return run.state.draining

    def finished(self, run: FloorRun) -> bool:
        return not (run.state.orders or run.state.jobs or run.tasks or run.state.sliced_work)


def _other_stages(components: Components) -> list[Callable[[FloorRun], bool]]:
    """Return the decisions of the fifth stage of `settle` that this plant needs."""
    plant = components.plant
    maintained = plant.has_maintenance
    send_crews = partial(crews.serve, shared=components.pools)
    stages: list[tuple[object, Callable[[FloorRun], bool]]] = [
        (maintained, maintenance.stop_machines),
        (plant.resources and (maintained or any(plant.crews())), send_crews),
        (components.has_lots, lots.form_lots),
        (components.unlimited_demand.paced, components.unlimited_demand.order),
        (components.options.rules, components.options.choose_again),
        (components.dispatcher.keep_machines, transfers.give_up_machines),
    ]
    return [stage for needed, stage in stages if needed]


def _collections(floor: Floor) -> Iterator[Any]:
    """Yield the collections that grow with the number of orders, except the heaps."""
    yield from (floor.orders, floor.jobs, floor.staged)
    for store in floor.stores.values():
        yield from (store.requisitions, store.order_tags)
    for work in floor.sliced_work:
        yield from (work.items, work.moving)
