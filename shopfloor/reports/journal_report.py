"""The report of a journal. It only reads the journal, so the daemon may be running."""

import sqlite3
from collections.abc import Iterator
from heapq import merge
from itertools import chain
from pathlib import Path
from typing import Any

from controller.errors import BadInput
from controller.journal import reading
from controller.journal.schema import JOB_OF_TASK, column_sql
from controller.kernel.run import Run
from controller.live.replay import Build
from models.floor.model import FloorModel
from models.state.floor import Job, Vehicle
from shopfloor.common.units import Unit, measure_units
from shopfloor.config.shifts import Shifts
from shopfloor.history.cell_state import last_run, stored_state
from shopfloor.history.figures import figures
from shopfloor.history.ledger import BLOCKED, closed_spans, machine_names
from shopfloor.history.ongoing import Ongoing, delayed_jobs
from shopfloor.history.period import Bound, Extent, extent
from shopfloor.history.reasons import Losses
from shopfloor.history.shifts import Schedule, Shift
from shopfloor.history.steps import Steps
from shopfloor.history.stoppages import maintenance, stoppages
from shopfloor.history.traffic import CHARGE, WAIT, journal_waits
from shopfloor.history.window import Window, first_row_after
from shopfloor.reports.axes import TimeAxis, date_of, zone_name
from shopfloor.reports.loads import Measured
from shopfloor.reports.losses import machines_section, people_section, reasons_section
from shopfloor.reports.markup import abnormal, joined, percent, section, tag
from shopfloor.reports.measured_values import measures_section
from shopfloor.reports.orders_and_alarms import alarms_section, orders_section
from shopfloor.reports.page import (
    PERCENT,
    PIECES,
    Tile,
    floor_sections,
    measure_tile,
    page,
    short_table,
)
from shopfloor.reports.timeline import DELAY, Bar, Level, Stops, Timeline, levels, resources_of
from shopfloor.reports.traffic import traffic_section

_KINDS = dict.fromkeys(("move", "drive"), "carry")  # by op
_KINDS |= dict.fromkeys(("take", "give", "load", "unload"), "transfer")
_KINDS |= dict.fromkeys(("start-charging", "stop-charging"), CHARGE)
_WITHOUT_TASK = "use", BLOCKED, DELAY, WAIT, CHARGE  # these kinds are only in the trace
_SHARES = {
    "load": "Load",
    "utilization": "Utilization",
    "availability": "Availability",
    "performance": "Performance",
    "quality": "Quality",
    "oee": "OEE",
}
_NO_REPLAY = "The journal's last steps cannot be replayed, so unfinished work may be missing."
_NO_BLOCKING = "An earlier release wrote this journal, so blocked time is shown as starved."


def journal_report(
    folder: Path,
    build: Build,
    *,
    dry_run: bool = False,
    start: Bound = None,
    end: Bound = None,
    shift: str | None = None,
    shifts: Shifts | None = None,
) -> str:
    """Return the HTML page for a period, or for the `shift` that a user names among the `shifts`.

    A long history takes seconds, so a daemon should call this in another process.
    """
    with reading.reading(folder) as database:
        run, differs = last_run(database, build)
        model, whole, state = run.model, extent(database), stored_state(database, run)
        window, now, warnings = whole.within(start, end), state.now, [_NO_REPLAY] * differs
        axis = TimeAxis(model.time_unit, None if dry_run else window)
        title = ""
        if shift is not None:
            schedule = Schedule(database, state, shifts or {})
            chosen = schedule.find(shift)
            window, axis = schedule.window(chosen), TimeAxis(model.time_unit, schedule.clock)
            title = f"Shift {chosen.id}. " if chosen.name else "Between two shifts. "
            warnings += _incomplete(chosen, window, axis)
        if not window.start < window.end:
            raise BadInput(f"{folder}: The period is empty. {_extent_text(whole, axis.unit)}")
        losses = Losses(database, state, window)
        stops = _stops(database, window, now, run)
        work = _work(database, window, now, run)
        timeline = Timeline(window.start, window.end, resources_of(model), stops, work)
        tiles: list[Tile] = [("Tasks", f"{timeline.rows:,}", "")]
        wip = measured = stations = machines = orders = traffic = None
        if isinstance(model, FloorModel):
            found = figures(database, model.plant, window, now)
            tiles, wip = (
                _tiles(found | {"reworked": losses.reworked}, axis.unit),
                _wip(database, window, now),
            )
            measured = Measured(found["by_station"], found["by_machine"])
            warnings += [*found["warnings"], *[_NO_BLOCKING] * (not run.state.splits_time)]
            rows = [
                (name, *(percent(station[key]) for key in _SHARES))
                for name, station in found["by_station"].items()
            ]
            stations = section("Stations", short_table(("Station", *_SHARES.values()), rows))
            machines = machines_section(found, axis)
            orders = orders_section(database, window, axis)
            if run.state.traffic:
                waits = journal_waits(database, window, now.standing)
                traffic = traffic_section(model.plant, waits)
        values = measures_section(database, window, axis)
        alarms = alarms_section(database, window, axis)
        people = people_section(database, window, axis)
    return page(
        model.name,
        "Dry run" if dry_run else "Control",
        title + _period(whole, window, axis),
        tiles,
        joined(tag("p", abnormal(warning)) for warning in warnings),
        floor_sections(timeline, wip, axis, measured),
        traffic,
        stations,
        values,
        machines,
        reasons_section(losses, axis),
        orders,
        alarms,
        people,
    )


