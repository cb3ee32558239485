"""Refitting the warp to the scores that the generator really produces.

The warp is fitted for normal scores. Seasons, heavy-tailed innovations and any misfit of their
model make the simulated ones differ, which would bias every quantile of the runs.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from ..._runtime.compile import compiled
from ..._runtime.parallel import parallel_imap
from ..._runtime.random import stream
from ..._typing import Array
from .._sites import column_blocks
from .._spline import Splines
from .autoregression import SeasonalAutoregression
from .climate import Climate
from .run import SurrogateRun
from .warp import fit_splines

# The histograms have bins of 0.2 standard deviations, out to where a normal score has a chance of
# a few in a million, and one open bin at each end.
_OUTER_EDGE = 4.5
_N_EDGES = 46
_N_RUNS = 4  # share the work; a fixed number keeps the result free of n_jobs
# The histograms count whole copies of the record, which keep its seasons. Small fields can afford
# many, and even the largest needs a few to beat the noise of the data themselves.
_AFFORDABLE_VALUES = 2**22
_MOST_ROWS = 150_000
_FEWEST_COPIES = 3
_MOST_COPIES = 200
_SMALLEST_VARIANCE = 1e-12  # rounding could make a difference of moments negative


def calibrate_margins(
    autoregression: SeasonalAutoregression, innovation_model: Any, n_jobs: int | None
) -> SeasonalAutoregression:
    """Return the model whose runs have the margins that the fitted warp gives normal scores."""

    def sum_over_runs(
        statistic: Callable[[SurrogateRun, Array, int], Array],
        model: SeasonalAutoregression,
        steps: Array,
    ) -> Array:
        seed = len(steps)  # any fixed number serves, if the two passes differ in it
        tasks = [
            (SurrogateRun(model, innovation_model, stream(seed, k)), share, model.climate.n_active)
            for k, share in enumerate(np.array_split(steps, _N_RUNS))
        ]
        return np.asarray(sum(parallel_imap(statistic, tasks, n_jobs)))

    # The first pass brings the scores within the histograms' range, and the second counts them.
    steps = autoregression.domain.steps
    mean, mean_square = sum_over_runs(_sum_powers, autoregression, steps) / len(steps)
    climate = _standardise(autoregression.climate, mean, mean_square)

    n_rows = min(_AFFORDABLE_VALUES // climate.n_sites, _MOST_ROWS)
    n_copies = int(np.clip(n_rows // len(steps), _FEWEST_COPIES, _MOST_COPIES))
    standardised = replace(autoregression, climate=climate)
    counts = sum_over_runs(_histograms, standardised, np.tile(steps, n_copies))
    climate = replace(climate, warp=_refit_warp(climate.warp, counts))
    return replace(autoregression, climate=climate)


def _sum_powers(run: SurrogateRun, steps: Array, n_sites: int) -> Array:
    """Return each site's sum of scores, and below it their sum of squares."""
    sums = np.zeros(n_sites)
    squares = np.zeros(n_sites)
    for block, scores in run.score_blocks(steps):
        sums[block] += scores.sum(axis=1)
        squares[block] += np.einsum("ij,ij->i", scores, scores)
    return np.array([sums, squares])


def _standardise(climate: Climate, mean: Array, mean_square: Array) -> Climate:
    """Shift and rescale scores with these two moments to mean zero and variance one."""
    std = np.sqrt(np.maximum(mean_square - mean**2, _SMALLEST_VARIANCE))
    # The first seasonal regressor is the constant.
    seasonal_mean = climate.mean.copy()
    seasonal_mean[:, 0] -= mean
    log_scale = climate.log_scale.copy()
    log_scale[:, 0] -= np.log(std)
    return replace(climate, mean=seasonal_mean / std[:, None], log_scale=log_scale)


@compiled
def _add_to_histograms(scores: Array, counts: Array) -> None:
    bins_per_unit = (_N_EDGES - 1) / (2 * _OUTER_EDGE)
    for site in range(len(scores)):
        for score in scores[site]:
            position = (score + _OUTER_EDGE) * bins_per_unit + 1.0
            index = int(min(position, _N_EDGES)) if position > 0.0 else 0
            counts[site, index] += 1


def _histograms(run: SurrogateRun, steps: Array, n_sites: int) -> Array:
    counts = np.zeros((n_sites, _N_EDGES + 1), np.int32)
    for block, scores in run.score_blocks(steps):
        _add_to_histograms(scores, counts[block])
    return counts


def _refit_warp(warp: Splines, counts: Array) -> Splines:
    """Map each edge to the value that the old warp gives the normal score of the same rank."""
    edges = np.linspace(-_OUTER_EDGE, _OUTER_EDGE, _N_EDGES)
    n_scores = counts[0].sum()
    mean_counts = counts.mean(axis=0)
    weights = (mean_counts[1:] + mean_counts[:-1]) / 2  # of the two bins beside each edge
    fits = []
    for block in column_blocks(_N_EDGES, len(counts)):
        n_below = counts[block, :-1].cumsum(axis=1)
        normal_scores = ndtri((n_below + 0.5) / (n_scores + 1))
        values = warp[block].to_values(normal_scores)
        targets = (values - warp.loc[block, None]) / warp.scale[block, None]
        fits.append(fit_splines(warp.knots, edges, targets, weights))
    slopes = np.concatenate([fit.slopes for fit in fits])
    levels = np.concatenate([fit.level for fit in fits])
    pieces = Splines.integrate(warp.knots, slopes)
    return replace(warp, pieces=pieces, loc=warp.loc + warp.scale * levels)
