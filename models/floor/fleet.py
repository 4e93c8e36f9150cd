"""Which vehicle fetches which job, and the flow that each follows, on any kind of transport."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from heapq import heappush
from typing import Any

from controller.kernel.blocks import GoSub, Hold, Label, ReturnTo
from controller.kernel.model import Model
from controller.kernel.run import Run
from models.control.rules import Rules, resource_rule
from models.control.views import ResourceView, resource_view
from models.floor.steps import Steps
from models.floor.traffic import PARKED, WAY
from models.floor.vehicles import call_of, end_mission, idle_vehicles, send
from models.plant.schema import Plant, Transport
from models.plant.transport.track import CLEAR, Blocked
from models.state.floor import Floor, Job, Place, Vehicle, remove_from_heap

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
        place: Place = self.stop(floor, job.last_station or floor.home, "out")
        return place

    def drop_off(self, floor: Floor, job: Job) -> Place:
        place: Place = self.stop(floor, job.station, "in")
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
            remove_from_heap(floor.calls, job)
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
            heappush(floor.calls, call_of(job))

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
