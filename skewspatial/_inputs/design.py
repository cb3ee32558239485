"""Covariates as an orthonormal design, which makes a fit free of their units and redundancy."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._typing import Array

_COLLINEAR = 1e-7  # a column is redundant if earlier ones leave less than this share of it
_ROUNDING = 1e-13  # of the uncentred values, which bounds what counts as variation


@dataclass
class Design:
    """The regressors ``basis @ [1, covariates − centre]``, without the redundant directions.

    Over the fitted rows they are uncorrelated, with a mean square of one.
    """

    centre: Array
    basis: Array

    @classmethod
    def fit(cls, covariates: Array, intercept: bool) -> Self:
        """Choose the basis; not even its rounding depends on the order of the rows."""
        if covariates.size:
            covariates = covariates[np.lexsort(covariates.T)]
        centre = covariates.mean(axis=0) if intercept else np.zeros(covariates.shape[1])
        return cls(centre, _orthonormal_basis(covariates, centre, intercept))

    @property
    def has_intercept(self) -> bool:
        """Whether the constant is among the regressors."""
        return bool(self.basis[:, 0].any())

    def regressors(self, covariates: Array) -> Array:
        """Return the design of some rows, with one row per regressor."""
        regressors = np.repeat(self.basis[:, :1], len(covariates), axis=1)
        # A matrix product would round a row according to its position.
        for weights, values in zip(self.basis.T[1:], (covariates - self.centre).T, strict=True):
            regressors += np.outer(weights, values)
        return regressors

    def coefficients(self, weights: Array) -> tuple[Any, Array]:
        """Turn the regressors' weights (last axis) into the intercept and the slopes."""
        raw = weights @ self.basis
        level_at_centre = raw[..., 0]
        slopes = raw[..., 1:]
        return level_at_centre - slopes @ self.centre, slopes

    def weights_of(self, covariate: int) -> Array | None:
        """Return the weights that give a covariate about its mean; None if it is redundant."""
        is_used = self.basis.any(axis=0)
        wanted = np.eye(self.basis.shape[1])[1 + covariate, is_used]
        return np.linalg.solve(self.basis[:, is_used].T, wanted) if wanted.any() else None


def _orthonormal_basis(covariates: Array, centre: Array, intercept: bool) -> Array:
    """Run Gram-Schmidt over the columns, passing over any that earlier ones explain."""
    n_rows = len(covariates)
    columns = np.vstack([np.ones(n_rows), (covariates - centre).T]) / np.sqrt(n_rows)
    least_norm = _COLLINEAR * np.linalg.norm(columns, axis=1)
    least_norm[1:] += _ROUNDING * np.abs(centre)
    basis = np.empty((0, len(columns)))
    for k in range(0 if intercept else 1, len(columns)):
        weights = np.eye(len(columns))[k]
        for _ in range(2):  # the second pass removes what rounding left
            overlaps = basis @ (columns @ (weights @ columns))
            weights = weights - overlaps @ basis
        norm = np.linalg.norm(weights @ columns)
        if norm > least_norm[k]:
            basis = np.vstack([basis, weights / norm])
    return basis
