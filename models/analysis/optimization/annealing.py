"""Simulated annealing over a metamodel, with all its chains moving at once."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from models.analysis.optimization.measures import Figures, odds
from models.analysis.optimization.space import Points, Space

_HOT, _COLD = 0.2, 0.002  # as shares of the inventory
_PENALTY = 4.0  # for each unit of odds that the fill rate falls short; well above any curve's slope
_STEPS_A_PARAMETER = 80


def anneal(
    space: Space,
    predict: Callable[[Points], Figures],
    starts: Points,
    fill_rates: NDArray[np.float64],
    chance: np.random.Generator,
) -> Points:
    """From each start, the point of least inventory that was found to reach its fill rate."""
    wanted = odds(fill_rates)

    def cost(points: Points) -> NDArray[np.float64]:
        fill_rate, inventory = predict(points).T
        short = np.maximum(0, wanted - odds(fill_rate))
        return np.asarray(np.log1p(inventory) + _PENALTY * short)

    here, best = starts.copy(), starts.copy()
    cost_here = cost(here)
    cost_best = cost_here.copy()
    for temperature in np.geomspace(_HOT, _COLD, _STEPS_A_PARAMETER * (2 + starts.shape[1])):
        there = space.mended(_moved(here, chance))
        cost_there = cost(there)
        goes = cost_there - cost_here < temperature * chance.exponential(size=len(here))
        here[goes], cost_here[goes] = there[goes], cost_there[goes]
        better = cost_there < cost_best
        best[better], cost_best[better] = there[better], cost_there[better]
    return best


def _moved(points: Points, chance: np.random.Generator) -> Points:
    """One to three parameters change, each by 1 or, where it is large, by up to a fifth."""
    moved, chains = points.copy(), np.arange(len(points))
    for likelihood in (1.0, 0.6, 0.2):
        which = chance.integers(points.shape[1], size=len(points))
        stride = 1 + chance.integers(1 + moved[chains, which] // 5)
        sign = chance.choice((-1, 1), size=len(points))
        moved[chains, which] += sign * stride * (chance.random(len(points)) < likelihood)
        np.maximum(moved, 0, out=moved)
    return moved
