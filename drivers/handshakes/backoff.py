"""Pauses between the tries of one write. They grow, because a device's memory wears out."""

import math

from controller.live.device import LinkError, NotCarriedOut


class Backoff:
    def __init__(self) -> None:
        self._tries = 0
        self._due_at = -math.inf

    def is_due(self, now: float) -> bool:
        return now >= self._due_at

    def tried(self, now: float, error: LinkError | None = None) -> None:
        """Begin the next pause. Without an `error`, the device has accepted the write."""
        if isinstance(error, NotCarriedOut):  # nothing was stored, so nothing wears
            first_s, longest_s = (0.1 if error.temporary else 1.0), 15.0
        else:
            first_s, longest_s = (0.1 if error else 1.0), 300.0
        self._due_at = now + min(first_s * 2**self._tries, longest_s)
        self._tries = min(self._tries + 1, 20)

    def hurry(self) -> None:
        """Allow one try at once, because the cause may be gone."""
        self._due_at = -math.inf
