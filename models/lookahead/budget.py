"""How much a search may spend: a number of rollouts in simulation, and time in control."""

import math
from collections.abc import Callable

CHANGES_PER_ROLLOUT = 30  # so many changes to a surrogate schedule cost as much as one rollout
CHANGE_S = 1.5e-6  # the time of one change, for each assignment in the schedule
MIN_ROLLOUTS_IN_TIME = 25  # rollouts are shortened if fewer would fit before the deadline


class Budget:
    """A number of rollouts. With a count, one seed gives the same result on every computer."""

    def __init__(self, rollouts: float) -> None:
        self._left = rollouts

    def is_over(self) -> bool:
        """Return whether the search must stop."""
        return self._left <= 0

    def spend(self, rollouts: float) -> None:
        """Subtract work, measured in rollouts, from the budget."""
        self._left -= rollouts

    def changes(self, assignments: int) -> int:
        """Return how many changes to a surrogate schedule of this size the rest would pay for."""
        return int(self._left * CHANGES_PER_ROLLOUT)

    def first_rollout_limit(self) -> Callable[[], bool] | None:
        """Return a test of whether the first rollout has used its share, or None for no limit."""
        return None


class Deadline(Budget):
    """A budget that lasts until the clock reaches `end_s`."""

    def __init__(self, clock_s: Callable[[], float], end_s: float) -> None:
        super().__init__(math.inf)
        self._clock_s, self._end_s = clock_s, end_s

    def is_over(self) -> bool:
        return self._clock_s() >= self._end_s

    def changes(self, assignments: int) -> int:
        return int((self._end_s - self._clock_s()) / (assignments * CHANGE_S))

    def first_rollout_limit(self) -> Callable[[], bool]:
        now_s = self._clock_s()
        end_s = now_s + (self._end_s - now_s) / MIN_ROLLOUTS_IN_TIME
        return lambda: self._clock_s() >= end_s
