"""Expectation propagation for Gaussian values of which some are known only to lie beyond a limit.

Each such value is replaced by a *site*: a stand-in measurement, at an offset from the limit and
with a noise of its own. A site is right when it gives the value the same mean and variance as the
limit would, given the *cavity*, which is the value's law given all other measurements and sites.
See Minka, *Expectation Propagation for Approximate Bayesian Inference*.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import log_ndtr

from .._typing import Array
from .variates import LOG_2PI

# The share of a cavity's variance that a limit takes away is held inside this margin. At one end a
# site says nothing, and at the other it is exact.
_LEAST_SHARE = 1e-6
_FARTHEST_SCORE = -30.0  # further against a limit, that share is lost in rounding


class Cavities(NamedTuple):
    """The `means` less the limits, the `variances`, and the `sides` of the limits (±1)."""

    means: Array
    variances: Array
    sides: Array

    @property
    def scores(self) -> Array:
        """How many standard deviations each mean lies on the side where its value does."""
        return self.sides * self.means / np.sqrt(self.variances)

    def _truncation(self) -> tuple[Array, Array]:
        """Return how far each limit moves the mean, and what share of the variance it takes."""
        scores = np.maximum(self.scores, _FARTHEST_SCORE)
        hazards = np.exp(-(scores**2 + LOG_2PI) / 2 - log_ndtr(scores))
        shares = np.clip(hazards * (hazards + scores), _LEAST_SHARE, 1 - _LEAST_SHARE)
        shifts = self.sides * np.sqrt(self.variances) * (hazards + scores - self.scores)
        return shifts, shares

    def tilted_moments(self) -> tuple[Array, Array]:
        """Return the values' means, less the limits, and their variances, given everything."""
        shifts, shares = self._truncation()
        return self.means + shifts, self.variances * (1 - shares)

    def matching_sites(self) -> Sites:
        """Return the sites that give those moments."""
        shifts, shares = self._truncation()
        return Sites(self.means + shifts / shares, self.variances * (1 - shares) / shares)


class Sites(NamedTuple):
    """The stand-ins' `offsets` from their limits, and the `variances` of their noise."""

    offsets: Array
    variances: Array

    @classmethod
    def start(cls, sides: Array, variance: float) -> Self:
        """Return sites one standard deviation beyond their limits."""
        return cls(sides * np.sqrt(variance), np.full(len(sides), variance))

    def moved_towards(self, target: Sites, step: float) -> Sites:
        """Go a share of the way, in natural parameters. Whole steps together would overshoot."""
        own = (1 - step) / self.variances
        other = step / target.variances
        return Sites(
            (own * self.offsets + other * target.offsets) / (own + other), 1 / (own + other)
        )

    def mismatch(self, cavities: Cavities) -> Array:
        """Return how far each value's moments are from the tilted ones, in standard deviations."""
        gains = cavities.variances / (cavities.variances + self.variances)
        means = cavities.means + gains * (self.offsets - cavities.means)
        stds = np.sqrt(gains * self.variances)
        tilted_means, tilted_variances = cavities.tilted_moments()
        return np.hypot(means - tilted_means, stds - np.sqrt(tilted_variances)) / stds

    def log_normaliser(self, cavities: Cavities) -> float:
        """Return what turns the stand-ins' Gaussian log-likelihood into that of the limits."""
        variances = cavities.variances + self.variances
        squares = np.square(self.offsets - cavities.means) / variances
        return float(
            np.sum(log_ndtr(cavities.scores) + (LOG_2PI + np.log(variances) + squares) / 2)
        )
