"""Vehicles that carry several jobs, on a table of times.

At each stop such a vehicle sets down the jobs that are bound there, takes on others that wait
there, and heads for the station of the job that has been longest on board. Each job has its place
before it calls, so it can always be set down. `vehicle.job` is the one that it is seeing to now.
"""

from collections import Counter

from controller.kernel.blocks import GoSub, Hold, Label
from controller.kernel.entity import Task
from controller.kernel.messages import words
from controller.kernel.model import Model
from controller.kernel.pending import Pending
from controller.kernel.run import Run
from models.floor.steps import Steps, when
from models.floor.transport import TableFleet, take_on_board
from models.state.floor import Floor, Job, Place, Vehicle, remove_from_heap

HANDLE = "put a job on or off"
SERVICE = "service"


class TourFleet(TableFleet):
    def add_flows(self, model: Model) -> None:
        super().add_flows(model)
        model.flow(self._plan_tour, name="tour")
        model.subroutine(
            HANDLE,
            Label("handle"),
            *when(
                lambda vehicle, run: not vehicle.in_service,
                "the wait for service",
                Hold(SERVICE, why=self.why_waiting),
            ),
            _still_there,
            Pending(
                "vehicle",
                lambda vehicle, run: vehicle.params["handling"],
                machine=lambda vehicle, run: vehicle.number,
                args=_handling_args,
                takes=0.0,
                retry_from="handle",
                label="handling",
            ),
        )

    def handover(self, op: str, side: str) -> Steps:
        if op == "give":
            load = GoSub(HANDLE, label="put on", handling="load", at=self._start_of)
            return [load, take_on_board, _stow]
        return [GoSub(HANDLE, label="put off", handling="unload", at=_goal_of)]

    def _start_of(self, vehicle: Vehicle, run: Run) -> Place:
        assert vehicle.job
        return self.pick_up(run.state, vehicle.job)

    def settle(self, run: Run) -> None:
        super().settle(run)
        for vehicle in list(run.holds[SERVICE]):
            if isinstance(vehicle, Vehicle) and vehicle.in_service:
                run.proceed(vehicle)

    def spare_room(self, floor: Floor) -> Counter[Place]:
        room: Counter[Place] = Counter()
        for vehicle in floor.vehicles:
            stopped = isinstance(vehicle.wait, Task) and vehicle.wait.stopped
            if vehicle.job and not vehicle.load and vehicle.in_service and not stopped:
                taken = len(floor.cargo.get(vehicle, ())) + 1
                room[self.pick_up(floor, vehicle.job)] += self.capacity - taken
        return room

    def _plan_tour(self, vehicle: Vehicle, run: Run) -> str:
        floor: Floor = run.state
        cargo, here = floor.cargo[vehicle], vehicle.path[0]
        arrived = [job for job in cargo if job.station == here]
        vehicle.job = (arrived or cargo)[0]
        if not arrived and len(cargo) < self.capacity and vehicle.in_service:
            calls = sorted(call for call in floor.calls if self.pick_up(floor, call[3]) == here)
            for job in self.rules.in_turn(run, [call[3] for call in calls])[:1]:
                remove_from_heap(floor.calls, job)
                vehicle.job, job.vehicle, job.begun = job, vehicle, True
        return "mission"


def _goal_of(vehicle: Vehicle, run: Run) -> str:
    assert vehicle.job
    return vehicle.job.station


def _still_there(vehicle: Vehicle, run: Run) -> str | None:
    """It was moved by hand, or the job that it came here with was scrapped."""
    if vehicle.path == [vehicle.params["at"]]:
        return None
    vehicle.stack.clear()
    vehicle.params = {}
    return "mission"


def _stow(vehicle: Vehicle, run: Run) -> str:
    assert vehicle.job
    cargo: list[Job] = run.state.cargo.setdefault(vehicle, [])
    cargo.append(vehicle.job)
    return "tour"


def _handling_args(vehicle: Vehicle, run: Run) -> tuple[int, ...]:
    assert vehicle.job
    return (*words(vehicle.job.id), run.state.stations[vehicle.params["at"]].number)
