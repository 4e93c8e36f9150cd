"""The report of a simulation. The first replication is run again to draw the charts."""

import csv
import math
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from controller.errors import ShopfloorError
from controller.kernel.messages import Note
from controller.kernel.model import Model
from controller.kernel.run import Run
from models.build import build_model
from models.floor.breakdowns import broken_since
from models.floor.maintenance import stopped_since
from models.floor.simulation import simulate_floor
from models.floor.time_sheets import present_states
from models.plant import load
from models.plant.calendars import zone_of
from models.plant.orders import Order
from models.plant.schema import Plant
from shopfloor.common.text import counted, figure
from shopfloor.common.units import Unit, measure_units
from shopfloor.history.ledger import BLOCKED, closed_spans
from shopfloor.history.ongoing import delayed_jobs, standing
from shopfloor.history.traffic import WAIT, Waits
from shopfloor.history.window import Span, Window
from shopfloor.reports.axes import TimeAxis, zone_name
from shopfloor.reports.loads import Measured
from shopfloor.reports.markup import Html, note, section, table
from shopfloor.reports.page import (
    PERCENT,
    PIECES,
    Tile,
    floor_sections,
    measure_tile,
    page,
    short_table,
)
from shopfloor.reports.timeline import (
    DELAY,
    MAINTENANCE,
    Bar,
    Stops,
    Timeline,
    levels,
    resources_of,
)
from shopfloor.reports.traffic import traffic_section
from shopfloor.studies.simulation.block_models import simulate_blocks
from shopfloor.studies.simulation.order_results import OrderTable
from shopfloor.studies.simulation.plants import dated_plant, timed_orders
from shopfloor.studies.simulation.replications import Experiment, Measures

MODE = "Simulation"
ROWS_AT_ONCE = 10_000
_LABELS = {
    "completed": "Completed",
    "throughput": "Throughput",
    "makespan": "Makespan",
    "cycle_time": "Cycle time",
    "wip": "WIP",
    "utilization": "Utilization",
    "load": "Load",
    "tardiness": "Tardiness",
    "weighted_tardiness": "Weighted tardiness",
    "on_time": "On time",
    "vehicle_wait": "Wait in traffic",
    "lowest_battery": "Lowest battery",
}
_UNITS = {"wip": PIECES, "utilization": PERCENT, "load": PERCENT, "on_time": PERCENT}
_UNITS |= {"vehicle_wait": PERCENT, "lowest_battery": Unit("%")}


class _Spool(list[Note]):
    """A replacement for a run's list of notes, which keeps them on disk until the run ends."""

    def __init__(self, database: sqlite3.Connection, start: float) -> None:
        self._database = database
        self.waits = Waits(start, math.inf)
        self._work: list[tuple[Any, ...]] = []
        self._jobs: list[tuple[float, float, int]] = []
        self.down: dict[str, list[Span]] = {}
        self.maintenance: dict[str, list[Span]] = {}
        database.execute("CREATE TABLE work (resource, kind, job, part, started, ended)")
        database.execute("CREATE TABLE jobs (started, ended, pieces)")

    def append(self, note: Note) -> None:
        """Store the note, if it is about a job, a repair or other work."""
        data = note.data
        if note.kind == "job":
            self._jobs.append((data["start"], note.time, data.get("pieces", 1)))
        elif note.kind == "trace" and data["kind"] in ("repair", MAINTENANCE):
            spans = self.down if data["kind"] == "repair" else self.maintenance
            spans.setdefault(data["resource"], []).append((data["start"], data["end"]))
        elif note.kind == "trace":
            self._work.append(tuple(map(data.get, Bar._fields)))
            if data["kind"] == WAIT:
                self.waits.add(data["from"], data["start"], data["end"])
        if len(self._work) + len(self._jobs) >= ROWS_AT_ONCE:
            self._flush()

    def _flush(self) -> None:
        self._database.executemany("INSERT INTO work VALUES (?,?,?,?,?,?)", self._work)
        self._database.executemany("INSERT INTO jobs VALUES (?,?,?)", self._jobs)
        self._work, self._jobs = [], []

    def finish(self, run: Run) -> None:
        """Add the unfinished jobs, repairs and work, which have no note yet."""
        jobs = run.state.jobs.values()
        self._jobs += [(job.created, run.now, job.pieces) for job in jobs if not job.lacks]
        for spans, stops in (self.down, broken_since(run)), (self.maintenance, stopped_since(run)):
            for name, since in stops.items():
                spans.setdefault(name, []).append((since, run.now))
        for name, state, since in present_states(run):
            if state in ("setup", BLOCKED):
                self._work.append((name, state, None, None, since, run.now))
        self._work += [(station, DELAY, *job, run.now) for station, *job in delayed_jobs(run)]
        self.waits.end = run.now
        self.waits.add_unfinished(standing(run))
        self._work += [
            (name, kind, None, None, since, run.now) for name, kind, _, since in standing(run)
        ]
        for machine in run.state.machines():
            if machine.processing and (job := machine.job):
                work = machine.name, "process", job.id, job.store.part.name, machine.since, run.now
                self._work.append(work)
        self._flush()


