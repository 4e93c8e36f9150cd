"""Computes a result once for all the clients that ask for it."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Hashable
from typing import Generic, TypeVar

T = TypeVar("T")


class ResultCache(Generic[T]):
    """Keeps each result for at least `fresh_s`, and computes one result at a time.

    A slow result is kept longer, up to `oldest_s`, so that computing it takes at most the fraction
    `share` of the time.
    """

    def __init__(self, fresh_s: float, share: float, oldest_s: float = math.inf) -> None:
        self._fresh_s, self._share, self._oldest_s = fresh_s, share, oldest_s
        self._lock = asyncio.Lock()
        self._kept: dict[Hashable, tuple[float, T]] = {}

    async def get(self, work: Callable[[], Awaitable[T]], key: Hashable = None) -> T:
        """Return the result for `key`. If it is missing or has expired, `work` computes it."""
        if self.left_s(key) > 0:
            return self._kept[key][1]
        async with self._lock:
            if self.left_s(key) <= 0:
                began = time.monotonic()
                result = await work()
                now = time.monotonic()
                self._kept = {name: entry for name, entry in self._kept.items() if entry[0] > now}
                lifetime_s = min((now - began) / self._share, self._oldest_s)
                self._kept[key] = now + max(self._fresh_s, lifetime_s), result
            return self._kept[key][1]

    def left_s(self, key: Hashable = None) -> float:
        """Return the time until the result expires. It is negative if there is no valid result."""
        return self._kept[key][0] - time.monotonic() if key in self._kept else -math.inf

    def forget(self) -> None:
        """Discard all results."""
        self._kept = {}
