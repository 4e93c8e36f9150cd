"""Notices a stall: the controller's process was paused, or its journal could not commit.

People may have changed the floor meanwhile, so a stall counts as an outage of the same length.
"""

from controller.clock import Clock
from controller.journal.journal import Journal

# A busy computer, and a busy disk, may take this long, however small `hold_after_s` is.
MINIMUM_LIMIT_S = 2.0
SLOW_COMMIT_S = 10.0


class StallDetector:
    """Measures the time between its own calls, and the journal's wait for a commit."""

    def __init__(self, clock: Clock, journal: Journal, hold_after_s: float, *, new: bool) -> None:
        """A `new` cell has no work on the floor yet, so the time of its start does not count."""
        self._clock, self._journal = clock, journal
        self._limit_s = max(hold_after_s, MINIMUM_LIMIT_S)
        self._awake_at_s = None if new else clock.boot_s()

    def watch(self, tick_s: float) -> None:
        """Begin to measure. The caller must then call `found` at least once in each `tick_s`."""
        self._limit_s = max(self._limit_s, 2 * tick_s)
        self._awake_at_s = self._clock.boot_s()

    def found(self) -> str | None:
        """Describe a stall that still lasts or has ended since the last call, if there is one."""
        if self._awake_at_s is None:
            return None
        now_s = self._clock.boot_s()
        paused_s, self._awake_at_s = now_s - self._awake_at_s, now_s
        stalled_s = self._journal.longest_wait_s()
        if paused_s > self._limit_s:
            return f"the controller was paused for {paused_s:.0f} s"
        if stalled_s > self._limit_s and (self._journal.failure or stalled_s > SLOW_COMMIT_S):
            return f"the journal could not be written for more than {self._limit_s:g} s"
        return None
