"""Reading the journal's tasks as samples of the plant's times.

The tasks are read in the order in which they ended. A task is left out, and counted by reason, if
its duration is not the machine's real time: for example, it was held, aborted or retried, or the
controller had no contact with the PLC. A task that ends in a fault is kept as a time that was cut
short. Each fault also gives one uptime and one repair time.
"""

import json
import math
import sqlite3
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from statistics import quantiles
from typing import NamedTuple

from models.analysis.fits import MIN_MEASUREMENTS, Sample
from models.floor.quality import RESULTS, SCRAP
from models.plant.rewriting import Key
from models.plant.schema import Plant, Step
from shopfloor.history.window import Span, Window, first_row_after

HELD_S = 0.5  # a task that starts later than this after its issue was held
MAX_MEASUREMENTS = 2000  # of one time; the latest are kept
_DEVICE_UNOBSERVED = "link down", "frozen heartbeat", "foreign commander", "not ready"
_CELL_UNOBSERVED = "outage", "model error", "journal"


@dataclass
class Measurements:
    """The samples of each time in the plant file, and what could not be measured."""

    samples: dict[Key, Sample] = field(default_factory=lambda: defaultdict(Sample))
    left_out: Counter[str] = field(default_factory=Counter)  # tasks, by the reason
    without_plc: set[str] = field(default_factory=set)  # stations with no PLC to measure


class TaskRow(NamedTuple):
    """The columns of the journal's `tasks` table that calibration reads."""

    task: int
    resource: str
    op: str
    args: str
    outcome: str
    code: int
    issued: float
    started: float | None
    ended: float


def measure(database: sqlite3.Connection, plant: Plant, window: Window) -> Measurements:
    """Return the samples of the plant's times, from the tasks that ended in the window."""
    reader = _Reader(database, plant, window)
    rows = database.execute(
        f"SELECT {', '.join(TaskRow._fields)} FROM tasks WHERE rowid >= ? AND ended <= ?"
        " AND op IN ('process', 'setup') ORDER BY rowid",
        [first_row_after(database, "tasks", window.start), window.end],
    )
    for row in rows:
        reader.add(TaskRow._make(row))
    return reader.finish()


