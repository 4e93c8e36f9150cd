"""What a run keeps of its look-ahead: the plan that it follows, and the question that is open."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from controller.kernel.codec import stored_as

Resource = str | int  # a station's name, or a vehicle's number
Assignment = tuple[Resource, int, int]  # it starts on this job, for this stop of the job's route
Freed = dict[Resource, list[tuple[float, Any]]]  # when each machine or vehicle is first free, where


@stored_as("Plan", sequences="tours")
@dataclass(frozen=True, slots=True, eq=False)
class Plan:
    """Which jobs each station and vehicle takes, in turn. Then `rule`, or the plant's, decides."""

    sequences: dict[Resource, list[tuple[int, int]]] = field(default_factory=dict)
    rule: str | None = None

    @classmethod
    def of(cls, takes: Iterable[Assignment], rule: str | None = None) -> "Plan":
        sequences: dict[Resource, list[tuple[int, int]]] = {}
        for resource, job, stop in takes:
            sequences.setdefault(resource, []).append((job, stop))
        return cls(sequences, rule)

    def data(self) -> dict[str, Any]:
        """As JSON data, which `Plan.of(**data)` reads."""
        takes = [[resource, *it] for resource, tour in self.sequences.items() for it in tour]
        return {"takes": takes, "rule": self.rule}


@stored_as("Activity", assignment="take")
@dataclass(slots=True, eq=False)
class Activity:
    """A take as it turned out in one future."""

    assignment: Assignment
    ready: float  # when the job was there for it
    start: float  # for a carry, when the vehicle had reached the job
    end: float  # when the job was ready for whatever came next
    due: float | None
    origin: Any = None
    destination: Any = None


@stored_as("Outlook", undisturbed="calm", is_rollout="is_future")
@dataclass(slots=True, eq=False)
class LookAheadState:
    plan: Plan = field(default_factory=Plan)
    passed: dict[Resource, int] = field(default_factory=dict)  # how much of each tour is over
    waiting: list[str] = field(default_factory=list)  # stations that stand idle on purpose
    sent: dict[int, tuple[int, int]] = field(default_factory=dict)  # what each left early for
    undisturbed: bool = True  # nothing is stopped, overdue or out of service, so waiting may pay
    considered: list[Assignment] = field(default_factory=list)  # the options of the last decision
    decisions: int = 0
    open: bool = False  # the last decision is with the worker
    undecided: list[Resource] = field(default_factory=list)  # who waits for its answer
    answered: bool = False  # so what can be chosen at this moment is chosen by that answer
    known: int = 0  # the highest job number that a search has seen
    credit: float = 0.0  # futures that are earned and not yet played
    # A future follows the plan, looks no further itself, and notes what happens.
    is_rollout: bool = False
    activities: list[Activity] = field(default_factory=list)
    latest: dict[int, Activity] = field(default_factory=dict)  # by job
    freed: Freed = field(default_factory=dict)
    ends: dict[int, float] = field(default_factory=dict)  # of the jobs that it is judged by
    unended: int = 0

    def follow(self, plan: Plan) -> None:
        self.plan, self.passed = plan, {}
