import math
import statistics

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.kernel.statistics import Tally
from shopfloor import BadInput, Create, Delay, QueSeize, Release, simulate
from shopfloor.examples import shared_robot, single_server
from shopfloor.studies.simulation.intervals import estimate, t_quantile
from tests.support.blocks import model_of, once


def tally_of(values):
    tally = Tally()
    for value in values:
        tally.add(value)
    return tally


@given(st.lists(st.integers(-1000, 1000), min_size=2), st.sampled_from([0, 1e9]))
def test_a_tally_agrees_with_the_standard_library(values, offset):
    values = [value + offset for value in values]
    tally = tally_of(values)
    assert (tally.count, tally.minimum, tally.maximum) == (len(values), min(values), max(values))
    assert tally.mean == pytest.approx(statistics.fmean(values), rel=1e-12, abs=1e-9)
    assert tally.sd == pytest.approx(statistics.stdev(values), abs=1e-6)


def test_too_few_observations_give_nan():
    assert math.isnan(Tally().mean)
    assert math.isnan(tally_of([1]).sd)


def level(value):
    return lambda _, run: run.level("stock", value)


def stock_and_server():
    """The stock is 4 from time 2 and 1 from 6. The server is busy from 2 to 6."""
    return model_of(
        [once(2), QueSeize("s"), level(4), Delay(4), level(1), Release("s")],
        [Create(every=1), lambda _, run: run.tally("clock", run.now)],
        s=1,
    )


@pytest.mark.parametrize(
    ("warmup", "stock", "busy", "count", "clock"),
    [(0, 20 / 10, 4 / 10, 10, 5.5), (5, 8 / 5, 1 / 5, 5, 8), (7.5, 1, 0, 3, 9)],
)
def test_statistics_cover_the_time_after_the_warmup(warmup, stock, busy, count, clock):
    result = simulate(stock_and_server(), until=10, warmup=warmup)
    assert (result.levels["stock"], result.utilization["s"]) == pytest.approx((stock, busy))
    assert (result.tallies["clock"].count, result.tallies["clock"].mean) == (count, clock)


def test_a_run_that_goes_on_can_end_its_warmup_where_it_stands():
    early = simulate(stock_and_server(), until=5)
    with pytest.raises(BadInput, match="past a warmup of 4"):
        simulate(early.run, until=10, warmup=4)
    assert simulate(early.run, until=10, warmup=5).levels["stock"] == pytest.approx(8 / 5)
    assert early.tallies["clock"].count == 5


def test_a_run_that_ends_within_its_warmup_is_refused():
    with pytest.raises(BadInput, match="ended at 3, within the warm-up"):
        simulate(model_of([once(), Delay(3)]), warmup=5)


def test_the_single_server_example_agrees_with_queueing_theory():
    runs = [simulate(single_server.model, until=50_000, warmup=1_000, seed=n) for n in range(8)]
    for exact, values in [
        (9, [run.tallies["time in system"].mean for run in runs]),  # 1 / (μ - λ)
        (8.1, [run.queues["server"] for run in runs]),  # ρ² / (1 - ρ)
        (0.9, [run.utilization["server"] for run in runs]),
    ]:
        error = statistics.stdev(values) / math.sqrt(8)
        assert abs(statistics.fmean(values) - exact) < 3.5 * error < exact / 4


def test_the_shared_robot_makes_three_moves_for_each_of_its_twenty_parts():
    result = simulate(shared_robot.model)
    assert result.tallies["time in cell"].count == 20
    assert result.utilization["robot"] * result.time == pytest.approx(20 * 3 * 4)


@pytest.mark.parametrize(
    ("freedom", "at_95", "at_99"),
    [
        (1, 12.706, 63.657),
        (2, 4.303, 9.925),
        (3, 3.182, 5.841),
        (4, 2.776, 4.604),
        (5, 2.571, 4.032),
        (9, 2.262, 3.250),
        (19, 2.093, 2.861),
        (30, 2.042, 2.750),
        (120, 1.980, 2.617),
        (999, 1.962, 2.581),
        (1000, 1.962, 2.581),
        (10**9, 1.960, 2.576),
    ],
)
def test_students_quantile_is_that_of_the_printed_tables(freedom, at_95, at_99):
    assert (t_quantile(freedom), t_quantile(freedom, 0.99)) == pytest.approx(
        (at_95, at_99), abs=5e-4
    )


def test_an_estimate_by_hand():
    assert estimate(tally_of([])) == {"mean": None, "ci95": None}
    assert estimate(tally_of([3])) == {"mean": 3, "ci95": None}
    assert estimate(tally_of([1, 2, 3])) == pytest.approx(
        {"mean": 2, "ci95": 4.303 / math.sqrt(3)}, abs=1e-3
    )
