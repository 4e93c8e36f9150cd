"""Stops the process cleanly on SIGTERM or Ctrl-C, and within five seconds in any case."""

import asyncio
import os
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager

DEADLINE_S = 4.5
_STOPS = signal.SIGTERM, signal.SIGINT


@contextmanager
def stop_on_signal(stop: Callable[[], None]) -> Iterator[Callable[[], None]]:
    """Call `stop` on a signal, and exit at the deadline if a disk or a model hangs.

    That exit is like a crash, which loses nothing. Call the yielded function after the last commit.
    From then on, the exit code is 0.
    """
    loop, exit_code = asyncio.get_running_loop(), 1

    def signalled(*_: object) -> None:
        for number in _STOPS:
            signal.signal(number, signal.SIG_IGN)
        signal.signal(signal.SIGALRM, lambda *_: os._exit(exit_code))
        signal.setitimer(signal.ITIMER_REAL, DEADLINE_S)
        loop.call_soon_threadsafe(stop)

    def committed() -> None:
        nonlocal exit_code
        exit_code = 0

    former = {number: signal.signal(number, signalled) for number in _STOPS}
    try:
        yield committed
        committed()  # from here on, only a thread can hang, for example in a DNS lookup
    finally:
        for number, handler in former.items():
            if signal.getsignal(number) is signalled:
                signal.signal(number, handler)
