"""The report of a journal. It only reads the journal, so the daemon may be running."""

import sqlite3
from collections.abc import Iterator
from heapq import merge
from pathlib import Path

from controller.errors import BadInput
from controller.journal import reading
from controller.kernel.run import Run
from controller.live.replay import Build, recover
from models.floor.model import FloorModel
from models.state.floor import Job, Vehicle
from shopfloor.common.text import figure
from shopfloor.history.figures import figures
from shopfloor.history.period import Bound, Extent, extent
from shopfloor.history.stoppages import stoppages
from shopfloor.history.window import RunningTask, Window, first_row_after
from shopfloor.reports.axes import TimeAxis, date_of
from shopfloor.reports.markup import abnormal, section, tag
from shopfloor.reports.orders_and_alarms import alarms_section, orders_section
from shopfloor.reports.page import Tile, floor_sections, page, short_table
from shopfloor.reports.timeline import Bar, Level, Timeline, levels, machine_names, resources_of

_KINDS = {"move": "carry", "drive": "carry", "take": "transfer", "give": "transfer"}  # by op
_SHARES = {
    "utilization": "Utilization",
    "availability": "Availability",
    "performance": "Performance",
    "quality": "Quality",
    "oee": "OEE",
}


def journal_report(
    folder: Path, build: Build, *, dry_run: bool = False, start: Bound = None, end: Bound = None
) -> str:
    """Return the HTML page.

    A long history takes seconds, so a daemon should call this in another process.
    """
    with reading.reading(folder) as database:
        run, differs = _last_run(database, build)
        model, whole = run.model, extent(database)
        window = whole.within(start, end)
        axis = TimeAxis(model.time_unit, None if dry_run else window)
        if not window.start < window.end:
            raise BadInput(f"{folder}: The period is empty. {_extent_text(whole, axis.unit)}")
        running = _running(database, run)
        resources = machine_names(model.devices)
        down = stoppages(database, resources, window, running)
        work = _work(database, window, running, run)
        timeline = Timeline(window.start, window.end, resources_of(model), down, work)
        tiles: list[Tile] = [("Tasks", f"{timeline.rows:,}", "")]
        wip = stations = orders = None
        if isinstance(model, FloorModel):
            since = sorted(job.created for job in run.state.jobs.values() if not job.lacks)
            measured = figures(database, model.plant, window, since, running)
            tiles, wip = _tiles(measured, axis.unit), _wip(database, window, since)
            rows = [
                (name, *(_percent(station[key], "%") for key in _SHARES))
                for name, station in measured["by_station"].items()
            ]
            stations = section("Stations", short_table(("Station", *_SHARES.values()), rows))
            orders = orders_section(database, window, axis)
        alarms = alarms_section(database, window)
    warning = "The journal's last steps cannot be replayed, so unfinished work may be missing."
    return page(
        model.name,
        "Dry run" if dry_run else "Control",
        _period(whole, window, axis),
        tiles,
        tag("p", abnormal(warning)) if differs else None,
        floor_sections(timeline, wip, axis),
        stations,
        orders,
        alarms,
    )


def _last_run(database: sqlite3.Connection, build: Build) -> tuple[Run, bool]:
    """Return the latest run, and whether its replay differs.

    Jobs and tasks get their rows when they end, so only the run knows the unfinished ones.
    """
    (newest,) = database.execute("SELECT max(id) FROM snapshots").fetchone()
    segment = reading.read_segment(database, newest, reading.read_meta(database)["step"])
    run, difference = recover(build(segment.snapshot.model_source), segment)
    return run, difference is not None


def _running(database: sqlite3.Connection, run: Run) -> list[RunningTask]:
    given = database.execute("SELECT resource, task, started FROM devices")
    return [
        RunningTask(resource, task.command.op, started, task.expected)
        for resource, number, started in given
        if (task := run.tasks.get(number))
    ]


def _work(
    database: sqlite3.Connection, window: Window, running: list[RunningTask], run: Run
) -> Iterator[Bar]:
    """Yield a bar for each task. The task has the times without holds; the trace has the job."""
    tasks, trace = (
        database.execute(
            f"SELECT {columns}, started, ended FROM {table} WHERE rowid >= ? ORDER BY rowid",
            [first_row_after(database, table, window.start)],
        )
        for table, columns in (("tasks", "resource, op"), ("activity", "resource, kind, job, part"))
    )
    kinds = _KINDS if isinstance(run.model, FloorModel) else {}
    traced, latest = next(trace, None), {}
    for resource, op, started, ended in tasks:
        # The step that receives a task's end may have a slightly later time.
        while traced and traced[5] <= ended * (1 + 1e-12):
            if traced[1] == "use":  # of a worker or a tool, which gets no task
                yield Bar._make(traced)
            latest[traced[0]], traced = traced, next(trace, None)
        row = latest.pop(resource, None)
        if started is not None and started < window.end:
            what = row[1:4] if row and row[5] >= started else (kinds.get(op, op), None, None)
            yield Bar._make((resource, *what, started, ended))
    movers = {task.command.resource: task.entity for task in run.tasks.values()}
    for task in running:
        mover, kind = movers[task.resource], kinds.get(task.op, task.op)
        job = mover.load if isinstance(mover, Vehicle) else mover
        kind = "empty" if kind == "carry" and not job else kind
        part = job.store.part.name if isinstance(job, Job) else None
        yield Bar(task.resource, kind, job.id if job else None, part, task.started, window.end)


def _wip(database: sqlite3.Connection, window: Window, since: list[float]) -> list[Level]:
    jobs = "FROM jobs WHERE rowid >= ? AND started < ?"
    values = first_row_after(database, "jobs", window.start), window.end
    begun = (time for (time,) in database.execute(f"SELECT started {jobs} ORDER BY 1", values))
    ended = (time for (time,) in database.execute(f"SELECT ended {jobs} ORDER BY rowid", values))
    return levels(merge(begun, since), ended, window.start, window.end)


def _percent(share: float | None, sign: str = "") -> str:
    return "-" if share is None else f"{100 * share:.1f}{sign}"


def _tiles(measured: dict[str, float | None], unit: str) -> list[Tile]:
    return [
        ("Jobs made", figure(measured["made"]), ""),
        ("Scrapped", figure(measured["scrapped"]), ""),
        ("Throughput", figure(measured["throughput"]), f"/{unit}"),
        ("Cycle time", figure(measured["cycle_time"]), unit),
        ("WIP", figure(measured["wip"]), "jobs"),
        ("Utilization", _percent(measured["utilization"]), "%"),
        ("OEE", _percent(measured["oee"]), "%"),
    ]


def _extent_text(whole: Extent, unit: str) -> str:
    first, last = (
        f"{date_of(whole.window, time)} ({TimeAxis(unit).moment(time)})"
        for time in (whole.window.start, whole.window.end)
    )
    return f"The history runs from {first} to {last}. Give a start and a later end in that range."


def _period(whole: Extent, window: Window, axis: TimeAxis) -> str:
    text = f"From {axis.moment(window.start)} to {axis.moment(window.end)}"
    if date := date_of(window, window.end):
        zone = date.astimezone().tzname()
        text += f" {zone}." if axis.dates else f", against the emulator, on {date} {zone}."
    if whole.pruned and window.start == whole.window.start:
        text += " Earlier history has been pruned."
    return text
