"""Fit a plant file's distributions to measured times, by maximum likelihood.

Each family of distributions is fitted to the sample, and the Bayesian information criterion (BIC)
chooses among them. The family that is written in the plant file gets a head start. If that family
wins, a likelihood-ratio test decides whether the written parameters may stay. So a plant file
changes only when the measurements clearly contradict it.

The method assumes that the times are independent. A time that was cut short counts as
right-censored.
"""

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

MIN_MEASUREMENTS = 10  # for any fit
MIN_FOR_BOUNDED = 30  # measurements for a family with an upper bound (uniform, triangular)
SIGNIFICANCE = 0.01  # the probability that a correct distribution is rejected
BIC_MARGIN = 10.0  # another family must beat the written family's BIC by this much
CONSTANT_TOLERANCE = 0.02  # a constant stays up to this relative spread, and half this drift
DIGITS = 4
TINY = 1e-9


@dataclass
class Sample:
    """The measurements of one time in the plant file."""

    times: list[float] = field(default_factory=list)
    cut_short: list[float] = field(default_factory=list)  # right-censored: the real time is longer


def fit(sample: Sample, written: Distribution | None, resolution: float = 0.0) -> Distribution:
    """Return the distribution that describes the sample best.

    That is `written` itself, unless the sample contradicts it. `resolution` is the largest error of
    one measurement.
    """
    mean, sd = float(np.mean(sample.times)), float(np.std(sample.times, ddof=1))
    if sd <= max(resolution, TINY, CONSTANT_TOLERANCE * mean * isinstance(written, Constant)):
        written_mean, variance = written.moments() if written else (math.inf, 0.0)
        agrees = (
            abs(mean - written_mean) <= max(2 * resolution, CONSTANT_TOLERANCE / 2 * written_mean)
            and variance <= resolution**2
        )
        return written if written and agrees else _rounded(Constant(mean))
    if isinstance(written, Geometric) and all(
        abs(time - round(time)) < 0.1 for time in sample.times
    ):
        error = math.sqrt(written.moments()[1] / len(sample.times))
        agrees = (
            abs(mean - written.mean) <= 2 * resolution + stats.norm.isf(SIGNIFICANCE / 2) * error
        )
        return written if agrees else _rounded(Geometric(max(1.0, mean)))
    return _fit_random(sample, written, resolution)


def _fit_random(sample: Sample, written: Distribution | None, resolution: float) -> Distribution:
    count, family = len(sample.times), type(written)
    fits = [
        _maximum_likelihood(start, sample)
        for start in _initial_guesses(sample)
        if count >= MIN_FOR_BOUNDED
        or type(start) is family
        or not isinstance(start, Uniform | Triangular)
    ]

    def criterion(time: Distribution) -> float:
        size = len(asdict(time))
        return (
            _deviance(time, sample) + size * math.log(count) - BIC_MARGIN * (type(time) is family)
        )

    best = min(fits, key=criterion)
    if written and type(best) is family:
        # Polling sees the end of a task up to one interval late. That must not refute a bound.
        lags = {0.0, resolution / 2, resolution}
        kept = min(_deviance(written, _shifted(sample, lag)) for lag in lags)
        # The likelihood ratio of a bound has two degrees of freedom, not one.
        degrees_of_freedom = len(asdict(best)) + 2 * isinstance(best, Uniform | Triangular)
        if kept - _deviance(best, sample) <= stats.chi2.isf(SIGNIFICANCE, degrees_of_freedom):
            return written
    return _rounded(best)


def _shifted(sample: Sample, lag: float) -> Sample:
    return Sample(*([time - lag for time in times] for times in (sample.times, sample.cut_short)))


def _initial_guesses(sample: Sample) -> list[Distribution]:
    mean, sd = float(np.mean(sample.times)), float(np.std(sample.times, ddof=1))
    low, high = 0.9 * min(sample.times), 1.1 * max(sample.times + sample.cut_short) + TINY
    inverse_cv = max(mean / sd, 0.2)
    return [
        Exponential(mean),
        Lognormal(mean, sd),
        Normal(mean, sd),
        Gamma(shape=inverse_cv**2, scale=mean / inverse_cv**2),
        Weibull(shape=inverse_cv, scale=mean),
        Uniform(low, high),
        Triangular(low, mean, high),
    ]


def _maximum_likelihood(start: Distribution, sample: Sample) -> Distribution:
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
    """Return -2 times the log-likelihood of the sample."""
    family, args = _as_scipy(time)
    with np.errstate(all="ignore"):
        likelihood = family.logpdf(np.maximum(sample.times, TINY), *args).sum()
        if sample.cut_short:
            likelihood += family.logsf(np.maximum(sample.cut_short, 0), *args).sum()
        if isinstance(time, Normal):  # normal times are truncated at 0
            likelihood -= (len(sample.times) + len(sample.cut_short)) * family.logsf(0, *args)
    return -2 * float(likelihood) if math.isfinite(likelihood) else math.inf


def _as_scipy(time: Distribution) -> tuple[Any, tuple[float, ...]]:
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
    return type(time)(
        **{name: float(f"{value:.{DIGITS}g}") for name, value in asdict(time).items()}
    )
