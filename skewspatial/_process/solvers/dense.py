"""The exact solver."""

from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ..._numerics import linalg
from ..._numerics.lags import CrossLags
from ..._runtime.memory import check_memory
from ..._typing import Array
from ..covariance import Covariance
from .base import (
    Factor,
    HeldOutTerms,
    HoldOut,
    Interpolator,
    KrigingWeights,
    Located,
    Solver,
    Terms,
    Whitener,
)

_N_PROBES = 32  # of the stochastic trace in the information
_BYTES_PER_ENTRY = 80.0  # a likelihood with its derivatives holds about ten matrices
_BATCH_ENTRIES = 2**17  # of the cross-covariances that are held at once; they stay in the cache
_SMALLEST_BATCH = 256


class DenseFactor(Factor):
    """The Cholesky factor of `matrix`, which is overwritten."""

    def __init__(self, matrix: Array) -> None:
        self.lower = linalg.cholesky(matrix, overwrite=True)
        self.log_det = linalg.log_determinant(self.lower)

    def whiten(self, vectors: Array) -> Array:
        return linalg.whiten(self.lower, vectors)

    def colour(self, vectors: Array) -> Array:
        return linalg.colour(self.lower, vectors)

    def solve(self, vectors: Array) -> Array:
        return linalg.solve(self.lower, vectors)

    def whitener(self) -> Whitener:
        size = len(self.lower)
        columns = linalg.whiten(self.lower, np.eye(size), overwrite=True)
        lengths = np.arange(size, 0, -1)
        return Whitener(
            starts=np.append(0, lengths.cumsum()),
            rows=np.empty(0, np.int32),
            values=columns[~np.tri(size, k=-1, dtype=bool)],
            squares=np.einsum("ij,ij->i", columns, columns),
        )


class _DenseWeights(KrigingWeights):
    def __init__(self, factor: DenseFactor, cross: Array, prior_variance: Array | float) -> None:
        self.index = slice(None)
        self._factor = factor
        self._cross = cross
        self._prior_variance = prior_variance

    def apply(self, vectors: Array) -> Array:
        if len(vectors) > len(self._cross):  # solve for whichever has fewer rows
            return vectors @ self._factor.solve(self._cross).T
        return self._factor.solve(vectors) @ self._cross.T

    def variance(self) -> Array:
        whitened = self._factor.whiten(self._cross)
        return self._prior_variance - np.einsum("ij,ij->i", whitened, whitened)


@dataclass
class _DenseInterpolator(Interpolator):
    covariance: Covariance
    factor: DenseFactor

    def weights(self, located: Located) -> KrigingWeights:
        points, lags = located
        cross = self.covariance.between(lags)
        return _DenseWeights(self.factor, cross, self.covariance.variance(points.T))


@lru_cache(maxsize=1)
def _probes(size: int) -> Array:
    """Return rows whose outer products sum to the identity, or do so on average."""
    if size <= _N_PROBES:
        return np.eye(size)
    return np.random.default_rng(0).choice([-1.0, 1.0], (_N_PROBES, size)) / _N_PROBES**0.5


def _information(factor: DenseFactor, derivatives: list[Array]) -> Array:
    """Return ``tr(C⁻¹ Dᵢ C⁻¹ Dⱼ) / 2``; a stochastic trace serves, and saves matrix products."""
    probes = factor.solve(factor.colour(_probes(len(factor.lower))))
    images = np.array([factor.whiten(probes @ derivative) for derivative in derivatives])
    return np.einsum("aij,bij->ab", images, images) / 2


class Dense(Solver):
    """Cubic time and quadratic memory."""

    def __init__(self, points: Array) -> None:
        check_memory(
            _BYTES_PER_ENTRY * len(points) ** 2,
            f"Dense kriging of {len(points):,} rows",
            'Use n_neighbors="auto", or a count such as 30.',
        )
        self.points = points
        self._lags = CrossLags(points)

    def __reduce__(self) -> tuple[Any, ...]:
        return Dense, (self.points,)  # without the cached distances

    @property
    def batch_size(self) -> int:
        return max(_SMALLEST_BATCH, _BATCH_ENTRIES // len(self.points))

    def restricted_to(self, rows: Array) -> Dense:
        return Dense(self.points[rows])

    def terms(self, covariance: Covariance, vectors: Array, derivatives: bool = True) -> Terms:
        if derivatives:
            matrix, changes = covariance.differentiate_matrix(self._lags)
        else:
            matrix = covariance.matrix(self._lags)
            changes = []
        if (rows := covariance.row_noise) is not None:
            matrix[np.diag_indices_from(matrix)] += rows.variances
            changes += [np.diag(derivative) for derivative in rows.derivatives if derivatives]
        factor = DenseFactor(matrix)
        solved = factor.solve(vectors)
        gram = solved @ vectors.T
        if not changes:
            no_grams = np.empty((0, *gram.shape))
            return Terms(factor.log_det, gram, np.empty(0), no_grams, np.empty((0, 0)))
        information = _information(factor, changes)
        precision = linalg.inverse(factor.lower, overwrite=True)
        return Terms(
            log_det=factor.log_det,
            gram=gram,
            log_det_derivatives=np.array([np.vdot(precision, change) for change in changes]),
            gram_derivatives=np.array([-solved @ change @ solved.T for change in changes]),
            information=information,
        )

    def factor(self, covariance: Covariance) -> DenseFactor:
        matrix = covariance.matrix(self._lags)
        if (rows := covariance.row_noise) is not None:
            matrix[np.diag_indices_from(matrix)] += rows.variances
        return DenseFactor(matrix)

    def interpolator(self, covariance: Covariance) -> Interpolator:
        return _DenseInterpolator(covariance, self.factor(covariance))

    def locate(self, points: Array) -> Located:
        return Located(points, CrossLags(points, self.points))

    def hold_out(self, rows: Array) -> HoldOut:
        return partial(self._held_out_terms, rows)

    def _held_out_terms(self, rows: Array, covariance: Covariance, vectors: Array) -> HeldOutTerms:
        factor = self.factor(covariance)
        solved = factor.solve(vectors)
        variances = 1 / linalg.inverse(factor.lower, overwrite=True).diagonal()[rows]
        misses = solved[:, rows] * variances
        if (noise := covariance.row_noise) is not None:
            variances -= noise.variances[rows]
        return HeldOutTerms(solved @ vectors.T, misses, variances)

    def support(self, points: Array) -> Array:
        return np.arange(len(self.points))
