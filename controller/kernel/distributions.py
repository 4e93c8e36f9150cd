"""Probability distributions of times. `mean` and `sd` always describe the time itself."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import astuple, dataclass
from itertools import repeat
from statistics import NormalDist

from controller.errors import BadInput

Uniforms = Callable[[], float]  # each call gives a number in [0, 1)

_STANDARD = NormalDist()
_TINY = 2.0**-53


def _gauss(u: float) -> float:
    return _STANDARD.inv_cdf(min(max(u, _TINY), 1 - _TINY))


@dataclass(frozen=True, repr=False)
class Distribution(ABC):
    """The base of all distributions. Each parameter is a number from 0 to 1e15.

    Sampling uses inversion where that is cheap, so that equal random numbers give similar times.
    """

    def __post_init__(self) -> None:
        for value in astuple(self):
            if isinstance(value, bool) or not isinstance(value, int | float):
                raise BadInput(f"{self.name}() takes numbers, not {value!r}.")
            if not 0 <= value <= 1e15:
                raise BadInput(f"{self}: Give numbers from 0 to 1e15.")
        if problem := self._problem():
            raise BadInput(f"{self}: {problem}")

    def __repr__(self) -> str:
        return f"{self.name}({', '.join(f'{value:.12g}' for value in astuple(self))})"

    @property
    def name(self) -> str:
        """Return the name that plant files and models use for this distribution."""
        return type(self).__name__.lower()

    def _problem(self) -> str | None:
        return None

    @abstractmethod
    def moments(self) -> tuple[float, float]:
        """Return the mean and the variance of the samples."""

    @abstractmethod
    def sample(self, uniform: Uniforms) -> float:
        """Return one sample, made from the random numbers that `uniform` gives."""

    def batch(self, uniform: Uniforms, count: int) -> list[float]:
        """Return `count` samples."""
        sample = self.sample
        return [sample(uniform) for _ in range(count)]


@dataclass(frozen=True, repr=False)
class Constant(Distribution):
    """A time that is always `value`."""

    value: float

    def __repr__(self) -> str:
        return f"{self.value:.12g}"

    def moments(self) -> tuple[float, float]:
        return self.value, 0.0

    def sample(self, uniform: Uniforms) -> float:
        return self.value


@dataclass(frozen=True, repr=False)
class Exponential(Distribution):
    """The exponential distribution, as for the times between random arrivals.

    Args:
        mean: The mean time, above 0. This is not the rate.
    """

    mean: float

    def _problem(self) -> str | None:
        return None if self.mean > 0 else "The mean must be above 0."

    def moments(self) -> tuple[float, float]:
        return self.mean, self.mean**2

    def sample(self, uniform: Uniforms) -> float:
        return -self.mean * math.log1p(-uniform())

    def batch(self, uniform: Uniforms, count: int) -> list[float]:
        scale, log1p = -self.mean, math.log1p
        return [scale * log1p(-uniform()) for _ in repeat(None, count)]


@dataclass(frozen=True, repr=False)
class Uniform(Distribution):
    """The uniform distribution: all times in a range are equally likely.

    Args:
        low: The shortest time.
        high: The longest time.
    """

    low: float
    high: float

    def _problem(self) -> str | None:
        return None if self.low <= self.high else "The value of low must not be above high."

    def moments(self) -> tuple[float, float]:
        return (self.low + self.high) / 2, (self.high - self.low) ** 2 / 12

    def sample(self, uniform: Uniforms) -> float:
        return self.low + (self.high - self.low) * uniform()


@dataclass(frozen=True, repr=False)
class Triangular(Distribution):
    """The triangular distribution.

    Args:
        low: The shortest time.
        mode: The most likely time.
        high: The longest time.
    """

    low: float
    mode: float
    high: float

    def _problem(self) -> str | None:
        return (
            None
            if self.low <= self.mode <= self.high
            else "Give the values in the order low, mode, high."
        )

    def moments(self) -> tuple[float, float]:
        rise, width = self.mode - self.low, self.high - self.low
        return self.low + (rise + width) / 3, (rise**2 + width**2 - rise * width) / 18

    def sample(self, uniform: Uniforms) -> float:
        u, width = uniform(), self.high - self.low
        if u * width < self.mode - self.low:
            return self.low + math.sqrt(u * width * (self.mode - self.low))
        return self.high - math.sqrt((1 - u) * width * (self.high - self.mode))


@dataclass(frozen=True, repr=False)
class Normal(Distribution):
    """The normal distribution, truncated at 0.

    The truncation raises the mean when `sd` is more than about a third of `mean`.

    Args:
        mean: The mean before the truncation.
        sd: The standard deviation before the truncation.
    """

    mean: float
    sd: float

    def _cut(self) -> float:
        return _STANDARD.cdf(-self.mean / self.sd)

    def moments(self) -> tuple[float, float]:
        if not self.sd:
            return self.mean, 0.0
        edge = -self.mean / self.sd
        hazard = _STANDARD.pdf(edge) / (1 - self._cut())
        return self.mean + self.sd * hazard, self.sd**2 * (1 + edge * hazard - hazard**2)

    def sample(self, uniform: Uniforms) -> float:
        if not self.sd:
            return self.mean
        cut = self._cut()
        return max(0.0, self.mean + self.sd * _gauss(cut + (1 - cut) * uniform()))


@dataclass(frozen=True, repr=False)
class Lognormal(Distribution):
    """The lognormal distribution.

    Args:
        mean: The mean of the time itself, and not of its logarithm. It must be above 0.
        sd: The standard deviation of the time itself.
    """

    mean: float
    sd: float

    def _problem(self) -> str | None:
        return None if self.mean > 1e-15 else "The mean must be above 0."

    def moments(self) -> tuple[float, float]:
        return self.mean, self.sd**2

    def sample(self, uniform: Uniforms) -> float:
        spread = math.log1p((self.sd / self.mean) ** 2)
        return self.mean * math.exp(math.sqrt(spread) * _gauss(uniform()) - spread / 2)


@dataclass(frozen=True, repr=False)
class Geometric(Distribution):
    """The geometric distribution, which gives whole numbers from 1.

    Args:
        mean: The mean, at least 1.
    """

    mean: float

    def _problem(self) -> str | None:
        return (
            None
            if self.mean >= 1
            else "The distribution counts from 1, so the mean must be at least 1."
        )

    def moments(self) -> tuple[float, float]:
        return self.mean, self.mean * (self.mean - 1)

    def sample(self, uniform: Uniforms) -> float:
        if self.mean == 1:
            return 1.0
        return 1.0 + math.log1p(-uniform()) // math.log1p(-1 / self.mean)


@dataclass(frozen=True, repr=False, kw_only=True)
class _Shaped(Distribution):
    """Takes keywords only, because libraries disagree on which parameter comes first."""

    shape: float
    scale: float

    def __repr__(self) -> str:
        return f"{self.name}(shape={self.shape:.12g}, scale={self.scale:.12g})"

    def _problem(self) -> str | None:
        if self.shape < 0.02 or self.scale <= 0:
            return "The shape must be at least 0.02, and the scale must be above 0."
        return None


class Weibull(_Shaped):
    """The Weibull distribution, as for the times between failures. Give both arguments by name.

    Args:
        shape: At least 0.02. Above 1, a failure becomes more likely with age.
        scale: The time within which 63% of the samples lie. It must be above 0.
    """

    def moments(self) -> tuple[float, float]:
        first, second = (math.gamma(1 + power / self.shape) for power in (1, 2))
        return self.scale * first, self.scale**2 * (second - first**2)

    def sample(self, uniform: Uniforms) -> float:
        return self.scale * math.pow(-math.log1p(-uniform()), 1 / self.shape)


class Gamma(_Shaped):
    """The gamma distribution, whose mean is `shape * scale`. Give both arguments by name.

    Args:
        shape: At least 0.02. A whole number gives the Erlang distribution.
        scale: A time above 0. This is not the rate.
    """

    def moments(self) -> tuple[float, float]:
        return self.shape * self.scale, self.shape * self.scale**2

    def sample(self, uniform: Uniforms) -> float:
        # Marsaglia and Tsang's method. Python's own sampler cannot use a saved stream.
        small = self.shape < 1
        d = self.shape + small - 1 / 3
        while True:
            x = _gauss(uniform())
            v = (1 + x / math.sqrt(9 * d)) ** 3
            if v > 0 and math.log1p(-uniform()) < x * x / 2 + d - d * v + d * math.log(v):
                boost = math.pow(uniform(), 1 / self.shape) if small else 1.0
                return self.scale * d * v * boost


exponential = Exponential
uniform = Uniform
triangular = Triangular
normal = Normal
lognormal = Lognormal
geometric = Geometric
weibull = Weibull
gamma = Gamma

BY_NAME: dict[str, type[Distribution]] = {
    kind.__name__.lower(): kind
    for kind in (Exponential, Uniform, Triangular, Normal, Lognormal, Geometric, Weibull, Gamma)
}
