"""The records of a machine's time and of its upkeep. They are part of the floor's state."""

from dataclasses import dataclass, field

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
