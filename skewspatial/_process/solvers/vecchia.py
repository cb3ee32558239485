"""Vecchia's approximation: each point is conditioned on its nearest earlier ones."""

import copy
import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy import sparse

from ..._numerics.neighbors import snap
from ..._numerics.ordering import Ordering, find_nearest
from ..._runtime.memory import check_memory
from ..._runtime.parallel import blocks, parallel_map
from ..._typing import Array
from ..covariance import Covariance
from . import batched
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
from .groups import add_terms, contrasts, group_terms

_GROUPS_PER_TASK = 1024  # so that even a pilot's terms are shared out
_BATCH_SIZE = 1024
_BYTES_PER_MEMBER = 30.0  # its index and weight, and their copies in sparse matrices
_BYTES_PER_PAIR = 400.0  # of one group's members, in the work arrays
# A prediction also uses a few points from each of several ever coarser subsets.
_MOST_COARSE_LEVELS = 4
_THINNING = 6  # from one level to the next
_NEAR_PER_FAR = 4  # nearest neighbours for each one of a coarse level


def check_neighbour_memory(n_points: int, n_neighbors: int) -> None:
    """Refuse groups that would not fit."""
    size = min(n_neighbors + 1, n_points)
    n_bytes = _BYTES_PER_MEMBER * n_points * size + _BYTES_PER_PAIR * size**2
    check_memory(n_bytes, f"Using {n_neighbors:,} neighbours", "Lower n_neighbors.")


def stretched_by(points: Array, stretch: Array) -> Array:
    """Return the points' first columns times `stretch`."""
    return np.einsum("ij,jk->ik", points[:, : len(stretch)], stretch)  # BLAS would round by batch


def farthest_point(points: Array) -> Array:
    """Return, as one row, the point that sets the scale of `snap`."""
    return points[[np.square(points).sum(axis=1).argmax()]]


class SparseFactor(Factor):
    """The sparse inverse Cholesky factor, with one row of `contrasts` per group."""

    def __init__(self, solver: Vecchia, contrasts: Array) -> None:
        self._ordering = solver.ordering
        self._contrasts = contrasts
        self.log_det = -2 * float(np.log(contrasts[:, -1]).sum())
        starts = np.arange(0, contrasts.size + 1, contrasts.shape[1], dtype=solver.members.dtype)
        self._matrix = sparse.csr_array((contrasts.ravel(), solver.members, starts))

    def whiten(self, vectors: Array) -> Array:
        return np.ascontiguousarray((self._matrix @ vectors.T).T)

    def colour(self, vectors: Array) -> Array:
        values = np.array(vectors.T, order="C")
        batched.solve_in_order(self._ordering.order, self._ordering.groups, self._contrasts, values)
        return values.T

    def solve(self, vectors: Array) -> Array:
        return (self._matrix.T @ (self._matrix @ vectors.T)).T

    def inverse_diagonal(self) -> Array:
        return np.bincount(self._matrix.indices, self._matrix.data**2, len(self._contrasts))

    def whitener(self) -> Whitener:
        columns = self._matrix.tocsc()
        starts = columns.indptr.astype(np.intp)
        return Whitener(
            starts=starts,
            rows=columns.indices.astype(np.int32, copy=False),
            values=columns.data,
            squares=np.add.reduceat(columns.data**2, starts[:-1]),
        )


class _SparseWeights(KrigingWeights):
    def __init__(self, neighbours: Array, contrasts: Array) -> None:
        # Padding has no weight, so any neighbour serves for it.
        neighbours = np.where(neighbours < 0, neighbours.max(axis=1, keepdims=True), neighbours)
        self.index, position = np.unique(neighbours, return_inverse=True)
        weights = -contrasts[:, :-1] / contrasts[:, -1:]
        starts = np.arange(0, weights.size + 1, weights.shape[1])
        self._matrix = sparse.csr_array((weights.ravel(), position.ravel(), starts))
        self._variance = contrasts[:, -1] ** -2

    def apply(self, vectors: Array) -> Array:
        return (self._matrix @ vectors.T).T

    def variance(self) -> Array:
        return self._variance


@dataclass
class _SparseInterpolator(Interpolator):
    covariance: Covariance
    observed_points: Array

    def weights(self, located: Located) -> KrigingWeights:
        points, neighbours = located
        found = contrasts(self.covariance, self.observed_points, neighbours, last=points)
        return _SparseWeights(neighbours, found)


