"""A period of the past, and the journal's rows that lie in it."""

import math
import sqlite3
from dataclasses import dataclass
from typing import NamedTuple

Span = tuple[float, float]


@dataclass(frozen=True, slots=True)
class Window:
    """A period in model time. `end_at` ties it to the calendar, because alarms have dates."""

    start: float
    end: float
    end_at: float  # Unix time
    unit_s: float  # real seconds in one unit of model time
    live: bool = False  # ignore rows that ended after `end`; the caller has them as running

    def time(self, at: float | None) -> float:
        """Convert a Unix time to model time. None means the end of the window."""
        return self.end if at is None else self.end + (at - self.end_at) / self.unit_s

    def at(self, time: float) -> float:
        """Convert a model time to Unix time."""
        return self.end_at + (time - self.end) * self.unit_s


class RunningTask(NamedTuple):
    """A task that has not ended, and therefore has no row in the journal yet."""

    resource: str
    op: str
    started: float
    expected: float


def first_row_after(database: sqlite3.Connection, table: str, time: float) -> int:
    """Return the id of the first row that ended after `time`.

    The rows of `jobs`, `tasks` and `activity` are in the order of their ends, so this is a binary
    search.
    """
    low, high = database.execute(
        f"SELECT coalesce((SELECT min(rowid) FROM {table}), 1),"
        f" coalesce((SELECT max(rowid) FROM {table}), 0) + 1"
    ).fetchone()
    while low < high:
        middle = (low + high) // 2
        sql = f"SELECT ended FROM {table} WHERE rowid >= ? ORDER BY rowid LIMIT 1"
        row = database.execute(sql, [middle]).fetchone()
        low, high = (middle + 1, high) if row and row[0] <= time else (low, middle)
    return int(low)


def bounds(database: sqlite3.Connection, table: str, window: Window) -> dict[str, float]:
    """Return the SQL parameters that select the table's rows in the window."""
    first = first_row_after(database, table, window.start)
    last = window.end if window.live else math.inf
    return {"start": window.start, "end": window.end, "first": first, "last": last}
