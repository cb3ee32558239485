"""The per-site warp that makes a series' values normal."""

import numpy as np
from scipy.optimize import nnls
from scipy.special import ndtri

from ..._numerics import linalg
from ..._runtime.parallel import parallel_map
from ..._typing import Array
from .._sites import column_blocks, order_statistics, series
from .._spline import Splines

_FLATTEST = 0.05  # slope, in standard deviations; ties would make the density infinite
_ROUGHNESS = 1.0  # a unit change of slope costs as much as one value that is off by one


def fit_splines(knots: Array, scores: Array, targets: Array, weights: Array) -> tuple[Array, Array]:
    """Fit each row of `targets` by weighted least squares; return the slopes and middle levels."""
    size = len(knots)
    units = Splines.integrate(knots, np.eye(size))
    basis = Splines(knots, units, np.arange(size), np.zeros(size), np.ones(size))
    design, differences = basis.to_values(np.tile(scores, (size, 1))), np.diff(np.eye(size), axis=0)
    offset = np.average(design, axis=1, weights=weights)
    design -= offset[:, None]
    # With two knots the spline is a straight line.
    penalty = (_ROUGHNESS if size > 2 else 1e6 * weights.sum()) * differences.T @ differences
    factor = linalg.cholesky((design * weights) @ design.T + penalty + 1e-9 * np.eye(size))
    slopes = linalg.solve(factor, targets @ (design * weights).T)
    for row in np.flatnonzero(slopes.min(axis=1) < _FLATTEST):
        slopes[row] = _FLATTEST + nnls(factor.T, (slopes[row] - _FLATTEST) @ factor)[0]
    return slopes, targets @ weights / weights.sum() - slopes @ offset


def _fit_block(X: Array, sites: Array, knots: Array, curved: bool) -> tuple[Array, Array, Array]:
    """Regress the sorted values on their normal scores."""
    values, slopes = series(X, sites), np.ones((len(sites), len(knots)))
    loc, scale = np.nanmean(values, axis=1), np.nanstd(values, axis=1)
    if curved:
        for rows, ordered in order_statistics((values - loc[:, None]) / scale[:, None]):
            count = ordered.shape[1]
            scores = ndtri((np.arange(count) + 0.625) / (count + 0.25))
            slopes[rows], level = fit_splines(knots, scores, ordered, np.ones(count))
            loc[rows] += scale[rows] * level
    return slopes, loc, scale


def fit_warp(X: Array, sites: Array, n_rows: int, curved: bool, n_jobs: int | None) -> Splines:
    """Return each site's map from a normal score to its values; a straight one unless `curved`."""
    # About five values lie beyond each outer knot and set the slope of the tail.
    reach = -ndtri(min(5 / n_rows, 0.2))
    knots = np.linspace(-reach, reach, min(round(n_rows**0.25) + 1, 11) if curved else 2)
    tasks = [(X, sites[part], knots, curved) for part in column_blocks(len(X), len(sites))]
    parts = parallel_map(_fit_block, tasks, n_jobs)
    slopes, loc, scale = map(np.concatenate, zip(*parts, strict=True))
    return Splines(knots, Splines.integrate(knots, slopes), np.arange(len(sites)), loc, scale)
