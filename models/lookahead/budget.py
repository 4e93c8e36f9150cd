"""How much a search may spend: a count of futures in simulation, and time in control."""

import math
from collections.abc import Callable

TRIALS_A_FUTURE = 30  # changes to a sketch that cost about as much as one future
TRIAL_S = 1.5e-6  # for each take in the sketch
FUTURES_IN_TIME = 25  # futures are cut short if fewer than this would fit


class Budget:
    """A count, so that a seed repeats on any machine."""

    def __init__(self, futures: float) -> None:
        self._left = futures

    def is_over(self) -> bool:
        return self._left <= 0

    def spend(self, futures: float) -> None:
        self._left -= futures

    def trials(self, takes: int) -> int:
        """How many changes to a sketch of this size what is left would pay for."""
        return int(self._left * TRIALS_A_FUTURE)

    def first_future(self) -> Callable[[], bool] | None:
        """Tells when the first future has gone as far as every future can afford to."""
        return None


class Deadline(Budget):
    def __init__(self, clock_s: Callable[[], float], end_s: float) -> None:
        super().__init__(math.inf)
        self._clock_s, self._end_s = clock_s, end_s

    def is_over(self) -> bool:
        return self._clock_s() >= self._end_s

    def trials(self, takes: int) -> int:
        return int((self._end_s - self._clock_s()) / (takes * TRIAL_S))

    def first_future(self) -> Callable[[], bool]:
        now_s = self._clock_s()
        end_s = now_s + (self._end_s - now_s) / FUTURES_IN_TIME
        return lambda: self._clock_s() >= end_s
