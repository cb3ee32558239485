"""The per-site warp that makes a series' values normal about their seasons."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.special import ndtri

from ...._numerics import linalg
from ...._runtime.parallel import parallel_map
from ...._typing import Array
from ..._sites import column_blocks, order_statistics, rows_with_values, series
from ..._spline import Splines
from .pooled_scores import cycle_classes, pooled_quantiles, rows_by_class

_FLATTEST_SLOPE = 0.05  # in standard deviations; ties would make the density infinite
_ROUGHNESS_PENALTY = 1.0  # a unit change of slope costs as much as one value that is off by one
_STRAIGHTENING_PENALTY = 1e6  # per unit of weight; makes the slopes at two knots equal
_JITTER = 1e-9  # keeps the normal equations definite where a knot has no data
_N_TAIL_VALUES = 5  # lie beyond each outer knot, and set the slope of the tail
_LARGEST_TAIL_SHARE = 0.2  # keeps the knots of a short record apart
_MOST_KNOTS = 11  # reached at 10,000 rows; the count grows as their fourth root
_BLOM_OFFSET = 0.375  # of the plotting positions that approximate normal order statistics


class SplineFit(NamedTuple):
    """Each spline's slopes at the knots, and its level at the middle knot."""

    slopes: Array
    level: Array


class _SiteWarps(NamedTuple):
    slopes: Array
    loc: Array
    scale: Array
    classes: Array


def _slope_basis(knots: Array, scores: Array) -> Array:
    """Evaluate, for each knot, the spline whose slope is one there and zero at the others."""
    n_knots = len(knots)
    pieces = Splines.integrate(knots, np.eye(n_knots))
    basis = Splines(knots, pieces, np.arange(n_knots), np.zeros(n_knots), np.ones(n_knots))
    return basis.to_values(np.tile(scores, (n_knots, 1)))


def _slope_penalty(n_knots: int, total_weight: float) -> Array:
    differences = np.diff(np.eye(n_knots), axis=0)
    strength = _ROUGHNESS_PENALTY if n_knots > 2 else _STRAIGHTENING_PENALTY * total_weight
    return strength * differences.T @ differences


def fit_splines(knots: Array, scores: Array, targets: Array, weights: Array) -> SplineFit:
    """Fit an increasing spline of `scores` to each row of `targets`, by weighted least squares."""
    design = _slope_basis(knots, scores)
    design_means = np.average(design, axis=1, weights=weights)
    design -= design_means[:, None]
    weighted = design * weights
    gram = weighted @ design.T + _slope_penalty(len(knots), weights.sum())
    factor = linalg.cholesky(gram + _JITTER * np.eye(len(knots)))
    slopes = linalg.solve(factor, targets @ weighted.T)

    # Where a slope is too flat, take the nearest allowed slopes in the least-squares metric.
    for row in np.flatnonzero(slopes.min(axis=1) < _FLATTEST_SLOPE):
        excess, _ = nnls(factor.T, (slopes[row] - _FLATTEST_SLOPE) @ factor)
        slopes[row] = _FLATTEST_SLOPE + excess
    target_means = targets @ weights / weights.sum()
    return SplineFit(slopes, level=target_means - slopes @ design_means)


def _plotting_positions(count: int) -> Array:
    return (np.arange(1, count + 1) - _BLOM_OFFSET) / (count + 1 - 2 * _BLOM_OFFSET)


def _fit_straight(X: Array, sites: Array, knots: Array) -> _SiteWarps:
    values = series(X, sites)
    scale = np.nanstd(values, axis=1)
    # A spline's level is zero at its middle knot, which here is not the score zero.
    loc = np.nanmean(values, axis=1) + scale * knots[len(knots) // 2]
    slopes = np.ones((len(sites), len(knots)))
    return _SiteWarps(slopes, loc, scale, classes=np.zeros(len(sites), np.intp))


def _fit_curved(
    X: Array, sites: Array, knots: Array, *, steps: Array, periods: list[float]
) -> _SiteWarps:
    """Regress the sorted values on the scores of the same ranks."""
    values = series(X, sites)
    loc = np.nanmean(values, axis=1)
    scale = np.nanstd(values, axis=1)
    values -= loc[:, None]
    values /= scale[:, None]
    classes = cycle_classes(values, steps, periods)
    slopes = np.empty((len(sites), len(knots)))
    for cycle_class, members in rows_by_class(classes):
        for positions, ordered in order_statistics(values[members]):
            rows = members[positions]
            count = ordered.shape[1]
            scores = pooled_quantiles(_plotting_positions(count), cycle_class)
            fit = fit_splines(knots, scores, ordered, weights=np.ones(count))
            slopes[rows] = fit.slopes
            loc[rows] += scale[rows] * fit.level
    return _SiteWarps(slopes, loc, scale, classes)


def is_curved(warp: Splines) -> bool:
    """Tell whether a fitted warp may bend; with two knots it is held straight."""
    return len(warp.knots) > 2


def _choose_knots(n_rows: int, curved: bool) -> Array:
    outermost = -ndtri(min(_N_TAIL_VALUES / n_rows, _LARGEST_TAIL_SHARE))
    n_knots = min(round(n_rows**0.25) + 1, _MOST_KNOTS) if curved else 2
    return np.linspace(-outermost, outermost, n_knots)


def fit_warp(
    X: Array, sites: Array, *, steps: Array, periods: list[float], curved: bool, n_jobs: int | None
) -> tuple[Splines, Array]:
    """Return each site's map from a score to its values, and the class of its pooled scores.

    The map is straight unless `curved`. `periods` are those of the cycles that the model may have.
    """
    knots = _choose_knots(int(np.count_nonzero(rows_with_values(X, sites))), curved)
    fit_block = partial(_fit_curved, steps=steps, periods=periods) if curved else _fit_straight
    tasks = [(X, sites[block], knots) for block in column_blocks(len(X), len(sites))]
    fits = parallel_map(fit_block, tasks, n_jobs)
    pieces = Splines.integrate(knots, np.concatenate([fit.slopes for fit in fits]))
    loc = np.concatenate([fit.loc for fit in fits])
    scale = np.concatenate([fit.scale for fit in fits])
    classes = np.concatenate([fit.classes for fit in fits])
    return Splines(knots, pieces, np.arange(len(sites)), loc, scale), classes
