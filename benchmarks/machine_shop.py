"""Simulate the machine shop of Dafna Levy's production log, and compare the result with the log.

python benchmarks/machine_shop.py FOLDER

machine_shop_plant.py says how the plant is built. Its inputs are the routes, the run times, the
mean setup times, the shifts and the releases. The simulation decides which machine makes a step,
in which order, and when a machine needs a setup. So the setups, the division of the load between
alternative machines, and all waiting are predictions. The total run time is not a prediction. The
setups depend much on the lots and the families, so the last table shows other choices of these.
"""

import argparse
import csv
import sys
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path
from statistics import correlation, mean, median
from typing import NamedTuple

import numpy as np

from benchmarks.figures import at_most
from benchmarks.instances import simulate
from benchmarks.machine_shop_log import Order, Step, read_log
from benchmarks.machine_shop_plant import WEEK, Choices, Shop, overlaps

DAY = 24 * 60  # minutes
SETUP_ERROR = 0.15
LONG_WAIT = 5 * DAY
OTHER_MODELS = {
    "Each step only on its logged machine": Choices(options=False),
    "No transfer batches": Choices(transfer=False),
    "One family for each description": Choices(family_by_description=True),
    "Rejected pieces are made again": Choices(scrap=True),
    "No lots: each piece is a job": Choices(lots=False),
}
WORKED, CLOSED, BUSY, FREE = USES = (
    "The order is in work",
    "Its next station is closed",
    "Its next station is busy",
    "Its next station is open and has a free machine",
)


class Work(NamedTuple):
    """A report of the log, or a row of the trace. The times are whole minutes."""

    start: int
    end: int
    order: str
    step: int
    station: str
    setup: bool


class History:
    """What happened in the shop, minute by minute. The log and a trace are measured alike."""

    def __init__(self, shop: Shop, work: Iterable[Work], *, paused: bool) -> None:
        """If the work is `paused`, as in a trace, its closed time is not counted as work."""
        self.shop, self.work = shop, sorted(work)
        self.log_end = round(60 * max(r.end for order in shop.orders for r in order.reports))
        hours = np.arange(max(self.log_end, *(work.end for work in self.work))) // 60 % WEEK
        calendars = {name: np.isin(hours, list(found)) for name, found in shop.open_hours.items()}
        self.open = {station: calendars[name] for station, name in shop.calendar.items()}
        self._counts = self.open if paused else dict.fromkeys(self.open, hours >= 0)
        self.busy = {station: np.zeros(len(hours), np.int8) for station in self.open}
        self.by_order = defaultdict(list)
        for work in self.work:
            self.busy[work.station][work.start : work.end] += self._minutes(work)
            self.by_order[work.order].append(work)

    def _minutes(self, work: Work) -> np.ndarray:
        return self._counts[work.station][work.start : work.end]

    def hours(self, station: str) -> float:
        """Return the hours of setup and work at a station, until the end of the log."""
        return self.busy[station][: self.log_end].sum() / 60

    def steps(self, station: str) -> int:
        return len({(work.order, work.step) for work in self.work if work.station == station})

    def load(self, station: str) -> float:
        """Return these hours as a share of the open hours of the station's machines."""
        open_hours = self.open[station][: self.log_end].sum() / 60
        return self.hours(station) / open_hours / self.shop.machines[station]

    def flow_days(self, order: Order) -> float:
        """Return the time from the order's release to the end of its last work."""
        return (max(work.end for work in self.by_order[order.name]) - _minute(order.start)) / DAY

    def uses_of_time(self, order: Order) -> Counter[str]:
        """Divide the order's flow time into `USES`, in days."""
        works, release = self.by_order[order.name], _minute(order.start)
        left = np.arange(max(work.end for work in works)) >= release
        days = Counter({WORKED: left.sum() / DAY})
        for work in works:
            left[work.start : work.end] &= ~self._minutes(work)
        for work in works:  # a minute without work waits for the earliest work that is not over
            waits = np.flatnonzero(left[: work.end])
            left[waits] = False
            is_open = self.open[work.station][waits]
            full = self.busy[work.station][waits] >= self.shop.machines[work.station]
            for use, minutes in (
                (CLOSED, ~is_open),
                (BUSY, is_open & full),
                (FREE, is_open & ~full),
            ):
                days[use] += minutes.sum() / DAY
            days[WORKED] -= len(waits) / DAY
        return days

    def long_waits(self, order: Order) -> Iterable[tuple[str, float]]:
        """Yield the next station, and the days, of each long time without work on the order."""
        end = _minute(order.start)
        for work in self.by_order[order.name]:
            if work.start - end > LONG_WAIT:
                yield work.station, (work.start - end) / DAY
            end = max(end, work.end)


