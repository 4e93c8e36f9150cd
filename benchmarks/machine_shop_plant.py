"""Write a plant file and an order list for the machine shop of Dafna Levy's production log.

python benchmarks/machine_shop_plant.py FOLDER OUTPUT

The plant takes from the log what an engineer would take from master data:

- Each order is a part of its own, because the log has no part numbers. It is one lot, and is
  released at its first report. Its route has its reported steps, with their run times per piece.
- A step can use its logged station, and each station that made the same operation more than once
  for parts of the same description.
- An operation has a setup if most of its steps report one. The setup takes the station's mean time.
  The plant does not know which steps had a setup, and each step is a family of its own.
- An order whose steps overlapped has a transfer batch: the median pieces of its reports.
- Each station works the shop's day shift, or its day and night shifts.
- An order that was on a machine when the log began has its pieces done, and the machine is set up.
  A route has no steps from before the beginning of the log, or from after its end.

The plant has no delay, because the log does not say why an order waited. It has no scrap, because
the run times include the rejected pieces, and the shop did not make them again.
"""

import argparse
import csv
import io
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import groupby, pairwise
from pathlib import Path
from statistics import fmean, median_high
from typing import Any

import tomli_w

from benchmarks.machine_shop_log import Order, Report, Step, read_log

WEEK = 168  # hours
DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
NIGHT = (22, 23, 0, 1, 2, 3, 4, 5)
NIGHT_SHARE = 1 / 6  # of a station's work; half of what even work at all hours would give
OPEN_SHARE = 1 / 3  # of the work in the busiest hour of the week
MACHINE_SHARE = 1 / 10  # of the time in which anybody works at the station


@dataclass(frozen=True)
class Choices:
    """The decisions of the modeller. The defaults are those that the log supports."""

    lots: bool = True
    transfer: bool = True
    options: bool = True
    family_by_description: bool = False
    scrap: bool = False


class Shop:
    """The master data that a log implies, and the plant and the orders that follow from them."""

    def __init__(self, orders: list[Order]) -> None:
        self.orders = orders
        self.reports: dict[str, list[Report]] = defaultdict(list)  # by station
        self._steps: dict[str, list[Step]] = defaultdict(list)  # by operation
        self._made: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
        for order in orders:
            for step in order.steps:
                self.reports[step.station] += step.reports
                self._steps[step.operation].append(step)
                self._made[order.description, step.operation][step.station] += 1
        self.machines = {name: _machines(found) for name, found in self.reports.items()}
        work = {name: _work_by_hour(found) for name, found in self.reports.items()}
        self.calendar = {name: _shifts(hours) for name, hours in work.items()}
        pooled = defaultdict(Counter)
        for name, hours in work.items():
            pooled[self.calendar[name]] += hours
        self.open_hours = {name: _open_hours(hours) for name, hours in sorted(pooled.items())}

    def has_setup(self, step: Step) -> bool:
        """Return whether most steps of this step's operation report a setup."""
        steps = self._steps[step.operation]
        return 2 * sum(other.had_setup for other in steps) > len(steps)

    def is_under_way(self, order: Order) -> bool:
        """Return whether the order was on a machine, after its setup, when the log began."""
        step = order.steps[0]
        earliest = min(self.reports[step.station], key=lambda report: report.start)
        return (
            earliest == step.reports[0]
            and earliest.start < WEEK
            and self.has_setup(step)
            and not step.had_setup
        )

    def pieces_done(self, order: Order) -> int:
        """Return how many pieces passed the first step before the log began."""
        first = order.steps[0].pieces
        if not first or not self.is_under_way(order):
            return 0
        return max(0, min(order.quantity, max(step.pieces for step in order.steps)) - first)

    def plant(self, choices: Choices) -> dict[str, Any]:
        """Return the keys of the plant file. Its time 0 is a Monday at 00:00, as in the log."""
        parts = {order.name: self._part(order, choices) for order in self.orders}
        stations = {
            name: {"machines": count, "calendar": self.calendar[name], "at_close": "pause"}
            for name, count in sorted(self.machines.items())
        }
        for order in filter(self.is_under_way, self.orders):
            stations[order.steps[0].station]["set_up_for"] = parts[order.name]["route"][0]["family"]
        return {
            "format": 1,
            "name": "Machine shop",
            "time_unit": "h",
            "time_zone": "UTC",  # the log names no zone, so the clocks never change
            "calendars": {name: {"open": _spans(hours)} for name, hours in self.open_hours.items()},
            "stations": stations,
            "parts": parts,
        }

    def order_list(self) -> str:
        """Return the orders as CSV. The log has no due dates."""
        writer = csv.writer(text := io.StringIO(), lineterminator="\n")
        writer.writerow(["id", "part", "quantity", "release (h)", "step_done"])
        for order in self.orders:
            done = self.pieces_done(order) or ""
            writer.writerow([order.name, order.name, order.quantity, f"{order.start:.4f}", done])
        return text.getvalue()

    def write(self, folder: Path, choices: Choices | None = None, **control: object) -> None:
        """Write plant.toml, with this `[control]`, and orders.csv into the folder."""
        plant = self.plant(choices or Choices()) | ({"control": control} if control else {})
        (folder / "plant.toml").write_text(tomli_w.dumps(plant), encoding="utf-8")
        (folder / "orders.csv").write_text(self.order_list(), encoding="utf-8")

    def _part(self, order: Order, choices: Choices) -> dict[str, Any]:
        part: dict[str, Any] = {"lot": "order"} if choices.lots else {}
        if choices.lots and choices.transfer and overlaps(order):
            size = median_high(report.good for report in order.reports if report.good)
            if size < order.quantity:
                part["transfer"] = size
        return part | {"route": [self._step(order, step, choices) for step in order.steps]}

    def _step(self, order: Order, step: Step, choices: Choices) -> dict[str, Any]:
        first = step is order.steps[0]
        pieces = order.quantity - (self.pieces_done(order) if first else 0)
        keys: dict[str, Any] = {"time": round(step.run_hours / pieces, 6)}
        if self.has_setup(step):
            keys["family"] = (
                f"{order.description}, {step.operation}"
                if choices.family_by_description
                else f"{order.name}, step {order.steps.index(step) + 1}"
            )
        if choices.scrap and (rejected := sum(report.rejected for report in step.reports)):
            keys["scrap"] = round(rejected / (max(step.pieces, order.quantity) + 1), 4)
        stations = {step.station}
        if choices.options and not (first and self.is_under_way(order)):
            made = self._made[order.description, step.operation]
            stations |= {station for station, count in made.items() if count > 1}
        options = [self._option(step, station) for station in sorted(stations)]
        return {"options": options, **keys} if len(options) > 1 else options[0] | keys

    def _option(self, step: Step, station: str) -> dict[str, Any]:
        if not self.has_setup(step):
            return {"station": station}
        known = [other for other in self._steps[step.operation] if other.had_setup]
        here = [other for other in known if other.station == station] or known
        return {"station": station, "setup": round(fmean(other.setup_hours for other in here), 2)}


