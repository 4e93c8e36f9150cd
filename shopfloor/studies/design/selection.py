"""Ranking and selection: choosing the best of several similar settings, and proving the choice.

`rank_and_select` works in rounds. Each round drops the points that clearly miss the target or
cannot beat the leader, and doubles the replications of the others. The chosen point may look good
only because of its random numbers, so `prove` tests it again with new seeds.
"""

from collections.abc import Callable, Iterable, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from models.analysis.optimization.space import Point
from shopfloor.studies.simulation.intervals import t_quantile
from shopfloor.studies.simulation.replications import Measures

# Yields the measures of these replications, point by point. A run that failed gives None.
Replicate = Callable[[Sequence[Point], range], Iterable[Measures | None]]

_CAUTION = 1.5  # an interval that is tested repeatedly must be wider by this factor
_INDIFFERENCE = 0.002  # saving a smaller share of the inventory is not worth more runs


class Interval(NamedTuple):
    """A mean, and the half-width of its 95% confidence interval."""

    mean: float
    ci95: float


def _interval(values: Sequence[float]) -> Interval:
    error = np.std(values, ddof=1) / np.sqrt(len(values))
    return Interval(float(np.mean(values)), float(t_quantile(len(values) - 1) * error))


class Evidence:
    """The replications of each point, all with the same seeds. A point that fails is dropped."""

    def __init__(self, replicate: Replicate) -> None:
        self._replicate = replicate
        self.runs: dict[Point, list[Measures]] = {}

    def extend(self, points: Sequence[Point], count: int) -> list[Point]:
        """Bring each point up to `count` replications, and return the points with no failure.

        All the points must have the same number of replications before the call.
        """
        more = range(len(self.runs.get(points[0], ())) if points else count, count)
        outcomes = iter(list(self._replicate(points, more)))
        for point in points:
            runs = [next(outcomes) for _ in more]
            self.runs.setdefault(point, []).extend(run for run in runs if run)
            if not all(runs):
                del self.runs[point]
        return [point for point in points if point in self.runs]

    def of(self, point: Point, measure: str) -> Interval:
        """Return the estimate of one measure at a point."""
        return _interval([run[measure] for run in self.runs[point]])

    def inventory(self, point: Point) -> float:
        """Return the mean inventory at a point."""
        return self.of(point, "inventory").mean

    def margin(self, point: Point, target: float) -> float:
        """Return how far the fill rate is above the target, in half-widths of its interval."""
        mean, ci95 = self.of(point, "fill_rate")
        return (mean - target) / ci95 if ci95 else np.inf if mean >= target else -np.inf

    def saving(self, point: Point, other: Point) -> Interval:
        """Return how much less inventory `point` has than `other`, from paired replications."""
        pairs = zip(self.runs[other], self.runs[point], strict=False)
        return _interval([theirs["inventory"] - ours["inventory"] for theirs, ours in pairs])


def rank_and_select(
    evidence: Evidence, points: list[Point], target: float, counts: Sequence[int]
) -> list[Point]:
    """Return the points that probably reach the target, with the least inventory first.

    Each round has twice the replications of the round before, for half as many points.
    """
    remaining = evidence.extend(points, counts[0])
    for count in counts[1:]:
        remaining = _remaining(evidence, remaining, target)[: max(3, 2 * counts[-1] // count)]
        if len(remaining) == 1 and evidence.margin(remaining[0], target) >= _CAUTION:
            break
        remaining = evidence.extend(remaining, count)
    likely = [point for point in evidence.runs if evidence.margin(point, target) >= 0.5]
    return sorted(likely, key=evidence.inventory)


def _remaining(evidence: Evidence, points: list[Point], target: float) -> list[Point]:
    """Return the best point that surely reaches the target, then its challengers, best first."""
    margins = {point: evidence.margin(point, target) for point in points}
    possible = [point for point in points if margins[point] > -_CAUTION]
    sure = [point for point in points if margins[point] >= _CAUTION]
    if not sure:
        return sorted(possible, key=lambda point: -margins[point])
    leader = min(sure, key=evidence.inventory)
    least = _INDIFFERENCE * evidence.inventory(leader)
    gains = {
        point: saving * NormalDist().cdf(2 * margins[point])
        for point in possible
        if (saving := sum(evidence.saving(point, leader))) > least
    }
    return [leader, *sorted(gains, key=lambda point: -gains[point])]


def prove(evidence: Evidence, point: Point, target: float, counts: Sequence[int]) -> bool:
    """Return whether the lower end of the fill rate's interval reaches the target.

    Each test can pass by random variation, so all tests but the last need a wider margin.
    """
    for count in counts:
        if not evidence.extend([point], count):
            return False
        margin = evidence.margin(point, target)
        if margin >= (1 if count == counts[-1] else _CAUTION):
            return True
        if margin < 0.5 * np.sqrt(counts[0] / counts[-1]) - np.sqrt(1 - count / counts[-1]):
            return False  # the remaining runs are very unlikely to change the answer
    return False
