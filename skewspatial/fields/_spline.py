"""Increasing maps from a score to a site's values, with an exact inverse and Jacobian."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._runtime.compile import compiled
from .._state import State
from .._typing import Array


@compiled
def _locate(grid: Array, values: Array, index: Array) -> None:
    """Find the last entry below each value, or zero. Counting vectorises; bisection does not."""
    for t in range(len(values)):
        index[t] = 0
    for k in range(1, len(grid)):
        edge = grid[k]
        for t in range(len(values)):
            index[t] += np.uint64(values[t] > edge)


@compiled
def _evaluate(
    series: Array, knots: Array, pieces: Array, table: Array, loc: Array, scale: Array
) -> None:
    index = np.empty(series.shape[1], np.uint64)
    for j in range(len(series)):
        own, row, a, b = pieces[table[j]], series[j], loc[j], scale[j]
        _locate(knots, row, index)
        for t in range(len(row)):
            k = index[t]
            step = row[t] - knots[k]
            row[t] = a + b * (own[0, k] + step * (own[1, k] + max(step, 0.0) * own[2, k]))


@compiled
def _invert(
    series: Array, knots: Array, pieces: Array, table: Array, loc: Array, scale: Array
) -> Array:
    log_slope, product = np.zeros(series.shape[1]), np.ones(series.shape[1])
    index = np.empty(series.shape[1], np.uint64)
    for j in range(len(series)):
        own, row, log_scale = pieces[table[j]], series[j], math.log(scale[j])
        for t in range(len(row)):
            row[t] = (row[t] - loc[j]) / scale[j]
        _locate(own[0], row, index)
        for t in range(len(row)):
            if not math.isnan(row[t]):
                k = index[t]
                rise = row[t] - own[0, k]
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

    def to_state(self) -> State:
        """Return the named values that `from_state` needs."""
        return {
            "knots": self.knots,
            "pieces": self.pieces,
            "site_splines": self.table,
            "loc": self.loc,
            "scale": self.scale,
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        """Undo `to_state`."""
        return cls(*(state[name] for name in ("knots", "pieces", "site_splines", "loc", "scale")))

    def __getitem__(self, sites: slice | Array) -> Self:
        return replace(self, table=self.table[sites], loc=self.loc[sites], scale=self.scale[sites])

    def to_values(self, series: Array) -> Array:
        """Overwrite scores with values, and return them."""
        _evaluate(series, self.knots, self.pieces, self.table, self.loc, self.scale)
        return series

    def to_scores(self, series: Array) -> Array:
        """Overwrite values with scores; return each time's log-Jacobian over its observed sites."""
        return -_invert(series, self.knots, self.pieces, self.table, self.loc, self.scale)
