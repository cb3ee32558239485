"""Increasing maps from a score to a site's values, with an exact inverse and Jacobian."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._runtime.compile import compiled
from .._state import State
from .._typing import Array

# The rows of a spline's pieces. A step h past a knot, it is level + slope·h + half_curvature·h².
LEVEL = 0
SLOPE = 1
HALF_CURVATURE = 2

_SLOPES_PER_LOGARITHM = 8  # logarithms are slow, and a product of so few slopes cannot overflow


@dataclass
class Splines:
    """Site j maps a score z to ``loc[j] + scale[j] * spline[table[j]](z)``.

    A spline's slope is linear between the knots and constant beyond them. `pieces` has the shape
    (splines, 3, knots), and holds the level, the slope and half the curvature. Both directions
    work in place on one row per site.
    """

    knots: Array
    pieces: Array
    table: Array
    loc: Array
    scale: Array

    @staticmethod
    def integrate(knots: Array, slopes: Array) -> Array:
        """Return the pieces of splines with these slopes, at level zero on the middle knot."""
        widths = np.diff(knots)
        rises = (slopes[:, 1:] + slopes[:, :-1]) / 2 * widths
        middle = len(knots) // 2
        pieces = np.zeros((len(slopes), 3, len(knots)))
        # Summed outwards, so that the large rises in the tails do not round the small ones.
        pieces[:, LEVEL, middle + 1 :] = rises[:, middle:].cumsum(axis=1)
        falls = rises[:, :middle][:, ::-1].cumsum(axis=1)
        pieces[:, LEVEL, :middle] = -falls[:, ::-1]
        pieces[:, SLOPE] = slopes
        pieces[:, HALF_CURVATURE, :-1] = np.diff(slopes) / (2 * widths)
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
        return cls(
            knots=state["knots"],
            pieces=state["pieces"],
            table=state["site_splines"],
            loc=state["loc"],
            scale=state["scale"],
        )

    def __getitem__(self, sites: slice | Array) -> Self:
        return replace(self, table=self.table[sites], loc=self.loc[sites], scale=self.scale[sites])

    def to_values(self, series: Array) -> Array:
        """Overwrite scores with values, and return them."""
        _evaluate(series, self.knots, self.pieces, self.table, self.loc, self.scale)
        return series

    def to_scores(self, series: Array) -> Array:
        """Overwrite values with scores; return each time's log-Jacobian over its observed sites."""
        return -_invert(series, self.knots, self.pieces, self.table, self.loc, self.scale)


@compiled
def _locate(edges: Array, values: Array, index: Array) -> None:
    """Find the last edge below each value, or zero. Counting vectorises; bisection does not."""
    for t in range(len(values)):
        index[t] = 0
    for k in range(1, len(edges)):
        edge = edges[k]
        for t in range(len(values)):
            index[t] += np.uint64(values[t] > edge)


@compiled
def _evaluate(
    series: Array, knots: Array, pieces: Array, table: Array, loc: Array, scale: Array
) -> None:
    """Overwrite scores with values."""
    index = np.empty(series.shape[1], np.uint64)
    for site in range(len(series)):
        row = series[site]
        spline = pieces[table[site]]
        site_loc = loc[site]
        site_scale = scale[site]
        _locate(knots, row, index)
        for t in range(len(row)):
            k = index[t]
            step = row[t] - knots[k]  # negative only below the first knot, where there is no bend
            mean_slope = spline[SLOPE, k] + max(step, 0.0) * spline[HALF_CURVATURE, k]
            row[t] = site_loc + site_scale * (spline[LEVEL, k] + step * mean_slope)


@compiled
def _invert(
    series: Array, knots: Array, pieces: Array, table: Array, loc: Array, scale: Array
) -> Array:
    """Overwrite values with scores; return each time's sum of the maps' log-slopes."""
    n_sites, n_times = series.shape
    log_slopes = np.zeros(n_times)
    pending_product = np.empty(n_times)  # of the slopes that are not yet in `log_slopes`
    for t in range(n_times):
        pending_product[t] = 1.0
    index = np.empty(n_times, np.uint64)
    for site in range(n_sites):
        row = series[site]
        spline = pieces[table[site]]
        log_scale = math.log(scale[site])
        for t in range(len(row)):
            row[t] = (row[t] - loc[site]) / scale[site]
        _locate(spline[LEVEL], row, index)
        for t in range(len(row)):
            if not math.isnan(row[t]):
                k = index[t]
                rise = row[t] - spline[LEVEL, k]
                knot_slope = spline[SLOPE, k]
                # The quadratic's root, in the form that does not cancel.
                slope = math.sqrt(knot_slope**2 + 4.0 * max(rise, 0.0) * spline[HALF_CURVATURE, k])
                row[t] = knots[k] + 2.0 * rise / (knot_slope + slope)
                pending_product[t] *= slope
                log_slopes[t] += log_scale
        n_done = site + 1
        if n_done % _SLOPES_PER_LOGARITHM == 0 or n_done == n_sites:
            for t in range(len(row)):
                log_slopes[t] += math.log(pending_product[t])
                pending_product[t] = 1.0
    return log_slopes
