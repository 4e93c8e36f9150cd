"""Choosing among close rivals, and proving the choice, by ever more runs on fresh seeds."""

from collections.abc import Callable, Iterable, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from models.analysis.optimization.space import Point
from shopfloor.studies.simulation.intervals import t_quantile
from shopfloor.studies.simulation.replications import Measures

# The measures of these replications of each point, a point at a time. None for a run that failed.
Replicate = Callable[[Sequence[Point], range], Iterable[Measures | None]]

_CAUTION = 1.5  # whoever looks often must go by intervals that are this much wider
_INDIFFERENCE = 0.002  # a smaller share of the inventory is not worth more runs


class Interval(NamedTuple):
    mean: float
    ci95: float


def _interval(values: Sequence[float]) -> Interval:
    error = np.std(values, ddof=1) / np.sqrt(len(values))
    return Interval(float(np.mean(values)), float(t_quantile(len(values) - 1) * error))


class Evidence:
    """Replications on one family of seeds, the same for each point. One that fails is dropped."""

    def __init__(self, replicate: Replicate) -> None:
        self._replicate = replicate
        self.runs: dict[Point, list[Measures]] = {}

    def extend(self, points: Sequence[Point], count: int) -> list[Point]:
        """Bring points that have equally many replications up to `count`. Gives those that last."""
        more = range(len(self.runs.get(points[0], ())) if points else count, count)
        outcomes = iter(list(self._replicate(points, more)))
        for point in points:
            runs = [next(outcomes) for _ in more]
            self.runs.setdefault(point, []).extend(run for run in runs if run)
            if not all(runs):
                del self.runs[point]
        return [point for point in points if point in self.runs]

    def of(self, point: Point, measure: str) -> Interval:
        return _interval([run[measure] for run in self.runs[point]])

    def inventory(self, point: Point) -> float:
        return self.of(point, "inventory").mean

    def margin(self, point: Point, target: float) -> float:
        """How far the fill rate is above the target, in half-widths of its interval."""
        mean, ci95 = self.of(point, "fill_rate")
        return (mean - target) / ci95 if ci95 else np.inf if mean >= target else -np.inf

    def saving(self, point: Point, rival: Point) -> Interval:
        pairs = zip(self.runs[rival], self.runs[point], strict=False)
        return _interval([theirs["inventory"] - ours["inventory"] for theirs, ours in pairs])


def race(
    evidence: Evidence, points: list[Point], target: float, counts: Sequence[int]
) -> list[Point]:
    """The points that seem to reach the target, by rising inventory.

    Each round has twice the replications of the last, for half as many points.
    """
    alive = evidence.extend(points, counts[0])
    for count in counts[1:]:
        alive = _still_in(evidence, alive, target)[: max(3, 2 * counts[-1] // count)]
        if len(alive) == 1 and evidence.margin(alive[0], target) >= _CAUTION:
            break
        alive = evidence.extend(alive, count)
    likely = [point for point in evidence.runs if evidence.margin(point, target) >= 0.5]
    return sorted(likely, key=evidence.inventory)


def _still_in(evidence: Evidence, points: list[Point], target: float) -> list[Point]:
    """The best that surely reaches the target, then those that may beat it, the likeliest first."""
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
    """Whether the lower end of the fill rate's interval comes to reach the target.

    Each look is another chance for luck to pass it, so all but the last ask for more.
    """
    for count in counts:
        if not evidence.extend([point], count):
            return False
        margin = evidence.margin(point, target)
        if margin >= (1 if count == counts[-1] else _CAUTION):
            return True
        if margin < 0.5 * np.sqrt(counts[0] / counts[-1]) - np.sqrt(1 - count / counts[-1]):
            return False  # the runs that are left could hardly save it
    return False
