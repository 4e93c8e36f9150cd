"""Observations and time-weighted quantities, each kept in constant space."""

import math
from dataclasses import dataclass


@dataclass(slots=True)
class Tally:
    """Count, mean and spread of observations. With none, the mean is NaN."""

    count: int = 0
    minimum: float = math.inf
    maximum: float = -math.inf
    # Sums are taken about the first observation, which keeps them small and the variance exact.
    _first: float = 0.0
    _sum: float = 0.0
    _squares: float = 0.0

    def add(self, value: float) -> None:
        if value < self.minimum:
            self.minimum = value
        if value > self.maximum:
            self.maximum = value
            if not self.count:
                self._first = value
        self.count += 1
        value -= self._first
        self._sum += value
        self._squares += value * value

    @property
    def mean(self) -> float:
        return self._first + self._sum / self.count if self.count else math.nan

    @property
    def sd(self) -> float:
        if self.count < 2:
            return math.nan
        return math.sqrt(max(0.0, self._squares - self._sum**2 / self.count) / (self.count - 1))


@dataclass(slots=True)
class Level:
    """A quantity that holds between changes, such as the length of a queue.

    `moment` sums each change times the time that it happened, so the area under the quantity is
    `value * now - moment`. Hot paths update the two fields in place.
    """

    value: float = 0.0
    moment: float = 0.0

    def add(self, change: float, now: float) -> None:
        self.value += change
        self.moment += change * now

    def restart(self, now: float) -> None:
        self.moment = self.value * now

    def mean(self, since: float, now: float) -> float:
        return (self.value * now - self.moment) / (now - since) if now > since else self.value
