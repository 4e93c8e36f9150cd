"""Finds out from a PLC's heartbeat that its program has stopped."""

import math
from collections import deque

FROZEN_S = 3.0
FROZEN = (
    f"The PLC answers, but its heartbeat has not changed for over {FROZEN_S:g} s. "
    "Its program is probably stopped."
)
PERIOD_S = 1.0  # a heartbeat changes at least this often
PATIENCE_S = 0.3  # how long a start waits for the next change, and how late a change may be


class HeartbeatMonitor:
    """Follows one heartbeat from read to read."""

    def __init__(self) -> None:
        self.just_moved = False  # between the last two reads, with no failed read between them
        self._beat: object = None
        self._seen_at = 0.0
        self._still_s = 0.0
        self._missed = False
        self._moved_at = -math.inf
        self._periods_s = deque([0.0, 0.0, PERIOD_S], maxlen=3)  # cautious, until they are measured

    @property
    def frozen(self) -> bool:
        """Whether the heartbeat has not changed for `FROZEN_S` while the PLC answered."""
        return self._still_s > FROZEN_S

    @property
    def on_time(self) -> bool:
        """Whether the heartbeat has been seen to move, and its next change is not overdue."""
        return self._seen_at - self._moved_at < max(self._periods_s) + PATIENCE_S

    @property
    def fresh(self) -> bool:
        """Whether a short wait could give no newer proof that the program runs."""
        next_at = self._moved_at + min(*self._periods_s, PERIOD_S)
        return self.just_moved or next_at - self._seen_at > PATIENCE_S

    def miss(self) -> None:
        """Note that a read has failed."""
        self._missed = True

    def see(self, beat: object, now: float) -> None:
        """Note the heartbeat's value in a new read."""
        # A heartbeat may be one bit, so an equal value after a long gap proves little.
        gap_s = min(now - self._seen_at, 1.0)
        self._still_s = self._still_s + gap_s if beat == self._beat else 0.0
        moved = self._beat is not None and beat != self._beat
        self.just_moved = moved and not self._missed
        if self.just_moved and now - self._moved_at <= FROZEN_S:
            self._periods_s.append(now - self._moved_at)
        if moved:  # during an outage, the program may have stopped right after the change
            self._moved_at = self._seen_at if self._missed else now
        self._beat, self._seen_at, self._missed = beat, now, False
