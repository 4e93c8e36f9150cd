"""Vehicles that take the time of each trip from `transport.times`, and never block each other.

A place is a station's name. A drive is a single move, straight to the goal.
"""

import math
from collections.abc import Iterator

from controller.errors import Refused, unknown
from controller.kernel.entity import Task
from controller.kernel.messages import words
from controller.kernel.pending import Pending
from controller.kernel.streams import Source, source
from models.control.rules import Rules
from models.floor import jobs, places
from models.floor.steps import Steps, when
from models.floor.vehicles import VEHICLE, carry_steps
from models.plant.schema import Plant, Transport
from models.state.floor import Floor, FloorRun, Place, Vehicle
from models.transport import missions
from models.transport.missions import WAY, MissionFleet, job_of


class TableFleet(MissionFleet):
    """Vehicles that carry one job each, with a table of travel times."""

    kind = "table"

    def __init__(self, plant: Plant, transport: Transport, rules: Rules) -> None:
        super().__init__(plant, transport, rules)
        self.starts = [transport.home] * transport.vehicles
        self.station_numbers = plant.station_numbers()
        self.times: dict[tuple[Place, ...], Source | float] = {
            (start, goal): source(f"trip from {start} to {goal}", time)
            for start, row in (transport.times or {}).items()
            for goal, time in row.items()
        }

    def travel_steps(self) -> Steps:
        return [*when(jobs.is_elsewhere, "the carry", *carry_steps()), places.vacate]

    def pickup_steps(self) -> Steps:
        return [take_on_board]

    def dropoff_steps(self) -> Steps:
        return []

    def move_steps(self) -> Steps:
        drive = Pending(
            VEHICLE,
            "drive",
            machine=lambda vehicle, run: vehicle.number,
            args=self._drive_args,
            takes=lambda vehicle, run: self.times[tuple(vehicle.path)],
            retry_from="next move",
            label="drive",
        )
        return [_head_for_goal, drive, _end_drive]

    def _drive_args(self, vehicle: Vehicle, run: FloorRun) -> tuple[int, ...]:
        # A vehicle that carries several jobs learns their numbers from its "load" commands.
        load = vehicle.load if self.capacity == 1 else None
        return (*words(load.id if load else 0), *self._path_numbers(vehicle))

    def _path_numbers(self, vehicle: Vehicle) -> list[int]:
        return [self.station_numbers[str(station)] for station in vehicle.path]

    def direct_traffic(self, run: FloorRun) -> None:
        release_available(run, WAY)

    def pickup_place(self, floor: Floor, station: str) -> Place:
        return station

    def dropoff_place(self, floor: Floor, station: str) -> Place:
        return station

    def travel_time(self, start: Place, goal: Place) -> float:
        time = 0.0 if start == goal else self.times.get((start, goal), math.inf)
        return time.mean if isinstance(time, Source) else time

    def trip_time_bound(self) -> float:
        means = (time.mean if isinstance(time, Source) else time for time in self.times.values())
        return max(means, default=0.0)

    def names_load(self, task: Task) -> bool:
        return task.command.op == "drive"

    def locate(self, run: FloorRun, vehicle: Vehicle, at: str, task: Task | None) -> None:
        floor = run.state
        if at not in floor.stations:
            raise Refused(unknown("station", at, floor.stations))
        goals = [vehicle.goal, *(job.station for job in floor.cargo.get(vehicle, ()))]
        for goal in filter(None, [*goals, vehicle.params.get("at")]):
            if self.travel_time(at, goal) == math.inf:
                raise Refused(
                    f"{vehicle} must go to {goal}, but transport.times has no trip from {at} to"
                    f" {goal}. Move the vehicle to another station, and locate it there."
                )
        vehicle.path = [at]
        self.plan_again(run, vehicle, task)

    def audit(self, floor: Floor, vehicle: Vehicle, reported: int) -> str | None:
        return missions.check_position(vehicle, "station", reported, self._path_numbers(vehicle))

    def conflicts(self, floor: Floor) -> Iterator[str]:
        for name, station in floor.stations.items():
            if self.station_numbers.get(name, station.number) != station.number:
                yield (
                    f"stations.{name}: The vehicles know it as {station.number}. Give the station"
                    " that number."
                )
        for vehicle in floor.vehicles[: len(self.starts)]:
            if any(place not in self.station_numbers for place in missions.places_in_use(vehicle)):
                yield missions.describe_missing_place(vehicle)

    def reconcile(self, floor: Floor) -> None:
        """Do nothing, because this kind has no state besides its vehicles."""


def release_available(run: FloorRun, hold: str) -> None:
    """Let each vehicle that waits at the Hold go on, unless it cannot work."""
    for vehicle in list(run.holds[hold]):
        if isinstance(vehicle, Vehicle) and not vehicle.outage:
            run.proceed(vehicle)


def take_on_board(vehicle: Vehicle, run: FloorRun) -> None:
    """Put the vehicle's job on board, which frees the job's place at the station."""
    job = job_of(vehicle)
    job.where = vehicle.name
    places.vacate(job, run)


def _head_for_goal(vehicle: Vehicle, run: FloorRun) -> None:
    if len(vehicle.path) == 1:
        assert vehicle.goal is not None
        vehicle.path.append(vehicle.goal)


def _end_drive(vehicle: Vehicle, run: FloorRun) -> None:
    missions.trace_move(vehicle, run)
    del vehicle.path[0]
