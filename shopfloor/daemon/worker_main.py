"""The side of a worker process that runs in the worker. `workers` describes the protocol."""

import faulthandler
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

PARENT_CHECK_S = 0.5

Question = dict[str, Any]


@contextmanager
def serving_daemon() -> Iterator[Callable[[bytes], None]]:
    """Make this process a worker, and yield the function that sends one reply to the daemon.

    Even in an endless loop, the worker ends with the daemon. On SIGUSR1 it prints its stack and
    ends.
    """
    signal.signal(signal.SIGUSR1, signal.SIG_DFL)
    faulthandler.register(signal.SIGUSR1, chain=True)
    threading.Thread(target=_exit_with_parent, args=[os.getppid()], daemon=True).start()
    with suppress(BrokenPipeError), open(os.dup(1), "wb") as pipe:
        os.dup2(2, 1)  # a custom rule may print, and that text must not get into a reply
        sys.stdout = sys.stderr

        def reply(data: bytes) -> None:
            pipe.writelines([b"%d\n" % len(data), data])
            pipe.flush()

        yield reply


def questions() -> Iterator[Question]:
    """Yield the daemon's questions until the daemon ends."""
    with suppress(EOFError, pickle.UnpicklingError):  # the daemon may end in the middle of one
        while True:
            yield pickle.load(sys.stdin.buffer)


def run_only_when_idle() -> None:
    """Give this process the idle priority. A high niceness alone would let it finish its slice."""
    with suppress(OSError):
        os.nice(19)
    with suppress(OSError, AttributeError):  # only Linux has this policy
        os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))


def _exit_with_parent(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(PARENT_CHECK_S)
    os._exit(1)
