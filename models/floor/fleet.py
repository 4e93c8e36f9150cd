"""The interface between the floor and a kind of transport.

The floor and look-ahead know a plant's vehicles only through `Fleet`. The implementations are in
`models/transport`. Like every component, a fleet never changes during a run: whatever changes
belongs in `run.state`, so that it is saved, forked and replayed.

An implementation keeps these rules, with the help of `vehicles.py`:

- A job that needs a vehicle joins `Floor.calls`, and waits at the Hold `CARRY` until it arrives.
- A new vehicle starts in the flow `VEHICLE`, and an idle vehicle waits at the Hold `PARKED`.
- An idle vehicle that is released from `PARKED` carries `vehicle.job`. If it has no job, it drives
  to `vehicle.goal` and parks again.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any

from controller.kernel.entity import Task
from controller.kernel.messages import Action
from controller.kernel.model import Model
from controller.kernel.step import retry
from controller.kernel.whereabouts import Whereabouts
from models.floor.steps import Steps
from models.floor.vehicles import VEHICLE
from models.state.floor import Floor, FloorRun, Job, Place, Vehicle

TravelTime = Callable[[Place, Place], float]  # from a start to a goal; infinite if there is no way
ActionHandler = Callable[[FloorRun, Action], None]

UNLOAD_MACHINE = "unload the machine"  # the label of the GoSub that takes a finished job out


class Fleet(ABC):
    """A plant's vehicles, with the equipment that passes jobs to and from them."""

    kind: str  # saved runs hold this name, and a run cannot change to another kind
    home: str  # the station where jobs enter the floor
    capacity: int  # the number of jobs that one vehicle can carry
    starts: Sequence[Place]  # where each vehicle stands when it is created
    # The labels where a job waits for other jobs before it can call a vehicle
    waiting_labels: frozenset[str] = frozenset()
    actions: Mapping[str, ActionHandler] = MappingProxyType({})  # that only this kind has

    # Building the model

    def devices(self) -> dict[str, int]:
        """Return the devices that get the fleet's commands, each with its number of machines."""
        return {VEHICLE: len(self.starts)}

    def resources(self) -> dict[str, int]:
        """Return the resources that the fleet's blocks seize, each with its capacity."""
        return {}

    @abstractmethod
    def add_flows(self, model: Model) -> None:
        """Add the flow `VEHICLE` to the model, and every subroutine that the fleet calls."""

    def start_simulated(self, run: FloorRun) -> None:  # noqa: B027
        """Stop relying on what real vehicles report, because the run is now a simulation."""

    @abstractmethod
    def travel_steps(self) -> Steps:
        """Return the steps that bring a job to its station, and free the place that it had."""

    def load_machine_steps(self) -> Steps:
        """Return the steps that move a job from its station's queue into its machine."""
        return []

    def unload_machine_steps(self, label: str) -> Steps:
        """Return the steps that move a job out of its machine, in a GoSub with this label."""
        return []

    def verdict_steps(self) -> Steps:
        """Return the steps that may send a job to a stop beside its route, for scrap or rework."""
        return []

    def exit_steps(self) -> Steps:
        """Return the steps that take a job off the floor after its last stop."""
        return []

    # Deciding

    @abstractmethod
    def serve_calls(self, run: FloorRun, idle: list[Vehicle]) -> None:
        """Send idle vehicles to the jobs that call, and remove those vehicles from `idle`."""

    @abstractmethod
    def direct_traffic(self, run: FloorRun) -> None:
        """Let each waiting vehicle go on if it can. This follows `serve_calls` in each decision."""

    def awaits_change(self, floor: Floor) -> bool:
        """Return whether jobs may be waiting for something that ends without a task or a timer."""
        return False

    # Places and times

    @abstractmethod
    def pickup_place(self, floor: Floor, station: str) -> Place:
        """Return where a vehicle stands to fetch a job from the station."""

    @abstractmethod
    def dropoff_place(self, floor: Floor, station: str) -> Place:
        """Return where a vehicle stands to deliver a job to the station."""

    @abstractmethod
    def travel_time(self, start: Place, goal: Place) -> float:
        """Return the mean time of a trip with nothing in the way, or infinity if there is none."""

    def current_travel_time(self, floor: Floor) -> TravelTime:
        """Return a function like `travel_time` that avoids whatever blocks the way at present."""
        return self.travel_time

    @abstractmethod
    def trip_time_bound(self) -> float:
        """Return a time that the mean time of no trip exceeds."""

    def handling_time_bound(self, station: str) -> float:
        """Return the longest time that one transfer of a job takes at the station."""
        return 0.0

    def origin(self, floor: Floor, job: Job) -> Place:
        """Return where a vehicle picks the job up."""
        return self.pickup_place(floor, job.last_station or self.home)

    def destination(self, floor: Floor, job: Job) -> Place:
        """Return where a vehicle sets the job down."""
        return self.dropoff_place(floor, job.station)

    @abstractmethod
    def candidates(self, floor: Floor, job: Job, idle: list[Vehicle]) -> dict[Vehicle, float]:
        """Return the idle vehicles that can carry the job now, each with its time to the job."""

    def has_delivered(self, job: Job) -> bool:
        """Return whether the job needs no further carry to reach its station."""
        return job.last_station == job.station

    # Operators and devices

    def describe(self, run: FloorRun, floor: dict[str, Any]) -> None:  # noqa: B027
        """Add what only this kind has to the description of the floor."""

    def operator_calls(self, run: FloorRun) -> dict[tuple[str, str], str]:
        """Return the alarms about the vehicles' trips, as `Model.operator_calls` does."""
        return {}

    @abstractmethod
    def is_in_handover(self, vehicle: Vehicle) -> bool:
        """Return whether a job is about to move, or is moving, onto or off the vehicle."""

    def names_load(self, task: Task) -> bool:
        """Return whether the command of a vehicle's task says which job the vehicle carries."""
        return False

    def take_back(self, run: FloorRun, task: Task) -> None:
        """Withdraw a vehicle's task whose command no device has received."""
        retry(run, task)

    @abstractmethod
    def cancel_mission(self, run: FloorRun, vehicle: Vehicle) -> None:
        """Separate the vehicle from its job. No device may be working on a handover of that job."""

    @abstractmethod
    def locate(self, run: FloorRun, vehicle: Vehicle, at: str, task: Task | None) -> None:
        """Put the vehicle where an operator says that it is, or raise `Refused`.

        `task` is the vehicle's task, if it has one. No device is working on that task.
        """

    @abstractmethod
    def audit(self, floor: Floor, vehicle: Vehicle, reported: Place) -> str | None:
        """Return an alarm's text if the position that a vehicle reports contradicts the run."""

    def audit_whereabouts(self, vehicle: Vehicle, reported: Whereabouts) -> str | None:
        """Do what `audit` does, for a vehicle that reports coordinates and no single place."""
        return None

    # Edits of the plant

    @abstractmethod
    def conflicts(self, floor: Floor) -> Iterator[str]:
        """Yield each reason why a run with this kind of transport cannot adopt this fleet."""

    def start_of(self, floor: Floor, number: int) -> Place:
        """Return where a new vehicle stands. The vehicles with lower numbers exist already."""
        return self.starts[number - 1]

    @abstractmethod
    def reconcile(self, floor: Floor) -> None:
        """Create or update the state that only this kind has. The vehicles exist already."""