def overlaps(order: Order) -> bool:
    """Return whether a step reported good pieces before the step before it had made its last."""
    made = [
        [report for report in step.reports if report.good and report.timed] for step in order.steps
    ]
    return any(after[0].end <= before[-1].start for before, after in pairwise(filter(None, made)))


def _minutes(report: Report) -> range:
    return range(round(report.start * 60), round(report.end * 60)) if report.timed else range(0)


def _machines(reports: Iterable[Report]) -> int:
    """Return how many people commonly work at a station at once. Some stations are departments."""
    present = {(minute, report.worker) for report in reports for minute in _minutes(report)}
    people = sorted(Counter(minute for minute, _ in present).values(), reverse=True)
    return people[int(len(people) * MACHINE_SHARE)] if people else 1


def _work_by_hour(reports: Iterable[Report]) -> Counter[int]:
    """Return the minutes of work in each hour of the week."""
    return Counter(minute // 60 % WEEK for report in reports for minute in _minutes(report))


def _shifts(work: Counter[int]) -> str:
    at_night = sum(minutes for hour, minutes in work.items() if hour % 24 in NIGHT)
    return "day-and-night" if at_night > NIGHT_SHARE * work.total() else "day"


def _open_hours(work: Counter[int]) -> set[int]:
    return {hour for hour, minutes in work.items() if minutes >= OPEN_SHARE * max(work.values())}


def _spans(hours: set[int]) -> list[str]:
    """Return hours of the week as the `open` of a calendar."""
    spans = []
    for (day, is_open), group in groupby(range(WEEK), lambda hour: (hour // 24, hour in hours)):
        if is_open:
            of_day = [hour % 24 for hour in group]
            spans.append(f"{DAYS[day]} {of_day[0]:02}:00-{of_day[-1] + 1:02}:00")
    return spans


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, help="the folder that holds the log")
    parser.add_argument("output", type=Path, help="the folder for plant.toml and orders.csv")
    args = parser.parse_args()
    args.output.mkdir(parents=True, exist_ok=True)
    Shop(read_log(args.folder)).write(args.output)


if __name__ == "__main__":
    main()
