"""Distributions of times. Mean and sd are always those of the time itself."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import astuple, dataclass
from statistics import NormalDist

from controller.errors import BadInput

Uniforms = Callable[[], float]  # each call gives a number in [0, 1)

_STANDARD = NormalDist()
_TINY = 2.0**-53


def _gauss(u: float) -> float:
    return _STANDARD.inv_cdf(min(max(u, _TINY), 1 - _TINY))


@dataclass(frozen=True, repr=False)
class Distribution(ABC):
    """Sampled by inversion where that is cheap, so that equal luck gives alike times."""

    def __post_init__(self) -> None:
        for value in astuple(self):
            if isinstance(value, bool) or not isinstance(value, int | float):
                raise BadInput(f"{self.name}() takes numbers, not {value!r}")
            if not 0 <= value <= 1e15:
                raise BadInput(f"{self}: give numbers from 0 to 1e15")
        if problem := self._problem():
            raise BadInput(f"{self}: {problem}")

    def __repr__(self) -> str:
        return f"{self.name}({', '.join(f'{value:.12g}' for value in astuple(self))})"

    @property
    def name(self) -> str:
        return type(self).__name__.lower()

    def _problem(self) -> str | None:
        return None

    @abstractmethod
    def moments(self) -> tuple[float, float]:
        """The mean and the variance of what `sample` gives."""

    @abstractmethod
    def sample(self, uniform: Uniforms) -> float: ...

    def batch(self, uniform: Uniforms, count: int) -> list[float]:
        sample = self.sample
        return [sample(uniform) for _ in range(count)]


@dataclass(frozen=True, repr=False)
class Constant(Distribution):
    value: float

    def __repr__(self) -> str:
        return f"{self.value:.12g}"

    def moments(self) -> tuple[float, float]:
        return self.value, 0.0

    def sample(self, uniform: Uniforms) -> float:
        return self.value


@dataclass(frozen=True, repr=False)
class Exponential(Distribution):
    mean: float

    def _problem(self) -> str | None:
        return None if self.mean > 0 else "the mean must be above 0"

    def moments(self) -> tuple[float, float]:
        return self.mean, self.mean**2

    def sample(self, uniform: Uniforms) -> float:
        return -self.mean * math.log1p(-uniform())

    def batch(self, uniform: Uniforms, count: int) -> list[float]:
        scale, log1p = -self.mean, math.log1p
        return [scale * log1p(-uniform()) for _ in range(count)]


@dataclass(frozen=True, repr=False)
class Uniform(Distribution):
    low: float
    high: float

    def _problem(self) -> str | None:
        return None if self.low <= self.high else "low must not be above high"

    def moments(self) -> tuple[float, float]:
        return (self.low + self.high) / 2, (self.high - self.low) ** 2 / 12

    def sample(self, uniform: Uniforms) -> float:
        return self.low + (self.high - self.low) * uniform()


@dataclass(frozen=True, repr=False)
class Triangular(Distribution):
    low: float
    mode: float
    high: float

    def _problem(self) -> str | None:
        return None if self.low <= self.mode <= self.high else "the order is low, mode, high"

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
    """Truncated at 0, which raises the mean once sd passes about a third of it."""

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
    mean: float
    sd: float

    def _problem(self) -> str | None:
        return None if self.mean > 1e-15 else "the mean must be above 0"

    def moments(self) -> tuple[float, float]:
        return self.mean, self.sd**2

    def sample(self, uniform: Uniforms) -> float:
        spread = math.log1p((self.sd / self.mean) ** 2)
        return self.mean * math.exp(math.sqrt(spread) * _gauss(uniform()) - spread / 2)


@dataclass(frozen=True, repr=False)
class Geometric(Distribution):
    """Whole numbers from 1."""

    mean: float

    def _problem(self) -> str | None:
        return None if self.mean >= 1 else "it counts from 1, so the mean must be at least 1"

    def moments(self) -> tuple[float, float]:
        return self.mean, self.mean * (self.mean - 1)

    def sample(self, uniform: Uniforms) -> float:
        if self.mean == 1:
            return 1.0
        return 1.0 + math.log1p(-uniform()) // math.log1p(-1 / self.mean)


@dataclass(frozen=True, repr=False, kw_only=True)
class _Shaped(Distribution):
    """Keywords only, because libraries disagree on which parameter comes first."""

    shape: float
    scale: float

    def __repr__(self) -> str:
        return f"{self.name}(shape={self.shape:.12g}, scale={self.scale:.12g})"

    def _problem(self) -> str | None:
        if self.shape < 0.02 or self.scale <= 0:
            return "the shape must be at least 0.02, and the scale above 0"
        return None


class Weibull(_Shaped):
    def moments(self) -> tuple[float, float]:
        first, second = (math.gamma(1 + power / self.shape) for power in (1, 2))
        return self.scale * first, self.scale**2 * (second - first**2)

    def sample(self, uniform: Uniforms) -> float:
        return self.scale * math.pow(-math.log1p(-uniform()), 1 / self.shape)


class Gamma(_Shaped):
    def moments(self) -> tuple[float, float]:
        return self.shape * self.scale, self.shape * self.scale**2

    def sample(self, uniform: Uniforms) -> float:
        # Marsaglia and Tsang's method. Python's own cannot be fed from a saved stream.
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
