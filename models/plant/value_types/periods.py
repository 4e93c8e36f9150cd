"""The values of a calendar: periods such as "mon-fri 06:00-14:00", dates, and time zones."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, time
from functools import cache
from typing import Annotated
from zoneinfo import available_timezones

from pydantic import AfterValidator, PlainSerializer, PlainValidator

from controller.errors import BadInput
from models.files import limits
from models.files.names import shown, the_value, unknown_name

DAY_S = 86_400
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")

_WEEKDAY = {name[:size]: day for day, name in enumerate(WEEKDAYS) for size in range(3, 10)}
_TO = r" ?(?:-|\.\.|to) ?"
_DATE = r"\d{4}-\d\d-\d\d"
_DATES = re.compile(rf"({_DATE})(?:{_TO}({_DATE}))?", re.ASCII)
_DAYS = re.compile(r"([a-z]+)(?:(?: ?- ?| ?\.\. ?| to )([a-z]+))?")
_HOURS = re.compile(rf"(?:^| )(\d\d?:\d\d){_TO}(\d\d?:\d\d)$", re.ASCII)
_FORMS = (
    'Write days and then hours, as in "mon-fri 06:00-14:00", "sat,sun", "2027-03-03 06:00-08:00" or'
    ' "2027-12-24..2027-12-31".'
)


@dataclass(frozen=True, slots=True)
class Period:
    """Some hours on each of some days, by the clock on the wall."""

    text: str  # as it was written
    weekdays: frozenset[int]  # Monday is 0; empty if the period has `dates`
    dates: range  # of the days' ordinals; empty if the period repeats each week
    start_s: int  # after the midnight with which the day begins
    end_s: int  # more than one day, if the period ends on the next day

    def begins_on(self, day: int) -> bool:
        """Return whether the period begins on the day with this ordinal."""
        return (day - 1) % 7 in self.weekdays or day in self.dates


def parse_period(value: object) -> Period:
    """Return the period for a text, or for a TOML date. Raise BadInput if it is not valid."""
    if isinstance(value, Period):
        return value
    written = value.isoformat() if type(value) is date else value
    if not isinstance(written, str) or len(written) > limits.NAME_LENGTH:
        raise BadInput(f"{the_value(value)} is not a period. {_FORMS}")
    text = " ".join(written.lower().replace("\N{EN DASH}", "-").split())
    start_s, end_s = 0, DAY_S
    if hours := _HOURS.search(text):
        text = text[: hours.start()] or "daily"
        start_s, end_s = _hours(*hours.groups())
    if dates := _DATES.fullmatch(text):
        return Period(written, frozenset(), _dates(dates[1], dates[2] or dates[1]), start_s, end_s)
    return Period(written, _weekdays(text, written), range(0), start_s, end_s)


def _hours(start: str, end: str) -> tuple[int, int]:
    start_s, end_s = _seconds(start), _seconds(end)
    if start_s == DAY_S:
        raise BadInput("A period cannot begin at 24:00. Write 00:00, and name the next day.")
    if start_s == end_s:
        raise BadInput(
            f"The hours {start}-{end} could mean no time or a whole day. For a whole day, write"
            " 00:00-24:00, or write one period up to 24:00 and one from 00:00."
        )
    return start_s, end_s + DAY_S * (end_s < start_s)


def _seconds(clock: str) -> int:
    hour, minute = map(int, clock.split(":"))
    if minute > 59 or (hour, minute) > (24, 0):
        raise BadInput(f"There is no time of day {clock}. Give a time from 00:00 to 24:00.")
    return 3600 * hour + 60 * minute


def _dates(first: str, last: str) -> range:
    days = range(parse_date(first).toordinal(), parse_date(last).toordinal() + 1)
    if not days:
        raise BadInput(f"The date {last} is before {first}. Write the earlier date first.")
    return days


def _weekdays(text: str, written: str) -> frozenset[int]:
    if text == "daily":
        return frozenset(range(7))
    days: set[int] = set()
    for item in text.split(","):
        if not (found := _DAYS.fullmatch(item.strip())):
            raise BadInput(f"{the_value(written)} is not a period. {_FORMS}")
        first, last = _weekday(found[1]), _weekday(found[2] or found[1])
        days.update((first + offset) % 7 for offset in range((last - first) % 7 + 1))
    return frozenset(days)


def _weekday(name: str) -> int:
    if name not in _WEEKDAY:
        raise BadInput(unknown_name("day", name, [*(day[:3] for day in WEEKDAYS), "daily"]))
    return _WEEKDAY[name]


def parse_date(value: object) -> datetime:
    """Return the date and time for an ISO text, or for a TOML date. It may lack an offset."""
    moment = value
    if isinstance(value, str):
        with suppress(ValueError):
            moment = datetime.fromisoformat(value)
    if not isinstance(moment, date):
        raise BadInput(f"{the_value(value)} is not a date. Write it as 2027-03-04T06:00.")
    if moment.year not in limits.YEARS:
        first, last = limits.YEARS[0], limits.YEARS[-1]
        raise BadInput(
            f"The date {shown(value)} is not in the years {first} to {last}. Correct the year."
        )
    return moment if isinstance(moment, datetime) else datetime.combine(moment, time())


@cache
def _zones() -> frozenset[str]:
    return frozenset(available_timezones() - {"localtime"})


def _known_zone(name: str) -> str:
    if not _zones():
        raise BadInput("This computer has no list of time zones. Install the package tzdata.")
    if name not in _zones():
        endings = (zone for zone in _zones() if f"/{zone}".lower().endswith(f"/{name}".lower()))
        raise BadInput(
            f"There is no time zone {shown(name)}. Give a name from the IANA list, such as"
            f" {min(endings, default='Europe/Berlin')!r}."
        )
    return name


WrittenPeriod = Annotated[
    Period,
    PlainValidator(parse_period, json_schema_input_type=str),
    PlainSerializer(lambda period: period.text),
]
Date = Annotated[
    datetime,
    PlainValidator(parse_date, json_schema_input_type=str),
    PlainSerializer(lambda moment: moment.isoformat()),
]
TimeZone = Annotated[str, AfterValidator(_known_zone)]
