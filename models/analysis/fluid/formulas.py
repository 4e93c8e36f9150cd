"""The closed-form solution for one station, and distributions that keep a station's capacity."""

import math

from scipy.optimize import brentq

from controller.errors import BadInput
from controller.kernel.distributions import Constant, Distribution, Gamma, Uniform

FITS = ("uniform", "gamma")
MAX_CV = 2.0


def saturation_time(rate: float, time: float, machines: int) -> float | None:
    """Return when all machines of an initially empty station are busy, or None for never."""
    load = rate * time / machines
    return -time * math.log1p(-1 / load) if load > 1 + 1e-12 else None


def station_wip(rate: float, time: float, machines: int, at: float) -> float:
    """Return the WIP at time `at` of a station that starts empty and has a constant inflow."""
    saturated = saturation_time(rate, time, machines)
    if saturated is None or at < saturated:
        return -rate * time * math.expm1(-at / time)
    return machines + (rate - machines / time) * (at - saturated)


def fit(kind: str, time: float, cv: float) -> Distribution:
    """Return a distribution of t for which 1/t has the mean 1/`time` and the variation `cv`."""
    if kind not in FITS or not 0 <= cv <= MAX_CV:
        raise BadInput(
            f"--fit: The distribution must be {' or '.join(FITS)}, and the coefficient of"
            f" variation must be from 0 to {MAX_CV:g}. Write, for example, gamma:0.25."
        )
    if cv < 1e-4:
        return Constant(time)
    if kind == "gamma":  # 1/t then has the mean 1/(scale (shape - 1)), and cv² = 1/(shape - 2)
        shape = 2 + 1 / cv**2
        return Gamma(shape=shape, scale=time / (shape - 1))
    # On [a, b], 1/t has the mean ln(b/a)/(b - a), and the mean square 1/(ab).
    half_log = brentq(lambda x: (math.sinh(x) / x) ** 2 - 1 - cv**2, 1e-6, 20, xtol=1e-15)
    low = time * 2 * half_log / math.expm1(2 * half_log)
    return Uniform(low, low * math.exp(2 * half_log))
