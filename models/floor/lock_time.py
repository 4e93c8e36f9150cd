"""Find the time at which a deadlock began.

A run is tested for deadlock only now and then, and generated demand keeps its clock going after
the jobs have locked. But a deadlock never ends, and the same seed gives the same run. So a run that
has deadlocked is repeated, with tests at ever closer times. A run without a deadlock pays nothing.
"""

import math
from collections.abc import Callable

from controller.errors import Deadlock
from models.plant.schema import Plant
from models.state.catalog import places

_TESTS_PER_RUN = 64

# Continues a run to a later time. It returns the deadlock there, if there is one, with the time of
# the last event.
Probe = Callable[[float], Deadlock | None]


def first_deadlock(plant: Plant, found: Deadlock, start_again: Callable[[], Probe]) -> Deadlock:
    """Return the deadlock with the time at which it began. `start_again` repeats the run.

    Jobs that block each other are described as they were then, without the jobs that came later. A
    store's shortage is certain before its customers come to wait, so it keeps its later text.
    """
    first = _search(found, start_again)
    return first if can_block(plant) else Deadlock(first.time, found.waits)


def _search(found: Deadlock, start_again: Callable[[], Probe]) -> Deadlock:
    free_until = 0.0
    while found.time > free_until:
        probe, span = start_again(), found.time - free_until
        times = [free_until + span * n / _TESTS_PER_RUN for n in range(_TESTS_PER_RUN)]
        just_before = math.nextafter(found.time, 0)
        for time in (*(time for time in times if time < just_before), just_before):
            if earlier := probe(time):
                found = earlier
                break
            free_until = time
        else:
            break
    return found


def can_block(plant: Plant) -> bool:
    """Return whether a job can keep a place or a resource for which other jobs wait."""
    return any(part.holds for part in plant.parts.values()) or any(
        places(station) is not None or station.input.checks_adding or station.output.checks_adding
        for station in plant.stations.values()
    )
