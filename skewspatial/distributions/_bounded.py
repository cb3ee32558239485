"""A mixture that is observed within bounds, and so has a mass on each."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import roots_legendre

from .._inputs.bounds import Bounds
from .._typing import Array
from ._mixture import Mixture

_NODES, _WEIGHTS = roots_legendre(48)
_TAIL = 1e-12  # the probability beyond the scores that the moments cover
_ROUNDING = 1e-4  # of the interquartile range; so little beyond a bound is on it


@dataclass
class BoundedMixture:
    """What `bounds` let be seen of the `latent` mixture, with the methods of a `Mixture`."""

    latent: Mixture
    bounds: Bounds

    @property
    def n_components(self) -> int:
        """The number of components of each row."""
        return self.latent.n_components

    def select(self, rows: Array) -> Self:
        """Return the mixtures of some rows."""
        return replace(self, latent=self.latent.select(rows))

    def _between_thresholds(self, y: Array) -> Array:
        return np.clip(y, self.bounds.lower_threshold, self.bounds.upper_threshold)

    def cdf(self, y: Array) -> Array:
        """Return the probability of at most `y`."""
        inside = self.latent.cdf(self._between_thresholds(y))
        return np.select([y < self.bounds.lower, y >= self.bounds.upper], [0.0, 1.0], inside)

    def sf(self, y: Array) -> Array:
        """Return the probability of more than `y`."""
        inside = self.latent.sf(self._between_thresholds(y))
        return np.select([y < self.bounds.lower, y >= self.bounds.upper], [1.0, 0.0], inside)

    def logcdf(self, y: Array) -> Array:
        """Return the logarithm of `cdf`."""
        inside = self.latent.logcdf(self._between_thresholds(y))
        return np.select([y < self.bounds.lower, y >= self.bounds.upper], [-np.inf, 0.0], inside)

    def mass(self, y: Array) -> Array:
        """Return the probability of exactly `y`."""
        inside = self._between_thresholds(y)
        is_on_bound = [y == self.bounds.lower, y == self.bounds.upper]
        return np.select(is_on_bound, [self.latent.cdf(inside), self.latent.sf(inside)])

    def logpdf(self, y: Array) -> Array:
        """Return the log-density or, on a bound, the log-probability."""
        sides = self.bounds.sides(y)
        inside = self._between_thresholds(y)
        result = self.latent.logpdf(inside)
        if np.any(sides < 0):
            result = np.where(sides < 0, self.latent.logcdf(inside), result)
        if np.any(sides > 0):
            result = np.where(sides > 0, self.latent.logsf(inside), result)
        beyond = np.maximum(self.bounds.lower - y, y - self.bounds.upper)
        return np.where(beyond > _ROUNDING * self.latent.spread(), -np.inf, result)

    def bracket(self, q: Array) -> Array:
        """Return two values between which the quantile lies, as two rows."""
        return self.bounds.observe(self.latent.bracket(q))

    def ppf(self, q: Array) -> Array:
        """Return the quantile."""
        return self.bounds.observe(self.latent.ppf(q))

    def moments(self) -> Array:
        """Return the means and the variances, as two rows."""
        latent = self.latent
        n_rows = latent.loc.shape[1]
        low, high = (
            latent.scores_of(np.full(n_rows, threshold))[0]
            for threshold in (self.bounds.lower_threshold, self.bounds.upper_threshold)
        )
        # Gauss-Legendre in the arcsinh of the score, which shortens heavy tails.
        farthest = -latent.score_ppf(_TAIL)
        start, stop = np.arcsinh(np.clip([low, high], -farthest, farthest))[..., None]
        nodes = start + (stop - start) * (_NODES + 1) / 2
        scores = np.sinh(nodes)
        weights = (stop - start) * _WEIGHTS / 2 * np.cosh(nodes)
        weights *= np.exp(latent.score_log_density(scores))

        piles = [
            (bound, probability)
            for bound, probability in [
                (self.bounds.lower, latent.score_cdf(low)),
                (self.bounds.upper, latent.score_cdf(-high)),
            ]
            if np.isfinite(bound)
        ]
        values = latent.values_at_nodes(scores)
        for bound, probability in piles:
            values = np.dstack([values, np.full(low.shape, bound)])
            weights = np.dstack([weights, probability])
        weights /= weights.sum(axis=-1, keepdims=True)
        mean = latent.average(np.sum(weights * values, axis=-1))
        variance = latent.average(np.sum(weights * np.square(values - mean[:, None]), axis=-1))
        return np.array([np.clip(mean, self.bounds.lower, self.bounds.upper), variance])

    def crps(self, y: Array, start: Array | float = -np.inf) -> Array:
        """Return the integral of ``cdf²`` below `y` plus that of ``sf²`` above it, from `start`."""
        bounds = self.bounds
        first = np.clip(start, bounds.lower_threshold, bounds.upper_threshold)
        total = self.latent.crps(y, first, bounds.upper_threshold)
        # Outside the thresholds the distribution function is constant, piece by piece.
        edges = [-np.inf, bounds.lower, bounds.lower_threshold]
        edges += [bounds.upper_threshold, bounds.upper, np.inf]
        for low, high in [edges[0:2], edges[1:3], edges[3:5], edges[4:6]]:
            if low < high:
                level = self.cdf(np.full(len(y), low))
                begin = np.clip(start, low, high)
                at_y = np.clip(y, begin, high)
                with np.errstate(invalid="ignore"):  # an infinite piece has no weight
                    total += np.where(level > 0, level**2 * (at_y - begin), 0.0)
                    total += np.where(level < 1, (1 - level) ** 2 * (high - at_y), 0.0)
        return total
