"""The exact solver."""

from typing import Any

import numpy as np

from .. import linalg
from ..checks import check_memory
from ..geometry import Lags
from ..typing import Array
from .base import CorrelationLike, Factor, Interpolator, Solver, Terms, Whitener

_N_PROBES = 32


class DenseFactor(Factor):
    """A Cholesky factor of `matrix`, which is overwritten and gets the given diagonal."""

    def __init__(self, matrix: Array, diagonal: float = 1.0) -> None:
        np.fill_diagonal(matrix, diagonal)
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
        squares = np.einsum("ij,ij->i", columns, columns)
        starts = np.append(0, np.arange(size, 0, -1).cumsum())
        values = columns[~np.tri(size, k=-1, dtype=bool)]
        return Whitener(starts, np.empty(0, np.int32), values, squares)


class _DenseInterpolator(Interpolator):
    def __init__(self, factor: DenseFactor, cross: Array) -> None:
        self.factor, self.cross, self.index = factor, cross, slice(None)

    def apply(self, vectors: Array) -> Array:
        if len(vectors) > len(self.cross):
            return vectors @ self.factor.solve(self.cross).T
        return self.factor.solve(vectors) @ self.cross.T

    def explained(self) -> Array:
        whitened = self.factor.whiten(self.cross)
        return np.einsum("ij,ij->i", whitened, whitened)


class Dense(Solver):
    """Cubic time and quadratic memory."""

    def __init__(self, points: Array) -> None:
        check_memory(
            80.0 * len(points) ** 2,
            f"Dense kriging of {len(points):,} rows",
            'Use n_neighbors="auto", or a count such as 30.',
        )
        self.points, self._lags = points, Lags(points)

    def __getstate__(self) -> dict[str, Any]:
        return {"points": self.points, "_lags": Lags(self.points)}  # without the cached distances

    @property
    def batch_size(self) -> int:
        return max(256, 2**18 // len(self.points))

    def terms(
        self, correlation: CorrelationLike, vectors: Array, derivatives: bool = True
    ) -> Terms:
        matrix, changes = (
            correlation.differentiate(self._lags)
            if derivatives
            else (correlation.between(self._lags), [])
        )
        factor, size, count = DenseFactor(matrix), len(matrix), len(changes)
        solved = factor.solve(vectors)
        by_log_det, by_gram = np.empty(count), np.empty((count, len(vectors), len(vectors)))
        # The information needs no more than a stochastic trace, which saves matrix products.
        probes = np.eye(min(size, _N_PROBES))
        if size > _N_PROBES:
            probes = (
                np.random.default_rng(0).choice([-1.0, 1.0], (_N_PROBES, size)) / _N_PROBES**0.5
            )
        images = np.empty((count, *probes.shape))
        if changes:
            probes = factor.solve(factor.colour(probes))
            for a, change in enumerate(changes):
                np.fill_diagonal(change, 0.0)
                by_gram[a], images[a] = -solved @ change @ solved.T, factor.whiten(probes @ change)
            precision = linalg.inverse(factor.lower, overwrite=True)
            by_log_det[:] = [np.vdot(precision, change) for change in changes]
        information = np.einsum("aij,bij->ab", images, images) / 2
        return Terms(factor.log_det, solved @ vectors.T, by_log_det, by_gram, information)

    def factor(self, correlation: CorrelationLike) -> DenseFactor:
        return DenseFactor(correlation.between(self._lags))

    prepare = factor

    def interpolator(
        self, correlation: CorrelationLike, prepared: Any, points: Array
    ) -> Interpolator:
        return _DenseInterpolator(prepared, correlation.between(Lags(points, self.points)))

    def support(self, points: Array) -> Array:
        return np.arange(len(self.points))