@contextmanager
def _scratch() -> Iterator[sqlite3.Connection]:
    try:
        with closing(sqlite3.connect("")) as database:
            yield database
    except sqlite3.OperationalError as error:
        raise ShopfloorError(
            f"The report's temporary file cannot be written ({error}). Set TMPDIR to a folder that"
            " has free space."
        ) from None


def plant_report(
    plant: Plant,
    listed: list[Order],
    date: datetime | None,
    result: Measures,
    worst: OrderTable | None = None,
) -> str:
    """Return the page for the `result` of `simulate_plant` with these orders and start date."""
    plant = dated_plant(plant, listed, date)
    model, orders = build_model(plant), timed_orders(listed, plant)
    experiment = _experiment(result)
    start, seed = experiment.warmup, experiment.seed_of(1)
    with _scratch() as database:
        spool = _Spool(database, start)
        run = simulate_floor(
            model, orders, until=experiment.until, warmup=start, seed=seed, notes=spool
        )
        spool.finish(run)
        work = map(Bar._make, database.execute("SELECT * FROM work"))
        closed = closed_spans(plant, run.state.origin, start, run.now)
        stops = Stops(spool.down, spool.maintenance, closed)
        timeline = Timeline(start, run.now, resources_of(model), stops, work)
        begun = database.execute("SELECT started, pieces FROM jobs ORDER BY 1")
        wip = levels(begun, database.execute("SELECT ended, pieces FROM jobs"), start, run.now)
    axis = _axis(plant, run.state.origin)
    tiles = [_tile(name, unit, result[name]) for name, unit in _units([result], axis.unit).items()]
    tables = (_by(noun, result[f"by_{noun}"], axis.unit) for noun in ("station", "part"))
    measured = Measured(_means(result["by_station"]), _means(result["by_machine"]))
    floor = floor_sections(timeline, wip, axis, measured)
    period = _period(result, timeline, axis)
    if plant.calendars and run.state.origin is None:
        period += " Time 0 is a Monday at 00:00."
    traffic = traffic_section(plant, spool.waits)
    sections = worst and _orders(worst), floor, traffic, section("Stations and parts", *tables)
    return page(model.name, MODE, period, tiles, *sections)


def _orders(worst: OrderTable) -> Html:
    headings = [heading.capitalize() for heading in worst.headings]
    return section("Orders", note(worst.caption), table(headings, worst.rows, left=2))


def _axis(plant: Plant, origin: float | None) -> TimeAxis:
    """Return an axis with dates if the plant's calendars have them, and else with plant times."""
    if origin is None or not plant.calendars:
        return TimeAxis(plant.time_unit)
    return TimeAxis(plant.time_unit, Window(0, 0, origin, plant.unit_s, zone=zone_of(plant)))


