"""Increasing maps from a score to a site's values, with an exact inverse and Jacobian."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._core.compile import compiled
from .._core.typing import Array


@compiled
def _interval(grid: Array, x: float) -> int:
    """Return the index of the last entry below `x`, or zero, without branching."""
    first, length = np.uint64(0), np.uint64(len(grid))
    while length > 1:
        half = length >> np.uint64(1)
        first += half * np.uint64(grid[first + half] < x)
        length -= half
    return first  # type: ignore[return-value]


@compiled
def _evaluate(
    series: Array, knots: Array, pieces: Array, table: Array, loc: Array, scale: Array
) -> None:
    for j in range(len(series)):
        own, row, a, b = pieces[table[j]], series[j], loc[j], scale[j]
        for t in range(len(row)):
            k = _interval(knots, row[t])
            step = row[t] - knots[k]
            row[t] = a + b * (own[0, k] + step * (own[1, k] + max(step, 0.0) * own[2, k]))


@compiled
def _invert(
    series: Array, knots: Array, pieces: Array, table: Array, loc: Array, scale: Array
) -> Array:
    log_slope, product = np.zeros(series.shape[1]), np.ones(series.shape[1])
    for j in range(len(series)):
        own, row, shrink = pieces[table[j]], series[j], 1.0 / scale[j]
        levels, log_scale = own[0], math.log(scale[j])
        for t in range(len(row)):
            if not math.isnan(row[t]):
                value = (row[t] - loc[j]) * shrink
                k = _interval(levels, value)
                rise = value - levels[k]
                slope = math.sqrt(own[1, k] ** 2 + 4.0 * max(rise, 0.0) * own[2, k])
                row[t] = knots[k] + 2.0 * rise / (own[1, k] + slope)
                product[t] *= slope
                log_slope[t] += log_scale
        if j % 8 == 7 or j == len(series) - 1:  # one logarithm serves eight sites
            for t in range(len(row)):
                log_slope[t] += math.log(product[t])
                product[t] = 1.0
    return log_slope


@dataclass
class Splines:
    """Site j maps a score z to ``loc[j] + scale[j] * spline[table[j]](z)``.

    A spline's slope is linear between the knots and constant beyond them. `pieces` holds, per
    spline and knot, the level, the slope and half the curvature. Both directions work in place
    on one row per site.
    """

    knots: Array
    pieces: Array
    table: Array
    loc: Array
    scale: Array

    @staticmethod
    def integrate(knots: Array, slopes: Array) -> Array:
        """Return the pieces of splines with these slopes, at level zero on the middle knot."""
        rises = (slopes[:, 1:] + slopes[:, :-1]) / 2 * np.diff(knots)
        pieces, middle = np.zeros((len(slopes), 3, len(knots))), len(knots) // 2
        pieces[:, 0, middle + 1 :] = rises[:, middle:].cumsum(axis=1)
        pieces[:, 0, :middle] = -rises[:, :middle][:, ::-1].cumsum(axis=1)[:, ::-1]
        pieces[:, 1], pieces[:, 2, :-1] = slopes, np.diff(slopes) / (2 * np.diff(knots))
        return pieces

    def __getitem__(self, sites: slice | Array) -> Self:
        return replace(self, table=self.table[sites], loc=self.loc[sites], scale=self.scale[sites])

    def to_values(self, series: Array) -> Array:
        """Overwrite scores with values, and return them."""
        _evaluate(series, self.knots, self.pieces, self.table, self.loc, self.scale)
        return series

    def to_scores(self, series: Array) -> Array:
        """Overwrite values with scores; return each time's log-Jacobian over its observed sites."""
        return -_invert(series, self.knots, self.pieces, self.table, self.loc, self.scale)
