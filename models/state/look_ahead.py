"""The state of look-ahead in a run: the plan that it follows, and the decision that is open."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from controller.kernel.codec import stored_as

Place = int | str  # where a vehicle can stand, such as a track segment or a station
Resource = str | int  # a station's name, or a vehicle's number
Assignment = tuple[Resource, int, int]  # a resource, a job's number, and the index of its stop
# When each machine of a station first becomes free, or when and where a vehicle does
Freed = dict[Resource, list[tuple[float, Place | None]]]


@stored_as("Plan", sequences="tours")
@dataclass(frozen=True, slots=True, eq=False)
class Plan:
    """The sequence of jobs for each station and vehicle.

    After the end of a sequence, the dispatch rule `rule` decides, or else the plant's own rule.
    """

    sequences: dict[Resource, list[tuple[int, int]]] = field(default_factory=dict)
    rule: str | None = None

    @classmethod
    def of(cls, assignments: Iterable[Assignment], rule: str | None = None) -> "Plan":
        """Return the plan that makes the assignments in the given order."""
        sequences: dict[Resource, list[tuple[int, int]]] = {}
        for resource, job, stop in assignments:
            sequences.setdefault(resource, []).append((job, stop))
        return cls(sequences, rule)

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> "Plan":
        """Return the plan whose `data` this is."""
        return cls.of(data["takes"], data.get("rule"))

    def data(self) -> dict[str, Any]:
        """Return the plan as JSON data. Journals hold this form in the action "decide"."""
        assignments = [
            [resource, job, stop]
            for resource, sequence in self.sequences.items()
            for job, stop in sequence
        ]
        return {"takes": assignments, "rule": self.rule}


@stored_as("Activity", assignment="take")
@dataclass(slots=True, eq=False)
class Activity:
    """An assignment with the times that it had in one rollout."""

    assignment: Assignment
    ready: float  # when the job was ready for this activity
    start: float  # for a carry, when the vehicle had reached the job
    end: float  # when the job was ready for whatever came next
    due: float | None
    origin: Place | None = None
    destination: Place | None = None


@stored_as("Outlook", undisturbed="calm", is_rollout="is_future")
@dataclass(slots=True, eq=False)
class LookAheadState:
    """The plan that a run follows, its open decision, and what it records if it is a rollout."""

    plan: Plan = field(default_factory=Plan)
    passed: dict[Resource, int] = field(default_factory=dict)  # how much of each sequence is done
    waiting: list[str] = field(default_factory=list)  # the stations that stay idle on purpose
    # For each vehicle, the job and stop for which it last left before the job had called
    sent: dict[int, tuple[int, int]] = field(default_factory=dict)
    undisturbed: bool = True  # whether there is no outage, and no stopped or overdue task
    considered: list[Assignment] = field(default_factory=list)  # the options of the last decision
    decisions: int = 0  # the number of the last decision
    open: bool = False  # whether the worker process has yet to answer that decision
    undecided: list[Resource] = field(default_factory=list)  # the resources that await the answer
    answered: bool = False  # whether the answer has just come, and so covers the present options
    known: int = 0  # the highest job number that a search has seen
    credit: float = 0.0  # the rollouts that were earned and not yet used
    # A rollout follows the plan, starts no search of its own, and records what happens.
    is_rollout: bool = False
    activities: list[Activity] = field(default_factory=list)
    latest: dict[int, Activity] = field(default_factory=dict)  # by job
    freed: Freed = field(default_factory=dict)
    ends: dict[int, float] = field(default_factory=dict)  # of the jobs that decide its score
    unended: int = 0  # how many of those jobs have not ended

    def follow(self, plan: Plan) -> None:
        """Replace the plan, and start at the beginning of each of its sequences."""
        self.plan, self.passed = plan, {}