def _minute(hours: float | str) -> int:
    return round(float(hours) * 60)


def logged(shop: Shop) -> History:
    work = (
        Work(_minute(report.start), _minute(report.end), order.name, n, step.station, report.setup)
        for order in shop.orders
        for n, step in enumerate(order.steps, 1)
        for report in step.reports
    )
    return History(shop, work, paused=False)


def simulated(shop: Shop, choices: Choices) -> History:
    with tempfile.TemporaryDirectory() as scratch:
        shop.write(Path(scratch), choices)
        simulate(Path(scratch), "The machine shop")
        with Path(scratch, "trace.csv").open(newline="", encoding="utf-8") as file:
            work = [
                Work(
                    _minute(row["start"]),
                    _minute(row["end"]),
                    row["part"],
                    int(row["step"]),
                    row["resource"].rpartition(".")[0],
                    row["kind"] == "setup",
                )
                for row in csv.DictReader(file)
                if row["kind"] in ("process", "setup")
            ]
    return History(shop, work, paused=True)


def real_setups(shop: Shop) -> int:
    """Count the steps that report a setup. One setup often has several reports."""
    return sum(step.had_setup for order in shop.orders for step in order.steps)


def setups(model: History) -> int:
    return sum(work.setup for work in model.work)


def compare_setups(shop: Shop, model: History) -> None:
    made = Counter((work.order, work.step) for work in model.work if work.setup)
    steps = {(order.name, n): s for order in shop.orders for n, s in enumerate(order.steps, 1)}
    missed = [step for key, step in steps.items() if step.had_setup and key not in made]
    added = [step for key, step in steps.items() if not step.had_setup and key in made]
    print(f"Setups: {real_setups(shop)} in the log, and {setups(model)} in the simulation.")
    print(f"  {len(made) - len(added):4} steps have a setup in both.")
    print(f"  {len(missed):4} have one only in the log: {_operations(missed)}.")
    print(f"  {len(added):4} have one only in the simulation: {_operations(added)}.")
    print(f"  {made.total() - len(made):4} more setups are for a step that was set up before.")
    same, other = _setups_after(shop)
    print(
        f"  In the log, {same:.0%} of the steps that can need a setup have one after the\n"
        f"  same description, and {other:.0%} after another. A description is not a family."
    )


def _operations(steps: list[Step]) -> str:
    counts = Counter(step.operation for step in steps).most_common()
    named = [f"{name} {count}" for name, count in counts[:3]]
    rest = sum(count for _, count in counts[3:])
    return ", ".join(named + [f"others {rest}"] * bool(rest)) or "none"


def _setups_after(shop: Shop) -> tuple[float, float]:
    """Return the share of steps with a setup after the same description, and after another."""
    steps = [(step, order.description) for order in shop.orders for step in order.steps]
    steps.sort(key=lambda pair: (pair[0].station, pair[0].reports[0].start))
    had_setup = {True: [], False: []}
    for (before, old), (after, new) in pairwise(steps):
        if before.station == after.station and shop.has_setup(after):
            had_setup[old == new].append(after.had_setup)
    return mean(had_setup[True] or [np.nan]), mean(had_setup[False] or [np.nan])


def load_error(log: History, model: History) -> float:
    """Return the mean difference of the stations' loads, weighted by their logged hours."""
    errors = [abs(model.load(station) - log.load(station)) for station in log.busy]
    return float(np.average(errors, weights=[log.hours(station) for station in log.busy]))


def compare_loads(shop: Shop, log: History, model: History, fixed: History) -> None:
    print("\nLoad: the hours of setup and work until the end of the log, over the open hours.")
    print(f"  {'Station':29} Machines  Log Simulated (fixed) Steps Simulated Closed Double")
    for station in sorted(log.busy, key=log.hours, reverse=True):
        busy, machines = log.busy[station], shop.machines[station]
        closed = busy[~log.open[station]].sum() / busy.sum()
        double = np.maximum(busy - machines, 0).sum() / busy.sum()
        print(
            f"  {station:29} {machines:8} {log.load(station):4.0%} {model.load(station):9.0%}"
            f" {fixed.load(station):7.0%} {log.steps(station):5} {model.steps(station):9}"
            f" {closed:6.0%} {double:6.0%}"
        )
    real, made = (sum(map(history.hours, history.busy)) for history in (log, model))
    late = sum(busy[model.log_end :].sum() for busy in model.busy.values()) / 60
    stations = {(work.order, work.step): work.station for work in log.work}
    moved = {work[2:4] for work in model.work if work.station != stations[work.order, work.step]}
    untimed = [
        report.hours for order in shop.orders for report in order.reports if not report.timed
    ]
    print(
        "  Fixed is the simulated load if each step stays on its logged machine. It differs from\n"
        "  the log by the setup times. The rest of the difference is the choice of machines.\n"
        "  Closed is the share of the logged hours outside the calendar. Double is the share that\n"
        "  was reported while all machines had another report. The simulation can do neither.\n"
        f"  The log has {real:,.0f} h. Of these, {sum(untimed):,.0f} h are standard times of"
        f" {len(untimed)} reports without a measured time.\n"
        f"  The simulation has {made:,.0f} h, and {late:,.0f} h more after the end of the log.\n"
        f"  It makes {len(moved)} of {len(stations):,} steps on another machine than the shop did."
    )


