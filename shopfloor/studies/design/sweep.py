"""A sweep: screen the design's points, simulate the usable points, and write a row for each."""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from functools import reduce
from importlib.metadata import version
from itertools import islice
from operator import getitem
from typing import Any

from controller.errors import BadInput, Deadlock
from models.analysis.optimization.designs import Values
from models.analysis.optimization.process_tags import unused_tags
from models.analysis.optimization.variants import (
    DeadlockingVariant,
    Variants,
    parts_with_tags_among,
)
from models.compiled.support import unsupported_keys
from models.files.names import dotted
from models.plant.lateness import MEASURES as LATENESS
from models.plant.needs import made_parts
from models.plant.orders import Order
from models.plant.schema import Plant
from shopfloor.studies.design.best_points import best_points, default_measure
from shopfloor.studies.design.progress import Progress
from shopfloor.studies.design.sweep_table import Results
from shopfloor.studies.parallel.runs import Outcome, RunRequest
from shopfloor.studies.parallel.workers import Workers
from shopfloor.studies.simulation.comparison import dated_variant
from shopfloor.studies.simulation.plants import dated_plant
from shopfloor.studies.simulation.replications import Experiment, summarize

_OF_PART = ("throughput", "cycle_time", "wip", "stock", "inventory", "fill_rate", "delay")
_OF_STATION = ("wip", "utilization")
_OF_LAYOUT = ("vehicle_utilization", "vehicle_wait", "lowest_battery")
_REASONS_KEPT = 1000  # of each cause


@dataclass
class Sweep:
    """The points of one sweep, numbered from 1 in design order, dropped points included."""

    variants: Variants
    keys: list[str]
    experiment: Experiment
    orders: list[Order] = field(default_factory=list)
    start: datetime | None = None
    points: dict[int, Values] = field(default_factory=dict)
    unsupported: dict[str, None] = field(default_factory=dict)  # by the compiled engine
    dropped: dict[str, int] = field(default_factory=dict)  # how many, by cause
    reasons: list[dict[str, Any]] = field(default_factory=list)

    def screen(self, candidates: Iterable[Values], wanted: int) -> None:
        """Keep the first `wanted` points that are valid, and have no deadlock or unused tags."""
        varied = parts_with_tags_among(self.keys, self.variants.plant)
        for number, values in enumerate(candidates, 1):
            try:
                plant = dated_plant(self.variants.at(self.keys, values), self.orders, self.start)
            except BadInput as error:
                cause = "deadlock" if isinstance(error, DeadlockingVariant) else "invalid"
                self._drop(number, cause, str(error))
                continue
            if reason := _unused_tags(plant, varied):
                self._drop(number, "unused tags", reason)
                continue
            self.points[number] = values
            self.unsupported |= dict.fromkeys(unsupported_keys(plant))
            if len(self.points) == wanted:
                return

    def _drop(self, point: int, cause: str, reason: str) -> None:
        self.dropped[cause] = count = self.dropped.get(cause, 0) + 1
        if count <= _REASONS_KEPT:
            self.reasons.append({"point": point, "cause": cause, "reason": reason})

    def fingerprint(self, engine: str) -> str:
        """Return a hash of everything that the results depend on.

        Its first character is a letter, so that a spreadsheet keeps it as text.
        """
        plant = self.variants.document
        basis = version("shopfloor"), engine, plant, self.keys, self.points, self.experiment
        orders = [order.to_json() for order in self.orders], self.start
        return "s" + hashlib.sha256(ascii((basis, orders)).encode()).hexdigest()[:12]

    def columns(self) -> list[str]:
        """Return the headings of the result table, without the fingerprint's column."""
        suffixes = ("", "_ci95") if self.experiment.replications > 1 else ("",)
        names = [name + suffix for name in self.measure_names() for suffix in suffixes]
        return ["point", *self.keys, "status", *names]

    def measure_names(self) -> list[str]:
        """Return the headings of the measures, such as "by_part.gear.wip"."""
        return [".".join(path) for path in self._measures()]

    def best(self, results: Results, measure: str | None) -> dict[str, Any]:
        """Return the best points of the file with their values, by default for the customers."""
        if measure is None:
            measure = default_measure(self.variants.plant, self.orders)
            if measure == "delay" and "ok" not in results.statuses.values():
                measure = "throughput"
        found = best_points(results.rows, measure)
        for entry in filter(None, (*found["points"], found["leanest"])):
            entry["values"] = dict(
                zip(self.keys, self.points.get(entry["point"], ()), strict=False)
            )
        return found

    def _measures(self) -> list[tuple[str, ...]]:
        plant = self.variants.plant
        of_part = (*_OF_PART, "makespan", *LATENESS) if self.orders else _OF_PART
        of_fleet = _OF_LAYOUT if plant.transport and plant.transport.layout else ()
        return [
            *((name,) for name in (*of_part, "utilization", *of_fleet)),
            *(("by_part", part, name) for part in made_parts(plant) for name in of_part),
            *(("by_station", station, name) for station in plant.stations for name in _OF_STATION),
        ]

    def run(self, workers: Workers, results: Results, progress: Progress) -> None:
        """Simulate the points that have no row yet, all with the same random numbers."""
        left = [number for number in self.points if number not in results.statuses]
        outcomes, measures = workers.run(self._trials(left)), self._measures()
        count = len(self.points)
        for number in progress.track("points", left, count, count - len(left)):
            runs = list(islice(outcomes, self.experiment.replications))
            if error := next((run.error for run in runs if run.error), None):
                cause = "deadlock" if isinstance(error, Deadlock) else "failed"
                self._drop(number, cause, " ".join(str(error).split()))
            else:
                results.add(number, [*self.points[number], *_cells(runs, measures)])

    def _trials(self, numbers: list[int]) -> Iterator[RunRequest]:
        until, warmup = self.experiment.until, self.experiment.warmup
        for number in numbers:
            plant = self.variants.at(self.keys, self.points[number])
            plant, orders = dated_variant(plant, self.orders, self.start)
            for seed in self.experiment.seeds():
                yield RunRequest(plant, until, warmup, seed, orders)


def _unused_tags(plant: Plant, varied: set[str]) -> str | None:
    """Return why a point has process tags that can never be used, or None.

    Only tags that the sweep varies count, because a point with fewer tags gives the same results.
    """
    for part, most in unused_tags(plant).items() if varied else ():
        if part in varied:
            return f"{dotted('control', 'tags', part)}: At most {most} tags can ever be used."
    return None


def _cells(runs: list[Outcome], measures: list[tuple[str, ...]]) -> Iterator[object]:
    yield "ok" if 2 * sum(run.keeps_up for run in runs) > len(runs) else "cannot keep up"
    summary = summarize(run.measures for run in runs)
    for path in measures:
        try:
            estimate = reduce(getitem, path, summary)
        except KeyError:  # this point removed the part's route
            estimate = {}
        yield estimate.get("mean")
        if len(runs) > 1:
            yield estimate.get("ci95")
