"""Reading dates as people write them.

How it works: a text is split into a day and a time of day. The day's three fields are read in
each order that could apply: day-month-year, month-day-year or year-month-day. If the orders give
different dates, the user's option decides, or else the other dates of the file. If neither does,
the date is refused. A general parser such as dateutil guesses instead, and would also take `8:30`
for a date.
"""

import re
from collections.abc import Iterable
from datetime import date, datetime, time, timedelta, timezone, tzinfo
from functools import cached_property, lru_cache

from controller.errors import BadInput
from models.files import limits
from models.files.cells import Cell, bad_cell
from models.files.names import shown

_FIELD_ORDERS = ("dmy", "mdy", "ymd")

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    name[:length]: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for length in (3, 4, None)
}
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d)?)?", re.ASCII)
_ISO_BASIC = re.compile(r"\d{8}T\d{4,6}(Z|[+-]\d{4})?", re.ASCII)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_CLOCK = re.compile(
    r"(?:,? (?:at )?|t)(?P<hour>\d\d?)(?=:| ?[ap])"
    r"(?::(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?)?"
    r" ?(?P<zone>(?:z|utc|gmt)?(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>[0-5]\d)?)?)$",
    re.ASCII,
)
_FIELD = rf"(\d\d?|\d{{4}}|{'|'.join(_MONTHS)})(?:st|nd|rd|th)?"
_DAY = re.compile(rf"{_FIELD}[-/., ]+{_FIELD}[-/., ]+{_FIELD}\.?", re.ASCII)
_PACKED = re.compile(r"(20\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])", re.ASCII)
_LONGEST = 80
_PATTERN = re.compile(
    r"(dd|tt|mm|yy|yyyy|jjjj)[-/. ](dd|tt|mm)[-/. ](dd|tt|yy|yyyy|jj|jjjj)( hh:mm(:ss)?)?"
)


def order_in_pattern(text: str) -> str | None:
    """Return the order of the fields in a pattern such as `dd.mm.yyyy`, or None for other text."""
    found = _PATTERN.fullmatch(text.lower())
    order = "".join(found[field][0] for field in (1, 2, 3)) if found else ""
    order = order.replace("t", "d").replace("j", "y")
    return order if order in _FIELD_ORDERS else None


class Dates:
    """Reads the dates of one file. For 03/04/2027, `order` decides, or else the other `cells`.

    Those may include a pattern such as `dd.mm.yyyy`.
    A date without an offset is in `zone`, by default in this computer's time zone.
    """

    def __init__(
        self,
        cells: Iterable[Cell] = (),
        order: str | None = None,
        *,
        zone: tzinfo | None = None,
        remedy: str = "Give --date-order dmy, mdy or ymd.",
    ) -> None:
        if order is not None and order.lower() not in _FIELD_ORDERS:
            raise BadInput(
                f"--date-order: The value {shown(order)} is not valid. Give dmy, mdy or ymd."
            )
        self._given = order and order.lower()
        self._cells = cells
        self._zone = zone
        self._remedy = remedy

    @cached_property
    def _orders_seen(self) -> set[str]:
        texts = {cell for cell in self._cells if isinstance(cell, str) and not _ISO.match(cell)}
        days = {_split(text)[0] for text in texts if len(text) <= _LONGEST}
        certain = (readings for readings in map(_readings, days) if len(readings) == 1)
        shown = {order for readings in certain for order in readings if order}
        return shown or {order for text in texts if (order := order_in_pattern(text))}

    def read(self, cell: Cell) -> datetime | None:
        """Return the date and time with its offset, or None if the cell holds no date."""
        try:
            moment = self._from_text(cell) if isinstance(cell, str) else cell
        except BadInput:
            raise
        except ValueError:
            raise bad_cell(cell, "names a day or a time that does not exist. Correct it.") from None
        if not isinstance(moment, date):
            return None
        if moment.year not in limits.YEARS:
            first, last = limits.YEARS[0], limits.YEARS[-1]
            raise bad_cell(cell, f"is not in the years {first} to {last}. Correct the year.")
        if not isinstance(moment, datetime):
            moment = datetime.combine(moment, time())
        if moment.tzinfo:
            return moment
        moment = moment.replace(tzinfo=self._zone)
        after_midnight = moment.hour or moment.minute
        if after_midnight and moment.timestamp() != moment.replace(fold=1).timestamp():
            raise bad_cell(
                cell,
                "is skipped or repeated when the clocks change. Add its offset, such as +01:00.",
            )
        offset = moment.utcoffset()  # a fixed offset, because Python subtracts zoned dates wrongly
        return moment.astimezone() if offset is None else moment.replace(tzinfo=timezone(offset))

    def _from_text(self, text: str) -> datetime | None:
        if len(text) > _LONGEST:
            return None
        if _ISO.fullmatch(text) or _ISO_BASIC.fullmatch(text):
            return datetime.fromisoformat(text)
        if _PACKED.fullmatch(text):
            if self._given == "ymd":
                return datetime.fromisoformat(text)
            raise bad_cell(
                text,
                f"could be a date or a number. Write {text[:4]}-{text[4:6]}-{text[6:]} or "
                f"{text}.0, or give --date-order ymd.",
            )
        day, clock = _split(text)
        if not _DAY.fullmatch(day):
            return None
        return datetime.combine(self._day(text, day), _time(clock) if clock else time())

    def _day(self, text: str, day: str) -> date:
        readings = _readings(day, self._given)
        if not readings and _readings(day):
            raise bad_cell(
                text, f"does not fit --date-order {self._given}. Correct the date or the option."
            )
        if not readings:
            raise ValueError(day)
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        # People who write dates with dots put the day first.
        likely = self._orders_seen or ({"dmy"} if "." in day and "mdy" in readings else set())
        if len(likely) == 1 and (order := next(iter(likely))) in readings:
            return readings[order]
        choices = " or ".join(f"{choice.day} {choice:%B %Y}" for choice in readings.values())
        raise bad_cell(text, f"could be {choices}. {self._remedy}")


