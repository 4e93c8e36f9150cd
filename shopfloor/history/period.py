"""The stretch of a journal that a report or an export covers, and its tie to the calendar."""

import math
import sqlite3
from dataclasses import dataclass, replace
from datetime import datetime

from controller.clock import Moment
from controller.errors import BadInput
from controller.journal import reading
from models.files.dates import Dates
from models.files.names import shown
from shopfloor.history.window import Window

Bound = float | datetime | None  # a model time, a date, or as far as there is history


def read_bound(text: str) -> Bound:
    try:
        number = float(text)
    except ValueError:
        if date := Dates(remedy="Write it with the year first.").read(text.strip()):
            return date
        number = math.nan
    if not 0 <= number < math.inf:
        raise BadInput(f"{shown(text)} will not do; give a date as 2027-03-04T06:00, or a time")
    return number


@dataclass(frozen=True, slots=True)
class Extent:
    """All that the journal has."""

    window: Window
    pruned: bool

    def time(self, bound: Bound, default: float) -> float:
        if isinstance(bound, datetime):
            return self.window.time(bound.timestamp())
        return default if bound is None else bound

    def within(self, start: Bound, end: Bound) -> Window:
        """It is empty, or runs backwards, if the journal has none of it."""
        whole = self.window
        first = max(self.time(start, whole.start), whole.start if self.pruned else 0.0)
        last = min(self.time(end, whole.end), whole.end)
        return replace(whole, start=first, end=last, end_at=whole.at(last))


def extent(database: sqlite3.Connection) -> Extent:
    meta = reading.read_meta(database)
    alive, unit_s = Moment(*meta["alive"]), meta["run"]["unit_s"] / meta["run"]["speed"]
    task = database.execute(
        "SELECT rowid, issued, ended FROM tasks ORDER BY rowid LIMIT 1"
    ).fetchone()
    act = database.execute("SELECT time FROM acts ORDER BY rowid LIMIT 1").fetchone()
    pruned = bool(task and task[0] > 1)
    start = task[2] if pruned else min(task[1] if task else math.inf, act[0] if act else math.inf)
    start = start if start < alive.time else 0.0
    return Extent(Window(start, alive.time, alive.wall_s, unit_s), pruned)
