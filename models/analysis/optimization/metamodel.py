"""Neural networks that stand in for the simulation: one for the fill rate, one for inventory."""

import warnings

import numpy as np
from numpy.typing import NDArray
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPRegressor
from threadpoolctl import threadpool_limits

from models.analysis.optimization.measures import Figures, from_odds, odds
from models.analysis.optimization.space import Points

_LAYERS = (32, 32)
_FIRST_ITERATIONS, _LATER_ITERATIONS = 500, 200


class Metamodel:
    """Fits the odds of the fill rate and the log of the inventory. A new fit starts at the last."""

    def __init__(self, most: int, seed: int) -> None:
        self._most = most
        self._networks = [
            MLPRegressor(
                hidden_layer_sizes=_LAYERS,
                activation="tanh",
                solver="lbfgs",
                alpha=0.003,
                tol=1e-7,
                max_iter=_FIRST_ITERATIONS,
                warm_start=True,
                random_state=seed % 2**32,
            )
            for _ in range(2)
        ]

    def fit(self, points: Points, figures: Figures) -> None:
        targets = odds(figures[:, 0]) / 3, np.log1p(figures[:, 1]) - np.log1p(self._most)
        # One thread gives the same weights whatever the cores, and is no slower.
        with threadpool_limits(1), warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # the held-out error is the judge
            for network, target in zip(self._networks, targets, strict=True):
                network.fit(self._inputs(points), target.astype(np.float32))
                network.max_iter = _LATER_ITERATIONS

    def predict(self, points: Points) -> Figures:
        inputs = self._inputs(points)
        service, inventory = (it.predict(inputs).astype(np.float64) for it in self._networks)
        units = np.maximum(0, np.expm1(inventory + np.log1p(self._most)))
        return np.column_stack([from_odds(3 * service), units])

    def errors(self, points: Points, figures: Figures) -> dict[str, float]:
        """The mean absolute error of each, in its own unit."""
        fill_rate, inventory = np.abs(self.predict(points) - figures).mean(axis=0).tolist()
        return {"fill_rate": fill_rate, "inventory": inventory}

    def _inputs(self, points: Points) -> NDArray[np.float32]:
        scaled = 3 * np.log1p(points) / np.log1p(self._most) - 1.5
        return np.asarray(scaled, np.float32)
