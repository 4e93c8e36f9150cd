"""Keeping the web side out of the control loop's way. They share one thread."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Hashable
from typing import Generic, TypeVar

T = TypeVar("T")

PAUSE_S = 0.001
DEFERRALS = 10  # pauses; a journal that is never idle must not shut the consoles out


class Throttle:
    """Clients go one at a time with a pause between, so that a PLC's answer waits for only one."""

    def __init__(self, is_busy: Callable[[], bool] = lambda: False) -> None:
        self._lock = asyncio.Lock()
        self._is_busy = is_busy

    async def wait(self) -> None:
        """A command on its way to the disk goes first, and gets one pause more for its write."""
        async with self._lock:
            for _ in range(DEFERRALS):
                was_busy = self._is_busy()
                await asyncio.sleep(PAUSE_S)
                if not (was_busy or self._is_busy()):
                    return


class Shared(Generic[T]):
    """A result that all who ask for it get, until it is old. What costs more is kept for longer."""

    def __init__(self, fresh_s: float, share: float, oldest_s: float = math.inf) -> None:
        self._fresh_s, self._share, self._oldest_s = fresh_s, share, oldest_s
        self._lock = asyncio.Lock()
        self._kept: dict[Hashable, tuple[float, T]] = {}

    async def get(self, work: Callable[[], Awaitable[T]], key: Hashable = None) -> T:
        if self.left_s(key) > 0:
            return self._kept[key][1]
        async with self._lock:
            if self.left_s(key) <= 0:
                began = time.monotonic()
                result = await work()
                now = time.monotonic()
                self._kept = {name: it for name, it in self._kept.items() if it[0] > now}
                earned_s = min((now - began) / self._share, self._oldest_s)
                self._kept[key] = now + max(self._fresh_s, earned_s), result
            return self._kept[key][1]

    def left_s(self, key: Hashable = None) -> float:
        return self._kept[key][0] - time.monotonic() if key in self._kept else -math.inf

    def forget(self) -> None:
        self._kept = {}
