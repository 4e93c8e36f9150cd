"""Measures how long the control loop pauses. No device is polled during a pause."""

import asyncio
import time

import structlog

LONG_S = 0.25
SAMPLE_S = 0.02  # a pause may be measured this much too short

log = structlog.get_logger()


class Pauses:
    """Keeps the longest pause, and the number of long pauses, since the daemon started."""

    def __init__(self) -> None:
        self.longest_s = 0.0
        self.long_count = 0

    async def watch(self) -> None:
        """Measure how late a short sleep ends, until this task is cancelled."""
        loop = asyncio.get_running_loop()
        while True:
            due_s, cpu_s = loop.time() + SAMPLE_S, time.thread_time()
            await asyncio.sleep(SAMPLE_S)
            pause_s = loop.time() - due_s
            self.longest_s = max(self.longest_s, pause_s)
            if pause_s > LONG_S:
                self.long_count += 1
                # Little CPU time means that the computer, and not the controller, was busy.
                cpu_ms = round((time.thread_time() - cpu_s) * 1000)
                log.warning("the control loop paused", ms=round(pause_s * 1000), cpu_ms=cpu_ms)
