"""Keeps web clients from delaying the control loop, which runs in the same thread."""

import asyncio
from collections.abc import Callable

PAUSE_S = 0.001
DEFERRALS = 10  # pauses at most, so that a journal that is never idle cannot block the clients


class Throttle:
    """Lets one client go at a time, with a pause, so that a PLC's answer waits for at most one."""

    def __init__(self, is_busy: Callable[[], bool] = lambda: False) -> None:
        self._lock = asyncio.Lock()
        self._is_busy = is_busy

    async def wait(self) -> None:
        """Wait for this client's turn.

        A command that is being committed goes first, and gets one more pause in which it is sent.
        """
        async with self._lock:
            for _ in range(DEFERRALS):
                was_busy = self._is_busy()
                await asyncio.sleep(PAUSE_S)
                if not (was_busy or self._is_busy()):
                    return
