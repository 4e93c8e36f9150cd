"""The sections of a journal's report on the reasons for losses, on machines, and on people."""

import sqlite3
from collections.abc import Callable
from typing import Any

from models.plant.load import STATES
from shopfloor.common.units import duration_unit
from shopfloor.history.people import latest_acts, people
from shopfloor.history.reasons import NO_REASON, Losses
from shopfloor.history.window import Window
from shopfloor.reports import charts
from shopfloor.reports.axes import TimeAxis
from shopfloor.reports.markup import Html, abnormal, joined, note, percent, section, tag
from shopfloor.reports.page import ROWS, short_table

_TITLES = {
    "scrap": "Scrap",
    "rework": "Rework",
    "downtime": "Downtime of machines",
    "transport_downtime": "Downtime of the transport",
    "hold": "Holds of the cell",
}


def reasons_section(losses: Losses, axis: TimeAxis) -> Html:
    """Return the section with one Pareto table for each kind of loss that the period had."""
    rankings = {kind: rows for kind, rows in losses.rankings().items() if rows}
    if not rankings:
        return section(
            "Reasons", tag("p", "There was no scrap, rework or downtime in this period.")
        )
    return section(
        "Reasons",
        *(
            joined([tag("h3", _TITLES[kind]), _pareto(rows, axis)])
            for kind, rows in rankings.items()
        ),
        note(
            "Downtime is the sum over the machines. If stops overlap, the time counts only for the"
            " stop that began first. A hold is not downtime: its time is the sum over the machines"
            " that waited in it, and the figures count that time as starved or blocked."
            " `shopfloor reasons --missing` lists what has no reason yet."
        ),
    )


def _pareto(ranking: list[dict[str, Any]], axis: TimeAxis) -> Html | None:
    columns: dict[str, tuple[str, Callable[[float], str]]]
    if "time" in ranking[0]:
        unit = duration_unit([ranking[0]["time"]], axis.unit)
        columns = {"Time": ("time", unit.text), "Stops": ("count", "{:,}".format)}
    else:
        columns = {"Pieces": ("pieces", "{:,}".format)}
    rows = [
        (
            row["reason"] or abnormal(NO_REASON),
            charts.share_bar([("p0", row["share"])]),
            *(text(row[key]) for key, text in columns.values()),
            percent(row["share"]),
            percent(row["cumulative"]),
        )
        for row in ranking
    ]
    sums = (text(sum(row[key] for row in ranking)) for key, text in columns.values())
    total = tag("strong", "Total"), "", *sums, "", ""
    return short_table(("Reason", "", *columns, "Share", "Cumulative"), [*rows, total], left=2)


def machines_section(found: dict[str, Any], axis: TimeAxis) -> Html:
    """Return the section with each machine's times and OEE. `found` is the result of `figures`."""
    length = found["end"] - found["start"]
    unit = duration_unit([length], axis.unit)
    rows = [
        (
            machine,
            *(unit.text((shares[state] or 0) * length) for state in STATES),
            percent(found["oee_by_machine"][machine]["oee"]),
        )
        for machine, shares in found["by_machine"].items()
    ]
    headings = "Machine", *(f"Time {state}".replace("setup", "in setup") for state in STATES), "OEE"
    return section("Machines", short_table(headings, rows))


def people_section(database: sqlite3.Connection, window: Window, axis: TimeAxis) -> Html:
    """Return the section that counts each person's actions, and lists the latest."""
    if not (found := people(database, window)):
        return section("People", tag("p", "No action was recorded in this period."))
    counts = [
        (
            each["who"],
            ", ".join(f"{act} ({n:,})" for act, n in each["acts"].items()),
            each["refused"],
        )
        for each in found
    ]
    latest = [
        (
            tag("time", axis.moment(each["time"])),
            each["who"],
            joined(
                [
                    each["act"],
                    " " if each["refusal"] else None,
                    each["refusal"] and abnormal("refused"),
                ]
            ),
            _details(each["args"]),
        )
        for each in latest_acts(database, window, ROWS)
    ]
    total = sum(sum(each["acts"].values()) + each["refused"] for each in found)
    return section(
        "People",
        short_table(("Person", "Actions", "Refused"), counts, left=2),
        tag("h3", "Latest actions"),
        short_table(("When", "Who", "Action", "Details"), latest, total, left=4),
    )


def _argument(key: str, value: object) -> str:
    """Return an argument in the words of the command line. A flag that is not set has none."""
    if isinstance(value, bool):
        return key if value else "off" if key == "on" else ""
    return f"{key} {value}"


def _details(args: dict[str, Any]) -> str:
    """Return an action's arguments. The record of a task's command means nothing to a reader."""
    hidden = "op", "args", "details", "values"
    given = {key: value for key, value in args.items() if key not in hidden and value is not None}
    texts = [text for key, value in given.items() if (text := _argument(key, value))]
    texts += [f"{name} = {value}" for name, value in (args.get("values") or {}).items()]
    return ", ".join(texts)
