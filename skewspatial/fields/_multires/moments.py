"""The expected sufficient statistics of a region's regression on (s, X, U)."""

from dataclasses import dataclass

from ..._typing import Array
from .summary import ON_S


@dataclass
class RegressionMoments:
    """Mean products of ``v = s (y − origin)`` and (s, X, U), in standardised units.

    `square` is E[v v'], `cross` is E[v (s, X, U)], and `latent` holds the regressors' products.
    The origin is the current location, which keeps rounding out of the residuals.
    """

    square: Array
    cross: Array
    latent: Array
    origin: Array

    def _from_origin(self, coefficients: Array) -> Array:
        moved = coefficients.copy()
        moved[ON_S] -= self.origin
        return moved

    def residual_cross(self, coefficients: Array) -> Array:
        """Return the mean product of the residual with (s, X, U)."""
        return self.cross - self._from_origin(coefficients).T @ self.latent

    def residual_square(self, coefficients: Array) -> Array:
        """Return the residual's second moments, exactly symmetric."""
        crosses = self.cross + self.residual_cross(coefficients)
        half_explained = crosses @ (self._from_origin(coefficients) / 2)
        return self.square - (half_explained + half_explained.T)
