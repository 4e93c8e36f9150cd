"""Pauses that grow between the tries of one write."""

import math

_MOST_DOUBLINGS = 20


class Backoff:
    """Doubles the pause after each try. No pause follows the first `free_tries` tries."""

    def __init__(self, free_tries: int = 0) -> None:
        self.tries = 0
        self._free_tries = free_tries
        self._due_at = -math.inf

    def is_due(self, now: float) -> bool:
        """Return whether the pause is over."""
        return now >= self._due_at

    def note_try(self, now: float, first_s: float, longest_s: float) -> None:
        """Count a try, and begin the next pause."""
        doublings = min(self.tries - self._free_tries, _MOST_DOUBLINGS)
        self._due_at = now + (min(first_s * 2**doublings, longest_s) if doublings >= 0 else 0)
        self.tries += 1

    def hurry(self) -> None:
        """Allow one try at once, because the cause may be gone."""
        self._due_at = -math.inf
