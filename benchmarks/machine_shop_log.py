"""Read the production log of a real machine shop, which Dafna Levy published.

A row of the log is a report: one worker's time at one resource for one order. All times here are
hours since the Monday, at 00:00, on which the log's first week begins.
"""

import re
from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from itertools import accumulate
from pathlib import Path

import openpyxl

FILE = "Production_Data.xlsx"
HOUR = timedelta(hours=1)


@dataclass(frozen=True)
class Report:
    order: str
    station: str
    worker: str
    start: float
    end: float
    setup: bool  # the report's type is S
    timed: bool  # false if the log has no measured time, and gives a standard one instead
    good: int
    rejected: int

    @property
    def hours(self) -> float:
        return self.end - self.start


@dataclass(frozen=True)
class Step:
    """All the reports of one order for one activity at one station, in the order of time."""

    operation: str  # the activity without the name of its machine, such as "Round Grinding"
    reports: list[Report]

    @property
    def station(self) -> str:
        return self.reports[0].station

    @property
    def had_setup(self) -> bool:
        return any(report.setup for report in self.reports)

    @property
    def setup_hours(self) -> float:
        return sum(report.hours for report in self.reports if report.setup)

    @property
    def run_hours(self) -> float:
        return sum(report.hours for report in self.reports if not report.setup)

    @property
    def pieces(self) -> int:
        return sum(report.good + report.rejected for report in self.reports)

    @property
    def middle(self) -> float:
        """Return when half of the pieces were done, or half of the reports if none has pieces.

        The first report would give a wrong route, because the shop inspects a first piece early.
        """
        counts = [report.good + report.rejected if self.pieces else 1 for report in self.reports]
        totals = zip(self.reports, accumulate(counts), strict=True)
        report = next(report for report, total in totals if 2 * total >= sum(counts))
        only_a_date = not report.timed and report.start % 24 == 0
        return report.start + 24 if only_a_date else report.end


@dataclass(frozen=True)
class Order:
    name: str
    description: str  # a kind of part, such as "Spur Gear"; the log has no part numbers
    quantity: int
    steps: list[Step]  # in the order of the route

    @property
    def reports(self) -> list[Report]:
        return [report for step in self.steps for report in step.reports]

    @property
    def start(self) -> float:
        return min(report.start for report in self.reports)


def read_log(folder: Path) -> list[Order]:
    """Return the orders of the log in the folder, by the time of their first reports."""
    if not (folder / FILE).is_file():
        raise SystemExit(f"{folder / FILE} is missing. Name the folder that holds the log.")
    header, *cells = openpyxl.load_workbook(folder / FILE).active.values
    rows = [dict(zip(header, row, strict=True)) for row in cells]
    rows.sort(key=lambda row: _date(row["Start"]))
    first = _date(rows[0]["Start"])
    monday = datetime.combine(first - timedelta(days=first.weekday()), time())
    reports = defaultdict(lambda: defaultdict(list))
    for row in rows:
        order = row["CaseID"], row["Part Desc."], row["Work Order  Qty"]
        reports[order][row["Activity"], row["Resource"]].append(_report(row, monday))
    orders = []
    for order, by_step in reports.items():
        steps = [Step(_operation(activity), found) for (activity, _), found in by_step.items()]
        orders.append(Order(*order, sorted(steps, key=lambda step: step.middle)))
    return orders


def _date(text: str) -> datetime:
    return datetime.strptime(text, "%Y/%m/%d %H:%M:%S.%f")


def _report(row: dict, monday: datetime) -> Report:
    return Report(
        order=row["CaseID"],
        station=row["Resource"],
        worker=row["Worker ID"],
        start=(_date(row["Start"]) - monday) / HOUR,
        end=(_date(row["Complete"]) - monday) / HOUR,
        setup=row["Report Type"] == "S",
        timed=row["Span"] != "000:00",
        good=row["Qty Completed"],
        rejected=row["Qty Rejected"],
    )


def _operation(activity: str) -> str:
    return re.sub(r"^SETUP +| - Machine \w+$", "", activity)
