"""The flow of a mission, for the kinds of transport whose vehicles drive to one goal at a time.

A vehicle repeats one mission: park, drive to the job, pick it up, drive to the job's station, and
set it down. A drive is a series of moves. Before each move the vehicle waits at the Hold `WAY`,
until `direct_traffic` lets it go. A kind of transport supplies the steps of one move, of the
pickup and of the drop-off, and says how long trips take.

An operator can scrap the job or relocate the vehicle at almost any point. The vehicle is then sent
back to a label, such as "mission" or "next move", where it works out from its state what is left
to do. Saved runs hold these labels and the parameters of the subroutines, so do not rename them.
"""

from abc import abstractmethod
from collections.abc import Sequence

from controller.kernel.blocks import GoSub, Hold, Label, ReturnTo
from controller.kernel.entity import Task
from controller.kernel.model import Model
from controller.kernel.step import retry
from models.floor import removal
from models.floor.steps import Steps
from models.floor.vehicles import PARKED, VEHICLE, end_mission
from models.state.floor import FloorRun, Job, Place, Vehicle
from models.state.updates import trace
from models.transport.calls import ChoosingFleet

DRIVE = "move a vehicle"  # the subroutine that takes a vehicle to its goal
WAY = "way"  # the Hold where a vehicle waits for permission to make its next move


class MissionFleet(ChoosingFleet):
    """The base class of the fleets whose vehicles follow the mission that is described above."""

    @abstractmethod
    def move_steps(self) -> Steps:
        """Return the steps of one move towards `vehicle.goal`. They update `vehicle.path`."""

    @abstractmethod
    def pickup_steps(self) -> Steps:
        """Return the steps that put `vehicle.job` onto the vehicle."""

    @abstractmethod
    def dropoff_steps(self) -> Steps:
        """Return the steps that take `vehicle.job` off the vehicle."""

    def explain_wait(self, vehicle: Vehicle, run: FloorRun) -> str:
        """Say what a vehicle waits for when it may not go on."""
        return (not vehicle.outage and self.obstacle(vehicle, run)) or "its return to service"

    def explain_parked(self, vehicle: Vehicle, run: FloorRun) -> str:
        """Say what a parked vehicle waits for."""
        return "a job to carry"

    def obstacle(self, vehicle: Vehicle, run: FloorRun) -> str | None:
        """Say what the vehicle waits for, if its next command would load a machine too early."""
        return None

    def release_available(self, run: FloorRun, hold: str) -> None:
        """Let each vehicle that waits at the Hold go on, unless it cannot work or must wait."""
        for vehicle in list(run.holds[hold]):
            assert isinstance(vehicle, Vehicle)
            if not (vehicle.outage or self.obstacle(vehicle, run)):
                run.proceed(vehicle)

    def origin_of(self, vehicle: Vehicle, run: FloorRun) -> Place:
        """Return where the vehicle picks up its job. This can be the parameter of a block."""
        assert vehicle.job
        return self.origin(run.state, vehicle.job)

    def destination_of(self, vehicle: Vehicle, run: FloorRun) -> Place:
        """Return where the vehicle sets down its job. This can be the parameter of a block."""
        assert vehicle.job
        return self.destination(run.state, vehicle.job)

    def add_flows(self, model: Model) -> None:
        model.subroutine(
            DRIVE,
            _set_goal,
            Label("next move"),
            _check_arrival,
            Hold(WAY, why=self.explain_wait),
            _depart,
            *self.move_steps(),
            lambda vehicle, run: "next move",
            Label("arrived"),
            ReturnTo(),
        )
        model.flow(
            _park,
            Hold(PARKED, why=self.explain_parked, idle=True),
            Label("mission"),
            _resume_mission,
            GoSub(DRIVE, label="fetch", to=self.origin_of),
            _park_if_cancelled,
            *self.pickup_steps(),
            Label("loaded"),
            GoSub(DRIVE, label="bring", to=self.destination_of),
            _park_if_cancelled,
            *self.dropoff_steps(),
            _finish_delivery,
            Label("make way"),
            GoSub(DRIVE, label="step aside", to=lambda vehicle, run: vehicle.goal),
            lambda vehicle, run: VEHICLE,
            name=VEHICLE,
        )

    def is_in_handover(self, vehicle: Vehicle) -> bool:
        # Every subroutine of a mission has parameters, and only the drive has "to".
        return bool(vehicle.params) and "to" not in vehicle.params

    def cancel_mission(self, run: FloorRun, vehicle: Vehicle) -> None:
        end_mission(run, vehicle)
        if self.is_in_handover(vehicle):
            removal.remove_from_flow(run, vehicle)
            run.insert(vehicle, VEHICLE)
        elif vehicle in run.holds[WAY]:
            run.insert(vehicle, "next move")

    def plan_again(self, run: FloorRun, vehicle: Vehicle, task: Task | None) -> None:
        """Make a vehicle that `locate` has moved forget its move, and go on from its new place."""
        vehicle.detour = None
        # A stopped handover stays stopped: only the operator knows whether the job has crossed.
        if task and not (task.stopped and self.is_in_handover(vehicle)):
            retry(run, task)
        elif vehicle in run.holds[WAY]:
            run.insert(vehicle, "next move")


