"""The vehicles of a layout, as the floor sees them.

A place is the name of a node. `vehicle.path` has the node where the vehicle stands, and then the
nodes that are released to it. Each edge is one task, whose command also names all released nodes,
so that a real vehicle does not stop between two edges. After each task, the vehicle waits at a Hold
until `directing.py` sends it to its next task.
"""

import zlib
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import Any

from controller.kernel.blocks import Delay, Hold, Label
from controller.kernel.entity import Entity, Task
from controller.kernel.messages import words
from controller.kernel.model import Model
from controller.kernel.pending import Pending
from controller.kernel.streams import source
from controller.kernel.whereabouts import Whereabouts
from models.control.rules import Rules
from models.floor import jobs, places, removal
from models.floor.fleet import TravelTime
from models.floor.steps import Steps, when
from models.floor.vehicles import PARKED, VEHICLE, carry_steps, end_mission
from models.plant.schema import Plant, Transport
from models.state.floor import Floor, FloorRun, Job, Place, Vehicle
from models.state.traffic import Charge, Traffic, Trip, Visit
from models.state.updates import trace
from models.transport import missions
from models.transport.calls import ChoosingFleet
from models.transport.layout import directing, operating, schedule, showing, stranded, trips
from models.transport.layout.assigning import Assigning
from models.transport.layout.batteries import FULL, has
from models.transport.layout.ground import Ground
from models.transport.layout.trips import carry_of, nodes_of, traffic_of
from models.transport.missions import WAY, job_of

HORIZON = 10  # the planned nodes that a command names after the released ones


