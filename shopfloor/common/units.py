"""Rates and times in the units that people use, such as 40 an hour or 36 h.

This is only for text that people read. JSON and CSV results stay in the model's time unit.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from controller.kernel.model import SECONDS
from shopfloor.common.text import NO_VALUE, figure

# A day has 24 hours and a week has 7 days, whatever a calendar says.
_TIMES_S = {**SECONDS, "d": 86_400.0}
_PERIODS_S = {"an hour": 3600.0, "a day": 86_400.0, "a week": 604_800.0}
_LONG = 1000  # a time of this many units is written in the next larger unit
_RATES = ("throughput",)
_TIMES = ("makespan", "cycle_time", "delay", "tardiness", "weighted_tardiness", "wait")


class Unit(NamedTuple):
    """A unit for display. A value in the model's unit is multiplied by `factor`."""

    name: str = ""
    factor: float = 1.0

    def figure(self, value: float | None, ci95: float | None = None) -> str:
        """Format a value that is given in the model's unit, without the name of this unit."""
        return figure(value and value * self.factor, ci95 and ci95 * self.factor)

    def text(self, value: float | None, ci95: float | None = None) -> str:
        """Format a value that is given in the model's unit, with the name of this unit."""
        number = self.figure(value, ci95)
        return number if number == NO_VALUE else f"{number} {self.name}".rstrip()

    def heading(self, measure: str) -> str:
        """Return the heading of a column, such as "throughput (an hour)" or "delay (min)"."""
        return f"{measure} ({self.name})" if self.name else measure


NO_UNIT = Unit()  # of a count or a share


def rate_unit(rates: Iterable[float | None], time_unit: str) -> Unit:
    """Return the shortest of hour, day and week in which the largest rate is at least 1."""
    largest = _largest(rates)
    units = [Unit(name, seconds / SECONDS[time_unit]) for name, seconds in _PERIODS_S.items()]
    fitting = (unit for unit in units if not largest or round(largest * unit.factor, 3) >= 1)
    return next(fitting, units[-1])


def duration_unit(times: Iterable[float | None], time_unit: str) -> Unit:
    """Return the model's unit, or a larger unit if the longest time would be 1,000 or more."""
    longest, own_s = _largest(times), SECONDS[time_unit]
    units = [Unit(name, own_s / seconds) for name, seconds in _TIMES_S.items() if seconds >= own_s]
    return next((unit for unit in units if longest * unit.factor < _LONG), units[-1])


def measure_unit(measure: str, values: Iterable[float | None], time_unit: str) -> Unit:
    """Return one unit for all the values of a measure."""
    if measure in _RATES:
        return rate_unit(values, time_unit)
    return duration_unit(values, time_unit) if measure in _TIMES else NO_UNIT


def measure_units(values: Mapping[str, Sequence[float | None]], time_unit: str) -> dict[str, Unit]:
    """Return the units of measures that stand side by side. All kinds of tardiness share one.

    A name may have a prefix, as in `by_part.gear.delay`.
    """
    late = [value for name in values if name.endswith("tardiness") for value in values[name]]
    return {
        name: measure_unit(
            name.rpartition(".")[2], late if name.endswith("tardiness") else own, time_unit
        )
        for name, own in values.items()
    }


def rate(value: float | None, time_unit: str, ci95: float | None = None) -> str:
    """Format a rate for each `time_unit`, such as "40 an hour"."""
    return rate_unit([value], time_unit).text(value, ci95)


def duration(time: float | None, time_unit: str, ci95: float | None = None) -> str:
    """Format a time in `time_unit`, such as "45 min" or "36 h"."""
    return duration_unit([time], time_unit).text(time, ci95)


def _largest(values: Iterable[float | None]) -> float:
    return max((abs(value) for value in values if value and math.isfinite(value)), default=0.0)
