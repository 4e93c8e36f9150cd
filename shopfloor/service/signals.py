"""SIGTERM and Ctrl-C ask for a clean stop, and the process is gone within five seconds."""

import asyncio
import os
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager

DEADLINE_S = 4.5
_STOPS = signal.SIGTERM, signal.SIGINT


@contextmanager
def stop_on_signal(stop: Callable[[], None]) -> Iterator[None]:
    """If a disk or a model hangs, we leave as in a crash, which loses nothing."""
    loop, exit_code = asyncio.get_running_loop(), 1

    def signalled(*_: object) -> None:
        for number in _STOPS:
            signal.signal(number, signal.SIG_IGN)
        signal.signal(signal.SIGALRM, lambda *_: os._exit(exit_code))
        signal.setitimer(signal.ITIMER_REAL, DEADLINE_S)
        loop.call_soon_threadsafe(stop)

    former = {number: signal.signal(number, signalled) for number in _STOPS}
    try:
        yield
        exit_code = 0  # only a thread can hang from here on, such as one that looks up a host
    finally:
        for number, handler in former.items():
            if signal.getsignal(number) is signalled:
                signal.signal(number, handler)
