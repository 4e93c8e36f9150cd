"""Emulates a PLC that copies its status word by word, so a read can mix old and new words."""

import random


class Tearing:
    """Tears a `share` of the status changes, for one read or for all reads within `lasts_s`."""

    def __init__(self, share: float, lasts_s: float = 0.0, seed: int | str = 0) -> None:
        self.share, self.lasts_s = share, lasts_s
        self.count = 0  # the reads that were torn
        self._rng = random.Random(seed)
        self._stale: dict[int, int] = {}  # the old words that a read still shows, by position
        self._changed_at = 0.0

    def changed(self, old: list[int], now: float) -> None:
        """Note that the status has changed from `old`."""
        self._stale, self._changed_at = {}, now
        if self._rng.random() < self.share:
            self._stale = {at: word for at, word in enumerate(old) if self._rng.random() < 0.5}

    def read(self, words: list[int], now: float) -> list[int]:
        """Return the words as a client sees them."""
        if self.lasts_s and now - self._changed_at >= self.lasts_s:
            self._stale = {}
        shown = [self._stale.get(at, word) for at, word in enumerate(words)]
        self.count += shown != words
        if not self.lasts_s:
            self._stale = {}
        return shown
