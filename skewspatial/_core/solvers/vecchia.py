"""Vecchia's approximation: each point is conditioned on its nearest earlier ones.

The derivatives and the information follow Guinness, "Gaussian process learning via Fisher scoring
of Vecchia's approximation".
"""

import copy
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from ..checks import check_memory
from ..geometry import GroupLags
from ..neighbors import snap
from ..ordering import Ordering, find_nearest
from ..parallel import blocks, parallel_fill, parallel_map
from ..typing import Array
from . import batched
from .base import CorrelationLike, Factor, Interpolator, Solver, Terms, Whitener

_TASK = 4096  # groups per parallel task
_THINNING = 6  # from one level of a prediction's far neighbours to the next


def _lanes(count: int, size: int) -> list[slice]:
    """Cut `count` groups into runs whose matrices fit in the cache."""
    return blocks(count, 8 * int(np.clip(2**14 // size**2, 1, 32)))


def _contrasts(lags: GroupLags, values: Array) -> tuple[Array, Array, Array]:
    """Return the factors, their pivots, and the weights that whiten each group's last member."""
    lower = np.ascontiguousarray(lags.masked(values))
    pivots = batched.factorise(lower, len(lags.real))
    if not np.isfinite(pivots[-1]).all():
        raise np.linalg.LinAlgError("The correlation of some neighbours is not positive definite.")
    contrast = np.zeros_like(pivots)
    contrast[-1] = 1.0
    batched.solve_transposed(lower, pivots, contrast)
    return lower, pivots, contrast


def _terms(
    points: Array, groups: Array, correlation: CorrelationLike, vectors: Array, derivatives: bool
) -> list[Array]:
    sums: Any = [0.0] * 5
    for part in _lanes(*groups.shape):
        lags = GroupLags(points, groups[part])
        values, changes = (
            correlation.differentiate(lags) if derivatives else (correlation.between(lags), [])
        )
        lower, pivots, contrast = _contrasts(lags, values)
        stack = np.empty((1 + len(changes), *contrast.shape))
        stack[0] = contrast
        for a, change in enumerate(changes, 1):
            change = np.ascontiguousarray(lags.masked(change))
            stack[a] = batched.whitened_change(lower, pivots, change, contrast)
        flat, own = stack[1:].reshape(len(changes), contrast.size), stack[1:, -1].copy()
        information = flat @ flat.T - own @ own.T / 2
        stack[1:, -1] /= 2
        for change in stack[1:]:
            batched.solve_transposed(lower, pivots, change)
        errors = batched.apply_contrasts(stack, groups[part], vectors)
        products = errors @ errors[0].T
        new = (
            -2 * np.log(pivots[-1]).sum(),
            products[0],
            own.sum(axis=1),
            -products[1:],
            information,
        )
        sums = [old + value for old, value in zip(sums, new, strict=True)]
    return sums


class SparseFactor(Factor):
    """The sparse inverse Cholesky factor, one row of `contrasts` per group."""

    def __init__(self, solver: "Vecchia", contrasts: Array) -> None:
        self.solver, self.contrasts = solver, contrasts
        self.log_det = -2 * float(np.log(contrasts[:, -1]).sum())
        starts = np.arange(0, contrasts.size + 1, contrasts.shape[1], dtype=solver.members.dtype)
        self.matrix = sparse.csr_array((contrasts.ravel(), solver.members, starts))

    def whiten(self, vectors: Array) -> Array:
        return np.ascontiguousarray((self.matrix @ vectors.T).T)

    def colour(self, vectors: Array) -> Array:
        values, ordering = np.array(vectors.T, order="C"), self.solver.ordering
        batched.recurse(ordering.order, ordering.groups, self.contrasts, values)
        return values.T

    def solve(self, vectors: Array) -> Array:
        return (self.matrix.T @ (self.matrix @ vectors.T)).T

    def whitener(self) -> Whitener:
        columns = self.matrix.tocsc()
        starts = columns.indptr.astype(np.intp)
        squares = np.add.reduceat(columns.data**2, starts[:-1])
        return Whitener(starts, columns.indices.astype(np.int32, copy=False), columns.data, squares)


class _SparseInterpolator(Interpolator):
    def __init__(self, neighbours: Array, contrasts: Array) -> None:
        self.index, position = np.unique(neighbours, return_inverse=True)
        weights, self.left = -contrasts[:, :-1] / contrasts[:, -1:], contrasts[:, -1] ** -2
        starts = np.arange(0, weights.size + 1, weights.shape[1])
        self.weights = sparse.csr_array((weights.ravel(), position.ravel(), starts))

    def apply(self, vectors: Array) -> Array:
        return (self.weights @ vectors.T).T

    def explained(self) -> Array:
        return 1 - self.left


class Vecchia(Solver):
    """Linear time and memory. Neighbours are sought after `shape._rounded` stretches the points."""

    def __init__(
        self, points: Array, count: int, n_jobs: int | None = None, shape: Any = None
    ) -> None:
        size = min(count + 1, len(points))
        need = 30.0 * len(points) * size + 400.0 * size**2
        check_memory(need, f"Using {count:,} neighbours", "Lower n_neighbors.")
        self.points, self.count, self.n_jobs, self.shape = points, count, n_jobs, shape
        stretched = self._stretch(points)
        self._farthest = stretched[[np.square(stretched).sum(axis=1).argmax()]]
        self.ordering = Ordering.of(snap(stretched), count, n_jobs)
        self._groups = self.ordering.groups

    def _stretch(self, points: Array) -> Array:
        return points if self.shape is None else self.shape._rounded(points)

    @cached_property
    def members(self) -> Array:
        """The groups end to end; padding has no weight, so any index serves for it."""
        kind = np.int32 if self.ordering.groups.size < 2**31 else np.int64
        return np.maximum(self.ordering.groups.ravel(), 0, dtype=kind)

    @property
    def n_terms(self) -> int:
        return len(self._groups)

    @property
    def batch_size(self) -> int:
        return 2048

    def thinned(self, count: int) -> Self:
        """Return a solver whose `terms` keep a random `count` of the likelihood's factors."""
        thin, rng = copy.copy(self), np.random.default_rng(0)
        thin._groups = self._groups[np.sort(rng.choice(len(self._groups), count, replace=False))]
        return thin

    def terms(
        self, correlation: CorrelationLike, vectors: Array, derivatives: bool = True
    ) -> Terms:
        shared = correlation, np.ascontiguousarray(vectors), derivatives
        tasks = [(self.points, self._groups[part], *shared) for part in blocks(self.n_terms, _TASK)]
        parts = parallel_map(_terms, tasks, self.n_jobs)
        log_det, gram, by_log_det, half, information = (
            np.sum(p, axis=0) for p in zip(*parts, strict=True)
        )
        return Terms(float(log_det), gram, by_log_det, half + half.transpose(0, 2, 1), information)

    def factor(self, correlation: CorrelationLike) -> SparseFactor:
        groups = self.ordering.groups
        contrasts = np.empty(groups.shape)

        def fill(task: slice) -> None:
            for part in _lanes(*groups[task].shape):
                lags = GroupLags(self.points, groups[task][part])
                contrasts[task][part] = _contrasts(lags, correlation.between(lags))[2].T

        parallel_fill(fill, [(task,) for task in blocks(len(groups), _TASK)], self.n_jobs)
        return SparseFactor(self, contrasts)

    def prepare(self, correlation: CorrelationLike) -> None:
        return None

    def _neighbours(self, points: Array) -> Array:
        """Return the nearest points, then the nearest of ever coarser subsets.

        Inside a large gap the nearest all lie on one shore; the coarse ones surround it.
        """
        size, far = len(self.points), max(self.count // 4, 1)
        plan = [(size, min(self.count + 1, size))]
        while len(plan) < 5 and plan[-1][0] // _THINNING >= sum(n for _, n in plan) + far:
            plan.append((plan[-1][0] // _THINNING, far))
        queries, start = snap(self._stretch(points), self._farthest), 0
        found = np.empty((len(points), sum(n for _, n in plan)), np.int32)
        for limit, count in plan:
            limits = np.full(len(points), limit)
            find_nearest(self.ordering.search, queries, limits, found, start, start + count)
            start += count
        return found

    def interpolator(
        self, correlation: CorrelationLike, prepared: Any, points: Array
    ) -> Interpolator:
        neighbours = self._neighbours(points)
        contrasts = np.empty((len(points), neighbours.shape[1] + 1))
        for part in _lanes(*contrasts.shape):
            lags = GroupLags(self.points, neighbours[part], points[part])
            contrasts[part] = _contrasts(lags, correlation.between(lags))[2].T
        return _SparseInterpolator(neighbours, contrasts)

    def support(self, points: Array) -> Array:
        used = np.zeros(len(self.points), bool)
        for part in blocks(len(points), 16 * self.batch_size):
            used[self._neighbours(points[part])] = True
        return np.flatnonzero(used)
