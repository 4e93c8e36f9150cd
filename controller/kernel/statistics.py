"""Statistics of observations and of quantities over time. Each needs a fixed amount of memory."""

import math
from dataclasses import dataclass


@dataclass(slots=True)
class Tally:
    """The statistics of a series of observations.

    Attributes:
        count: The number of observations.
        minimum: The smallest observation.
        maximum: The largest observation.
    """

    count: int = 0
    minimum: float = math.inf
    maximum: float = -math.inf
    # Sums are taken relative to the first observation, which keeps them small and the variance
    # exact.
    _first: float = 0.0
    _sum: float = 0.0
    _squares: float = 0.0

    def add(self, value: float) -> None:
        """Record one observation."""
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
        """Return the mean, or NaN if there is no observation."""
        return self._first + self._sum / self.count if self.count else math.nan

    @property
    def sd(self) -> float:
        """Return the sample standard deviation, or NaN for fewer than two observations."""
        if self.count < 2:
            return math.nan
        return math.sqrt(max(0.0, self._squares - self._sum**2 / self.count) / (self.count - 1))


@dataclass(slots=True)
class Level:
    """A quantity that is constant between changes, such as the length of a queue.

    `moment` sums each change times the time that it happened, so the area under the quantity is
    `value * now - moment`. Hot paths update the two fields in place.
    """

    value: float = 0.0
    moment: float = 0.0

    def add(self, change: float, now: float) -> None:
        """Change the quantity at the time `now`."""
        self.value += change
        self.moment += change * now

    def restart(self, now: float) -> None:
        """Discard the area before the time `now`."""
        self.moment = self.value * now

    def mean(self, since: float, now: float) -> float:
        """Return the average over time, from the last restart at `since` to `now`."""
        return (self.value * now - self.moment) / (now - since) if now > since else self.value
