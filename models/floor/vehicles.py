"""Vehicles: which one fetches which job, and the flow that each follows."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from heapq import heappush
from typing import Any

from controller.kernel.blocks import GoSub, Hold, Label, ReturnTo
from controller.kernel.messages import words
from controller.kernel.model import Model
from controller.kernel.pending import Pending
from controller.kernel.run import Run
from controller.kernel.streams import Source, source
from models.control.rules import Rules, resource_rule
from models.control.views import ResourceView, resource_view
from models.floor import carousels, places, traffic
from models.floor.state import Floor, Job, Place, Rank, Vehicle, begin_use, end_use, strike, trace
from models.floor.steps import Steps
from models.floor.traffic import PARKED, WAY
from models.plant.carousels import DOCK
from models.plant.schema import Plant, Transport
from models.plant.track import CLEAR, Blocked, TrackMap, start_segments

CARRY = "carry"
MOVE = "move a vehicle"


class Fleet(ABC):
    """What the two kinds of transport share: the calls, the dispatcher and the missions."""

    kind: str

    def __init__(self, plant: Plant, transport: Transport, rules: Rules) -> None:
        self.rules = rules
        self.rule = resource_rule(plant, plant.control.vehicle, "vehicle choice")
        self.steering: Callable[[Run, Fleet, list[Vehicle], Blocked], None] | None = None
        self.capacity = transport.capacity
        self.starts: list[Any] = [transport.home] * transport.vehicles

    def stop(self, floor: Floor, station: str | None, side: str) -> Any:
        """Where a vehicle stands to fetch from ("out") or bring to ("in") a station."""
        return station

    @abstractmethod
    def distance(self, start: Any, goal: Any, blocked: Blocked) -> float: ...

    @abstractmethod
    def handover(self, op: str, side: str) -> Steps: ...

    @abstractmethod
    def leg(self) -> Steps: ...

    def add_flows(self, model: Model) -> None:
        model.subroutine(
            MOVE,
            _aim,
            Label("next move"),
            _go_on,
            Hold(WAY, why=self.why_waiting),
            _depart,
            *self.leg(),
            lambda vehicle, run: "next move",
            Label("arrived"),
            ReturnTo(),
        )
        model.flow(
            _park,
            Hold(PARKED, why="a job to carry", idle=True),
            Label("mission"),
            _choose,
            GoSub(MOVE, label="fetch", to=lambda it, run: self.pick_up(run.state, it.job)),
            _still_wanted,
            *self.handover("give", "out"),
            Label("loaded"),
            GoSub(MOVE, label="bring", to=lambda it, run: self.drop_off(run.state, it.job)),
            _still_wanted,
            *self.handover("take", "in"),
            _delivered,
            Label("make way"),
            GoSub(MOVE, label="step aside", to=lambda it, run: it.goal),
            lambda vehicle, run: "vehicle",
            name="vehicle",
        )

    def pick_up(self, floor: Floor, job: Job) -> Place:
        place: Place = self.stop(floor, job.station or floor.home, "out")
        return place

    def drop_off(self, floor: Floor, job: Job) -> Place:
        place: Place = self.stop(floor, job.step.station, "in")
        return place

    def settle(self, run: Run) -> None:
        self.assign(run, CLEAR)
        for vehicle in list(run.holds[WAY]):
            if isinstance(vehicle, Vehicle) and vehicle.in_service:
                run.proceed(vehicle)

    def assign(self, run: Run, blocked: Blocked) -> None:
        if not (idle := idle_vehicles(run)):
            return
        if self.steering:
            self.steering(run, self, idle, blocked)
        else:
            self.serve(run, idle, blocked)

    def serve(self, run: Run, idle: list[Vehicle], blocked: Blocked) -> None:
        """Serve the calls in turn, each with the idle vehicle that the rule prefers."""
        floor: Floor = run.state
        if not floor.calls:
            return
        passed_over, room = [], self.spare_room(floor)
        while idle and floor.calls:
            job = self._next_call(run)
            strike(floor.calls, job)
            start = self.pick_up(floor, job)
            room[start] -= 1
            near = [] if room[start] >= 0 else self.able(floor, job, idle, blocked)
            if not near:
                passed_over.append(job)
                continue
            vehicle = self.choose_vehicle(run, job, near)
            idle.remove(vehicle)
            room[start] = self.capacity - 1
            send(run, vehicle, job)
        for job in passed_over:
            heappush(floor.calls, _call(job))

    def choose_vehicle(
        self, run: Run, job: Job, candidates: list[tuple[Vehicle, float]]
    ) -> Vehicle:
        """Which vehicle for this call. Each candidate comes with its time to the job."""

        def view(vehicle: Vehicle, distance: float) -> ResourceView:
            return resource_view(run, vehicle.name, vehicle.number, distance)

        return min(candidates, key=lambda it: self.rule(view(*it), job, run))[0]

    def able(
        self, floor: Floor, job: Job, idle: list[Vehicle], blocked: Blocked
    ) -> list[tuple[Vehicle, float]]:
        start = self.pick_up(floor, job)
        if self.distance(start, self.drop_off(floor, job), blocked) == math.inf:
            return []
        near = [(it, self.distance(it.path[0], start, blocked)) for it in idle]
        return [(it, distance) for it, distance in near if distance < math.inf]

    def _next_call(self, run: Run) -> Job:
        """The oldest, or the one that its station's output queue selects in its place."""
        floor: Floor = run.state
        oldest = floor.calls[0][3]
        if (origin := floor.leaving.get(oldest)) is None or origin.name not in self.rules.select:
            return oldest
        jobs = [call[3] for call in floor.calls if floor.leaving.get(call[3]) is origin]
        return self.rules.in_turn(run, jobs)[0]

    def spare_room(self, floor: Floor) -> Counter[Place]:
        """How many more jobs the vehicles on their way to each stop will take there."""
        return Counter()

    def why_waiting(self, vehicle: Vehicle, run: Run) -> str:
        return "its return to service"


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
            station = vehicle.job.station if side == "out" else vehicle.job.step.station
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


