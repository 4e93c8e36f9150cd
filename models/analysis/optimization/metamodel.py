"""A metamodel (surrogate model) that predicts the results of a simulation.

Two small neural networks learn from the simulated points: one the log odds of the fill rate, and
one the log of the inventory. The method assumes that both change smoothly with the parameters.
"""

import warnings

import numpy as np
from numpy.typing import NDArray
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPRegressor
from threadpoolctl import threadpool_limits

from models.analysis.optimization.measures import Figures, from_log_odds, log_odds
from models.analysis.optimization.space import Points

_LAYERS = (32, 32)
_FIRST_ITERATIONS, _LATER_ITERATIONS = 500, 200


class Metamodel:
    """Predicts fill rate and inventory for points whose parameters are at most `max_value`."""

    def __init__(self, max_value: int, seed: int) -> None:
        self._max_value = max_value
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
        """Train both networks on simulated points, starting from the previous weights."""
        targets = log_odds(figures[:, 0]) / 3, np.log1p(figures[:, 1]) - np.log1p(self._max_value)
        # One thread is no slower, and gives the same weights whatever the number of cores.
        with threadpool_limits(1), warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # `errors` measures the fit
            for network, target in zip(self._networks, targets, strict=True):
                network.fit(self._inputs(points), target.astype(np.float32))
                network.max_iter = _LATER_ITERATIONS

    def predict(self, points: Points) -> Figures:
        """Return the predicted fill rate and inventory of each point."""
        inputs = self._inputs(points)
        service, inventory = (
            network.predict(inputs).astype(np.float64) for network in self._networks
        )
        units = np.maximum(0, np.expm1(inventory + np.log1p(self._max_value)))
        return np.column_stack([from_log_odds(3 * service), units])

    def errors(self, points: Points, figures: Figures) -> dict[str, float]:
        """Return the mean absolute error of each measure on these points, in the measure's unit."""
        fill_rate, inventory = np.abs(self.predict(points) - figures).mean(axis=0).tolist()
        return {"fill_rate": fill_rate, "inventory": inventory}

    def _inputs(self, points: Points) -> NDArray[np.float32]:
        scaled = 3 * np.log1p(points) / np.log1p(self._max_value) - 1.5
        return np.asarray(scaled, np.float32)
