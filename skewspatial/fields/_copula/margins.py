"""Skew-t margins: their fit by L-moments, and their tables."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from scipy.integrate import cumulative_simpson
from scipy.interpolate import RectBivariateSpline
from scipy.spatial import KDTree
from scipy.special import stdtr

from ..._runtime.parallel import blocks, parallel_map
from ..._typing import Array
from ...distributions._skew_t import skew_t, skew_to_slant
from ...distributions._student import log_density
from .._sites import column_blocks, order_statistics, series
from .._spline import Splines

# Shapes are rounded to a grid far finer than their standard errors, so sites share tables.
_SKEWS = np.sin(1.47 * np.cbrt(np.linspace(-1, 1, 301)))
_DFS = 1 / np.linspace(1e-3, 0.4, 101)
_ARGUMENT = np.linspace(-8.0, 8.0, 321)
_VALUES = 0.5 * np.sinh(_ARGUMENT * (1 + _ARGUMENT**2 / 80))
_WIDTHS = np.hypot(0.5, _VALUES) * (1 + 3 * _ARGUMENT**2 / 80) * (_ARGUMENT[1] - _ARGUMENT[0])
_FARTHEST = 1e-10  # the probability beyond which a table continues as a straight line


def _tabulate(skew: Array, df: Array) -> tuple[Array, Array, Array]:
    """Return the log-density and both tail probabilities at `_VALUES`, one row per shape."""
    density = skew_t._logpdf(_VALUES, skew_to_slant(skew)[:, None], df[:, None])
    mass = np.exp(density) * _WIDTHS
    below, above = (
        np.maximum.accumulate(cumulative_simpson(m, initial=0), axis=1)
        for m in (mass, mass[:, ::-1])
    )
    return density, below / below[:, -1:], above[:, ::-1] / above[:, -1:]


def _l_moments(skew: Array, df: Array) -> Array:
    """Return the mean, the L-scale, the L-skewness and the L-kurtosis of standard shapes."""
    density, p, _ = _tabulate(skew, df)
    mass = np.exp(density) * _WIDTHS * _VALUES
    legendre = [1, 2 * p - 1, 6 * p * (p - 1) + 1, ((20 * p - 30) * p + 12) * p - 1]
    moments = np.array([(mass * weight).sum(axis=1) for weight in legendre])
    moments[2:] /= moments[1]
    return moments


@lru_cache(maxsize=8)
def _catalogue(skew: float | None, df: float | None) -> tuple[Array, Array, KDTree]:
    """Return the admissible shapes, their L-moments, and a tree of the last two."""
    skews, dfs = _SKEWS if skew is None else [skew], _DFS if df is None else [df]
    shapes = np.array(np.meshgrid(skews, dfs, indexing="ij"), np.float64)
    if skew is None and df is None:  # smooth in both indices, so a coarse grid serves
        coarse = _l_moments(*shapes[:, ::10, ::10].reshape(2, -1)).reshape(4, 31, 11)
        axes = [_SKEWS, 1 / _DFS]
        surfaces = [RectBivariateSpline(*(axis[::10] for axis in axes), part) for part in coarse]
        moments = np.array([surface(*axes).ravel() for surface in surfaces])
    else:
        moments = _l_moments(*shapes.reshape(2, -1))
    return shapes.reshape(2, -1), moments, KDTree(moments[2:].T)


def _sample_moments(X: Array, sites: Array) -> Array:
    """Return unbiased L-moments as in `_l_moments`, and the number of values."""
    values = series(X, sites)
    mean = np.nanmean(values, axis=1)
    result = np.empty((len(sites), 5))
    for rows, ordered in order_statistics(values - mean[:, None]):
        count = ordered.shape[1]
        factors = [(np.arange(count) - k) / max(count - 1 - k, 1) for k in range(3)]
        legendre = np.array([[2, 0, 0], [-6, 6, 0], [12, -30, 20]]) @ np.cumprod(factors, axis=0)
        result[rows, 1:4], result[rows, 4] = ordered @ legendre.T / count, count
    result[:, 0], result[:, 2:4] = mean, np.clip(result[:, 2:4] / result[:, 1:2], -1, 1)
    return result


def _shrink(estimates: Array, noise: Array) -> Array:
    """Pull estimates towards their mean by the share of their spread that is noise."""
    centre = np.average(estimates, weights=1 / noise)
    spread = max(np.average((estimates - centre) ** 2 - noise, weights=1 / noise), noise.min())
    return centre + (estimates - centre) * spread / (spread + noise)


@dataclass
class Margins:
    """Each site's location and scale, and its row of `shapes`: pairs of skew and df."""

    loc: Array
    scale: Array
    shape: Array
    shapes: Array

    @classmethod
    def fit(
        cls, X: Array, sites: Array, skew: float | None, df: float | None, n_jobs: int | None
    ) -> Self:
        """Match four L-moments, as in Hosking, "L-moments"."""
        tasks = [(X, sites[part]) for part in column_blocks(len(X), len(sites))]
        mean, spread, *ratios, count = np.concatenate(
            parallel_map(_sample_moments, tasks, n_jobs)
        ).T
        # The ratios' sampling variances under normality.
        ratios = [
            _shrink(ratio, size / count) for ratio, size in zip(ratios, (0.19, 0.09), strict=True)
        ]
        shapes, moments, tree = _catalogue(skew, df)
        best = tree.query(np.column_stack(ratios))[1]
        used, shape = np.unique(best, return_inverse=True)
        scale = spread / moments[1, best]
        return cls(mean - scale * moments[0, best], scale, shape, shapes[:, used].T)

    def tables(self, sites: Array | slice = slice(None)) -> "Tables":
        """Tabulate the shapes of some sites."""
        used, shape = np.unique(self.shape[sites], return_inverse=True)
        parts = [_tabulate(*self.shapes[used[part]].T) for part in blocks(len(used), 256)]
        density, below, above = map(np.concatenate, zip(*parts, strict=True))
        odds = np.log(below + 1e-300) - np.log(above + 1e-300)
        hazard = density - np.log(np.maximum(below * above, 1e-300))
        return Tables(odds, hazard, shape, self.loc[sites], self.scale[sites])


