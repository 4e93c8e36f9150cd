"""The report of a simulation. The first replication is run again to draw the charts."""

import csv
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
from models.floor.simulation import simulate_floor
from models.plant.orders import Order
from models.plant.schema import Plant
from shopfloor.common.text import counted, figure
from shopfloor.history.window import Span
from shopfloor.reports.axes import TimeAxis
from shopfloor.reports.markup import Html, section
from shopfloor.reports.page import Tile, floor_sections, page, short_table
from shopfloor.reports.timeline import Bar, Timeline, levels, resources_of
from shopfloor.studies.simulation.block_models import simulate_blocks
from shopfloor.studies.simulation.plants import dated_plant, timed_orders
from shopfloor.studies.simulation.replications import Experiment, Measures

MODE = "Simulation"
ROWS_AT_ONCE = 10_000
_MEASURES = {  # each measure's label and unit
    "completed": ("Completed", ""),
    "throughput": ("Throughput", "/{}"),
    "makespan": ("Makespan", "{}"),
    "cycle_time": ("Cycle time", "{}"),
    "wip": ("WIP", "jobs"),
    "utilization": ("Utilization", "%"),
}


class _Spool(list[Note]):
    """A replacement for a run's list of notes, which keeps them on disk until the run ends."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        self._work: list[tuple[Any, ...]] = []
        self._jobs: list[Span] = []
        self.down: dict[str, list[Span]] = {}
        database.execute("CREATE TABLE work (resource, kind, job, part, started, ended)")
        database.execute("CREATE TABLE jobs (started, ended)")

    def append(self, note: Note) -> None:
        """Store the note, if it is about a job, a repair or other work."""
        data = note.data
        if note.kind == "job":
            self._jobs.append((data["start"], note.time))
        elif note.kind == "trace" and data["kind"] == "repair":
            self.down.setdefault(data["resource"], []).append((data["start"], data["end"]))
        elif note.kind == "trace" and data["kind"] != "blocked":
            self._work.append(tuple(map(data.get, Bar._fields)))
        if len(self._work) + len(self._jobs) >= ROWS_AT_ONCE:
            self._flush()

    def _flush(self) -> None:
        self._database.executemany("INSERT INTO work VALUES (?,?,?,?,?,?)", self._work)
        self._database.executemany("INSERT INTO jobs VALUES (?,?)", self._jobs)
        self._work, self._jobs = [], []

    def finish(self, run: Run) -> None:
        """Add the unfinished jobs, repairs and work, which have no note yet."""
        self._jobs += [(job.created, run.now) for job in run.state.jobs.values() if not job.lacks]
        for entity in run.entities():
            if "uptime" in entity.attrs and (machine := entity.attrs["machine"]).down:
                self.down.setdefault(machine.name, []).append((entity.attrs["since"], run.now))
        for machine in (
            unit for station in run.state.stations.values() for unit in station.machines
        ):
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


def plant_report(plant: Plant, listed: list[Order], date: datetime | None, result: Measures) -> str:
    """Return the page for the `result` of `simulate_plant` with these orders and start date."""
    plant = dated_plant(plant, listed, date)
    model, orders = build_model(plant), timed_orders(listed, plant)
    experiment, axis = _experiment(result), TimeAxis(model.time_unit)
    start, seed = experiment.warmup, experiment.seed_of(1)
    with _scratch() as database:
        spool = _Spool(database)
        run = simulate_floor(
            model, orders, until=experiment.until, warmup=start, seed=seed, notes=spool
        )
        spool.finish(run)
        work = map(Bar._make, database.execute("SELECT * FROM work"))
        timeline = Timeline(start, run.now, resources_of(model), spool.down, work)
        begun = (time for (time,) in database.execute("SELECT started FROM jobs ORDER BY 1"))
        ended = (time for (time,) in database.execute("SELECT ended FROM jobs"))
        wip = levels(begun, ended, start, run.now)
    tiles = [
        _tile(name, result[name], axis.unit)
        for name in _MEASURES
        if result[name]["mean"] is not None
    ]
    tables = (_by(noun, result[f"by_{noun}"], axis.unit) for noun in ("station", "part"))
    floor = floor_sections(timeline, wip, axis)
    period = _period(result, timeline, axis)
    return page(model.name, MODE, period, tiles, floor, section("Stations and parts", *tables))


def blocks_report(model: Model, result: Measures) -> str:
    """Return the page for the `result` of `simulate_blocks`."""
    experiment, axis = replace(_experiment(result), replications=1), TimeAxis(model.time_unit)
    with TemporaryDirectory(prefix="shopfloor-") as folder:
        trace = Path(folder, "trace.csv")
        end = simulate_blocks(model, experiment, trace)["time"]["mean"]
        with trace.open(encoding="utf-8", newline="") as file:
            work = map(_traced, csv.DictReader(file))
            timeline = Timeline(experiment.warmup, end, model.devices, {}, work)
    tables = (
        _side_by_side(result, "Tally", counts="Count", tallies="Mean"),
        _side_by_side(result, "Level", levels="Mean"),
        _side_by_side(result, "Resource", utilization="Utilization", queues="Queue"),
    )
    tiles = [("Ended at", _estimate(result["time"]), axis.unit)]
    measures = section("Measures", *tables) if any(tables) else None
    floor = floor_sections(timeline, None, axis)
    return page(model.name, MODE, _period(result, timeline, axis), tiles, measures, floor)


def _traced(row: dict[str, str]) -> Bar:
    resource, kind = (row[key].removeprefix("'") for key in ("resource", "kind"))
    return Bar(resource, kind, int(row["job"] or 0), None, float(row["start"]), float(row["end"]))


def _experiment(result: Measures) -> Experiment:
    settings = result["settings"]
    return Experiment(*(settings[key] for key in ("until", "warmup", "replications", "seed")))


def _period(result: Measures, timeline: Timeline, axis: TimeAxis) -> str:
    settings = result["settings"]
    text = f"From {axis.moment(timeline.start)} to {axis.moment(timeline.end)}."
    text += f" Time 0 is {settings['start']}." if settings.get("start") else ""
    text += f" {counted(settings['replications'], 'replication')} with seed {settings['seed']}."
    if settings["replications"] > 1:
        text += " A number with ± is a mean with its 95% confidence interval."
        text += " Everything else is from the first replication."
    return text


def _estimate(estimate: Measures, factor: float = 1) -> str:
    return figure(*(estimate[key] and estimate[key] * factor for key in ("mean", "ci95")))


def _tile(name: str, estimate: Measures, time_unit: str) -> Tile:
    label, unit = _MEASURES[name]
    return label, _estimate(estimate, 100 if unit == "%" else 1), unit.format(time_unit)


def _by(noun: str, tables: Measures, time_unit: str) -> Html | None:
    names = [
        name
        for name in _MEASURES
        if any(name in row and row[name]["mean"] is not None for row in tables.values())
    ]
    tiles = {
        key: [_tile(name, row[name], time_unit) for name in names] for key, row in tables.items()
    }
    first = next(iter(tiles.values()), [])
    headings = [f"{label} ({unit})" if unit else label for label, _, unit in first]
    rows = [(key, *(value for _, value, _ in row)) for key, row in tiles.items()]
    return short_table((noun.capitalize(), *headings), rows)


def _side_by_side(result: Measures, noun: str, **columns: str) -> Html | None:
    names = result[next(iter(columns))]
    rows = [(name, *(_estimate(result[key][name]) for key in columns)) for name in names]
    return short_table((noun, *columns.values()), rows)
