"""Rates and times are printed in the units that people use."""

import math

import pytest

from shopfloor.common.units import duration, measure_unit, rate


@pytest.mark.parametrize(
    ("value", "unit", "text"),
    [
        (1 / 90, "s", "40 an hour"),
        (1 / 60, "min", "1 an hour"),
        (0.5, "h", "12 a day"),
        (1 / 56, "h", "3 a week"),
        (1 / 336, "h", "0.5 a week"),
        (0, "s", "0 an hour"),
        (None, "s", "-"),
        (math.inf, "s", "-"),
    ],
)
def test_a_rate_has_the_shortest_period_in_which_it_reaches_1(value, unit, text):
    assert rate(value, unit) == text


@pytest.mark.parametrize(
    ("time", "unit", "text"),
    [
        (999, "s", "999 s"),
        (1200, "s", "20 min"),
        (86_400, "s", "24 h"),
        (-2160, "min", "-36 h"),
        (0.25, "h", "0.25 h"),
        (48_000, "h", "2,000 d"),
        (None, "h", "-"),
    ],
)
def test_a_long_time_has_a_larger_unit(time, unit, text):
    assert duration(time, unit) == text


def test_a_column_has_one_unit_which_also_scales_its_intervals():
    unit = measure_unit("cycle_time", [30, None, 3000], "min")
    assert (unit.heading("cycle_time"), unit.figure(30, 6)) == ("cycle_time (h)", "0.50 ± 0.10")
    assert measure_unit("wip", [3000], "min").text(3000) == "3,000"
