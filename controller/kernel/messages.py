"""The inputs and the outputs of a step. All of them are plain data."""

from dataclasses import dataclass, field
from typing import Any, Literal

from controller.errors import Refused

StopReason = Literal["fault", "doubt", "cancelled"]
Resolution = Literal["retry", "done", "scrap"]
Values = dict[str, float | None]  # measured values by name; None stands for a missing one

CONTINUE = "continue"  # the name of the action that does a slice of bulk work
DEVICE_STATUS = "device-status"  # the name of the action that passes on `Device.status`


@dataclass(frozen=True, slots=True)
class Command:
    """A Pending block's request to one machine of a device. A retry has a new task number."""

    task: int
    time: float
    device: str
    machine: int  # from 1
    op: str
    args: tuple[int, ...]  # at most six 16-bit words
    program: str = ""  # the name of the NC program, if the step's recipe is a name
    # JSON data that does not fit into words, such as the names of a layout's nodes
    details: dict[str, Any] = field(default_factory=dict, hash=False)

    @property
    def resource(self) -> str:
        """Return the machine's full name, such as "mill.2"."""
        return f"{self.device}.{self.machine}"


@dataclass(frozen=True, slots=True)
class Done:
    """The device finished the task. A task that measures brings its `values`."""

    task: int
    values: Values = field(default_factory=dict, hash=False)


@dataclass(frozen=True, slots=True)
class Stopped:
    """The task ended unfinished, or its outcome is unknown. It waits for a `Resolve`."""

    task: int
    reason: StopReason
    code: int = 0
    values: Values = field(default_factory=dict, hash=False)  # with a result such as "scrap"


@dataclass(frozen=True, slots=True)
class Overdue:
    """The task has run for longer than its limit. It is still running."""

    task: int


@dataclass(frozen=True, slots=True)
class Resolve:
    """An operator's decision on a stopped task."""

    task: int
    how: Resolution
    values: Values = field(default_factory=dict, hash=False)  # typed, for "done"


@dataclass(frozen=True, slots=True)
class Action:
    """A request for the model: new orders, an operator's action, or one from the executive.

    `unsent` lists the tasks that no device has been given yet. The action may withdraw those tasks.
    `at_once` is the most jobs that the step should handle, or 0 for any number. The model leaves
    the rest as bulk work, and each action `CONTINUE` does one slice of that work.
    """

    name: str
    args: dict[str, Any] = field(default_factory=dict)
    unsent: tuple[int, ...] = ()
    at_once: int = 0


class Busy(Refused):
    """The refusal of an action that must wait until the bulk work is done."""


Input = Done | Stopped | Overdue | Resolve | Action


@dataclass(frozen=True, slots=True)
class Question:
    """A decision that a live run leaves open until it gets the action "decide"."""

    number: int
    deadline_s: float


@dataclass(frozen=True, slots=True)
class Note:
    """Something that the model reports, for history and traces. It changes nothing."""

    time: float
    kind: str
    data: dict[str, Any]


class OrdersAccepted(Note):
    """The note that lists the `orders` that a step has added. Its time is when they were taken."""


@dataclass(frozen=True, slots=True)
class Output:
    """The result of one step."""

    commands: list[Command]
    notes: list[Note]
    refusals: dict[int, Refused]  # by position among the step's inputs


def words(number: int) -> tuple[int, int]:
    """Split a 32-bit number into its high and low 16-bit words."""
    return number >> 16 & 0xFFFF, number & 0xFFFF