def idle_vehicles(run: Run) -> list[Vehicle]:
    parked = run.holds[PARKED]
    return [it for it in run.state.vehicles if it.in_service and it in parked]


def carry_steps() -> Steps:
    return [call_vehicle, Hold(CARRY, why=_why_carried)]


def call_vehicle(job: Job, run: Run) -> None:
    if job not in run.state.leaving:
        job.joined = run.now
    heappush(run.state.calls, _call(job))
    run.unsettled = True


def _call(job: Job) -> Rank:
    return -job.priority, job.joined, job.id, job


def send(run: Run, vehicle: Vehicle, job: Job) -> None:
    vehicle.job, job.vehicle, job.begun = job, vehicle, True
    vehicle.busy.add(1.0, run.now)
    begin_use(run, vehicle.name)
    run.proceed(vehicle)


def end_mission(run: Run, vehicle: Vehicle) -> None:
    """Part the vehicle from its job. A move under way is finished, and then it parks.

    If it has other jobs on board, it sees to those instead.
    """
    if job := vehicle.job:
        take_off(run, vehicle, job)
        cargo = run.state.cargo.get(vehicle)
        vehicle.job, vehicle.goal = cargo[0] if cargo else None, None
        if not cargo:
            vehicle.busy.add(-1.0, run.now)
            end_use(run, vehicle.name)


def take_off(run: Run, vehicle: Vehicle, job: Job) -> None:
    job.vehicle = None
    if job in (cargo := run.state.cargo.get(vehicle, ())):
        cargo.remove(job)
        if not cargo:
            del run.state.cargo[vehicle]


def _why_carried(job: Job, run: Run) -> str:
    if vehicle := job.vehicle:
        verb = "bring it to" if job.where == vehicle.name else "fetch it for"
        return f"{vehicle} to {verb} {job.step.station}"
    return f"a vehicle to {job.step.station}"


def _park(vehicle: Vehicle, run: Run) -> str | None:
    vehicle.since = run.now
    run.unsettled = True
    return "tour" if vehicle.job else None


def _choose(vehicle: Vehicle, run: Run) -> str | None:
    return "make way" if vehicle.job is None else "loaded" if vehicle.load else None


def _still_wanted(vehicle: Vehicle, run: Run) -> str | None:
    return None if vehicle.job else "vehicle"


def _delivered(vehicle: Vehicle, run: Run) -> str:
    job = vehicle.job
    assert job
    if vehicle.load:
        job.where = None
    end_mission(run, vehicle)
    run.proceed(job)
    return "vehicle"


def _aim(vehicle: Vehicle, run: Run) -> None:
    vehicle.goal = vehicle.params["to"]


def _go_on(vehicle: Vehicle, run: Run) -> str | None:
    there = vehicle.goal is None or vehicle.path == [vehicle.goal]
    if there and vehicle.detour is None and len(vehicle.path) < 2:
        vehicle.goal = None
        return "arrived"
    run.unsettled = True
    return None


def _depart(vehicle: Vehicle, run: Run) -> None:
    vehicle.since = run.now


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
