"""The journal's tasks as samples of the plant's times."""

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

KEPT_BACK_S = 0.5  # between a task's issue and its start
LATEST = 2000  # measurements of one time
_BLIND_DEVICE = "link down", "frozen heartbeat", "foreign commander", "not ready"
_BLIND_CELL = "outage", "model error", "journal"


@dataclass
class Measurements:
    samples: dict[Key, Sample] = field(default_factory=lambda: defaultdict(Sample))
    left_out: Counter[str] = field(default_factory=Counter)  # tasks, by the reason
    timed: set[str] = field(default_factory=set)  # stations with no PLC to measure


class Row(NamedTuple):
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
    reader = _Reader(database, plant, window)
    rows = database.execute(
        f"SELECT {', '.join(Row._fields)} FROM tasks WHERE rowid >= ? AND ended <= ?"
        " AND op IN ('process', 'setup') ORDER BY rowid",
        [first_row_after(database, "tasks", window.start), window.end],
    )
    for row in rows:
        reader.add(Row._make(row))
    return reader.finish()


class _Reader:
    def __init__(self, database: sqlite3.Connection, plant: Plant, window: Window) -> None:
        self._plant, self._window, self._found = plant, window, Measurements()
        timed = database.execute("SELECT resource FROM devices WHERE handshake = 'timed'")
        self._found.timed = {resource.rpartition(".")[0] for (resource,) in timed}
        # A part's number may have changed since, so its name comes from the trace.
        traced = "SELECT DISTINCT job, part FROM activity WHERE kind IN ('process', 'setup')"
        self._parts: dict[int, str] = dict(database.execute(traced))
        self._numbered = {number: name for name, number in plant.part_numbers().items()}
        self._blind: dict[str, list[Span]] = defaultdict(list)  # when an end was heard of late
        self._resolved: dict[int, float] = {}
        self._read_alarms(database)
        self._stopped: set[tuple[int, int, str]] = set()
        self._busy: dict[str, float] = defaultdict(float)  # by machine, since its last fault
        self._up_since: dict[str, float] = {}

    def _read_alarms(self, database: sqlite3.Connection) -> None:
        alarms = database.execute("SELECT kind, subject, raised_at, cleared_at FROM alarms")
        for kind, subject, raised_at, cleared_at in alarms:
            cleared = math.inf if cleared_at is None else self._window.time(cleared_at)
            if kind in _BLIND_DEVICE or kind in _BLIND_CELL:
                raised = self._window.time(raised_at)
                self._blind["" if kind in _BLIND_CELL else subject].append((raised, cleared))
            elif kind == "fault" and cleared_at is not None:
                lasted = max(0.0, cleared_at - raised_at) / self._window.unit_s
                self._resolved[int(subject.split()[-1])] = lasted

    def add(self, row: Row) -> None:
        station = row.resource.rpartition(".")[0]
        if station in self._found.timed or row.started is None:
            self._found.left_out["timed" if station in self._found.timed else "aborted"] += 1
            return
        high, low, number, recipe, part_number, *_ = json.loads(row.args)
        job, time = high << 16 | low, row.ended - row.started
        part = self._parts.get(job) or self._numbered.get(part_number, "")
        step = self._step(part, number, station, recipe)
        failed = row.outcome == "fault" and not _is_verdict(row, step)
        self._wear(row, station, time, failed)
        reason = self._flaw(row, station, row.started) if step else "not in the plant file"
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

    def _flaw(self, row: Row, station: str, started: float) -> str | None:
        if row.outcome in ("doubt", "cancelled"):
            return "aborted" if row.outcome == "cancelled" else "in doubt"
        if (started - row.issued) * self._window.unit_s > KEPT_BACK_S:
            return "held"
        margin = KEPT_BACK_S / self._window.unit_s
        spans = (span for name in ("", station, row.resource) for span in self._blind.get(name, ()))
        unheard = any(start < row.ended + margin and end > started for start, end in spans)
        return "out of contact" if unheard else None

    def _wear(self, row: Row, station: str, time: float, failed: bool) -> None:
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
        keys = (("stations", station, "failures", it) for it in ("uptime", "repair"))
        return (self._found.samples[key] for key in keys)

    def _uptime(self, machine: str, until: float) -> float:
        failures = self._plant.stations[machine.rpartition(".")[0]].failures
        by_calendar = failures and failures.clock == "calendar"
        return max(0.0, until - self._up_since[machine]) if by_calendar else self._busy[machine]

    def finish(self) -> Measurements:
        for machine in self._up_since:
            uptimes, _ = self._failures(machine.rpartition(".")[0])
            uptimes.cut_short.append(self._uptime(machine, self._window.end))
        for key, sample in self._found.samples.items():
            if key[0] == "parts":
                self._drop_outliers(sample)
            if len(sample.times) > LATEST:
                kept = round(len(sample.cut_short) * LATEST / len(sample.times))
                del sample.times[:-LATEST], sample.cut_short[: len(sample.cut_short) - kept]
        return self._found

    def _drop_outliers(self, sample: Sample) -> None:
        """A short stop of the daemon leaves no alarm. This is Tukey's far fence, on logarithms."""
        if len(sample.times) >= MIN_MEASUREMENTS:
            low, median, high = quantiles(sample.times)
            fence = max(high * (high / low) ** 3, 3 * median) if low > 0 else math.inf
            if count := sum(time > fence for time in sample.times):
                self._found.left_out["far too long"] += count
                sample.times[:] = [time for time in sample.times if time <= fence]


def _is_verdict(row: Row, step: Step | None) -> bool:
    """Scrap and rework come as faults, at the end of a whole task."""
    if row.op != "process" or not (verdict := RESULTS.get(row.code)):
        return False
    return step is None or (step.scrap if verdict == SCRAP else step.rework) is not None