class LayoutFleet(ChoosingFleet):
    """Vehicles that carry one job each, and share the nodes of a layout."""

    kind = "layout"

    def __init__(self, plant: Plant, transport: Transport, rules: Rules) -> None:
        super().__init__(plant, transport, rules)
        self.ground = Ground(plant, transport)
        self.site, self.batteries = self.ground.site, self.ground.batteries
        self.starts = self.site.starts
        self.handling = source("handling", transport.handling)
        self.assigning = Assigning(self.ground, self)
        self.operating = operating.Operating(self.ground)
        self.actions = self.operating.actions()
        relied_on = self.site.roadmap.after, self.site.stops, self.site.chargers
        self.fingerprint = f"{zlib.crc32(repr(relied_on).encode()):08x}"

    def start_simulated(self, run: FloorRun) -> None:
        state = traffic_of(run.state)
        for charge in state.batteries.values():  # in a fork of a controller, no vehicle reports
            charge.reported, charge.counted = False, run.now
        run.unsettled = True

    def travel_steps(self) -> Steps:
        return [*when(jobs.is_elsewhere, "the carry", *carry_steps()), places.vacate]

    def add_flows(self, model: Model) -> None:
        def task(label: str, op: Any, details: Any, **keys: Any) -> Pending:
            number = lambda vehicle, run: vehicle.number  # noqa: E731
            block = Pending(VEHICLE, op, machine=number, retry_from="mission", label=label, **keys)
            block.details = details
            return block

        explain = partial(showing.explain_wait, self.ground)
        move = task(
            trips.MOVE,
            "move",
            _move_details,
            args=(),
            takes=lambda vehicle, run: _plan(vehicle, run)[1].drive,
            on_overdue=_let_others_plan_again,
        )
        handle = task(
            trips.HANDLE,
            lambda vehicle, run: "unload" if vehicle.load else "load",
            _handling_details,
            args=_handling_args,
            takes=self.handling,
            on_overdue=_let_others_plan_again,
        )
        switch = task(
            trips.SWITCH,
            _charging_op,
            lambda vehicle, run: {"node": vehicle.path[0]},
            args=(),
            takes=0.0,
        )
        model.flow(
            _ask,
            Hold(PARKED, why=explain, idle=True),
            Label("mission"),
            _ask,
            Hold(WAY, why=explain),
            move,
            self._end_move,
            handle,
            self._end_handling,
            switch,
            self._end_switch,
            name=VEHICLE,
        )
        wait = Delay(lambda timer, run: max(0.0, timer.attrs["until"] - run.now), label="idle time")
        model.flow(wait, _time_is_up, name=trips.TIMER)

    def _end_move(self, vehicle: Vehicle, run: FloorRun) -> str:
        state = traffic_of(run.state)
        if run.notes is not None:
            trace(run, "edge", vehicle.name, vehicle.since, vehicle.load, *vehicle.path[:2])
        schedule.arrive(state.schedule, vehicle.number)
        del vehicle.path[0]
        trip = state.trips[vehicle.number]
        trip.rolling = not trip.has_stopped
        return self._end_task(vehicle, run, _plan(vehicle, run)[0].drive)

    def _end_handling(self, vehicle: Vehicle, run: FloorRun) -> str:
        job = job_of(vehicle)
        ends = (
            (vehicle.name, job.station) if vehicle.load else (_station(vehicle, run), vehicle.name)
        )
        trace(run, "transfer", vehicle.name, vehicle.since, job, *ends)
        trips.end_errand(traffic_of(run.state), vehicle)
        if vehicle.load:
            job.where = None
            end_mission(run, vehicle)
            run.proceed(job)
        else:
            job.where = vehicle.name
            places.vacate(job, run)
        return self._end_task(vehicle, run, self.ground.handling)

    def _end_switch(self, vehicle: Vehicle, run: FloorRun) -> str:
        charge = traffic_of(run.state).batteries[vehicle.number]
        if charge.since is not None:
            trace(run, "charge", vehicle.name, charge.since, None, vehicle.path[0])
        self.batteries.count(charge, run.now)
        charge.since = run.now if charge.since is None else None
        charge.broken_off = False
        return self._end_task(vehicle, run, 0.0)

    def _end_task(self, vehicle: Vehicle, run: FloorRun, time: float) -> str:
        state = traffic_of(run.state)
        trip = state.trips[vehicle.number]
        trip.is_located, trip.has_looked = True, False
        self.batteries.use(state, vehicle, time)
        return VEHICLE if trips.is_idle(state, vehicle) else "mission"

    def serve_calls(self, run: FloorRun, idle: list[Vehicle]) -> None:
        self.assigning.serve(run, idle)

    def candidates(self, floor: Floor, job: Job, idle: list[Vehicle]) -> dict[Vehicle, float]:
        return self.assigning.candidates(floor, job, idle)

    def direct_traffic(self, run: FloorRun) -> None:
        directing.direct(self.ground, run)

    def awaits_change(self, floor: Floor) -> bool:
        state = traffic_of(floor)
        has_work = floor.calls or any(vehicle.job for vehicle in floor.vehicles)
        charges = state.batteries.values()
        is_charging = any(each.since is not None and not has(each, FULL) for each in charges)
        return bool(has_work and (state.closed or state.behind or is_charging))

    def pickup_place(self, floor: Floor, station: str) -> Place:
        stop = self.site.stops[station]
        return (stop.pick or stop.drop)[0]

    def dropoff_place(self, floor: Floor, station: str) -> Place:
        stop = self.site.stops[station]
        return (stop.drop or stop.pick)[0]

    def travel_time(self, start: Place, goal: Place) -> float:
        return self.site.roadmap.time([str(start)], (str(goal),))

    def current_travel_time(self, floor: Floor) -> TravelTime:
        roadmap = self.ground.network(floor).roadmap
        return lambda start, goal: roadmap.time([str(start)], (str(goal),))

    def trip_time_bound(self) -> float:
        ways = self.site.roadmap.after.values()
        return sum(max((way.time for way in each.values()), default=0.0) for each in ways)

    def handling_time_bound(self, station: str) -> float:
        return self.ground.handling

    def describe(self, run: FloorRun, floor: dict[str, Any]) -> None:
        showing.describe(self.ground, run, floor)

    def operator_calls(self, run: FloorRun) -> dict[tuple[str, str], str]:
        return stranded.alarms(run)

    def is_in_handover(self, vehicle: Vehicle) -> bool:
        return operating.is_handling(vehicle)

    def take_back(self, run: FloorRun, task: Task) -> None:
        operating.take_back(run, task)

    def cancel_mission(self, run: FloorRun, vehicle: Vehicle) -> None:
        end_mission(run, vehicle)
        traffic_of(run.state).trips[vehicle.number].failed_at = None
        if self.is_in_handover(vehicle):
            removal.remove_from_flow(run, vehicle)
            run.insert(vehicle, VEHICLE)

    def locate(self, run: FloorRun, vehicle: Vehicle, at: str, task: Task | None) -> None:
        self.operating.locate(run, vehicle, at, task)

    def audit(self, floor: Floor, vehicle: Vehicle, reported: Place) -> str | None:
        node = str(reported)
        at_node = Whereabouts(f"The vehicle reports the node {node}.", ((node, node),))
        return self.audit_whereabouts(vehicle, at_node)

    def audit_whereabouts(self, vehicle: Vehicle, reported: Whereabouts) -> str | None:
        return operating.contradiction(vehicle, reported)

    def conflicts(self, floor: Floor) -> Iterator[str]:
        after, held = self.site.roadmap.after, traffic_of(floor).schedule.nodes
        for vehicle in floor.vehicles[len(self.starts) :]:
            if vehicle.path:
                yield f"transport.vehicles: {vehicle} must be off the layout before it is removed."
        free = len(after) - sum(len(vehicle.path) for vehicle in floor.vehicles)
        if len(self.starts) - len(floor.vehicles) > free:
            yield "transport.vehicles: No node is free for a further vehicle at present."
        for start in self.ground.keys.start[len(floor.vehicles) : len(self.starts)]:
            if start in held and held[start][0].released:
                yield f"transport.start: vehicle.{held[start][0].vehicle} holds the node {start}."
        for vehicle in floor.vehicles[: len(self.starts)]:
            exists = all(place in after for place in missions.places_in_use(vehicle))
            if not (exists and all(b in after[a] for a, b in pairwise(nodes_of(vehicle)))):
                yield missions.describe_missing_place(vehicle)

    def start_of(self, floor: Floor, number: int) -> Place:
        held = {node for vehicle in floor.vehicles for node in vehicle.path}
        nodes = self.site.starts[number - 1], *self.site.spare, *self.site.starts
        return next(node for node in nodes if node not in held)

    def reconcile(self, floor: Floor) -> None:
        state = floor.traffic = floor.traffic or Traffic()
        numbers = [vehicle.number for vehicle in floor.vehicles]
        if (state.layout, list(state.trips)) != (self.fingerprint, numbers):
            state.layout = self.fingerprint
            trips.forget_plans(state)
            after = self.site.roadmap.after
            state.closed = {(a, b): None for a, b in state.closed if b in after.get(a, ())}
            for trip in state.trips.values():
                trip.sent_to = trip.sent_to if trip.sent_to in after else None
            for charge in state.batteries.values():
                charge.needed, charge.charger = charge.needed if self.site.chargers else 0.0, None
        for vehicle in floor.vehicles[len(state.trips) :]:
            schedule.place(state.schedule, vehicle.number, nodes_of(vehicle)[0])
        state.trips = {number: state.trips.get(number) or Trip() for number in numbers}
        state.batteries = {number: state.batteries.get(number) or Charge() for number in numbers}
        for charge in state.batteries.values():
            self.batteries.reconcile(charge)