def _means(tables: Measures) -> dict[str, dict[str, float | None]]:
    return {
        name: {key: row[key]["mean"] for key in ("load", *load.STATES) if key in row}
        for name, row in tables.items()
    }


def blocks_report(model: Model, result: Measures) -> str:
    """Return the page for the `result` of `simulate_blocks`."""
    experiment, axis = replace(_experiment(result), replications=1), TimeAxis(model.time_unit)
    with TemporaryDirectory(prefix="shopfloor-") as folder:
        trace = Path(folder, "trace.csv")
        end = simulate_blocks(model, experiment, trace)["time"]["mean"]
        with trace.open(encoding="utf-8", newline="") as file:
            work = map(_traced, csv.DictReader(file))
            timeline = Timeline(experiment.warmup, end, model.devices, Stops(), work)
    tables = (
        _side_by_side(result, "Tally", counts="Count", tallies="Mean"),
        _side_by_side(result, "Level", levels="Mean"),
        _side_by_side(result, "Resource", utilization="Utilization", queues="Queue"),
    )
    tiles = [("Ended at", _estimate(result["time"]), axis.unit)]
    measures = section("Measures", *tables) if any(tables) else None
    floor = floor_sections(timeline, None, axis, None)
    return page(model.name, MODE, _period(result, timeline, axis), tiles, measures, floor)


def _traced(row: dict[str, str]) -> Bar:
    resource, kind = (row[key].removeprefix("'") for key in ("resource", "kind"))
    return Bar(resource, kind, int(row["job"] or 0), None, float(row["start"]), float(row["end"]))


def _experiment(result: Measures) -> Experiment:
    settings = result["settings"]
    return Experiment(*(settings[key] for key in ("until", "warmup", "replications", "seed")))


def _period(result: Measures, timeline: Timeline, axis: TimeAxis) -> str:
    settings = result["settings"]
    text = f"From {axis.moment(timeline.start)} to {axis.moment(timeline.end)}"
    text += f" {zone_name(axis.dates)}." if axis.dates else "."
    text += f" Time 0 is {settings['start']}." if settings.get("start") else ""
    text += f" {counted(settings['replications'], 'replication')} with seed {settings['seed']}."
    if settings["replications"] > 1:
        text += " A number with ± is a mean with its 95% confidence interval."
        text += " The loads and the times of a plant's stations and orders are means too."
        text += " Everything else is from the first replication."
    return text


def _estimate(estimate: Measures) -> str:
    return figure(estimate["mean"], estimate["ci95"])


def _measured(rows: list[Measures]) -> list[str]:
    """Return the measures that have a value in any of the rows."""
    return [
        name
        for name in _LABELS
        if any(name in row and row[name]["mean"] is not None for row in rows)
    ]


def _units(rows: list[Measures], time_unit: str) -> dict[str, Unit]:
    means = {name: [row[name]["mean"] for row in rows] for name in _measured(rows)}
    return {name: _UNITS.get(name, unit) for name, unit in measure_units(means, time_unit).items()}


def _tile(name: str, unit: Unit, estimate: Measures) -> Tile:
    return measure_tile(_LABELS[name], unit, estimate["mean"], estimate["ci95"])


def _by(noun: str, tables: Measures, time_unit: str) -> Html | None:
    units = _units(list(tables.values()), time_unit)
    headings = [unit.heading(_LABELS[name]) for name, unit in units.items()]
    rows = [
        (key, *(_tile(name, unit, row[name])[1] for name, unit in units.items()))
        for key, row in tables.items()
    ]
    return short_table((noun.capitalize(), *headings), rows)


def _side_by_side(result: Measures, noun: str, **columns: str) -> Html | None:
    names = result[next(iter(columns))]
    rows = [(name, *(_estimate(result[key][name]) for key in columns)) for name in names]
    return short_table((noun, *columns.values()), rows)
