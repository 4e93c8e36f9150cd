"""Joining a date and its time of day, which SAP exports in two columns."""

import re
from datetime import date, datetime, time, timedelta

from controller.errors import BadInput
from models.files.cells import Cell, bad_cell
from models.files.dates import Dates
from models.files.table import Sheet, Table

_DAY = timedelta(days=1)
_CLOCK = re.compile(r"(\d\d?):([0-5]\d)(?::([0-5]\d))?(?: ?([ap])m)?", re.ASCII)
_PACKED = re.compile(r"(\d\d)([0-5]\d)([0-5]\d)()", re.ASCII)
# A spreadsheet stores 24:00:00 as its day 1, which has one of these dates.
_DAY_1 = re.compile(r"(1899-12-31|1900-01-01)( 00:00:00)?")


def add_times_of_day(table: Table, sheet: Sheet, places: dict[str, int], dates: Dates) -> None:
    """Add to each date its time of day. `places` has the time's place, by the date's column."""
    for column, place in places.items():
        for number, row in table.rows:
            if (clock := sheet.cell(number, place)) is None:
                continue
            try:
                if day := dates.read(row[column]):
                    row[column] = _joined(day, clock)
            except BadInput as error:
                table.problems.append((number, f"{column}: {error}"))
                row[column] = None  # so that the problem is reported only once


def _joined(day: datetime, clock: Cell) -> datetime:
    """Return the date without an offset, because the clocks may change during its day."""
    if (since_midnight := _time_of_day(clock)) is None or not timedelta() <= since_midnight <= _DAY:
        raise bad_cell(clock, "is not a time of day. Write it as 14:30:00, up to 24:00:00.")
    joined = datetime.combine(day, time()) + since_midnight
    if day.time() not in (time(), joined.time()):
        raise bad_cell(clock, f"differs from the time {day:%H:%M:%S} in the date. Remove one.")
    return joined


def _time_of_day(cell: Cell) -> timedelta | None:
    if isinstance(cell, timedelta):
        return cell
    if isinstance(cell, time):
        return datetime.combine(date.min, cell) - datetime.min
    text = " ".join(str(cell).lower().split())
    if _DAY_1.fullmatch(text):
        return _DAY
    if not (found := _CLOCK.fullmatch(text) or _PACKED.fullmatch(text)):
        return None
    hours, minutes, seconds = (int(field or 0) for field in found.groups()[:3])
    if half := found[4]:
        if hours > 12:
            return None
        hours = hours % 12 + 12 * (half == "p")
    return timedelta(hours=hours, minutes=minutes, seconds=seconds)