def compare_flow_times(shop: Shop, log: History, model: History) -> None:
    def line(label: str, figures: Iterable[float]) -> None:
        print(f"  {label:58}", *(f"{figure:9.1f}" for figure in figures))

    both = log, model
    days = [[history.flow_days(order) for order in shop.orders] for history in both]
    print(f"\n{'Flow time in days, from the first report of an order':60}       Log Simulated")
    line("Median", map(median, days))
    line("90th percentile", (np.percentile(column, 90) for column in days))
    line("Mean", map(mean, days))
    uses = [[history.uses_of_time(order) for order in shop.orders] for history in both]
    for use in USES:
        line(f"  {use}", (mean(order[use] for order in column) for column in uses))
    waits = [[wait for order in shop.orders for wait in h.long_waits(order)] for h in both]
    label = f"Of the mean, in waits of more than {LONG_WAIT // DAY} days"
    line(label, (sum(wait for _, wait in column) / len(shop.orders) for column in waits))
    before = Counter(station for station, _ in waits[0]).most_common(3)
    print(
        f"  The orders' flow times have a correlation of {correlation(*days):.2f} with the log.\n"
        f"  The log has {len(waits[0])} such long waits, most of them before these stations:\n"
        f"  {', '.join(f'{station} ({count})' for station, count in before)}.\n"
        "  The log does not say why an order waited for a free machine, often for days:\n"
        "  it records no outside work, no missing worker or material, and no due date.\n"
        "  In the simulation, an order waits for a free machine only if that machine is kept for\n"
        "  the rest of another lot. Without transfer batches, no machine is kept."
    )


def compare_models(shop: Shop, log: History, models: dict[str, History]) -> None:
    print(f"\n{'Other choices of the modeller':40} Setups  Mean error of load  Mean flow time")
    for name, model in models.items():
        flow = mean(map(model.flow_days, shop.orders))
        points = 100 * load_error(log, model)
        print(f"  {name:38} {setups(model):6,} {points:12.1f} points {flow:10.1f} days")
    packed = [
        sum(report.good for report in step.reports) < order.quantity
        for order in shop.orders
        for step in order.steps
        if step.operation == "Packing" and any(report.rejected for report in order.reports)
    ]
    shared = [
        _was_interrupted(shop, step)
        for order in filter(overlaps, shop.orders)
        for step in order.steps[1:]
        if len(step.reports) > 1 and shop.machines[step.station] == 1 and not shop.has_setup(step)
    ]
    print(
        f"  The shop did not keep a machine for a lot if the step needs no setup. It took another\n"
        f"  order between the batches in {sum(shared)} of {len(shared)} such steps.\n"
        f"  The shop did not replace rejected pieces. Of {len(packed)} packed orders with"
        f" rejects, {sum(packed)} were short."
    )


def _was_interrupted(shop: Shop, step: Step) -> bool:
    """Return whether the step's station began other work between the step's reports."""
    first, last = step.reports[0], step.reports[-1]
    others = (report for report in shop.reports[step.station] if report.order != first.order)
    return any(first.start < report.start < last.start for report in others)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    shop = Shop(read_log(parser.parse_args().folder))
    print(
        f"Dafna Levy's log has {len(shop.orders)} orders and {len(shop.reports)} stations."
        f" {sum(map(overlaps, shop.orders))} orders passed pieces on early, and"
        f" {sum(map(shop.is_under_way, shop.orders))} were on a machine when it began.\n"
    )
    log, model = logged(shop), simulated(shop, Choices())
    others = {choices: simulated(shop, choices) for choices in OTHER_MODELS.values()}
    compare_setups(shop, model)
    compare_loads(shop, log, model, others[Choices(options=False)])
    compare_flow_times(shop, log, model)
    named = {name: others[choices] for name, choices in OTHER_MODELS.items()}
    compare_models(shop, log, {"The plant above": model} | named)
    error = abs(setups(model) / real_setups(shop) - 1)
    return 0 if at_most("\nRelative error of the number of setups", error, SETUP_ERROR) else 1


if __name__ == "__main__":
    sys.exit(main())
