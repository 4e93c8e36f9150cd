"""Fitting a plant file's distributions to measured times, by likelihood."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from scipy import optimize, stats

from controller.errors import BadInput
from controller.kernel.distributions import (
    Constant,
    Distribution,
    Exponential,
    Gamma,
    Geometric,
    Lognormal,
    Normal,
    Triangular,
    Uniform,
    Weibull,
)

MIN_MEASUREMENTS = 10  # measurements for any fit
FEWEST_FOR_BOUNDS = 30  # to say that a time can never be longer
DOUBT = 0.01  # how often a right time may be taken for a wrong one
STRONG = 10.0  # the lead in the Bayesian information criterion that a new family needs
STEADY = 0.02  # of the mean: a constant is kept up to this spread, and half this drift
DIGITS = 4
TINY = 1e-9


@dataclass
class Sample:
    times: list[float] = field(default_factory=list)
    cut_short: list[float] = field(default_factory=list)  # each would have been longer than this


def fit(sample: Sample, written: Distribution | None, resolution: float = 0.0) -> Distribution:
    """`written` itself, unless the sample speaks against it. Times are good to `resolution`."""
    mean, sd = float(np.mean(sample.times)), float(np.std(sample.times, ddof=1))
    if sd <= max(resolution, TINY, STEADY * mean * isinstance(written, Constant)):
        was, variance = written.moments() if written else (math.inf, 0.0)
        alike = (
            abs(mean - was) <= max(2 * resolution, STEADY / 2 * was) and variance <= resolution**2
        )
        return written if written and alike else _rounded(Constant(mean))
    if isinstance(written, Geometric) and all(abs(it - round(it)) < 0.1 for it in sample.times):
        error = math.sqrt(written.moments()[1] / len(sample.times))
        alike = abs(mean - written.mean) <= 2 * resolution + stats.norm.isf(DOUBT / 2) * error
        return written if alike else _rounded(Geometric(max(1.0, mean)))
    return _fit_random(sample, written, resolution)


def _fit_random(sample: Sample, written: Distribution | None, resolution: float) -> Distribution:
    count, family = len(sample.times), type(written)
    fits = [
        _likeliest(start, sample)
        for start in _starts(sample)
        if count >= FEWEST_FOR_BOUNDS
        or type(start) is family
        or not isinstance(start, Uniform | Triangular)
    ]

    def criterion(time: Distribution) -> float:
        size = len(asdict(time))
        return _deviance(time, sample) + size * math.log(count) - STRONG * (type(time) is family)

    best = min(fits, key=criterion)
    if written and type(best) is family:
        # A device is heard of late by up to a poll, which must not count against a bound.
        lags = {0.0, resolution / 2, resolution}
        kept = min(_deviance(written, _less(sample, lag)) for lag in lags)
        # The likelihood ratio of a bound has two degrees of freedom, not one.
        freedom = len(asdict(best)) + 2 * isinstance(best, Uniform | Triangular)
        if kept - _deviance(best, sample) <= stats.chi2.isf(DOUBT, freedom):
            return written
    return _rounded(best)


def _less(sample: Sample, lag: float) -> Sample:
    return Sample(*([time - lag for time in it] for it in (sample.times, sample.cut_short)))


def _starts(sample: Sample) -> list[Distribution]:
    mean, sd = float(np.mean(sample.times)), float(np.std(sample.times, ddof=1))
    low, high = 0.9 * min(sample.times), 1.1 * max(sample.times + sample.cut_short) + TINY
    steadiness = max(mean / sd, 0.2)
    return [
        Exponential(mean),
        Lognormal(mean, sd),
        Normal(mean, sd),
        Gamma(shape=steadiness**2, scale=mean / steadiness**2),
        Weibull(shape=steadiness, scale=mean),
        Uniform(low, high),
        Triangular(low, mean, high),
    ]


def _likeliest(start: Distribution, sample: Sample) -> Distribution:
    kind, names = type(start), list(asdict(start))
    scales = np.array([value or TINY for value in asdict(start).values()])

    def time(factors: Sequence[float]) -> Distribution:
        return kind(**dict(zip(names, map(float, scales * np.abs(factors)), strict=True)))

    def cost(factors: Any) -> float:
        try:
            return _deviance(time(factors), sample)
        except BadInput:
            return math.inf

    with np.errstate(all="ignore"):
        found = optimize.minimize(
            cost, np.ones(len(names)), method="Nelder-Mead", options={"xatol": 1e-4, "fatol": 1e-2}
        )
    return time(list(found.x))


def _deviance(time: Distribution, sample: Sample) -> float:
    """Twice the negated log-likelihood."""
    family, args = _in_scipy(time)
    with np.errstate(all="ignore"):
        likelihood = family.logpdf(np.maximum(sample.times, TINY), *args).sum()
        if sample.cut_short:
            likelihood += family.logsf(np.maximum(sample.cut_short, 0), *args).sum()
        if isinstance(time, Normal):  # it is truncated at 0
            likelihood -= (len(sample.times) + len(sample.cut_short)) * family.logsf(0, *args)
    return -2 * float(likelihood) if math.isfinite(likelihood) else math.inf


def _in_scipy(time: Distribution) -> tuple[Any, tuple[float, ...]]:
    match time:
        case Exponential(mean):
            return stats.expon, (0, mean)
        case Lognormal(mean, sd):
            spread = math.log1p((sd / mean) ** 2)
            return stats.lognorm, (math.sqrt(spread), 0, mean * math.exp(-spread / 2))
        case Normal(mean, sd):
            return stats.norm, (mean, sd)
        case Uniform(low, high):
            return stats.uniform, (low, high - low)
        case Triangular(low, mode, high):
            return stats.triang, ((mode - low) / (high - low or 1), low, high - low)
    assert isinstance(time, Gamma | Weibull)
    family = stats.gamma if isinstance(time, Gamma) else stats.weibull_min
    return family, (time.shape, 0, time.scale)


def _rounded(time: Distribution) -> Distribution:
    return type(time)(**{name: float(f"{it:.{DIGITS}g}") for name, it in asdict(time).items()})