def _incomplete(shift: Shift, window: Window, axis: TimeAxis) -> Iterator[str]:
    if shift.end > window.end:
        yield f"This shift is not complete. The figures are those up to {axis.moment(window.end)}."
    if shift.start < window.start:
        yield f"The journal has this shift only from {axis.moment(window.start)} on."


def _stops(database: sqlite3.Connection, window: Window, now: Ongoing, run: Run) -> Stops:
    down = stoppages(database, machine_names(resources_of(run.model)), window, now)
    if not isinstance(run.model, FloorModel):
        return Stops(down)
    closed = closed_spans(run.model.plant, now.origin, window.start, window.end)
    return Stops(down, maintenance(database, window, now), closed)


def _work(database: sqlite3.Connection, window: Window, now: Ongoing, run: Run) -> Iterator[Bar]:
    """Yield a bar for each task. The task has the times without holds; the trace has the job."""
    tasks, trace = (
        database.execute(
            f"SELECT {columns}, started, ended FROM {table}"
            " WHERE rowid >= ? AND coalesce(started, ended) <= ? ORDER BY rowid",
            [first_row_after(database, table, window.start), window.end],
        )
        for table, columns in (
            ("tasks", f"resource, op, {JOB_OF_TASK}, json_extract(args, '$[4]')"),
            ("activity", "resource, kind, job, part"),
        )
    )
    steps = Steps(run.model.plant) if isinstance(run.model, FloorModel) else None
    kinds = _KINDS if steps else {}
    traced, latest = next(trace, None), {}
    for resource, op, job, part, started, ended in tasks:
        # The step that receives a task's end may have a slightly later time.
        while traced and traced[5] <= ended * (1 + 1e-12):
            if traced[1] in _WITHOUT_TASK:
                yield Bar._make(traced)
            else:
                latest[traced[0]] = traced
            traced = next(trace, None)
        row = latest.pop(resource, None)
        if started is None or started >= window.end:
            continue
        if row and row[5] >= started:
            yield Bar._make((*row[:4], started, ended))
        elif steps and op in ("process", "setup"):  # such as a piece that is not its lot's last
            yield Bar(resource, op, job, steps.part(None, part) or None, started, ended)
        else:
            yield Bar(resource, kinds.get(op, op), None, None, started, ended)
    later = chain([traced], trace) if traced else ()
    yield from (Bar._make(row) for row in later if row[1] in _WITHOUT_TASK)
    for machine, since in now.blocked.items():
        yield Bar(machine, BLOCKED, None, None, since, window.end)
    for each in now.standing:
        yield Bar(each.resource, each.kind, None, None, each.since, window.end)
    for station, job, part, since in delayed_jobs(run):
        yield Bar(station, DELAY, job, part, since, window.end)
    movers = {task.command.resource: task.entity for task in run.tasks.values()}
    for task in now.tasks:
        mover, kind = movers[task.resource], kinds.get(task.op, task.op)
        job = mover.load if isinstance(mover, Vehicle) else mover
        kind = "empty" if kind == "carry" and not job else kind
        part = job.store.part.name if isinstance(job, Job) else None
        yield Bar(task.resource, kind, job.id if job else None, part, task.started, window.end)


def _wip(database: sqlite3.Connection, window: Window, now: Ongoing) -> list[Level]:
    jobs = f"{column_sql(database, 'jobs', 'pieces')} FROM jobs WHERE rowid >= ? AND started < ?"
    values = first_row_after(database, "jobs", window.start), window.end
    begun = database.execute(f"SELECT started, {jobs} ORDER BY 1", values)
    ended = database.execute(f"SELECT ended, {jobs} ORDER BY rowid", values)
    unfinished = sorted((job.since, job.pieces) for job in now.jobs)
    return levels(merge(begun, unfinished), ended, window.start, window.end)


def _tiles(found: dict[str, Any], time_unit: str) -> list[Tile]:
    scaled = "throughput", "cycle_time", "tardiness", "weighted_tardiness"
    units = measure_units({name: [found[name]] for name in scaled}, time_unit)

    def tile(label: str, name: str, unit: Unit | None = None) -> Tile:
        return measure_tile(label, unit or units[name], found[name])

    lateness = [
        tile("Tardiness", "tardiness"),
        tile("Weighted tardiness", "weighted_tardiness"),
        tile("On time", "on_time", PERCENT),
    ]
    return [
        tile("Made", "made", PIECES),
        tile("Scrapped", "scrapped", PIECES),
        tile("Reworked", "reworked", PIECES),
        tile("Throughput", "throughput"),
        tile("Cycle time", "cycle_time"),
        tile("WIP", "wip", PIECES),
        tile("Utilization", "utilization", PERCENT),
        tile("OEE", "oee", PERCENT),
        *(lateness if found["tardiness"] is not None else []),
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
        zone = zone_name(window)
        text += f" {zone}." if axis.dates else f", against the emulator, on {date} {zone}."
    if whole.pruned and window.start == whole.window.start:
        text += " Earlier history has been pruned."
    return text