@dataclass
class Tables:
    """Per shape, at `_VALUES`: the log-odds of the distribution function, and their log-slope."""

    odds: Array
    log_slope: Array
    shape: Array
    loc: Array
    scale: Array

    def splines(self, df: float) -> Splines:
        """Return the maps from a Student-t score to each site's values."""
        grid = np.linspace(-1, 1, 81)[1:-1]
        knots = 4 * grid / (1 - np.abs(grid))
        knots = knots[stdtr(df, -np.abs(knots)) > _FARTHEST]
        below, above = stdtr(df, knots), stdtr(df, -knots)
        odds, own = np.log(below / above), log_density(knots**2, df) - np.log(below * above)
        # Each knot's place among `_VALUES`, as a fractional index.
        index = np.array([np.interp(odds, row, np.arange(len(row))) for row in self.odds])
        log_slope = _quadratic(self.log_slope, index)
        pieces = Splines.integrate(knots, np.exp(np.clip(own - log_slope, -12, 20)))
        pieces[:, 0] += _quadratic(np.tile(_VALUES, (len(index), 1)), index[:, [len(knots) // 2]])
        return Splines(knots, pieces, self.shape, self.loc, self.scale)


def _quadratic(table: Array, index: Array) -> Array:
    """Interpolate each row of `table` at fractional positions."""
    centre = np.clip(np.rint(index).astype(np.intp), 1, table.shape[1] - 2)
    left, middle, right = (np.take_along_axis(table, centre + k, axis=1) for k in (-1, 0, 1))
    step = index - centre
    return middle + step * ((right - left) + step * (right - 2 * middle + left)) / 2
