"""The records of a machine's time and of its upkeep. They are part of the floor's state."""

from dataclasses import dataclass, field

from controller.kernel.entity import Wants
from controller.kernel.statistics import Level
from controller.kernel.streams import Source
from models.plant.load import STATES

WORKING, SETUP, BLOCKED, STARVED, DOWN, CLOSED = STATES


@dataclass(slots=True, eq=False)
class TimeSheet:
    """How one machine has spent its time since the warm-up. See floor/time_sheets.py."""

    since: float  # when it entered `state`
    state: str = STARVED
    activity: str = STARVED  # the state that its job gives it, if nothing else applies
    counted: float = 0.0  # the time up to which `times` is complete
    times: dict[str, float] = field(default_factory=lambda: dict.fromkeys(STATES, 0.0))
    busy: Level = field(default_factory=Level)  # only for its maintenance; never restarted


@dataclass(frozen=True, slots=True, eq=False)
class MaintenancePlan:
    """One entry of a station's `maintenance`, for one machine. See floor/maintenance.py."""

    key: str  # by which an edit of the plant finds it again
    name: str | None
    clock: str  # "busy", "calendar", "pieces" or "date"
    every: float
    dates: tuple[float, ...]  # Unix times, in order
    time: Source | float
    crew: Wants
    renews: bool

    @property
    def mean(self) -> float:
        """Return the mean time that the maintenance takes."""
        return self.time.mean if isinstance(self.time, Source) else self.time
