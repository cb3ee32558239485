"""Holding a warped prediction far from the data to the sample's own distribution.

With a range as long as the region, a sample settles neither the field's level nor its variance,
and their estimates can lie far outside the data. That is harmless on the warped scale, and between
the sites. But a warp turns variance into mean, and so the map would rise with distance.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._inputs.columns import Rows
from .._process.observations import detrended, least_squares_weights
from .._process.posterior import Posterior
from .._typing import Array

_LEAST_SIGNAL_SHARE = 1 / 3  # of the ceiling, for a nugget that would take it all


@dataclass(frozen=True)
class SampleAnchor:
    """The least-squares trend of the warped values, and a `ceiling` on a prediction's variance."""

    weights: Array
    ceiling: float
    nugget: float
    n_values: int

    @classmethod
    def of(cls, posterior: Posterior, nugget: float, ratio: float) -> Self:
        """Put the ceiling at `ratio` times the variance about that trend."""
        design = posterior.design
        (values,) = posterior.values
        n_free = max(len(values) - len(design), 1)
        variance = np.square(detrended(design, values)).sum() / n_free
        return cls(least_squares_weights(design, values), ratio * variance, nugget, len(values))

    def pull(self, rows: Rows, mean: Array, variance: Array) -> tuple[Array, Array]:
        """Return the signal's mean, and the share of its `variance` that is kept.

        It is as if the trend had been observed at each row, just precisely enough to bring the
        variance down to the ceiling.
        """
        leverage = np.square(rows.design).sum(axis=0) / self.n_values
        ceiling = self.ceiling * (1 + leverage)
        ceiling = np.maximum(ceiling - self.nugget, _LEAST_SIGNAL_SHARE * ceiling)
        share = ceiling / np.maximum(variance, ceiling)
        return mean + (1 - share) * (self.weights @ rows.design - mean), share
