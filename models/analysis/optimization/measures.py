"""The two measures that judge a policy, and the log-odds scale on which fill rates are compared."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Figures = NDArray[np.float64]  # one row for each point: the fill rate and the inventory

_MARGIN = 0.002  # keeps the odds of a fill rate of 0 or 1 finite


def log_odds(fill_rate: ArrayLike) -> Any:
    """Return the logit of a fill rate. On this scale, 98% to 99% is about as far as 80% to 88%."""
    share = np.asarray(fill_rate)
    return np.log((share + _MARGIN) / (1 - share + _MARGIN))


def from_log_odds(logged: ArrayLike) -> Any:
    """Return the fill rate that has these log odds. This is the inverse of `log_odds`."""
    return np.clip((1 + 2 * _MARGIN) / (1 + np.exp(-np.asarray(logged))) - _MARGIN, 0, 1)