def job_of(vehicle: Vehicle) -> Job:
    """Return the job of a vehicle that is known to have one."""
    assert vehicle.job
    return vehicle.job


def trace_move(vehicle: Vehicle, run: FloorRun) -> None:
    """Report the move that has just ended: once for each job on board, or once if it was empty."""
    if run.notes is not None:
        for job in run.state.cargo.get(vehicle, ()) or (vehicle.load,):
            kind = "carry" if job else "empty"
            trace(run, kind, vehicle.name, vehicle.since, job, vehicle.path[0], vehicle.path[-1])


def check_position(
    vehicle: Vehicle, noun: str, reported: Place, expected: Sequence[Place]
) -> str | None:
    """Return an alarm's text if the reported number of a segment or station is not expected."""
    if reported in expected:
        return None
    return (
        f"{vehicle} reports {noun} {reported}, but should be at {noun}"
        f" {' or '.join(map(str, expected))}. Check where the vehicle is, and enter that with"
        f" `shopfloor locate {vehicle} {noun.upper()}`."
    )


def places_in_use(vehicle: Vehicle) -> list[Place]:
    """Return the places that the vehicle holds or is bound for."""
    return [place for place in (*vehicle.path, vehicle.goal, vehicle.detour) if place]


def describe_missing_place(vehicle: Vehicle) -> str:
    """Return the conflict of an edit that removes a place which the vehicle uses."""
    return f"transport: {vehicle} is at or bound for a place that is gone: {vehicle.path}."


def _park(vehicle: Vehicle, run: FloorRun) -> str | None:
    if vehicle.busy.value and not vehicle.job:  # a robot has brought a job that it fetched early
        vehicle.busy.add(-1.0, run.now)
    vehicle.since = run.now
    run.unsettled = True
    return "tour" if vehicle.job else None  # only a vehicle of `tours.py` can have another job


def _resume_mission(vehicle: Vehicle, run: FloorRun) -> str | None:
    return "make way" if vehicle.job is None else "loaded" if vehicle.load else None


def _park_if_cancelled(vehicle: Vehicle, run: FloorRun) -> str | None:
    return None if vehicle.job else VEHICLE


def _finish_delivery(vehicle: Vehicle, run: FloorRun) -> str:
    job = job_of(vehicle)
    if vehicle.load:
        job.where = None
    end_mission(run, vehicle)
    run.proceed(job)
    return VEHICLE


def _set_goal(vehicle: Vehicle, run: FloorRun) -> None:
    vehicle.goal = vehicle.params["to"]


def _check_arrival(vehicle: Vehicle, run: FloorRun) -> str | None:
    at_goal = vehicle.goal is None or vehicle.path == [vehicle.goal]
    if at_goal and vehicle.detour is None and len(vehicle.path) < 2:
        vehicle.goal = None
        return "arrived"
    run.unsettled = True
    return None


def _depart(vehicle: Vehicle, run: FloorRun) -> None:
    vehicle.since = run.now
