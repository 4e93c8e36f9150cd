"""Keeping a worker process out of the control loop's way, and ending it when it is not needed."""

import faulthandler
import os
import signal
import threading
import time
from contextlib import suppress

# Beside one busy process, this leaves a worker a third of the core. At 10 it would get a tenth.
NICENESS = 3
PARENT_CHECK_S = 0.5


def share_cpu(pid: int) -> None:
    """For work that someone waits for. A batch process never interrupts another as it wakes."""
    with suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, pid, os.nice(0) + NICENESS)
    with suppress(OSError, AttributeError):  # Linux alone has it
        os.sched_setscheduler(pid, os.SCHED_BATCH, os.sched_param(0))


def give_way() -> None:
    """Run only when nothing else would. A process that is merely nice still finishes its slice."""
    with suppress(OSError):
        os.nice(19)
    with suppress(OSError, AttributeError):  # Linux alone has it
        os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))


def become_worker() -> None:
    """Even in an endless loop, this process ends with the daemon, or shows its stack and ends."""
    daemon = os.getppid()

    def watch() -> None:
        while os.getppid() == daemon:
            time.sleep(PARENT_CHECK_S)
        os._exit(1)

    signal.signal(signal.SIGUSR1, signal.SIG_DFL)
    faulthandler.register(signal.SIGUSR1, chain=True)
    threading.Thread(target=watch, daemon=True).start()
