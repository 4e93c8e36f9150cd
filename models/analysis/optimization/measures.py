"""The two figures that policies are judged by, and the scale on which fill rates are compared."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Figures = NDArray[np.float64]  # a row a point: its fill rate and its inventory

_MARGIN = 0.002  # keeps the odds of a fill rate of 0 or 1 finite


def odds(fill_rate: ArrayLike) -> Any:
    """The log of the odds, on which 98% is about as far from 99% as 80% is from 88%."""
    share = np.asarray(fill_rate)
    return np.log((share + _MARGIN) / (1 - share + _MARGIN))


def from_odds(logged: ArrayLike) -> Any:
    return np.clip((1 + 2 * _MARGIN) / (1 + np.exp(-np.asarray(logged))) - _MARGIN, 0, 1)