class _Reader:
    def __init__(self, database: sqlite3.Connection, plant: Plant, window: Window) -> None:
        self._plant, self._window, self._found = plant, window, Measurements()
        without_plc = database.execute("SELECT resource FROM devices WHERE handshake = 'timed'")
        self._found.without_plc = {resource.rpartition(".")[0] for (resource,) in without_plc}
        # A part's number may have changed since, so its name comes from the trace.
        traced = "SELECT DISTINCT job, part FROM activity WHERE kind IN ('process', 'setup')"
        self._parts: dict[int, str] = dict(database.execute(traced))
        self._numbered = {number: name for name, number in plant.part_numbers().items()}
        # The periods in which the end of a task may have been seen late. "" is the whole cell.
        self._unobserved: dict[str, list[Span]] = defaultdict(list)
        self._resolved: dict[int, float] = {}
        self._read_alarms(database)
        self._stopped: set[tuple[int, int, str]] = set()
        self._busy: dict[str, float] = defaultdict(float)  # by machine, since its last fault
        self._up_since: dict[str, float] = {}

    def _read_alarms(self, database: sqlite3.Connection) -> None:
        alarms = database.execute("SELECT kind, subject, raised_at, cleared_at FROM alarms")
        for kind, subject, raised_at, cleared_at in alarms:
            cleared = math.inf if cleared_at is None else self._window.time(cleared_at)
            if kind in _DEVICE_UNOBSERVED or kind in _CELL_UNOBSERVED:
                raised = self._window.time(raised_at)
                self._unobserved["" if kind in _CELL_UNOBSERVED else subject].append(
                    (raised, cleared)
                )
            elif kind == "fault" and cleared_at is not None:
                lasted = max(0.0, cleared_at - raised_at) / self._window.unit_s
                self._resolved[int(subject.split()[-1])] = lasted

    def add(self, row: TaskRow) -> None:
        """Add a task's duration to its sample, or count why the task is left out."""
        station = row.resource.rpartition(".")[0]
        if station in self._found.without_plc or row.started is None:
            self._found.left_out["timed" if station in self._found.without_plc else "aborted"] += 1
            return
        high, low, number, recipe, part_number, *_ = json.loads(row.args)
        job, time = high << 16 | low, row.ended - row.started
        part = self._parts.get(job) or self._numbered.get(part_number, "")
        step = self._step(part, number, station, recipe)
        failed = row.outcome == "fault" and not _is_quality_result(row, step)
        self._track_failures(row, station, time, failed)
        reason = (
            self._reason_to_omit(row, station, row.started) if step else "not in the plant file"
        )
        if (attempt := (job, number, row.op)) in self._stopped:
            self._stopped.remove(attempt)
            reason = reason or "retried"
        if failed or row.outcome in ("doubt", "cancelled"):
            self._stopped.add(attempt)
        if reason:
            self._found.left_out[reason] += 1
            return
        key = "parts", part, "route", number - 1, "time" if row.op == "process" else "setup"
        sample = self._found.samples[key]
        (sample.cut_short if failed else sample.times).append(time)

    def _step(self, part: str, number: int, station: str, recipe: int) -> Step | None:
        route = self._plant.parts[part].route if part in self._plant.parts else []
        step = route[number - 1] if 0 < number <= len(route) else None
        return step if step and (step.station, step.recipe) == (station, recipe) else None

    def _reason_to_omit(self, row: TaskRow, station: str, started: float) -> str | None:
        if row.outcome in ("doubt", "cancelled"):
            return "aborted" if row.outcome == "cancelled" else "in doubt"
        if (started - row.issued) * self._window.unit_s > HELD_S:
            return "held"
        margin = HELD_S / self._window.unit_s
        spans = (
            span for name in ("", station, row.resource) for span in self._unobserved.get(name, ())
        )
        unobserved = any(start < row.ended + margin and end > started for start, end in spans)
        return "out of contact" if unobserved else None

    def _track_failures(self, row: TaskRow, station: str, time: float, failed: bool) -> None:
        if station not in self._plant.stations:
            return
        machine = row.resource
        self._busy[machine] += time * (row.op == "process")
        self._up_since.setdefault(machine, self._window.start)
        if failed:
            uptimes, repairs = self._failures(station)
            uptimes.times.append(self._uptime(machine, row.ended))
            lasted, left = self._resolved.get(row.task, math.inf), self._window.end - row.ended
            (repairs.times if lasted <= left else repairs.cut_short).append(min(lasted, left))
            self._busy[machine], self._up_since[machine] = 0.0, row.ended + min(lasted, left)

    def _failures(self, station: str) -> Iterator[Sample]:
        keys = (("stations", station, "failures", name) for name in ("uptime", "repair"))
        return (self._found.samples[key] for key in keys)

    def _uptime(self, machine: str, until: float) -> float:
        failures = self._plant.stations[machine.rpartition(".")[0]].failures
        by_calendar = failures and failures.clock == "calendar"
        return max(0.0, until - self._up_since[machine]) if by_calendar else self._busy[machine]

    def finish(self) -> Measurements:
        """Add the uptimes that have not ended, trim the samples, and return them."""
        for machine in self._up_since:
            uptimes, _ = self._failures(machine.rpartition(".")[0])
            uptimes.cut_short.append(self._uptime(machine, self._window.end))
        for key, sample in self._found.samples.items():
            if key[0] == "parts":
                self._drop_outliers(sample)
            if len(sample.times) > MAX_MEASUREMENTS:
                kept = round(len(sample.cut_short) * MAX_MEASUREMENTS / len(sample.times))
                del (
                    sample.times[:-MAX_MEASUREMENTS],
                    sample.cut_short[: len(sample.cut_short) - kept],
                )
        return self._found

    def _drop_outliers(self, sample: Sample) -> None:
        """Drop the times beyond Tukey's far fence, which is computed on their logarithms.

        A short stop of the daemon makes a task look long, but leaves no alarm.
        """
        if len(sample.times) >= MIN_MEASUREMENTS:
            low, median, high = quantiles(sample.times)
            fence = max(high * (high / low) ** 3, 3 * median) if low > 0 else math.inf
            if count := sum(time > fence for time in sample.times):
                self._found.left_out["far too long"] += count
                sample.times[:] = [time for time in sample.times if time <= fence]


def _is_quality_result(row: TaskRow, step: Step | None) -> bool:
    """Return whether a fault code only reports scrap or rework, at the end of a whole task."""
    if row.op != "process" or not (verdict := RESULTS.get(row.code)):
        return False
    return step is None or (step.scrap if verdict == SCRAP else step.rework) is not None
