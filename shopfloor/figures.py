"""Figures over a window of the past, from the journal's tables. docs/console.md defines them.

SQLite does the sums. It lets go of the GIL, so a long window leaves the control loop alone.
"""

import json
import math
import sqlite3
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from controller.live.records import to_json
from models.plant.schema import Plant

Span = tuple[float, float]

_CLIPPED = "max(0.0, min(ended, :end) - max(started, :start))"
_ROWS = "rowid >= :first AND ended <= :last"
_STOPPED_TASK = "fault", "in doubt", "aborted"
_STOPPED_DEVICE = (
    "link down", "frozen heartbeat", "unknown version", "foreign commander", "not ready",
    "misplaced",
)  # fmt: skip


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


class Running(NamedTuple):
    """A task that has no row yet."""

    resource: str
    op: str
    started: float
    expected: float


def figures(
    database: sqlite3.Connection,
    plant: Plant,
    window: Window,
    jobs_since: Sequence[float] = (),
    running: Sequence[Running] = (),
) -> dict[str, Any]:
    """`jobs_since` has the start of each job that has not ended. Nothing to measure is None."""
    length = window.end - window.start
    made, scrapped, cycle_time, job_time = database.execute(
        "SELECT count(*) FILTER (WHERE state = 'done' AND ended <= :end),"
        " count(*) FILTER (WHERE state = 'scrapped' AND ended <= :end),"
        " avg(ended - started) FILTER (WHERE state = 'done' AND ended <= :end),"
        f" total({_CLIPPED}) FROM jobs WHERE {_ROWS}",
        _bounds(database, "jobs", window),
    ).fetchone()
    job_time += sum(max(0.0, window.end - max(since, window.start)) for since in jobs_since)
    times = _station_times(database, plant, window, running)
    return {
        "start": window.start,
        "end": window.end,
        "made": made,
        "scrapped": scrapped,
        "throughput": _ratio(made, length),
        "wip": _ratio(job_time, length),
        "cycle_time": cycle_time,
        **_effectiveness(sum(times.values(), Counter())),
        "by_station": {name: _effectiveness(it) for name, it in times.items()},
    }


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


def _bounds(database: sqlite3.Connection, table: str, window: Window) -> dict[str, float]:
    first = first_row_after(database, table, window.start)
    last = window.end if window.live else math.inf
    return {"start": window.start, "end": window.end, "first": first, "last": last}


def _ratio(amount: float, base: float) -> float | None:
    return amount / base if base > 0 else None


def _effectiveness(time: Any) -> dict[str, float | None]:
    operating = time["all"] - time["down"] - time["setup"]
    return {
        "utilization": _ratio(time["process"], time["all"]),
        "availability": _ratio(max(0.0, operating), time["all"]),
        "performance": _ratio(time["ideal"], operating),
        "quality": _ratio(time["good"], time["ideal"]),
        "oee": _ratio(time["good"], time["all"]),
    }


def _station_times(
    database: sqlite3.Connection, plant: Plant, window: Window, running: Sequence[Running]
) -> dict[str, Any]:
    """Machine time, by station and by what became of it."""
    times: dict[str, Any] = {name: Counter() for name in plant.stations}
    machines = {
        f"{name}.{number}": times[name]
        for name, station in plant.stations.items()
        for number in range(1, station.machines + 1)
    }
    down = stoppages(database, machines, window, running)
    for machine, time in machines.items():
        time["all"] += window.end - window.start
        time["down"] += sum(end - start for start, end in down.get(machine, ()))
    for machine, op, spent in _task_times(database, window, running):
        if machine in machines:
            machines[machine][op] += spent
    for machine, ideal, good in _ideal_times(database, plant, window, running):
        if machine in machines:
            machines[machine].update(ideal=ideal, good=good)
    return times


def _task_times(
    database: sqlite3.Connection, window: Window, running: Sequence[Running]
) -> Iterator[tuple[str, str, float]]:
    yield from database.execute(
        f"SELECT resource, op, total({_CLIPPED}) FROM tasks WHERE {_ROWS}"
        " AND op IN ('process', 'setup') AND started IS NOT NULL GROUP BY resource, op",
        _bounds(database, "tasks", window),
    )
    for task in running:
        yield task.resource, task.op, max(0.0, window.end - max(task.started, window.start))


def _ideal_times(
    database: sqlite3.Connection, plant: Plant, window: Window, running: Sequence[Running]
) -> Iterator[tuple[str, float, float]]:
    """What the plant file allows for the steps made, and for those of them that were not lost."""
    rows = database.execute(
        "SELECT resource, part, step, total(share), total(share * good) FROM ("
        " SELECT resource, part, step, started,"
        f"  coalesce({_CLIPPED} / (ended - started), 1) AS share,"
        "  rowid = max(rowid) OVER (PARTITION BY job, step) AND job NOT IN"
        "  (SELECT job FROM jobs WHERE rowid >= :jobs AND state = 'scrapped') AS good"
        f" FROM activity WHERE {_ROWS} AND kind = 'process'"
        ") WHERE started < :end GROUP BY resource, part, step",
        _bounds(database, "activity", window)
        | {"jobs": first_row_after(database, "jobs", window.start)},
    )
    for machine, part, number, steps, good in rows:
        route = plant.parts[part].route if part in plant.parts else []
        if number and number <= len(route):  # the plant may have been edited since
            step = route[number - 1]
            batch = plant.stations[step.station].batch
            ideal = step.time.moments()[0] / (batch.size if batch else 1)
            yield machine, steps * ideal, good * ideal
    for task in running:
        if task.op == "process":
            end = min(window.end, task.started + task.expected)
            earned = max(0.0, end - max(task.started, window.start))
            yield task.resource, earned, earned


