"""Repeat a simulation on independent random numbers, and estimate each of its measures."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from controller.errors import BadInput
from controller.kernel.statistics import Tally
from shopfloor.studies.simulation.intervals import estimate

Measures = dict[str, Any]  # numbers, None for no value, and tables of the same


@dataclass(frozen=True, slots=True)
class Experiment:
    """How long and how often to simulate. Without `until`, a run ends with its work."""

    until: float | None = None
    warmup: float = 0
    replications: int = 1
    seed: int = 0

    def __post_init__(self) -> None:
        until = math.inf if self.until is None else self.until
        if self.until is not None and not 0 < until < math.inf:
            raise BadInput(f"until is {until:g}; give a time above 0")
        if not 0 <= self.warmup < until:
            raise BadInput(f"warmup is {self.warmup:g}; give a time from 0 up, and before until")
        if not isinstance(self.replications, int) or self.replications < 1:
            raise BadInput(f"replications is {self.replications!r}; give a whole number from 1")

    def seed_of(self, replication: int) -> int | str:
        """Replications count from 1. No two seeds share one, and the first is the plain seed."""
        return self.seed if replication == 1 else f"{self.seed}#{replication}"

    def seeds(self) -> Iterable[int | str]:
        return map(self.seed_of, range(1, self.replications + 1))


def summarize(replications: Iterable[Measures]) -> Measures:
    """The same tables, with an estimate in the place of each number. Takes constant memory."""
    tallies: Measures = {}
    count = 0
    for measures in replications:
        _add(tallies, measures)
        count += 1
    return _estimates(tallies, count)


def _add(tallies: Measures, measures: Measures) -> None:
    for name, value in measures.items():
        if isinstance(value, dict):
            _add(tallies.setdefault(name, {}), value)
        else:
            tally = tallies.setdefault(name, Tally())
            if value is not None and math.isfinite(value):
                tally.add(value)


def _estimates(tallies: Measures, replications: int) -> Measures:
    found = {}
    for name, tally in tallies.items():
        if isinstance(tally, dict):
            found[name] = _estimates(tally, replications)
        else:
            # The runs that did finish their orders are the lucky ones; their mean would flatter.
            biased = name == "makespan" and tally.count < replications
            found[name] = estimate(Tally() if biased else tally)
    return found