def _split(text: str) -> tuple[str, re.Match[str] | None]:
    """Return the day in a text, and the match of its time of day."""
    text = _WEEKDAY.sub("", " ".join(text.lower().split()))
    clock = _CLOCK.search(text, 5)
    return (text[: clock.start()], clock) if clock else (text, None)


@lru_cache(maxsize=4096)  # even a long file has few different days
def _readings(day: str, given: str | None = None) -> dict[str, date]:
    """Return each date that the text could mean, by its order of fields.

    The key is "" if the text has a form that says nothing about the order of other dates.
    """
    if not (found := _DAY.fullmatch(day)):
        return {}
    first, second, third = found.groups()
    if len(first) == 4 and first.isdigit():
        orders = {"": "ymd"}
    elif not (first + second).isdigit():
        orders = {"": "dmy" if first.isdigit() else "mdy"}
    elif given:
        orders = {given: given}
    else:
        # 27/03/04 is as likely to be in 2027 as in 2004.
        year_first = len(third) <= 2 and third.isdigit() and int(third) < 20 <= int(first)
        orders = {order: order for order in _FIELD_ORDERS if order != "ymd" or year_first}
    fields = first, second, third
    dates = {key: _date(dict(zip(order, fields, strict=True))) for key, order in orders.items()}
    return {key: reading for key, reading in dates.items() if reading}


def _date(fields: dict[str, str]) -> date | None:
    year, month = fields["y"], fields["m"]
    if len(year) not in (2, 4):
        return None
    try:
        return date(
            int(year) + 2000 * (len(year) == 2), _MONTHS.get(month) or int(month), int(fields["d"])
        )
    except ValueError:
        return None


def _time(clock: re.Match[str]) -> time:
    hour, minute, second, hours, minutes = (
        int(clock[name] or 0) for name in ("hour", "minute", "second", "hours", "minutes")
    )
    if clock["half"]:
        if hour > 12:
            raise ValueError(hour)
        hour = hour % 12 + 12 * (clock["half"] == "p")
    offset = timedelta(hours=hours, minutes=minutes) * (-1 if clock["sign"] == "-" else 1)
    microsecond = int((clock["fraction"] or "").ljust(6, "0")[:6])
    return time(hour, minute, second, microsecond, timezone(offset) if clock["zone"] else None)
