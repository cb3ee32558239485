"""Vecchia's approximation for several variables, with neighbours from each of them.

The nearest points regardless of their variable would all belong to the densest one. And a
neighbour of the same variable says most beside the other variables' values at its own place, since
together they show how it departs from them. So those are neighbours too.
"""

import math
from dataclasses import replace

import numpy as np

from ..._runtime.memory import check_memory
from ..._typing import Array
from ..coregionalisation import split_marks
from .base import Solver
from .dense import Dense
from .vecchia import Vecchia

_BESIDE_OWN_SHARE = 2 / 3  # of another variable's neighbours; the rest are the nearest
_BYTES_PER_MEMBER = 40.0


def _first_distinct(candidates: Array, count: int) -> Array:
    """Return each row's first `count` distinct indices, with −1 as padding."""
    order = np.argsort(candidates, axis=1, kind="stable")
    ordered = np.take_along_axis(candidates, order, axis=1)
    ordered[:, 1:][ordered[:, 1:] == ordered[:, :-1]] = -1
    distinct = np.empty_like(candidates)
    np.put_along_axis(distinct, order, ordered, axis=1)
    padding_last = np.argsort(distinct < 0, axis=1, kind="stable")
    return np.take_along_axis(distinct, padding_last[:, :count], axis=1)


def _right_aligned(parts: list[Array]) -> list[Array]:
    """Pad arrays of indices on the left, to one width."""
    width = max(part.shape[1] for part in parts)
    return [np.pad(one, [(0, 0), (width - one.shape[1], 0)], constant_values=-1) for one in parts]


class VecchiaOfVariables(Vecchia):
    """Each variable is conditioned on those before it, with `n_neighbors` from every one.

    The `points` are sorted by variable, and the densest should be the first. `stretches` has an
    entry for each variable.
    """

    def __init__(
        self, points: Array, n_neighbors: int, n_jobs: int | None, stretches: list[Array | None]
    ) -> None:
        places, self._variables, _ = split_marks(points)
        counts = np.bincount(self._variables)
        n_bytes = _BYTES_PER_MEMBER * len(points) * np.minimum(counts, n_neighbors).sum()
        check_memory(n_bytes, f"Using {n_neighbors:,} neighbours", "Lower n_neighbors.")
        self.points = points
        self.n_neighbors = n_neighbors
        self.n_jobs = n_jobs
        self._starts = counts.cumsum() - counts
        self._parts = [
            Vecchia(own, n_neighbors, n_jobs, stretch)
            for own, stretch in zip(np.split(places, self._starts[1:]), stretches, strict=True)
        ]
        # For each variable, its nearest point to every point.
        self._nearest = [part.neighbours_of(places, 1)[:, 0].copy() for part in self._parts]

        groups = []
        for variable, part in enumerate(self._parts):
            own = self._shifted(part.ordering.groups, variable)
            earlier = [
                self._from_variable(other, part.points, own[:, :-1], n_neighbors)
                for other in range(variable)
            ]
            groups.append(np.hstack([*earlier, own]))
        self._widths = [one.shape[1] for one in groups]
        orders = [self._shifted(part.ordering.order, k) for k, part in enumerate(self._parts)]
        self.ordering = replace(
            self._parts[0].ordering,
            order=np.concatenate(orders),
            groups=np.vstack(_right_aligned(groups)),
        )
        self.likelihood_groups = self.ordering.groups

    def _shifted(self, index: Array, variable: int) -> Array:
        """Turn positions among one variable's points into positions among all."""
        return np.where(index < 0, -1, index + self._starts[variable]).astype(index.dtype)

    def _from_variable(self, other: int, places: Array, own: Array, count: int) -> Array:
        """Return neighbours from an `other` variable, for places with the `own` neighbours."""
        part = self._parts[other]
        count = min(count, len(part.points))
        nearest_own = own[:, : math.floor(_BESIDE_OWN_SHARE * count)]
        beside_own = np.where(nearest_own < 0, -1, self._nearest[other][nearest_own])
        nearest = part.neighbours_of(places, count)[:, :count]
        return self._shifted(_first_distinct(np.hstack([beside_own, nearest]), count), other)

    def _groups_by_size(self) -> list[Array]:
        variables = self._variables[self.likelihood_groups[:, -1]]
        return [
            self.likelihood_groups[variables == variable, -width:]
            for variable, width in enumerate(self._widths)
        ]

    def neighbours_of(self, points: Array, n_near: int | None = None) -> Array:
        """Return the neighbours from all the variables, with −1 as padding."""
        places, variables, _ = split_marks(points)
        count = n_near or self.n_neighbors
        found = []
        for variable, part in enumerate(self._parts):
            asked = places[variables == variable]
            own = self._shifted(part.neighbours_of(asked, count), variable)
            others = [
                self._from_variable(other, asked, own, count)
                for other in range(len(self._parts))
                if other != variable
            ]
            found.append(np.hstack([*others, own]))
        by_variable = np.vstack(_right_aligned(found))
        neighbours = np.empty_like(by_variable)
        neighbours[np.argsort(variables, kind="stable")] = by_variable
        return neighbours


def solver_of_variables(
    points: Array, n_neighbors: int | None, n_jobs: int | None, stretches: list[Array | None]
) -> Solver:
    """Return the exact solver if `n_neighbors` is None, and otherwise Vecchia's."""
    if n_neighbors is None:
        return Dense(points)
    return VecchiaOfVariables(points, n_neighbors, n_jobs, stretches)
