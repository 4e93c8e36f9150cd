"""The two kinds of transport: trips from a table of times, and moves on a track."""

import math
from typing import Any

from controller.kernel.blocks import GoSub
from controller.kernel.messages import words
from controller.kernel.pending import Pending
from controller.kernel.run import Run
from controller.kernel.streams import Source, source
from models.control.rules import Rules
from models.floor import carousels, places, traffic
from models.floor.fleet import Fleet
from models.floor.steps import Steps
from models.plant.carousels import DOCK
from models.plant.schema import Plant, Transport
from models.plant.transport.track import Blocked, TrackMap, start_segments
from models.state.floor import Floor, Vehicle, trace


class TableFleet(Fleet):
    """Vehicles that take a time from a table, and never meet."""

    kind = "table"

    def __init__(self, plant: Plant, transport: Transport, rules: Rules) -> None:
        super().__init__(plant, transport, rules)
        self.times = {
            (start, goal): source(f"trip from {start} to {goal}", time)
            for start, row in (transport.times or {}).items()
            for goal, time in row.items()
        }

    def distance(self, start: str, goal: str, blocked: Blocked) -> float:
        time = 0.0 if start == goal else self.times.get((start, goal), math.inf)
        return time.mean if isinstance(time, Source) else time

    def handover(self, op: str, side: str) -> Steps:
        return [take_on_board] if op == "give" else []

    def leg(self) -> Steps:
        drive = Pending(
            "vehicle",
            "drive",
            machine=lambda vehicle, run: vehicle.number,
            args=_drive_args,
            takes=lambda vehicle, run: self.times[tuple(vehicle.path)],
            retry_from="next move",
            label="drive",
        )
        return [_head_for_goal, drive, _end_drive]


class TrackFleet(Fleet):
    kind = "track"

    def __init__(self, plant: Plant, transport: Transport, rules: Rules) -> None:
        super().__init__(plant, transport, rules)
        assert transport.track
        self.track = TrackMap(transport.track)
        self.starts = start_segments(transport.track, transport.vehicles)

    def stop(self, floor: Floor, station: str | None, side: str) -> Any:
        return carousels.docking(floor, station, side).plan.dock

    def distance(self, start: int, goal: int, blocked: Blocked) -> float:
        return self.track.distance(start, goal, blocked)

    def handover(self, op: str, side: str) -> Steps:
        def carousel(vehicle: Vehicle, run: Run) -> str:
            assert vehicle.job
            station = vehicle.job.last_station if side == "out" else vehicle.job.station
            return carousels.docking(run.state, station, side).plan.name

        label = "load the vehicle" if op == "give" else "unload the vehicle"
        return [GoSub(carousels.TRANSFER, label=label, carousel=carousel, op=op, port=DOCK)]

    def leg(self) -> Steps:
        move = Pending(
            "vehicle",
            "move",
            machine=lambda vehicle, run: vehicle.number,
            args=lambda vehicle, run: vehicle.path,
            takes=lambda vehicle, run: sum(self.track.times[it] for it in vehicle.path[1:]),
            retry_from="next move",
            label="move",
        )
        return [move, _end_move]

    def settle(self, run: Run) -> None:
        self.assign(run, traffic.blocked_segments(run.state))
        traffic.direct(run, self.track)

    def why_waiting(self, vehicle: Vehicle, run: Run) -> str:
        if not vehicle.in_service:
            return super().why_waiting(vehicle, run)
        return traffic.why_waiting(self.track, vehicle, run)


def take_on_board(vehicle: Vehicle, run: Run) -> None:
    assert vehicle.job
    vehicle.job.where = vehicle.name
    places.vacate(vehicle.job, run)


def _head_for_goal(vehicle: Vehicle, run: Run) -> None:
    if len(vehicle.path) == 1:
        vehicle.path.append(vehicle.goal)


def _drive_args(vehicle: Vehicle, run: Run) -> tuple[int, ...]:
    numbers = (run.state.stations[name].number for name in vehicle.path)
    named = vehicle.load if run.state.capacity == 1 else None  # others are loaded by command
    return (*words(named.id if named else 0), *numbers)


def _trace_move(vehicle: Vehicle, run: Run) -> None:
    if run.notes is not None:
        for job in run.state.cargo.get(vehicle) or [vehicle.load]:
            kind = "carry" if job else "empty"
            trace(run, kind, vehicle.name, vehicle.since, job, vehicle.path[0], vehicle.path[-1])


def _end_drive(vehicle: Vehicle, run: Run) -> None:
    _trace_move(vehicle, run)
    del vehicle.path[0]


def _end_move(vehicle: Vehicle, run: Run) -> None:
    _trace_move(vehicle, run)
    traffic.stand(run.state, vehicle, vehicle.path[-1:])
    vehicle.detour = None
    run.unsettled = True