class Vecchia(Solver):
    """Linear time and memory."""

    n_neighbors: int
    _held_out_share = 0.6  # of the neighbours; with the coarse ones, a group is then its usual size

    def __init__(
        self,
        points: Array,
        n_neighbors: int,
        n_jobs: int | None = None,
        stretch: Array | None = None,
    ) -> None:
        check_neighbour_memory(len(points), n_neighbors)
        self.points = points
        self.n_neighbors = n_neighbors
        self.n_jobs = n_jobs
        self.stretch = stretch
        stretched = self._stretched(points)
        self._farthest = farthest_point(stretched)
        self.ordering = Ordering.of(snap(stretched), n_neighbors, n_jobs)
        self.likelihood_groups = self.ordering.groups

    def _stretched(self, points: Array) -> Array:
        if self.stretch is None:
            return points
        return stretched_by(points, self.stretch)

    @cached_property
    def members(self) -> Array:
        """The groups end to end; padding has no weight, so any index serves for it."""
        dtype = np.int32 if self.ordering.groups.size < 2**31 else np.int64
        return np.maximum(self.ordering.groups.ravel(), 0, dtype=dtype)

    @property
    def n_terms(self) -> int:
        return len(self.likelihood_groups)

    @property
    def batch_size(self) -> int:
        return _BATCH_SIZE

    def restricted_to(self, rows: Array) -> Vecchia:
        return Vecchia(self.points[rows], self.n_neighbors, self.n_jobs, self.stretch)

    def thinned(self, n_terms: int) -> Self:
        """Return a solver whose `terms` keep a random `n_terms` of the likelihood's factors."""
        kept = np.random.default_rng(0).choice(self.n_terms, n_terms, replace=False)
        solver = copy.copy(self)
        solver.likelihood_groups = self.likelihood_groups[np.sort(kept)]
        return solver

    def _groups_by_size(self) -> list[Array]:
        """Return the likelihood's groups, in arrays that may differ in their width."""
        return [self.likelihood_groups]

    def terms(self, covariance: Covariance, vectors: Array, derivatives: bool = True) -> Terms:
        vectors = np.ascontiguousarray(vectors)
        tasks = [
            (covariance, self.points, groups[part], vectors, derivatives)
            for groups in self._groups_by_size()
            for part in blocks(len(groups), _GROUPS_PER_TASK)
        ]
        return add_terms(parallel_map(group_terms, tasks, self.n_jobs))

    def factor(self, covariance: Covariance) -> SparseFactor:
        groups = self.ordering.groups
        found = np.empty(groups.shape)

        def fill(part: slice) -> None:
            found[part] = contrasts(covariance, self.points, groups[part])

        parallel_map(fill, [(part,) for part in blocks(len(groups), _GROUPS_PER_TASK)], self.n_jobs)
        return SparseFactor(self, found)

    def interpolator(self, covariance: Covariance) -> Interpolator:
        return _SparseInterpolator(covariance, self.points)

    def locate(self, points: Array) -> Located:
        return Located(points, self.neighbours_of(points))

    def hold_out(self, rows: Array) -> HoldOut:
        """Krige each from its own neighbours.

        The approximate precision matrix would be cheaper. But beside much row noise, the variance
        that it leaves for the rest is a small difference of large numbers, and may be negative.
        """
        return partial(self._held_out_terms, rows, self._neighbours_without_self(rows))

    def _neighbours_without_self(self, rows: Array) -> Array:
        n_near = math.ceil(self._held_out_share * self.n_neighbors)
        neighbours = self.neighbours_of(self.points[rows], n_near)
        neighbours[neighbours == rows[:, None]] = -1
        return neighbours

    def _held_out_terms(
        self, rows: Array, neighbours: Array, covariance: Covariance, vectors: Array
    ) -> HeldOutTerms:
        def krige(part: slice) -> Array:
            found = contrasts(covariance, self.points, neighbours[part], self.points[rows[part]])
            weighted = np.einsum("vrk,rk->vr", vectors[:, neighbours[part]], found[:, :-1])
            misses = vectors[:, rows[part]] + weighted / found[:, -1]
            return np.vstack([misses, found[:, -1] ** -2])

        tasks = [(part,) for part in blocks(len(rows), _GROUPS_PER_TASK)]
        results = np.hstack(parallel_map(krige, tasks, self.n_jobs))
        gram = self.terms(covariance, vectors, derivatives=False).gram
        return HeldOutTerms(gram, misses=results[:-1], variances=results[-1])

    def _levels(self, n_near: int) -> list[tuple[int, int]]:
        """Return, for each level, how many points of the ordering it has and how many it gives."""
        n_points = len(self.points)
        n_chosen = min(n_near + 1, n_points)
        n_far = max(n_near // _NEAR_PER_FAR, 1)
        levels = [(n_points, n_chosen)]
        for _ in range(_MOST_COARSE_LEVELS):
            n_points //= _THINNING
            n_chosen += n_far
            if n_points < n_chosen:
                break
            levels.append((n_points, n_far))
        return levels

    def neighbours_of(self, points: Array, n_near: int | None = None) -> Array:
        """Return the nearest observed points, then the nearest of ever coarser subsets.

        Inside a large gap the nearest all lie on one shore; the coarse ones surround it.
        """
        levels = self._levels(n_near or self.n_neighbors)
        queries = snap(self._stretched(points), self._farthest)
        found = np.empty((len(points), sum(count for _, count in levels)), np.int32)
        start = 0
        for n_candidates, count in levels:
            limits = np.full(len(points), n_candidates)
            find_nearest(self.ordering.search, queries, limits, found, start, start + count)
            start += count
        return found

    def support(self, points: Array) -> Array:
        is_used = np.zeros(len(self.points), bool)
        for part in blocks(len(points), 16 * self.batch_size):
            is_used[self.neighbours_of(points[part])] = True
        return np.flatnonzero(is_used)
