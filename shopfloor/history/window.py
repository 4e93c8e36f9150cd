"""A stretch of the past, and which of the journal's rows lie in it."""

import math
import sqlite3
from dataclasses import dataclass
from typing import NamedTuple

Span = tuple[float, float]


@dataclass(frozen=True, slots=True)
class Window:
    """From `start` to `end` in model time. Alarms go by the date, so `end_at` ties it in."""

    start: float
    end: float
    end_at: float  # Unix time
    unit_s: float  # real seconds in one unit of model time
    live: bool = False  # what ended after `end` was under way then, and is given as such

    def time(self, at: float | None) -> float:
        return self.end if at is None else self.end + (at - self.end_at) / self.unit_s

    def at(self, time: float) -> float:
        return self.end_at + (time - self.end) * self.unit_s


class RunningTask(NamedTuple):
    """A task that has no row yet."""

    resource: str
    op: str
    started: float
    expected: float


def first_row_after(database: sqlite3.Connection, table: str, time: float) -> int:
    """`jobs`, `tasks` and `activity` are in order of their ends, so halving finds it."""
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
    first = first_row_after(database, table, window.start)
    last = window.end if window.live else math.inf
    return {"start": window.start, "end": window.end, "first": first, "last": last}
