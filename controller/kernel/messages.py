"""What goes into a step of a run, and what comes out. All of it is plain data."""

from dataclasses import dataclass, field
from typing import Any, Literal

from controller.errors import Refused

StopReason = Literal["fault", "doubt", "cancelled"]
Resolution = Literal["retry", "done", "scrap"]

CONTINUE = "continue"  # the name of the act that does a slice of bulk work


@dataclass(frozen=True, slots=True)
class Command:
    """A PENDING's request to one machine of a device. A retry has a new task number."""

    task: int
    time: float
    device: str
    machine: int  # from 1
    op: str
    args: tuple[int, ...]  # at most six 16-bit words

    @property
    def resource(self) -> str:
        return f"{self.device}.{self.machine}"


@dataclass(frozen=True, slots=True)
class Done:
    """The device finished the task."""

    task: int


@dataclass(frozen=True, slots=True)
class Stopped:
    """The task ended undone, or nobody knows how it ended. It waits for a `Resolve`."""

    task: int
    reason: StopReason
    code: int = 0


@dataclass(frozen=True, slots=True)
class Overdue:
    """The task has run for longer than its limit. It is still running."""

    task: int


@dataclass(frozen=True, slots=True)
class Resolve:
    """An operator's decision on a stopped task."""

    task: int
    how: Resolution


@dataclass(frozen=True, slots=True)
class Action:
    """Orders, or an operator's act, for the model to interpret.

    `unsent` lists the tasks that no device has been given yet: the act may withdraw those.
    `at_once` is the most jobs that the step should handle, or 0 for any number. The model leaves
    the rest as bulk work, and each act `CONTINUE` does a slice of that.
    """

    name: str
    args: dict[str, Any] = field(default_factory=dict)
    unsent: tuple[int, ...] = ()
    at_once: int = 0


class Busy(Refused):
    """The refusal of an act that must wait until the bulk work is done."""


Input = Done | Stopped | Overdue | Resolve | Action


@dataclass(frozen=True, slots=True)
class Question:
    """A decision that a live run leaves open until it gets the act "decide"."""

    number: int
    deadline_s: float


@dataclass(frozen=True, slots=True)
class Note:
    """Something that the model reports, for history and traces. It changes nothing."""

    time: float
    kind: str
    data: dict[str, Any]


class OrdersAccepted(Note):
    """The note that lists the `orders` that a step has booked. Its time is when they were taken."""


@dataclass(frozen=True, slots=True)
class Output:
    commands: list[Command]
    notes: list[Note]
    refusals: dict[int, Refused]  # by position among the step's inputs


def words(number: int) -> tuple[int, int]:
    """A 32-bit number as a command's high and low words."""
    return number >> 16 & 0xFFFF, number & 0xFFFF
