"""Widening the predictions in a station's gaps, for two things that the posterior overlooks.

It counts the times of the gaps as data on the station's regression on the others; they are taken
out again in closed form. And it takes times to be independent, though departures that last say less
about Σ and the levels. That shows in long gaps, and is measured by holding some out.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri, stdtrit

from ..._numerics import linalg
from ..._typing import Array
from .._data import PanelData
from .._panel import Panel
from .em import GappyResiduals
from .hierarchy import WishartPosterior
from .predict import HierarchyPredictor

_LEAST_PRIOR_SHARE = 1e-6  # of the information in a direction, lest rounding leave none
_LONG_GAP = 8  # times with values
_FEWEST_TIMES = 4 * _LONG_GAP  # or a long gap is too much of the record to hold out
_N_FOLDS = 10  # each station has one in so many of its blocks of time held out
_WANTED_ERRORS = 1200  # further folds are fitted until there are so many
_COVERAGE = 0.9
_GOLDEN_RATIO = (1 + 5**0.5) / 2  # the fractions of its multiples spread evenly

# From data to their predictor, and the weights of its trend.
Refit = Callable[[PanelData], tuple[HierarchyPredictor, Array]]


def gap_widening(predictor: HierarchyPredictor, panel: Panel, long_gap_factor: float) -> Array:
    """Return the factors of the predictions' standard deviations, as steps × stations."""
    has_values = panel.has_values
    missing = panel.missing[has_values]
    white = _white_rows(predictor)
    steps = np.flatnonzero(has_values)
    factors = np.ones((panel.n_steps, len(panel.stations)))
    for station in np.flatnonzero(missing[:, : len(panel.stations)].any(axis=0)):
        is_gap = missing[:, station]
        log_lengths = np.log(_gap_lengths(is_gap))
        for_memory = np.interp(log_lengths, [0, np.log(_LONG_GAP)], [1, long_gap_factor])
        factors[steps[is_gap], station] = for_memory * _leverage_factors(white[is_gap])
    return factors


def widening_at(factors: Array | None, panel: Panel, points: Array, steps: Array) -> Array:
    """Return each row's factor, which is one at a new place or time."""
    found = np.ones(len(steps))
    if factors is not None:
        station = panel.find(points)
        is_inside = (station >= 0) & (steps >= 0) & (steps < panel.n_steps)
        found[is_inside] = factors[steps[is_inside], station[is_inside]]
    return found


def _gap_lengths(is_gap: Array) -> Array:
    """Return for each time in a gap the length of that gap."""
    _, gap, lengths = np.unique(np.cumsum(~is_gap)[is_gap], return_inverse=True, return_counts=True)
    return lengths[gap]


def _white_rows(predictor: HierarchyPredictor) -> Array:
    """Return a row for each time with values, such that their products are leverages."""
    filled = predictor.filled_residuals()
    factor = linalg.cholesky(predictor.posterior.scale)
    for_level = np.full(len(filled), (predictor.hierarchy.strength + len(filled)) ** -0.5)
    return np.column_stack([linalg.whiten(factor, filled), for_level])


def _leverage_factors(white: Array) -> Array:
    """Return how much wider a regression predicts at some of its rows, without them all."""
    # The smaller of the two Gram matrices gives the same answer.
    if len(white) <= white.shape[1]:
        eigenvalues, left = np.linalg.eigh(white @ white.T)
        squares = left**2 * eigenvalues
    else:
        eigenvalues, right = np.linalg.eigh(white.T @ white)
        squares = np.square(white @ right)
    held_out = squares @ (1 / np.maximum(1 - eigenvalues, _LEAST_PRIOR_SHARE))
    return np.sqrt((1 + held_out) / (1 + squares.sum(axis=1)))


def plausible_values(data: PanelData, posterior: WishartPosterior, strength: float) -> Array:
    """Return the values, with an evenly spread draw given all the data for each noisy cell."""
    if data.noise is None:
        return data.values
    shifts, variances = GappyResiduals(data).expect(posterior, strength).at_cells(data.panel)
    scores = ndtri(np.arange(1, len(data) + 1) * _GOLDEN_RATIO % 1)
    return data.values + shifts + np.sqrt(variances) * scores


def long_gap_factor(data: PanelData, truth: Array, refit: Refit) -> float:
    """Return what brings long held-out gaps to their coverage, if they are clearly short of it.

    The intervals are to cover each cell's `truth`.
    """
    panel = data.panel
    if data.is_all_trend or np.count_nonzero(panel.has_values) < _FEWEST_TIMES:
        return 1.0
    steps, series = panel.cells
    time = np.cumsum(panel.has_values)[steps] - 1
    # The stations take turns, so that each block of time has only some of them held out.
    fold = (time // _LONG_GAP + series) % _N_FOLDS
    ratios = np.empty(0)
    for current in range(_N_FOLDS):
        is_held_out = (fold == current) & (series < len(panel.stations))
        n_left = np.bincount(series[~is_held_out], minlength=len(panel.station))
        is_held_out &= n_left[series] > 0
        if is_held_out.any() and len(ratios) < _WANTED_ERRORS:
            ratios = np.append(ratios, _errors_over_intervals(data, truth, is_held_out, refit))
    standard_error = np.sqrt(_COVERAGE * (1 - _COVERAGE) / max(len(ratios), 1))
    if not ratios.size or np.mean(ratios <= 1) > _COVERAGE - standard_error:
        return 1.0
    return float(np.quantile(ratios, _COVERAGE))


def _errors_over_intervals(
    data: PanelData, truth: Array, is_held_out: Array, refit: Refit
) -> Array:
    """Return the size of each held-out cell's error, over half the width of its interval."""
    panel = data.panel.without(is_held_out)
    is_kept = ~is_held_out
    noise = None if data.noise is None else data.noise[is_kept]
    unit = None if data.noise is None else data.unit_variance
    kept = PanelData(panel, data.design[:, is_kept], data.values[is_kept], noise, unit)
    predictor, trend_weights = refit(kept)
    steps, series = (index[is_held_out] for index in data.panel.cells)
    mean, variance = predictor.moments(panel.points[series], steps)
    mean += trend_weights @ data.design[:, is_held_out]
    std = np.sqrt(variance) * gap_widening(predictor, panel, long_gap_factor=1.0)[steps, series]
    df = predictor.df
    half_width = std * stdtrit(df, (1 + _COVERAGE) / 2) * np.sqrt((df - 2) / df)
    return np.abs(truth[is_held_out] - mean) / half_width
