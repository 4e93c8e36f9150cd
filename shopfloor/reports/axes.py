"""The time axis of a chart: where its ticks are, and how times are written."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta

from shopfloor.common.dates import local_date
from shopfloor.common.units import duration
from shopfloor.history.window import Window

TICKS = 8
_CLOCK_STEPS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600)
_DAY_S = 86_400


def date_of(window: Window, time: float | None) -> datetime | None:
    """Convert a model time to a local date. Return None if there is no such date."""
    return None if time is None else local_date(window.at(time), window.zone)


def zone_name(window: Window) -> str:
    """Return the name of the zone in which the dates of a period are written."""
    return str(window.zone or datetime.fromtimestamp(window.end_at).astimezone().tzname())


def round_step(least: float) -> float:
    """Return the smallest step of `least` or more that is 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least * (1 - 1e-9))


@dataclass(frozen=True, slots=True)
class TimeAxis:
    """An axis in the model's time unit. If `dates` is given, times are written as dates."""

    unit: str
    dates: Window | None = None

    def moment(self, time: float | None) -> str:
        """Format a point in time."""
        date = self.dates and date_of(self.dates, time)
        if date or time is None:
            return str(date or "-")
        return f"{round(time, 2):,.12g} {self.unit}"

    def duration(self, time: float | None) -> str:
        """Format a length of time."""
        return duration(time, self.unit)

    def ticks(self, start: float, end: float) -> Iterator[tuple[float, str]]:
        """Yield the time and the label of each tick from `start` to `end`."""
        if self.dates:
            yield from _date_ticks(self.dates, start, end)
            return
        step = round_step((end - start) / TICKS)
        for number in range(math.ceil(start / step), math.floor(end / step + 1e-9) + 1):
            yield number * step, f"{number * step:,.12g}"


def _date_ticks(window: Window, start: float, end: float) -> Iterator[tuple[float, str]]:
    least_s = (end - start) * window.unit_s / TICKS
    steps_s = (*_CLOCK_STEPS_S, _DAY_S / 2, _DAY_S * round_step(max(1, least_s / _DAY_S)))
    step_s = next(size_s for size_s in steps_s if size_s >= least_s * (1 - 1e-9))
    if (first := date_of(window, start)) is None:
        return
    midnight, step = first.replace(hour=0, minute=0, second=0), timedelta(seconds=step_s)
    date = midnight + (first - midnight) // step * step
    while (time := window.time(date.replace(tzinfo=window.zone).timestamp())) <= end:
        if time >= start:
            new_day = (date.hour, date.minute, date.second) == (0, 0, 0)
            yield (
                time,
                f"{date:{'%a %d %b' if new_day else '%H:%M' if step_s >= 60 else '%H:%M:%S'}}",
            )
        date += step
