"""The ideal time of the work in a period, and the OEE that follows from it.

A step earns the mean time that the plant file gives it. The steps of one kind together never earn
more than they took, because a time that the machine has beaten is not its ideal time. If that is
more than chance, a warning names the time in the plant file.
"""

import math
from collections import defaultdict
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass

from models.files.names import dotted
from models.plant import load
from models.plant.rewriting import Key
from models.plant.schema import Plant
from shopfloor.common.units import duration
from shopfloor.history.ledger import Ledger, group_of
from shopfloor.history.ongoing import RunningTask
from shopfloor.history.steps import Planned, Steps
from shopfloor.history.work import Work

TOLERANCE = 0.02  # a mean that is within this share of the planned time agrees with it
STANDARD_ERRORS = 3  # the mean of a random time may be this far off by chance
DRY_RUN_EXCESS = 0.1  # from this share of the measured time on, a dry run is too fast


@dataclass(slots=True)
class _Sums:
    """The work of some machines for one step of the plant file, or for no known step."""

    planned: Planned | None = None
    spent: float = 0.0  # counted time
    earned: float = 0.0
    good: float = 0.0
    measured: int = 0  # the tasks that ran to their end, whether or not their time counts
    measured_time: float = 0.0

    def add(self, other: "_Sums") -> None:
        """Add the work of another machine for the same step."""
        self.planned = other.planned
        self.spent += other.spent
        self.earned += other.earned
        self.good += other.good
        self.measured += other.measured
        self.measured_time += other.measured_time


class IdealTimes:
    """Adds up what the steps of a period have earned."""

    def __init__(self, plant: Plant) -> None:
        self._plant, self._steps = plant, Steps(plant)
        self._sums: dict[str, dict[Key | None, _Sums]] = defaultdict(lambda: defaultdict(_Sums))

    def planned_time(self, work: Work) -> float | None:
        """Return a task's mean time, or its longest possible setup. None is an unknown step."""
        if (planned := self._sums_of(work).planned) is None:
            return None
        if work.kind == "process":
            return planned.step.time.moments()[0]
        rows = self._plant.stations[planned.step.station].setups.values()
        setups = [row[planned.family] for row in rows if planned.family in row]
        return max(time.moments()[0] for time in (planned.step.setup, *setups))

    def add_tasks(self, work: Work, share: float) -> None:
        """Add tasks "process", of whose time `share` is counted."""
        sums = self._sums_of(work)
        sums.spent += share * work.time
        if work.made:
            sums.measured += work.rows
            sums.measured_time += work.time
        if work.made and not self._plant.stations[group_of(work.resource)].batch:
            self._earn(work, share)

    def add_batch_jobs(self, work: Work, share: float) -> None:
        """Add jobs that a batch machine has made. Each earns its share of a full batch."""
        self._earn(work, share / self._places(work.resource))

    def add_running(self, task: RunningTask, ledger: Ledger) -> None:
        """Add a task that has not ended. It earns its time so far, up to its planned time."""
        sums = self._sums[task.resource]["running",]
        sums.spent += ledger.counted_time(task.started, ledger.end)
        time = ledger.counted_time(task.started, task.started + task.expected)
        earned = time * min(1.0, task.jobs / self._places(task.resource))
        sums.earned += earned
        sums.good += earned

    def _places(self, machine: str) -> int:
        return self._plant.stations[group_of(machine)].batch_size

    def _earn(self, work: Work, share: float) -> None:
        sums, planned = self._sums_of(work), self.planned_time(work)
        each = work.time / work.rows if planned is None else planned
        sums.earned += share * each * work.rows
        sums.good += share * each * work.good

    def _sums_of(self, work: Work) -> _Sums:
        steps, station = self._steps, group_of(work.resource)
        step = steps.part(work.part, work.part_number), work.step, station
        found = steps.at(*step)
        if not self._plant.stations[station].batch:  # the trace of a batch has no recipe
            found = steps.matching(*step, work.recipe) or found
        planned = min(found, key=lambda each: each.step.time.moments()[0], default=None)
        sums = self._sums[work.resource][planned.key if planned else None]
        sums.planned = planned
        return sums

    def _by_station(self, machines: Iterable[str]) -> dict[str, dict[Key | None, _Sums]]:
        """Add up the work of these machines for each station and step."""
        found: dict[str, dict[Key | None, _Sums]] = defaultdict(lambda: defaultdict(_Sums))
        for machine in machines:
            for key, sums in self._sums.get(machine, {}).items():
                found[group_of(machine)][key].add(sums)
        return found

    def figures(self, machines: Iterable[str], split: load.Split) -> dict[str, float | None]:
        """Return the figures of some machines, which together have this split of time."""
        ideal = good = 0.0
        stations = self._by_station(machines).values()
        for sums in (sums for by_step in stations for sums in by_step.values()):
            possible = min(1.0, sums.spent / sums.earned) if sums.earned else 0.0
            ideal, good = ideal + possible * sums.earned, good + possible * sums.good
        availability = load.open_share(split, "working", "blocked", "starved")
        operating = split["working"] + split["blocked"] + split["starved"]
        return {
            "utilization": load.utilization(split),
            "availability": availability,
            "performance": ideal / operating if operating else None,
            "quality": good / ideal if ideal else None,
            "oee": availability and availability * good / operating,
        }

    def warnings(self, speed: float, manual: Container[str]) -> Iterator[str]:
        """Yield a sentence for each evidently wrong time. `speed` is that of a dry run, or 1.

        The tasks of the `manual` stations wait for a person, so they do not show a slow controller.
        """
        unit = self._plant.time_unit
        measured = excess = 0.0
        for station, by_step in self._by_station(self._sums).items():
            for sums in (sums for sums in by_step.values() if sums.measured):
                if sums.planned is None:
                    yield (
                        f"{station} made steps that the plant file no longer has there. Their"
                        " measured time counts as their ideal time."
                    )
                    continue
                planned, variance = sums.planned.step.time.moments()
                mean = sums.measured_time / sums.measured
                margin = TOLERANCE * planned + STANDARD_ERRORS * math.sqrt(variance / sums.measured)
                if station not in manual:
                    measured += sums.measured_time
                    excess += sums.measured * (mean - planned) * (mean > planned + margin)
                if mean < planned - margin:
                    yield (
                        f"{dotted(*sums.planned.key, 'time')}: The plant file gives"
                        f" {duration(planned, unit)}, but {station} needed only"
                        f" {duration(mean, unit)} on average. Performance and OEE use the measured"
                        " time. Correct the plant file, for example with `shopfloor calibrate`."
                    )
        if speed > 1 and excess > DRY_RUN_EXCESS * measured:
            longer = excess / (measured - excess or measured)
            yield (
                f"The tasks took {longer:.0%} longer than planned."
                " A fast dry run magnifies the controller's own delays, so the loads are too high"
                " and OEE is too low. Lower `speed`, or use `shopfloor simulate`."
            )