def _plan(vehicle: Vehicle, run: FloorRun) -> list[Visit]:
    return traffic_of(run.state).schedule.plans[vehicle.number]


def _ask(vehicle: Vehicle, run: FloorRun) -> None:
    run.unsettled = True


def _time_is_up(timer: Entity, run: FloorRun) -> None:
    traffic_of(run.state).timer = None
    run.unsettled = True


def _let_others_plan_again(vehicle: Vehicle, run: FloorRun) -> None:
    for trip in traffic_of(run.state).trips.values():
        trip.has_looked = False


def _move_details(vehicle: Vehicle, run: FloorRun) -> dict[str, Any]:
    later = _plan(vehicle, run)[len(vehicle.path) - 1 :][: HORIZON + 1]
    horizon = []
    for last, visit in pairwise(later):
        if last.errands:
            break
        horizon.append(visit.node)
    return {"base": [*vehicle.path], "horizon": horizon}


def _station(vehicle: Vehicle, run: FloorRun) -> str:
    return carry_of(run.state, job_of(vehicle))[bool(vehicle.load)][1]


def _handling_args(vehicle: Vehicle, run: FloorRun) -> tuple[int, ...]:
    return *words(job_of(vehicle).id), run.state.stations[_station(vehicle, run)].number


def _handling_details(vehicle: Vehicle, run: FloorRun) -> dict[str, Any]:
    job, station = job_of(vehicle), _station(vehicle, run)
    return {"node": vehicle.path[0], "station": station, "job": job.id, "part": job.store.part.name}


def _charging_op(vehicle: Vehicle, run: FloorRun) -> str:
    is_charging = traffic_of(run.state).batteries[vehicle.number].since is not None
    return "stop-charging" if is_charging else "start-charging"
