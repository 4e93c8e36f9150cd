"""Keeps Python's cycle collector from pausing the control loop.

A pass of the collector visits every object that is not frozen. That takes about 200 ms for a run of
100,000 jobs. A frozen object is still freed with its last reference, unless it is part of a cycle.
"""

import asyncio
import gc
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

LONG_PASS_S = 0.003  # a full pass may take about twenty times as long as each pass before it
LEAK_CHECK_S = 60.0
LEAKED_BLOCKS = 500_000  # of memory; about 40 MB


@contextmanager
def uncollected() -> Iterator[None]:
    """Disable the collector, which would visit a large run often while it is built or saved."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


async def keep_passes_short(run_is_small: Callable[[], bool]) -> None:
    """Freeze the objects that survive a long pass. Free their cycles when the run is small."""
    began_s = 0.0

    def watch(phase: str, facts: dict[str, int]) -> None:
        nonlocal began_s
        if facts["generation"] and phase == "start":
            began_s = time.thread_time()
        elif facts["generation"] and time.thread_time() - began_s > LONG_PASS_S:
            gc.freeze()

    gc.freeze()  # all that was imported, and the recovered run
    fewest = sys.getallocatedblocks()
    gc.callbacks.append(watch)
    try:
        while True:
            await asyncio.sleep(LEAK_CHECK_S)
            fewest = min(fewest, blocks := sys.getallocatedblocks())
            if blocks > fewest + LEAKED_BLOCKS and run_is_small():
                gc.unfreeze()
                gc.collect()
                gc.freeze()
                fewest = sys.getallocatedblocks()
    finally:
        gc.callbacks.remove(watch)