def stoppages(
    database: sqlite3.Connection,
    resources: Collection[str],
    window: Window,
    running: Sequence[Running] = (),
) -> dict[str, list[Span]]:
    """When each was stopped by an alarm or out of service. Its spans do not overlap."""
    spans: dict[str, list[Span]] = defaultdict(list)
    for name, span in _alarmed(database, window):
        spans[name].append(span)
    for name, (start, end) in _out_of_service(database, window):
        if end > window.start and start < window.end and name in resources:
            spans[name].append((_free_from(database, name, start, window, running), end))
    found = {
        name: _merged([*spans[name], *spans[name.rpartition(".")[0]]], window) for name in resources
    }
    return {name: merged for name, merged in found.items() if merged}


def _alarmed(database: sqlite3.Connection, window: Window) -> Iterator[tuple[str, Span]]:
    alarms = database.execute(
        "SELECT kind, subject, raised_at, cleared_at FROM alarms WHERE ended IS NULL OR ended > ?",
        [window.start],
    )
    tasks: dict[int, Span] = {}
    for kind, subject, raised_at, cleared_at in alarms.fetchall():
        span = window.time(raised_at), window.time(cleared_at)
        if kind in _STOPPED_DEVICE:
            yield subject, span
        elif kind in _STOPPED_TASK:
            tasks[int(subject.split()[-1])] = span
    if tasks:
        earliest = min(start for start, _ in tasks.values()) - 60 / window.unit_s
        for task, resource in database.execute(
            "SELECT task, resource FROM tasks WHERE rowid >= ?"
            " AND task IN (SELECT value FROM json_each(?))",
            [first_row_after(database, "tasks", earliest), to_json(list(tasks))],
        ):
            yield resource, tasks[task]


def _out_of_service(database: sqlite3.Connection, window: Window) -> Iterator[tuple[str, Span]]:
    since: dict[str, float] = {}
    sql = "SELECT args, time FROM acts WHERE act = 'service' AND refusal IS NULL ORDER BY rowid"
    for text, time in database.execute(sql).fetchall():
        args = json.loads(text)
        name = args["resource"]
        name += "" if "." in name and name.rpartition(".")[2].isdecimal() else ".1"
        if not args["on"]:
            since.setdefault(name, time)
        elif name in since:
            yield name, (since.pop(name), time)
    for name, time in since.items():
        yield name, (time, window.end)


def _free_from(
    database: sqlite3.Connection,
    resource: str,
    time: float,
    window: Window,
    running: Sequence[Running],
) -> float:
    """The end of the task that it had at `time`, which it finishes though it is out of service."""
    if any(it.resource == resource and it.started <= time for it in running):
        return window.end
    task = database.execute(
        "SELECT started, ended FROM tasks WHERE rowid >= ? AND resource = ? ORDER BY rowid LIMIT 1",
        [first_row_after(database, "tasks", max(time, window.start)), resource],
    ).fetchone()
    return float(task[1]) if task and task[0] is not None and task[0] <= time else time


def _merged(spans: Iterable[Span], window: Window) -> list[Span]:
    merged: list[Span] = []
    for start, end in sorted(spans):
        start, end = max(start, window.start), min(end, window.end)
        if merged and start <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(end, merged[-1][1])
        elif start < end:
            merged.append((start, end))
    return merged


def bars(database: sqlite3.Connection, window: Window, limit: int, *, plant: bool) -> str:
    """The latest `limit` of a Gantt chart, as JSON: [resource, kind, job, start, end].

    A machine's bar is its task, and so leaves out the time that a hold kept the task back.
    """
    rows = "SELECT resource, op AS kind, NULL AS job, started, ended FROM tasks"
    rows += " WHERE rowid >= :first AND started < :end"
    if plant:
        job = "json_extract(args, '$[0]') * 65536 + json_extract(args, '$[1]')"
        rows = (
            f"{rows.replace('NULL', job)} AND op IN ('process', 'setup') UNION ALL"
            " SELECT resource, kind, job, started, ended FROM activity"
            " WHERE rowid >= :moves AND started < :end AND kind IN ('carry', 'empty')"
        )
    moves = first_row_after(database, "activity", window.start)
    (text,) = database.execute(
        "SELECT json_group_array(json_array(resource, kind, job, started, ended))"
        f" FROM ({rows} ORDER BY ended DESC LIMIT :limit)",
        _bounds(database, "tasks", window) | {"moves": moves, "limit": limit},
    ).fetchone()
    return str(text)
