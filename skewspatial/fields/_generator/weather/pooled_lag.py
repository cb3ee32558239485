"""A network's typical persistence, whatever the schedule on which its sites are read."""

import numpy as np

from ...._numerics.floats import TINY
from ...._typing import Array
from ..._local import spread_sites
from ..._sites import series

_MOST_SITES = 100  # they settle one number
_LONGEST_LAG = 24  # a site may be read once a day in an hourly record
_LEAST_SHARE_OF_PAIRS = 0.05  # of those at the commonest lag; fewer are a schedule's accidents
_LARGEST_PERSISTENCE = 0.99


def typical_persistence(anomalies: Array, n_steps: int) -> float:
    """Return the AR(1) coefficient that gives the pooled correlation at the first usual lag.

    A new member starts every `n_steps` rows.
    """
    values = series(anomalies, spread_sites(anomalies.shape[1], _MOST_SITES)).reshape(-1, n_steps)
    observed = ~np.isnan(values)
    lags = np.arange(1, min(_LONGEST_LAG, n_steps - 1) + 1)
    n_pairs = np.array([np.count_nonzero(observed[:, k:] & observed[:, :-k]) for k in lags])
    lag = lags[np.argmax(n_pairs >= _LEAST_SHARE_OF_PAIRS * n_pairs.max())]
    shared = observed[:, lag:] & observed[:, :-lag]
    later = values[:, lag:][shared]
    earlier = values[:, :-lag][shared]
    correlation = later @ earlier / np.sqrt((later @ later) * (earlier @ earlier) + TINY)
    if lag > 1:
        correlation = max(correlation, 0.0) ** (1 / lag)
    return float(np.clip(correlation, -_LARGEST_PERSISTENCE, _LARGEST_PERSISTENCE))
