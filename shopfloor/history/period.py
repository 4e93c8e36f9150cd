"""The period that a user asks for with dates or times, and the period that a journal has."""

import math
import sqlite3
from dataclasses import dataclass, replace
from datetime import datetime

from controller.clock import Moment
from controller.errors import BadInput
from controller.journal import reading
from models.files.dates import Dates
from models.files.names import shown
from shopfloor.common.text import float_or_nan
from shopfloor.history.window import Window

Bound = float | datetime | None  # a model time, a date, or None for the limit of the history


def read_bound(text: str) -> Bound:
    """Parse the start or end of a period, which is a date or a model time."""
    number = float_or_nan(text)
    if 0 <= number < math.inf:
        return number
    dates = Dates(remedy="Write it with the year first.")
    if math.isnan(number) and (date := dates.read(text.strip())):
        return date
    raise BadInput(
        f"The value {shown(text)} is not valid. Give a date such as 2027-03-04T06:00, or a time in"
        " the plant's time unit."
    )


@dataclass(frozen=True, slots=True)
class Extent:
    """The whole period that a journal has, and whether earlier history was pruned."""

    window: Window
    pruned: bool

    def time(self, bound: Bound, default: float) -> float:
        """Return a bound as a model time, or `default` if the bound is None."""
        if isinstance(bound, datetime):
            return self.window.time(bound.timestamp())
        return default if bound is None else bound

    def within(self, start: Bound, end: Bound) -> Window:
        """Return the part of the history between two bounds.

        If the journal has no such part, the window is empty or ends before it starts.
        """
        whole = self.window
        first = max(self.time(start, whole.start), whole.start if self.pruned else 0.0)
        last = min(self.time(end, whole.end), whole.end)
        return replace(whole, start=first, end=last, end_at=whole.at(last))


def extent(database: sqlite3.Connection) -> Extent:
    """Return the whole period that the journal has history for."""
    meta = reading.read_meta(database)
    alive, unit_s = Moment(*meta["alive"]), meta["run"]["unit_s"] / meta["run"]["speed"]
    task = database.execute(
        "SELECT rowid, issued, ended FROM tasks ORDER BY rowid LIMIT 1"
    ).fetchone()
    action = database.execute("SELECT time FROM acts ORDER BY rowid LIMIT 1").fetchone()
    pruned = bool(task and task[0] > 1)
    start = (
        task[2] if pruned else min(task[1] if task else math.inf, action[0] if action else math.inf)
    )
    start = start if start < alive.time else 0.0
    return Extent(Window(start, alive.time, alive.wall_s, unit_s), pruned)
