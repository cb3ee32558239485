"""The expected sufficient statistics of a region's regression on (s, X, U)."""

from dataclasses import dataclass

import numpy as np

from ..._numerics import linalg
from ..._typing import Array
from .latent import PRODUCTS
from .law import RegionLaw
from .parameters import LatentRegression, RegionParameters
from .region import Region
from .rows import FieldRows
from .summary import ON_S, second_moments

_VARIANCE_FLOOR = 1e-8  # added to standardised variances, so that identical series stay finite
_NEGLIGIBLE_PENALTY = 0.01  # in log-likelihood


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

    def noise_square(self, regression: LatentRegression) -> Array:
        """Return the second moments of the residual over its standard deviation."""
        log_std = regression.log_noise_std
        inverse_stds = np.exp(-np.add.outer(log_std, log_std))
        return self.residual_square(regression.coefficients) * inverse_stds


def floor_penalty(region: Region, law: RegionLaw, n_rows: int) -> float:
    """Return what the floor of the variances takes from the log-likelihood that EM climbs.

    It matters only where some sites are nearly collinear. There, to judge EM's steps without it
    would be to reject good ones.
    """
    weight = n_rows * _VARIANCE_FLOOR / 2
    rough = weight * np.sum((region.spread / law.noise_factor.diagonal()) ** 2)
    if rough < _NEGLIGIBLE_PENALTY:  # which spares an inverse
        return float(rough)
    return float(weight * linalg.inverse(law.noise_factor).diagonal() @ region.spread**2)


def regression_moments(
    region: Region,
    current: RegionParameters,
    law: RegionLaw,
    data: FieldRows,
    latent_moments: Array,
) -> RegressionMoments:
    """Combine the data with each row's latent moments under the current `law`."""
    products = latent_moments[:, PRODUCTS]
    square, cross = second_moments(law, data, products)
    square /= np.outer(region.spread, region.spread)
    np.fill_diagonal(square, square.diagonal() + _VARIANCE_FLOOR)
    return RegressionMoments(
        square=square,
        cross=cross / region.spread[:, None],
        latent=products.mean(axis=0),
        origin=current.sites.loc,
    )
