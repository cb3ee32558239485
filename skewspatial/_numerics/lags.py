"""The separations between points, which are what a covariance is evaluated at."""

import copy
from abc import ABC, abstractmethod
from functools import cache, cached_property

import numpy as np
from scipy.spatial.distance import cdist

from .._runtime.compile import compiled
from .._typing import Array


class Lags(ABC):
    """Some pairs of points. Arrays with one entry for each axis have that axis first."""

    @property
    @abstractmethod
    def ends(self) -> tuple[Array, Array]:
        """The coordinates of each pair's two points; they broadcast against each other."""

    @property
    @abstractmethod
    def distance(self) -> Array:
        """Lengths of the separations."""

    @abstractmethod
    def along(self, axes: slice) -> Lags:
        """Return the same pairs on some `axes` alone, such as those of the place."""

    @cached_property
    def components(self) -> Array:
        """The separations along each axis."""
        first, second = self.ends
        return first - second

    @cached_property
    def labels(self) -> tuple[Array, Array]:
        """The `ends` on the first axis, as indices."""
        first, second = self.ends
        return first[0].astype(np.intp), second[0].astype(np.intp)


class CrossLags(Lags):
    """Every point of `first` paired with every point of `second`, which is `first` by default."""

    def __init__(self, first: Array, second: Array | None = None) -> None:
        self.first = first
        self.second = first if second is None else second

    @property
    def ends(self) -> tuple[Array, Array]:
        return self.first.T[:, :, None], self.second.T[:, None, :]

    @cached_property
    def distance(self) -> Array:
        return cdist(self.first, self.second)

    def along(self, axes: slice) -> CrossLags:
        return CrossLags(self.first[:, axes], self.second[:, axes])


class GroupLags(Lags):
    """All pairs within each row of `groups`, with the groups as the last axis.

    Pairs run through the strict lower triangle, row by row. An index of −1 is padding. `last`
    gives each group one more member, which is not among `points`.
    """

    def __init__(self, points: Array, groups: Array, last: Array | None = None) -> None:
        members = points.take(groups.T, axis=0).transpose(2, 0, 1)
        is_real = groups.T >= 0
        if last is not None:
            members = np.concatenate([members, last.T[:, None]], axis=1)
            is_real = np.vstack([is_real, np.ones(len(last), bool)])
        self.members = np.ascontiguousarray(members)  # axes × members × groups
        self.is_real = is_real
        self.is_padded = not is_real.all()
        self.rows, self.columns = _lower_triangle(len(is_real))

    @property
    def ends(self) -> tuple[Array, Array]:
        return self.members[:, self.rows], self.members[:, self.columns]

    @cached_property
    def distance(self) -> Array:
        if len(self.members) == 1:
            return _pair_gaps(self.members[0])
        return _pair_distances(self.members)

    def along(self, axes: slice) -> GroupLags:
        lags = copy.copy(self)
        lags.members = self.members[axes]
        for cached in ("distance", "components", "labels"):
            vars(lags).pop(cached, None)
        return lags

    def masked(self, values: Array) -> Array:
        """Return the values of the pairs, with zeros where they hold padding."""
        if not self.is_padded:
            return values
        return np.where(self._is_real_pair, values, 0.0)

    @cached_property
    def _is_real_pair(self) -> Array:
        return self.is_real[self.rows] & self.is_real[self.columns]

    def matrices(self, values: Array) -> Array:
        """Return one correlation matrix per group, in which padding is independent."""
        size, n_groups = self.is_real.shape
        entries = np.vstack([np.ones(n_groups), self.masked(values)])
        position = np.zeros((size, size), np.intp)
        position[self.rows, self.columns] = 1 + np.arange(len(values))
        return entries.T.take(position + position.T, axis=1)


@cache
def _lower_triangle(size: int) -> tuple[Array, Array]:
    rows, columns = np.tril_indices(size, -1)
    return rows, columns


@compiled
def _pair_distances(members: Array) -> Array:
    n_axes, size, n_groups = members.shape
    distance = np.zeros((size * (size - 1) // 2, n_groups))
    pair = 0
    for i in range(size):
        for j in range(i):
            total = distance[pair]
            for axis in range(n_axes):
                first = members[axis, i]
                second = members[axis, j]
                for group in range(n_groups):
                    total[group] += (first[group] - second[group]) ** 2
            for group in range(n_groups):
                total[group] = np.sqrt(total[group])
            pair += 1
    return distance


@compiled
def _pair_gaps(members: Array) -> Array:
    """Return the distances along one axis, which need no square root."""
    size, n_groups = members.shape
    gaps = np.empty((size * (size - 1) // 2, n_groups))
    pair = 0
    for i in range(size):
        for j in range(i):
            for group in range(n_groups):
                gaps[pair, group] = abs(members[i, group] - members[j, group])
            pair += 1
    return gaps
