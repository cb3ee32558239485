"""Vecchia's approximation in space and time, with neighbours from several views.

One speed turns time into distance, and the nearest points under it suit one scale of the field. A
level that all places share also needs far places at the same time, and what lasts at a station
needs its rows at other times. So two more views have a much higher and a much lower speed.
"""

import copy
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ..._numerics.kdtree import build_tree
from ..._numerics.neighbors import snap
from ..._numerics.ordering import Ordering
from ..._numerics.ranked_search import RankedTree, find_nearest, rank_tree
from ..._runtime.parallel import blocks, parallel_map
from ..._typing import Array
from ..covariance import Covariance
from .groups import contrasts
from .vecchia import Vecchia, check_neighbour_memory, farthest_point, stretched_by

_SPEED_RATIO = 6.0  # between one view and the next
_SHARES = (0.2, 0.3)  # of the neighbours: from about the same time, and the same place
# A prediction is made once, so it can afford so many times the neighbours; fewer in a huge table.
_PREDICTION_FACTOR = 3
_HUGE_PREDICTION_FACTOR = 2
_HUGE_TABLE = 200_000
_THINNINGS = (8, 64)  # a prediction also has neighbours from subsets that are so much thinner
_THINNED_SHARE = 0.06  # of its other neighbours, from each
_FIRST_SHARE = 0.25  # of a thinned likelihood's terms
_POINTS_PER_TASK = 8192


class _View(NamedTuple):
    """The points as ``points @ stretch``, of which `farthest` sets the scale of the rounding."""

    stretch: Array
    farthest: Array
    search: RankedTree

    def queries(self, points: Array) -> Array:
        """Return points in the tree's units."""
        return snap(stretched_by(points, self.stretch), self.farthest)


def _counts(n_neighbors: int) -> list[int]:
    """Share the neighbours among the views."""
    others = [int(share * n_neighbors) for share in _SHARES]
    return [n_neighbors - sum(others), *others]


class VecchiaInTime(Vecchia):
    """`stretch` is for a point's first columns, the last of which is the time."""

    stretch: Array
    _held_out_share = 1.0

    def __init__(self, points: Array, n_neighbors: int, n_jobs: int | None, stretch: Array) -> None:
        check_neighbour_memory(len(points), n_neighbors)
        self.points = points
        self.n_neighbors = n_neighbors
        self.n_jobs = n_jobs
        self.stretch = stretch
        stretched = stretched_by(points, stretch)
        ordering = Ordering.of(snap(stretched), 0)
        self._views = [_View(stretch, farthest_point(stretched), ordering.search)]
        for factor in (_SPEED_RATIO, 1 / _SPEED_RATIO):
            other = stretch.copy()
            other[-1] *= factor
            stretched = stretched_by(points, other)
            search = rank_tree(build_tree(snap(stretched)), ordering.order)
            self._views.append(_View(other, farthest_point(stretched), search))
        self._ordering = ordering
        self._rank = np.argsort(ordering.order)

    def _groups_of(self, rows: Array) -> Array:
        """Return each row's nearest earlier ones in every view, and then itself."""
        counts = _counts(min(self.n_neighbors, len(self.points) - 1))
        groups = np.empty((len(rows), sum(counts) + 1), np.int32)

        def fill(part: slice) -> None:
            own = rows[part]
            searches = [
                (view, count, self._rank[own])
                for view, count in zip(self._views, counts, strict=True)
            ]
            groups[part, :-1] = _find(self.points[own], searches)

        parallel_map(fill, [(part,) for part in blocks(len(rows), _POINTS_PER_TASK)], self.n_jobs)
        groups[:, -1] = rows
        return groups

    @cached_property
    def ordering(self) -> Ordering:  # type: ignore[override]
        """The groups of all the points, which a thinned solver may never need."""
        return replace(self._ordering, groups=self._groups_of(np.arange(len(self.points))))

    @cached_property
    def likelihood_groups(self) -> Array:  # type: ignore[override]
        """The groups that `terms` sums over."""
        return self.ordering.groups

    @property
    def term_rows(self) -> Array:
        return self.likelihood_groups[:, -1]

    def restricted_to(self, rows: Array) -> VecchiaInTime:
        return VecchiaInTime(self.points[rows], self.n_neighbors, self.n_jobs, self.stretch)

    def thinned(self, n_terms: int) -> Self:
        """Keep the first of the likelihood's factors, and a random part of the others.

        The first are few, but they alone tell of the long scales.
        """
        if n_terms >= len(self.points):
            return self
        n_first = int(_FIRST_SHARE * n_terms)
        rng = np.random.default_rng(0)
        others = n_first + rng.choice(len(self.points) - n_first, n_terms - n_first, replace=False)
        rows = self._ordering.order[np.append(np.arange(n_first), others)]
        solver = copy.copy(self)
        solver.likelihood_groups = self._groups_of(np.sort(rows))
        return solver

    def nearest(self, points: Array, count: int) -> Array:
        """Return the nearest observed points under the solver's own stretch, nearest first."""
        everything = np.full(len(points), len(self.points))
        return _find(points, [(self._views[0], min(count, len(self.points)), everything)])

    def innovations(self, covariance: Covariance, values: Array) -> tuple[Array, Array]:
        """Return each value's standardised error given its neighbours, and that one's variance."""
        groups = self.ordering.groups

        def of_part(part: slice) -> Array:
            found = contrasts(covariance, self.points, groups[part])
            errors = np.einsum("ij,ij->i", found, values[groups[part]])
            return np.vstack([errors, found[:, -1] ** -2])

        tasks = [(part,) for part in blocks(len(groups), _POINTS_PER_TASK)]
        errors, variances = np.hstack(parallel_map(of_part, tasks, self.n_jobs))
        return errors, variances

    def neighbours_of(self, points: Array, n_near: int | None = None) -> Array:
        """Return the nearest in each view, and then the nearest of coarser subsets."""
        n_points = len(self.points)
        factor = _PREDICTION_FACTOR if n_points <= _HUGE_TABLE else _HUGE_PREDICTION_FACTOR
        n_near = min(n_near or factor * self.n_neighbors, n_points)
        everything = np.full(len(points), n_points)
        searches = [
            (view, count, everything)
            for view, count in zip(self._views, _counts(n_near), strict=True)
        ]
        for thinning in _THINNINGS:
            searches.append((self._views[0], int(_THINNED_SHARE * n_near), everything // thinning))
        return _find(points, searches)


def _find(points: Array, searches: list[tuple[_View, int, Array]]) -> Array:
    """Take, from each view in turn, a count of further points whose rank is below a limit."""
    found = np.empty((len(points), sum(count for _, count, _ in searches)), np.int32)
    start = 0
    for view, count, limits in searches:
        find_nearest(view.search, view.queries(points), limits, found, start, start + count)
        start += count
    return found
