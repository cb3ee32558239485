"""Holding a warped prediction far from the data to the sample's own distribution.

With a range as long as the region, a sample settles neither the field's level nor its variance,
and their estimates can lie far outside the data. That is harmless on the warped scale, and between
the sites. But a warp turns variance into mean, and so the map would rise with distance.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._inputs.columns import Rows
from .._typing import Array
from .observations import detrended, least_squares_weights

# Of a prediction's variance over the sample's: a place is at most a little less known than a random
# one of the sampled places.
_VARIANCE_CEILING = 1.5
_LEAST_SIGNAL_SHARE = 1 / 3  # of the ceiling, for a nugget that would take it all
# A small sample gives heavy tails, which a warp must not blow up. So with 20 rows it turns straight
# at the data's ends, with 50 one range beyond them, and with 150 nowhere that matters.
_ROWS_FOR_ONE_RANGE = 50
_REACH_EXPONENT = 4


def warp_reach(n_values: int) -> float:
    """Return how many ranges beyond a sample its warp may hold before it turns straight."""
    return (n_values / _ROWS_FOR_ONE_RANGE) ** _REACH_EXPONENT


@dataclass(frozen=True)
class SampleAnchor:
    """A `ceiling` on a prediction's variance, and the least-squares trend of the warped values."""

    ceiling: float
    weights: Array

    @classmethod
    def of(cls, design: Array, means: Array, variances: Array) -> Self:
        """Describe warped values, of which those beyond a limit have `variances`."""
        n_free = max(len(means) - len(design), 1)
        variance = np.square(detrended(design, means)).sum() / n_free + variances.mean()
        return cls(_VARIANCE_CEILING * float(variance), least_squares_weights(design, means))

    def to_vector(self) -> Array:
        """Return the numbers that `from_vector` needs."""
        return np.append(self.ceiling, self.weights)

    @classmethod
    def from_vector(cls, vector: Array) -> Self:
        """Undo `to_vector`."""
        return cls(float(vector[0]), vector[1:])

    def pull(
        self, rows: Rows, mean: Array, variance: Array, *, nugget: Array | float, n_values: int
    ) -> tuple[Array, Array]:
        """Return the signal's mean, and the share of its `variance` that is kept.

        It is as if the trend had been observed at each row, just precisely enough to bring the
        variance down to the ceiling.
        """
        leverage = np.square(rows.design).sum(axis=0) / n_values
        ceiling = self.ceiling * (1 + leverage)
        ceiling = np.maximum(ceiling - nugget, _LEAST_SIGNAL_SHARE * ceiling)
        share = ceiling / np.maximum(variance, ceiling)
        return mean + (1 - share) * (self.weights @ rows.design - mean), share
