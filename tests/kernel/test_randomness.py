import math
import statistics

import pytest

from shopfloor import (
    BadInput,
    Create,
    Delay,
    Model,
    Pending,
    Run,
    exponential,
    gamma,
    geometric,
    lognormal,
    normal,
    simulate,
    triangular,
    uniform,
    weibull,
)
from tests.support.blocks import mark, model_of, times

DRAWS = 20_000
MOMENTS = [
    (exponential(2), 2, 4),
    (uniform(1, 4), 2.5, 0.75),
    (triangular(1, 2, 6), 3, 21 / 18),
    (triangular(0, 0, 3), 1, 0.5),
    (normal(10, 1), 10, 1),
    (normal(0, 1), math.sqrt(2 / math.pi), 1 - 2 / math.pi),  # cut at 0: the half-normal
    (lognormal(4, 2), 4, 4),
    (geometric(4), 4, 12),
    (weibull(shape=2, scale=3), 3 * math.sqrt(math.pi) / 2, 9 * (1 - math.pi / 4)),
    (gamma(shape=3, scale=2), 6, 12),
    (gamma(shape=0.5, scale=2), 1, 2),
]


def gaps(time, count=DRAWS, seed=0):
    born = times(simulate(model_of([Create(time, limit=count), mark("b")]), seed=seed).run, "b")
    return [later - earlier for earlier, later in zip([0, *born], born, strict=False)]


@pytest.mark.parametrize("by_function", [False, True])
@pytest.mark.parametrize(("distribution", "mean", "variance"), MOMENTS, ids=str)
def test_moments(distribution, mean, variance, by_function):
    assert distribution.moments() == pytest.approx((mean, variance))
    values = gaps((lambda part, run: distribution) if by_function else distribution)
    squares = [(value - mean) ** 2 for value in values]
    assert min(values) >= 0
    for sample, exact in ((values, mean), (squares, variance)):
        found = statistics.fmean(sample)
        spread = math.sqrt(statistics.fmean([(value - found) ** 2 for value in sample]))
        assert abs(found - exact) < 4 * spread / math.sqrt(DRAWS)


@pytest.mark.parametrize(
    "time", [uniform(1, 1), triangular(1, 1, 1), normal(1, 0), lognormal(1, 0), geometric(1)]
)
def test_a_distribution_without_spread(time):
    assert gaps(time, 5) == [1] * 5


@pytest.mark.parametrize(
    "make",
    [
        lambda: exponential(0),
        lambda: exponential("2"),
        lambda: exponential(math.nan),
        lambda: uniform(2, 1),
        lambda: triangular(1, 5, 3),
        lambda: normal(1, -1),
        lambda: lognormal(0, 1),
        lambda: geometric(0.5),
        lambda: gamma(shape=0, scale=1),
    ],
)
def test_impossible_parameters(make):
    with pytest.raises(BadInput):
        make()


def test_a_seed_repeats_and_another_differs():
    first, again, other = (gaps(exponential(1), 50, seed) for seed in (1, 1, 2))
    assert first == again
    assert not set(first) & set(other)


def test_a_source_meets_the_same_random_numbers_whatever_else_draws():
    def arrivals(*others):
        model = Model("luck")
        model.flow(Create(exponential(1)), mark("born"), *others, name="parts")
        return times(simulate(model, until=200).run, "born")

    busy = arrivals(Delay(exponential(1)), Pending("m", "process", takes=gamma(shape=2, scale=1)))
    assert arrivals() == busy


def test_streams_are_uncorrelated_with_each_other_and_themselves():
    run = Run(Model("luck"))
    a, b = ([run.draw(name, uniform(0, 1)) for _ in range(DRAWS)] for name in "ab")
    assert len({*a, *b}) == 2 * DRAWS
    for first, second in [(a, b), (a[1:], a[:-1]), (a[512:], a[:-512])]:
        assert abs(statistics.correlation(first, second)) < 4 / math.sqrt(len(first))
