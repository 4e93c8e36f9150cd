"""Vehicles on a one-way track, with carousels at the stations.

A place is the number of a track segment, and each segment holds one vehicle. `traffic.py` decides
who may drive where. A drive takes several moves, each over the segments that the vehicle could
reserve.

Every station has a carousel, whose slots are the station's places. A job enters the cell through
the gate of the home station's carousel, and leaves through the same gate. In between it is always
in a carousel, in a machine or on a vehicle. `carousels.py` makes each transfer among those.

An operator can take a vehicle off the track. Its path is then empty, and it is out of service.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import cast

from controller.errors import Refused
from controller.kernel.entity import Task
from controller.kernel.model import Model
from controller.kernel.pending import Pending
from models.control.rules import Rules
from models.floor import jobs, places, removal, vehicles
from models.floor.fleet import TravelTime
from models.floor.steps import Steps, when
from models.floor.vehicles import VEHICLE
from models.plant.carousels import carousel_plans
from models.plant.schema import Plant, Transport
from models.plant.transport.track import TrackMap, start_segments
from models.state.floor import Carousel, Floor, FloorRun, Job, Place, Vehicle
from models.transport import missions
from models.transport.missions import MissionFleet
from models.transport.track import carousels, traffic
from models.transport.track.traffic import segments_of

OFF_TRACK = "off"  # what an operator gives `locate` for a vehicle that was lifted off the track


class TrackFleet(MissionFleet):
    """Vehicles that carry one job each, and share the segments of a track."""

    kind = "track"
    waiting_labels = frozenset({carousels.TRANSFER_SLOTS})

    def __init__(self, plant: Plant, transport: Transport, rules: Rules) -> None:
        super().__init__(plant, transport, rules)
        assert transport.track
        self.layout = transport.track
        self.track = TrackMap(transport.track)
        self.starts = start_segments(transport.track, transport.vehicles)
        self.carousels = carousel_plans(plant)

    def devices(self) -> dict[str, int]:
        return dict.fromkeys(self.carousels, 1) | super().devices()

    def resources(self) -> dict[str, int]:
        return carousels.resources(self.carousels)

    def add_flows(self, model: Model) -> None:
        super().add_flows(model)
        carousels.add_subroutines(model)

    def travel_steps(self) -> Steps:
        carry = carousels.around_carry(vehicles.carry_steps())
        enter = carousels.enter_cell()
        return [
            *when(jobs.is_elsewhere, "the carry", *carry),
            *when(lambda job, run: job.where is None, "the gate", enter, places.vacate),
        ]

    def load_machine_steps(self) -> Steps:
        return [carousels.load_machine()]

    def unload_machine_steps(self, label: str) -> Steps:
        return [carousels.unload_machine(label)]

    def exit_steps(self) -> Steps:
        return [carousels.leave_cell()]

    def pickup_steps(self) -> Steps:
        return [carousels.load_vehicle()]

    def dropoff_steps(self) -> Steps:
        return [carousels.unload_vehicle()]

    def move_steps(self) -> Steps:
        times = self.track.times
        move = Pending(
            VEHICLE,
            "move",
            machine=lambda vehicle, run: vehicle.number,
            args=lambda vehicle, run: vehicle.path,
            takes=lambda vehicle, run: sum(times[segment] for segment in vehicle.path[1:]),
            retry_from="next move",
            label="move",
        )
        return [move, _end_move]

    def direct_traffic(self, run: FloorRun) -> None:
        traffic.direct(run, self.track)

    def explain_wait(self, vehicle: Vehicle, run: FloorRun) -> str:
        if vehicle.outage:
            return super().explain_wait(vehicle, run)
        return traffic.explain_wait(self.track, vehicle, run)

    def pickup_place(self, floor: Floor, station: str) -> Place:
        return cast(int, carousels.at_dock(floor, station, "out").plan.dock)

    def dropoff_place(self, floor: Floor, station: str) -> Place:
        return cast(int, carousels.at_dock(floor, station, "in").plan.dock)

    def travel_time(self, start: Place, goal: Place) -> float:
        return self.track.distance(cast(int, start), cast(int, goal))

    def current_travel_time(self, floor: Floor) -> TravelTime:
        blocked = traffic.blocked_segments(floor)
        return cast(TravelTime, partial(self.track.distance, blocked=blocked))

    def trip_time_bound(self) -> float:
        return sum(self.track.times[segment] for lane in self.layout.lanes for segment in lane)

    def handling_time_bound(self, station: str) -> float:
        plan = self.carousels[f"{station}-carousel"]
        return plan.transfer + plan.turn * plan.slots

    def has_delivered(self, job: Job) -> bool:
        return super().has_delivered(job) or job.where == f"{job.station}-in"

    def locate(self, run: FloorRun, vehicle: Vehicle, at: str, task: Task | None) -> None:
        if at == OFF_TRACK:
            self._lift_off(run, vehicle, task)
            return
        segments = {str(segment): segment for segment in self.track.times}
        if at not in segments:
            raise Refused(
                f"The track has no segment {at!r}. Give a segment's number, or {OFF_TRACK!r}."
            )
        if (other := run.state.segments.get(segments[at], vehicle)) is not vehicle:
            raise Refused(
                f"Segment {at} is held by {other}. Locate {other} first. If the two vehicles have"
                f" changed places, locate it as {OFF_TRACK!r}."
            )
        traffic.occupy(run.state, vehicle, [segments[at]])
        self.plan_again(run, vehicle, task)

    def _lift_off(self, run: FloorRun, vehicle: Vehicle, task: Task | None) -> None:
        """Take the vehicle out of service, and free its segments. A job on board stays there."""
        if task and task.stopped and self.is_in_handover(vehicle):
            raise Refused(
                f"Task {task.command.task} moves a job onto or off {vehicle}, and has stopped."
                " Resolve that task first."
            )
        vehicle.in_service, vehicle.detour = False, None
        traffic.occupy(run.state, vehicle, [])
        if (job := vehicle.job) and not vehicle.load:
            vehicles.end_mission(run, vehicle)
            vehicles.call_vehicle(job, run)
        removal.remove_from_flow(run, vehicle)
        run.insert(vehicle, "mission")

    def audit(self, floor: Floor, vehicle: Vehicle, reported: Place) -> str | None:
        if not vehicle.path:  # a vehicle that is off the track may still report its last segment
            return None
        return missions.check_position(vehicle, "segment", reported, segments_of(vehicle))

    def conflicts(self, floor: Floor) -> Iterator[str]:
        for name, carousel in floor.carousels.items():
            new, old = self.carousels.get(name), carousel.plan
            rebuilt = new is None or replace(new, turn=old.turn, transfer=old.transfer) != old
            if rebuilt and (job := next((job for job in floor.jobs.values() if job.begun), None)):
                key = f"stations.{old.station}.carousel"
                yield f"{key}: {name} has changed while {job} is in the cell."
        for vehicle in floor.vehicles[len(self.starts) :]:
            if vehicle.path:
                yield f"transport.vehicles: {vehicle} must be off the track before it is removed."
        for start in self.starts[len(floor.vehicles) :]:
            if isinstance(start, int) and start in floor.segments:
                yield f"transport.track.start: {floor.segments[start]} holds segment {start}."
        for vehicle in floor.vehicles[: len(self.starts)]:
            if not self._has_way_of(vehicle):
                yield missions.describe_missing_place(vehicle)

    def _has_way_of(self, vehicle: Vehicle) -> bool:
        track, moves = self.track, pairwise(segments_of(vehicle))
        exists = all(place in track.times for place in missions.places_in_use(vehicle))
        return exists and all(target in track.after[source] for source, target in moves)

    def reconcile(self, floor: Floor) -> None:
        for name, plan in self.carousels.items():
            carousel = floor.carousels.get(name)
            if carousel is None or carousel.plan.slots != plan.slots:
                offset = None if carousel else 0  # the position of a rebuilt carousel is unknown
                floor.carousels[name] = Carousel(plan, [None] * plan.slots, offset)
            floor.carousels[name].plan = plan
        floor.carousels = {name: floor.carousels[name] for name in self.carousels}
        floor.segments = {
            segment: vehicle for vehicle in floor.vehicles for segment in segments_of(vehicle)
        }


def _end_move(vehicle: Vehicle, run: FloorRun) -> None:
    missions.trace_move(vehicle, run)
    traffic.occupy(run.state, vehicle, segments_of(vehicle)[-1:])
    vehicle.detour = None
    run.unsettled = True
