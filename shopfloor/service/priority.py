"""Keeping a worker process out of the control loop's way."""

import os
from contextlib import suppress


def give_way() -> None:
    """Run only when nothing else would. A process that is merely nice still finishes its slice."""
    with suppress(OSError):
        os.nice(19)
    with suppress(OSError, AttributeError):  # Linux alone has it
        os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
