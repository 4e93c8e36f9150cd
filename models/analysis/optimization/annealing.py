"""Search a metamodel by simulated annealing.

The cost of a point is the log of its inventory, plus a penalty if its fill rate is too low. Each
chain has its own target fill rate. All chains move together, as rows of one array, so each step
needs only one call to the metamodel.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from models.analysis.optimization.measures import Figures, log_odds
from models.analysis.optimization.space import Points, Space

_FIRST_TEMPERATURE, _LAST_TEMPERATURE = 0.2, 0.002  # as relative changes of inventory
# The cost per unit of log odds that the fill rate is too low. It is well above the slope of any
# curve of inventory against fill rate.
_PENALTY = 4.0
_STEPS_PER_PARAMETER = 80


def anneal(
    space: Space,
    predict: Callable[[Points], Figures],
    starts: Points,
    fill_rates: NDArray[np.float64],
    rng: np.random.Generator,
) -> Points:
    """Return for each start the point with the least inventory that reaches its fill rate."""
    wanted = log_odds(fill_rates)

    def cost(points: Points) -> NDArray[np.float64]:
        fill_rate, inventory = predict(points).T
        shortfall = np.maximum(0, wanted - log_odds(fill_rate))
        return np.asarray(np.log1p(inventory) + _PENALTY * shortfall)

    current, best = starts.copy(), starts.copy()
    current_cost = cost(current)
    best_cost = current_cost.copy()
    for temperature in np.geomspace(
        _FIRST_TEMPERATURE, _LAST_TEMPERATURE, _STEPS_PER_PARAMETER * (2 + starts.shape[1])
    ):
        proposed = space.repaired(_neighbours(current, rng))
        proposed_cost = cost(proposed)
        accepted = proposed_cost - current_cost < temperature * rng.exponential(size=len(current))
        current[accepted], current_cost[accepted] = proposed[accepted], proposed_cost[accepted]
        better = proposed_cost < best_cost
        best[better], best_cost[better] = proposed[better], proposed_cost[better]
    return best


def _neighbours(points: Points, rng: np.random.Generator) -> Points:
    """Change one to three parameters of each point, by 1 or by up to a fifth of the value."""
    moved, chains = points.copy(), np.arange(len(points))
    for probability in (1.0, 0.6, 0.2):
        which = rng.integers(points.shape[1], size=len(points))
        stride = 1 + rng.integers(1 + moved[chains, which] // 5)
        sign = rng.choice((-1, 1), size=len(points))
        moved[chains, which] += sign * stride * (rng.random(len(points)) < probability)
        np.maximum(moved, 0, out=moved)
    return moved
