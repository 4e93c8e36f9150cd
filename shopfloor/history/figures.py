"""Throughput, WIP and OEE over a period. docs/operate/operating.md defines them."""

import sqlite3
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from models.plant.schema import Plant
from shopfloor.history.stoppages import stoppages
from shopfloor.history.window import RunningTask, Window, bounds, first_row_after

_CLIPPED = "max(0.0, min(ended, :end) - max(started, :start))"
_ROWS = "rowid >= :first AND ended <= :last"


def figures(
    database: sqlite3.Connection,
    plant: Plant,
    window: Window,
    jobs_since: Sequence[float] = (),
    running: Sequence[RunningTask] = (),
) -> dict[str, Any]:
    """Return the measures of the cell and of each station. A measure with no data is None.

    `jobs_since` has the start of each job that has not ended.
    """
    length = window.end - window.start
    made, scrapped, cycle_time, job_time = database.execute(
        "SELECT count(*) FILTER (WHERE state = 'done' AND ended <= :end),"
        " count(*) FILTER (WHERE state = 'scrapped' AND ended <= :end),"
        " avg(ended - started) FILTER (WHERE state = 'done' AND ended <= :end),"
        f" total({_CLIPPED}) FROM jobs WHERE {_ROWS}",
        bounds(database, "jobs", window),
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
        "by_station": {name: _effectiveness(time) for name, time in times.items()},
    }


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
    database: sqlite3.Connection, plant: Plant, window: Window, running: Sequence[RunningTask]
) -> dict[str, Any]:
    """Return each station's machine time, divided by how it was spent."""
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
    database: sqlite3.Connection, window: Window, running: Sequence[RunningTask]
) -> Iterator[tuple[str, str, float]]:
    yield from database.execute(
        f"SELECT resource, op, total({_CLIPPED}) FROM tasks WHERE {_ROWS}"
        " AND op IN ('process', 'setup') AND started IS NOT NULL GROUP BY resource, op",
        bounds(database, "tasks", window),
    )
    for task in running:
        yield task.resource, task.op, max(0.0, window.end - max(task.started, window.start))


def _ideal_times(
    database: sqlite3.Connection, plant: Plant, window: Window, running: Sequence[RunningTask]
) -> Iterator[tuple[str, float, float]]:
    """Yield each machine's ideal time for all its steps, and for the steps that were good.

    The ideal time is the mean in the plant file. A step is good unless it was repeated or its job
    was scrapped.
    """
    rows = database.execute(
        "SELECT resource, part, step, total(share), total(share * good) FROM ("
        " SELECT resource, part, step, started,"
        f"  coalesce({_CLIPPED} / (ended - started), 1) AS share,"
        "  rowid = max(rowid) OVER (PARTITION BY job, step) AND job NOT IN"
        "  (SELECT job FROM jobs WHERE rowid >= :jobs AND state = 'scrapped') AS good"
        f" FROM activity WHERE {_ROWS} AND kind = 'process'"
        ") WHERE started < :end GROUP BY resource, part, step",
        bounds(database, "activity", window)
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
