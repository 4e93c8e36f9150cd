"""Repeating a simulation with independent random numbers, and estimating its measures."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from heapq import nlargest
from typing import Any

from controller.errors import BadInput
from controller.kernel.statistics import Tally
from shopfloor.studies.simulation.intervals import estimate

Measures = dict[str, Any]  # each value is a number, None for no value, or nested measures

WORST_NODES = 20  # of a layout, in a result


@dataclass(frozen=True, slots=True)
class Experiment:
    """How long and how often to simulate. Without `until`, a run ends when its work is done."""

    until: float | None = None
    warmup: float = 0
    replications: int = 1
    seed: int = 0

    def __post_init__(self) -> None:
        until = math.inf if self.until is None else self.until
        if self.until is not None and not 0 < until < math.inf:
            raise BadInput(f"until: The value {until:g} is out of range. Give a time above 0.")
        if not 0 <= self.warmup < until:
            raise BadInput(
                f"warmup: The value {self.warmup:g} is out of range. Give a time of 0 or more that"
                " is before until."
            )
        if not isinstance(self.replications, int) or self.replications < 1:
            raise BadInput(
                f"replications: The value {self.replications!r} is not valid. Give a whole number"
                " of 1 or more."
            )

    def seed_of(self, replication: int) -> int | str:
        """Return the seed of a replication, which counts from 1.

        The first replication uses the experiment's seed. Experiments with different seeds share no
        replication.
        """
        return self.seed if replication == 1 else f"{self.seed}#{replication}"

    def seeds(self) -> Iterable[int | str]:
        """Return the seed of each replication, in order."""
        return map(self.seed_of, range(1, self.replications + 1))


def summarize(replications: Iterable[Measures]) -> Measures:
    """Return the measures with an estimate in place of each number, in constant memory."""
    tallies: Measures = {}
    count = 0
    for measures in replications:
        _add(tallies, measures)
        count += 1
    if nodes := tallies.get("by_node"):
        tallies["by_node"] = _worst_nodes(nodes, count)
    return _estimates(tallies, count)


def _worst_nodes(nodes: Measures, replications: int) -> Measures:
    """Keep the nodes with the longest waits, or with the largest differences in a comparison."""
    for each in nodes.values():
        while each["wait"].count < replications:  # in the others, no vehicle waited at this node
            each["wait"].add(0.0)
    sizes = {node: abs(each["wait"].mean or 0.0) for node, each in nodes.items()}
    worst = nlargest(WORST_NODES, filter(sizes.__getitem__, sizes), key=sizes.__getitem__)
    return {node: nodes[node] for node in worst}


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
            # Only the faster runs finished their orders, so their mean would be too low.
            biased = name == "makespan" and tally.count < replications
            found[name] = estimate(Tally() if biased else tally)
    return found
