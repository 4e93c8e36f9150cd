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
from models.floor import jobs, places, tending
from models.floor.quality import REWORK, SCRAP
from models.floor.steps import Steps, when
from models.floor.vehicles import VEHICLE, call_again, carry_steps, end_mission
from models.plant.schema import Plant, Transport
from models.state.floor import Floor, FloorRun, Job, Place, Vehicle
from models.transport import missions
from models.transport.missions import WAY, MissionFleet, job_of


class TableFleet(MissionFleet):
    """Vehicles that carry one job each, with a table of travel times."""

    kind = "table"

    def __init__(self, plant: Plant, transport: Transport, rules: Rules) -> None:
        super().__init__(plant, transport, rules)
        self.starts = [transport.home] * transport.vehicles
        self.grippers = transport.grippers or 0
        self.has_tended_stations = bool(plant.tended_stations())
        self.station_numbers = plant.station_numbers()
        self.times: dict[tuple[Place, ...], Source | float] = {
            (start, goal): source(f"trip from {start} to {goal}", time)
            for start, row in (transport.times or {}).items()
            for goal, time in row.items()
        }

    def travel_steps(self) -> Steps:
        carry = when(jobs.is_elsewhere, "the carry", *carry_steps())
        # A single command fetches and delivers, so only its end shows that a machine is empty.
        return [*carry, places.vacate, *([tending.leave] if self.has_tended_stations else [])]

    def verdict_steps(self) -> Steps:
        return [_send_aside]

    def pickup_steps(self) -> Steps:
        return [*self.check_goal_steps(), take_on_board]

    def check_goal_steps(self) -> Steps:
        """Return the steps that end a mission before the pickup, if the job cannot be delivered."""
        return [_give_up_if_barred] if self.has_tended_stations else []

    def dropoff_steps(self) -> Steps:
        return []

    def move_steps(self) -> Steps:
        drive = Pending(
            VEHICLE,
            "drive",
            machine=lambda vehicle, run: vehicle.number,
            args=self.drive_args,
            takes=lambda vehicle, run: self.times[tuple(vehicle.path)],
            retry_from="next move",
            label="drive",
        )
        return [_head_for_goal, drive, _end_drive]

    def drive_args(self, vehicle: Vehicle, run: FloorRun) -> tuple[int, ...]:
        """Return the words of "drive": the job on board, two stations, and a machine at each."""
        load = vehicle.load
        origin, goal = (machine_number(run, vehicle.job, place) for place in vehicle.path)
        origin = origin if load else 0
        machines = (origin, goal) if origin or goal else ()
        return (*words(load.id if load else 0), *self._path_numbers(vehicle), *machines)

    def _path_numbers(self, vehicle: Vehicle) -> list[int]:
        return [self.station_numbers[str(station)] for station in vehicle.path]

    def direct_traffic(self, run: FloorRun) -> None:
        tending.reassign(run.state)
        self.release_available(run, WAY)

    def obstacle(self, vehicle: Vehicle, run: FloorRun) -> str | None:
        return tending.obstacle(run.state, load) if (load := vehicle.load) else None

    def candidates(self, floor: Floor, job: Job, idle: list[Vehicle]) -> dict[Vehicle, float]:
        is_barred = floor.tended and tending.barred_goal(floor, job)
        return {} if is_barred else super().candidates(floor, job, idle)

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

    def audit(self, floor: Floor, vehicle: Vehicle, reported: Place) -> str | None:
        return missions.check_position(vehicle, "station", reported, self._path_numbers(vehicle))

    def conflicts(self, floor: Floor) -> Iterator[str]:
        for name, station in floor.stations.items():
            if self.station_numbers.get(name, station.number) != station.number:
                yield (
                    f"stations.{name}: The vehicles know it as {station.number}. Give the station"
                    " that number."
                )
        if self.grippers != floor.grippers and any(job.begun for job in floor.jobs.values()):
            yield "transport.grippers: This key has changed while jobs are on the floor."
        for vehicle in floor.vehicles[: len(self.starts)]:
            if any(place not in self.station_numbers for place in missions.places_in_use(vehicle)):
                yield missions.describe_missing_place(vehicle)

    def reconcile(self, floor: Floor) -> None:
        floor.grippers = self.grippers


def machine_number(run: FloorRun, job: Job | None, station: Place) -> int:
    """Return the number of the job's machine at a tended station, or else 0."""
    machine = tending.machine_at(run.state, job, str(station)) if job and run.state.tended else None
    return machine.number if machine else 0


def _send_aside(job: Job, run: FloorRun) -> str | None:
    """Send a job to the station for scrap, or to the station where it waits for its rework."""
    floor, part = run.state, job.store.part
    verdict = floor.verdicts.get(job)
    if verdict == REWORK and job.step.rework_stop:
        job.step = job.step.rework_stop
    elif verdict == SCRAP and part.scrap_stop and tending.machine_at(floor, job, job.last_station):
        job.index, job.step = len(part.route) - 1, part.scrap_stop
    else:
        return None
    return "next stop"


def _give_up_if_barred(vehicle: Vehicle, run: FloorRun) -> str | None:
    tending.reassign(run.state)
    if not tending.barred_goal(run.state, job := job_of(vehicle)):
        return None
    end_mission(run, vehicle)
    call_again(job, run)
    return VEHICLE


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
