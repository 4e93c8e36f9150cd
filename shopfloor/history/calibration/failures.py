"""The uptimes and the repair times of machines, from their faults in the journal."""

from collections import defaultdict, deque
from collections.abc import Mapping
from typing import NamedTuple

from models.analysis.fits import Sample
from models.plant.calendars import OpenHours
from models.plant.rewriting import Key
from models.plant.schema import Plant
from shopfloor.history.ledger import group_of
from shopfloor.history.window import Window


class Maintained(NamedTuple):
    """One maintenance of a machine."""

    name: str | None
    start: float
    end: float


class FailureTimes:
    """Follows each machine from fault to fault, and adds what it measures to `samples`."""

    def __init__(
        self,
        plant: Plant,
        window: Window,
        samples: dict[Key, Sample],
        hours: Mapping[str, OpenHours],
        maintained: Mapping[str, list[Maintained]],
    ) -> None:
        """`hours` has the open times of each station, and `maintained` is by machine."""
        self._plant, self._window, self._samples, self._hours = plant, window, samples, hours
        self._maintained = defaultdict(
            deque, {name: deque(each) for name, each in maintained.items()}
        )
        self._uptime: dict[str, float] = {}  # by machine, up to the time in `_counted`
        self._counted: dict[str, float] = {}

    def add_task(self, machine: str, ended: float, busy: float) -> None:
        """Add a task in which the machine was processing for the time `busy`."""
        self._advance(machine, ended)
        self._uptime[machine] += 0.0 if self._by_calendar(machine) else busy

    def add_fault(self, machine: str, time: float, lasted: float) -> None:
        """Add the fault of the task that was added last. `lasted` is the time to its resolution."""
        self._sample(machine, "uptime").times.append(self._uptime[machine])
        # Nobody need be at work in closed time, so only the time until the close is certain.
        hours, end = self._hours[group_of(machine)], self._window.end
        seen = min(end, hours.next_change(time)) - time if hours.is_open(time) else 0.0
        repairs = self._sample(machine, "repair")
        if lasted <= seen:
            repairs.times.append(lasted)
        elif seen:
            repairs.cut_short.append(seen)
        self._uptime[machine], self._counted[machine] = 0.0, min(end, time + lasted)

    def finish(self) -> None:
        """Add the uptimes that have not ended."""
        for machine in self._uptime:
            self._advance(machine, self._window.end)
            self._sample(machine, "uptime").cut_short.append(self._uptime[machine])

    def _advance(self, machine: str, until: float) -> None:
        """Let the time pass. A maintenance pauses the uptime, or ends it without a failure."""
        self._uptime.setdefault(machine, 0.0)
        self._counted.setdefault(machine, self._window.start)
        waiting, entries = (
            self._maintained[machine],
            self._plant.stations[group_of(machine)].maintenance,
        )
        while waiting and waiting[0].end <= until:
            name, start, end = waiting.popleft()
            self._count(machine, start)
            self._counted[machine] = max(end, self._counted[machine])
            if any(entry.renews for entry in entries if entry.name == name):
                self._sample(machine, "uptime").cut_short.append(self._uptime[machine])
                self._uptime[machine] = 0.0
        self._count(machine, until)

    def _count(self, machine: str, until: float) -> None:
        if self._by_calendar(machine) and until > self._counted[machine]:
            self._uptime[machine] += until - self._counted[machine]
            self._counted[machine] = until

    def _by_calendar(self, machine: str) -> bool:
        failures = self._plant.stations[group_of(machine)].failures
        return bool(failures and failures.clock == "calendar")

    def _sample(self, machine: str, name: str) -> Sample:
        return self._samples["stations", group_of(machine), "failures", name]
