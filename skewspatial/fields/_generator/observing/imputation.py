"""Drawing the anomalies behind the values on a bound, by stochastic EM."""

import numpy as np

from ...._runtime.random import stream
from ...._typing import Array
from ..._variables import FieldColumns
from .gibbs import IntervalSampler

# EM is the slower the more is hidden. So the rounds grow with the share of values on a bound.
_FEWEST_ROUNDS = 4
_ROUNDS_IF_ALL_HIDDEN = 60


def impute_censored(
    anomalies: Array, sides: Array, *, columns: FieldColumns, n_steps: int, n_lags: int
) -> None:
    """Overwrite the edges of the values on a bound with draws, and standardise; gaps stay.

    A new member starts every `n_steps` rows. The seed is fixed, so a fit can be repeated.
    """
    hidden_share = max(
        np.count_nonzero(sides[:, block]) / np.count_nonzero(~np.isnan(anomalies[:, block]))
        for block in columns.blocks
    )
    sampler = IntervalSampler(
        lower=np.where(sides < 0, -np.inf, anomalies),
        upper=np.where(sides > 0, np.inf, anomalies),
        n_steps=n_steps,
        n_lags=n_lags,
    )
    n_rounds = _FEWEST_ROUNDS + round(_ROUNDS_IF_ALL_HIDDEN * hidden_share)
    drawn = sampler.draw(columns, n_rounds, stream(0))

    # A working model that fits loosely lets the draws drift, but the chances are those of a
    # standard anomaly.
    is_seen = ~np.isnan(drawn)
    drawn -= drawn.mean(axis=0, where=is_seen, dtype=np.float64)
    drawn /= drawn.std(axis=0, where=is_seen, dtype=np.float64)
    for block in columns.blocks:
        if sides[:, block].any():  # the other variables only inform the draws
            anomalies[:, block] = drawn[:, block]
