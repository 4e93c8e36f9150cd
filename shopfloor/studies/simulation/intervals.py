"""Confidence intervals from Student's t distribution."""

import math
from functools import cache
from statistics import NormalDist

from controller.kernel.statistics import Tally

Estimate = dict[str, float | None]  # "mean", and "ci95" for the half-width of its interval

_NEARLY_NORMAL = 1000  # degrees of freedom from which two terms of an expansion give 8 digits


def estimate(values: Tally) -> Estimate:
    """Return the mean of independent values, with its 95% interval if there are two or more."""
    if values.count < 2:
        return {"mean": values.mean if values.count else None, "ci95": None}
    half_width = t_quantile(values.count - 1) * values.sd / math.sqrt(values.count)
    return {"mean": values.mean, "ci95": half_width}


# SciPy has this quantile, but importing SciPy would nearly double the time of a short simulation.
@cache
def t_quantile(freedom: int, confidence: float = 0.95) -> float:
    """Return the t for which Student's distribution has `confidence` between -t and t."""
    if freedom >= _NEARLY_NORMAL:
        z = NormalDist().inv_cdf((1 + confidence) / 2)
        return z + (z**3 + z) / (4 * freedom) + (5 * z**5 + 16 * z**3 + 3 * z) / (96 * freedom**2)
    low, high = 0.0, math.pi / 2
    for _ in range(55):
        angle = (low + high) / 2
        low, high = (angle, high) if _within(freedom, angle) < confidence else (low, angle)
    return math.sqrt(freedom) * math.tan(low)


def _within(freedom: int, angle: float) -> float:
    """Return P(|T| < t) for t = √freedom · tan(angle), as a finite series in the cosine."""
    odd, cosine = freedom % 2, math.cos(angle)
    term, series = cosine**odd, 0.0
    for power in range(odd, freedom - 1, 2):
        series += term
        term *= cosine**2 * (power + 1) / (power + 2)
    series *= math.sin(angle)
    return 2 / math.pi * (angle + series) if odd else series
