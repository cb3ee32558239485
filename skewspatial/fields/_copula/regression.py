"""Regressions of a site on its parents, from the correlation matrix of their group."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._numerics import linalg
from ..._runtime.compile import compiled
from ..._typing import Array

INVALID_KERNEL = (
    "The kernel is not positive definite at these sites. Use a valid correlation function."
)


@dataclass
class GroupRegressions:
    """For each group, the `coefficients` of the parents and the residual `variance`.

    The variance is NaN where the correlations are not positive definite.
    """

    coefficients: Array
    variance: Array

    @classmethod
    def of(cls, correlations: Array) -> Self:
        """Regress each group's last member on the others."""
        coefficients, variance = _regress_last(correlations)
        return cls(coefficients, variance)

    @property
    def is_valid(self) -> bool:
        """Whether all correlation matrices were positive definite."""
        return not np.isnan(self.variance).any()

    @property
    def contrasts(self) -> Array:
        """The weights of each group's members in its residual."""
        return np.column_stack([-self.coefficients, np.ones(len(self.coefficients))])

    def covariances_with_residual(self, matrices: Array) -> Array:
        """Return each member's covariance with the residual, if the groups have `matrices`."""
        return (matrices @ self.contrasts[:, :, None])[..., 0]

    def mean_squared_error(self, sample: Array) -> Array:
        """Return each regression's error on data whose groups have the covariances `sample`."""
        return np.einsum("gm,gm->g", self.contrasts, self.covariances_with_residual(sample))

    def deviance(self, sample: Array) -> float:
        """Return −2 times the Gaussian log-likelihood per site and time, less its constant."""
        error = self.mean_squared_error(sample)
        return float(np.mean(np.log(self.variance) + error / self.variance))


@compiled
def _regress_last(correlations: Array) -> tuple[Array, Array]:
    """With a Cholesky factor L, the contrast is the last row of L⁻¹ times L's last entry."""
    n_groups = len(correlations)
    n_parents = correlations.shape[1] - 1
    coefficients = np.empty((n_groups, n_parents))
    variance = np.empty(n_groups)
    contrast = np.empty((1, n_parents + 1))
    for group in range(n_groups):
        factor = correlations[group].copy()
        is_valid = linalg.factor_in_place(factor)
        residual_scale = factor[n_parents, n_parents]
        variance[group] = residual_scale**2 if is_valid else np.nan
        for k in range(n_parents):
            contrast[0, k] = 0.0
        contrast[0, n_parents] = residual_scale
        linalg.apply_factor(factor, contrast, solve=True, transpose=True)
        for k in range(n_parents):
            coefficients[group, k] = -contrast[0, k]
    return coefficients, variance
