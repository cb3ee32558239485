"""The values that a process is fitted to, and where they were observed."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._numerics.neighbors import snap
from .._numerics.ordering import build_tree
from .._typing import Array

_ROUNDING = 1e-13  # residuals below this share of the values are no variation


def least_squares_weights(design: Array, values: Array) -> Array:
    """Return the trend's weights for each row of `values`; the design's rows are orthonormal."""
    return values @ design.T / design.shape[1]


def detrended(design: Array, values: Array) -> Array:
    """Return each row of `values` less its least-squares trend."""
    # With a single regressor, matmul would not use BLAS.
    return values - np.dot(least_squares_weights(design, values), design)


def is_rounding(residuals: Array, values: Array) -> bool:
    """Tell whether `residuals` are no more than the rounding of the `values` that left them."""
    return bool(np.abs(residuals).max() <= _ROUNDING * np.abs(values).max())


def is_all_trend(design: Array, values: Array) -> bool:
    """Tell whether the trend leaves nothing but rounding, as for constant values."""
    return is_rounding(detrended(design, values), values)


@dataclass(frozen=True)
class Observations:
    """One value per point, and the `design` of their trend with one row per regressor.

    `values` may also hold several independent rows, which have neither trend nor warp. `sides` and
    `errors` are as in `Measurements`, or None if every value is plain.
    """

    points: Array
    design: Array
    values: Array
    sides: Array | None = None
    errors: Array | None = None

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Array) -> Self:
        how = [None if part is None else part[rows] for part in (self.sides, self.errors)]
        return type(self)(self.points[rows], self.design[:, rows], self.values[rows], *how)

    @property
    def are_plain(self) -> bool:
        """Whether no value is a limit, and none has a known error."""
        return self.sides is None

    @property
    def inexact(self) -> Array:
        """The positions of the limits, and of the values with a known error."""
        if self.sides is None or self.errors is None:
            return np.empty(0, np.intp)
        return np.flatnonzero((self.sides != 0) | (self.errors > 0))

    def replaced_by(self, rows: Array) -> Self:
        """Return independent `rows` of values with mean zero, at the same points."""
        return replace(self, design=self.design[:0], values=rows)

    def canonical_order(self) -> Array:
        """Return one order for any order of the rows, in which near places are near in memory."""
        points = snap(self.points)
        how = [part for part in (self.sides, self.errors) if part is not None]
        keys = [*how, *self.design[1:], self.values, *points.T]
        # One sort is much quicker than all, and leaves few ties.
        by_place = np.argsort(keys[-1], kind="stable")
        is_like_next = np.diff(keys[-1][by_place]) == 0
        is_tied = np.append(is_like_next, False) | np.append(False, is_like_next)
        tied = by_place[is_tied]
        by_place[is_tied] = tied[np.lexsort([key[tied] for key in keys])]
        return by_place[build_tree(points[by_place]).index_]
