"""The hold: while the cell is held, running tasks finish and no new command is sent.

A hold is journalled, so it lasts across a restart. Only `shopfloor resume` ends it.

| Cause                                      | Found in            | Alarm       |
|--------------------------------------------|---------------------|-------------|
| An operator's `hold`                       | `handlers.py`       | none        |
| A reboot, or a long outage                 | `startup.py`        | outage      |
| A journal that is a restored copy          | `startup.py`        | restored    |
| A stall of the controller or its journal   | `stalls.py`         | outage      |
| An exception in the model                  | `executive.py`      | model error |
| An outcome that a PLC corrects afterwards  | `device_reports.py` | late result |
| A write that reaches a PLC too late        | `device_reports.py` | late write  |

`Executive.paused` also keeps commands back for causes that end without an operator.
"""

from collections.abc import Callable
from typing import Any

from controller.journal.hold_mark import HoldMark
from controller.live.alarms import Alarms
from controller.live.history import History
from controller.live.stalls import StallDetector

_ALARMS_ENDED_BY_RESUME = (
    "outage",
    "model error",
    "restored",
    "late result",
    "late write",
    "date changed",
)


class CellHold:
    """Keeps whether the cell is held, and whether its model has failed."""

    def __init__(
        self,
        history: History,
        alarms: Alarms,
        stalls: StallDetector,
        meta: dict[str, Any],
        wake: Callable[[], None],
    ) -> None:
        self.active: bool = meta.get("held", False)
        self.model_failed: bool = meta.get("broken", False)  # model time then stands still
        self.mark = HoldMark(history.journal)
        self._journal, self._history, self._alarms = history.journal, history, alarms
        self._stalls, self._wake = stalls, wake

    def begin(self) -> None:
        """Hold the cell."""
        self._set_active(True)

    def with_alarm(self, kind: str, subject: str, text: str, remedy: str | None = None) -> None:
        """Hold the cell, and raise an alarm that says why."""
        self.begin()
        self._alarms.set(kind, subject, text, remedy)

    def for_model_error(self, cause: str) -> None:
        """Hold the cell, and do not advance the model until an operator resumes."""
        self.set_model_failed(True)
        self.with_alarm("model error", "cell", cause)

    def check_for_stall(self) -> None:
        """Hold the cell if the controller or its journal has stalled. Call it before each write."""
        if (cause := self._stalls.found()) and not self._alarms.active("outage", "cell"):
            self.with_alarm("outage", "cell", f"The cell is held, because {cause}.")
            self._wake()

    def end(self, who: str) -> None:
        """End the hold and its alarms, for the operator `who`."""
        self._set_active(False)
        for kind, subject in list(self._alarms.listed):
            if kind in _ALARMS_ENDED_BY_RESUME:
                self._alarms.settle(kind, subject, who)

    def set_model_failed(self, failed: bool) -> None:
        """Change `model_failed`, and journal it."""
        self.model_failed = failed
        self._journal.put("broken", failed)

    def _set_active(self, active: bool) -> None:
        self.active = active
        self._journal.put("held", active)
        self._history.announce("state", {"held": active})
