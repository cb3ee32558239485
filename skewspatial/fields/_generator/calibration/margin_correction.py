"""Refitting one variable's climate to the anomalies that a model really produces.

The warp is fitted for an ideal law of scores. Seasons, heavy-tailed innovations and any misfit of
their model make the simulated ones differ, which would bias every quantile of the runs. A first
pass over simulated anomalies makes them standard. A second counts the scores, to mend their shape.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ...._runtime.compile import compiled
from ...._typing import Array
from ..._sites import column_blocks
from ..._spline import Splines
from ..climate.margin_sample import MarginSample
from ..climate.model import Climate
from ..climate.pooled_scores import rows_by_class
from ..climate.warp import fit_splines

# The histograms have bins of 0.2 standard deviations, out to where a normal score has a chance of
# a few in a million, and one open bin at each end.
_OUTER_EDGE = 4.5
_N_EDGES = 46
_EDGES = np.linspace(-_OUTER_EDGE, _OUTER_EDGE, _N_EDGES)
_NORMALISER_KNOTS = np.linspace(-3.0, 3.0, 9)
_LEAST_COVERAGE = 1e-3  # a mix of waves that the record's times hardly show is left alone
_SMALLEST_VARIANCE = 1e-12  # rounding could make a difference of moments negative

# Blocks of simulated anomalies, each with the rows of the margin sample that it stands for.
type AnomalyBlocks = Iterable[tuple[Array, Array]]
# Returns the sum of a statistic over some runs.
type SumOverRuns = Callable[[Callable[[AnomalyBlocks], Array]], Array]


class Moments(NamedTuple):
    """Each site's."""

    mean: Array
    std: Array


def _sum_powers(n_sites: int, blocks: AnomalyBlocks) -> Array:
    """Return each site's count of anomalies, their sum, and their sum of squares."""
    sums = np.zeros((3, n_sites))
    for rows, anomalies in blocks:
        sums[0] += len(rows)
        sums[1] += anomalies.sum(axis=0)
        sums[2] += np.einsum("ij,ij->j", anomalies, anomalies)
    return sums


def measure_moments(n_sites: int, sum_over_runs: SumOverRuns) -> Moments:
    """Return the moments of simulated anomalies."""
    count, total, squares = sum_over_runs(partial(_sum_powers, n_sites))
    mean = total / count
    return Moments(mean, np.sqrt(np.maximum(squares / count - mean**2, _SMALLEST_VARIANCE)))


def _sum_products(design: Array, blocks: AnomalyBlocks) -> Array:
    """Return the regressors' products with themselves, and beside them those with the sites."""
    products = (design[rows].T @ np.hstack([design[rows], anomalies]) for rows, anomalies in blocks)
    return np.asarray(sum(products))


def find_offset(waves: Array, sum_over_runs: SumOverRuns) -> Array:
    """Return each site's coefficients of the waves that cancel its mean anomaly.

    `waves` has a row for each of the sample's.
    """
    sums = sum_over_runs(partial(_sum_products, waves))
    gram, products = np.hsplit(sums, [len(sums)])
    return -np.linalg.lstsq(gram, products, rcond=_LEAST_COVERAGE)[0].T.copy()


def standardise(climate: Climate, moments: Moments) -> Climate:
    """Make anomalies with these moments act as standard ones; the seasons keep their size."""
    # The first seasonal regressor is the constant.
    log_scale = climate.log_scale.copy()
    log_scale[:, 0] -= np.log(moments.std)
    seasonal_mean = climate.mean.copy()
    seasonal_mean[:, 0] -= np.exp(log_scale[:, 0]) * moments.mean
    return replace(climate, mean=seasonal_mean, log_scale=log_scale)


def normalise(climate: Climate, sum_over_runs: SumOverRuns) -> Climate:
    """Make simulated anomalies act as normal ones, since a bound's chance depends on their law."""
    if climate.censoring is None:
        return climate
    counts = sum_over_runs(partial(_anomaly_histograms, climate.n_active))
    return replace(climate, censoring=replace(climate.censoring, normaliser=_normaliser_of(counts)))


def refit_warp(climate: Climate, sample: MarginSample, sum_over_runs: SumOverRuns) -> Climate:
    """Give simulated values the margins of the sample, as the warp smooths them."""
    counts = sum_over_runs(partial(_score_histograms, climate, sample))
    return replace(climate, warp=_warp_of(climate.warp, counts, sample))


@compiled
def _add_to_histograms(scores: Array, counts: Array) -> None:
    bins_per_unit = (_N_EDGES - 1) / (2 * _OUTER_EDGE)
    for site in range(len(scores)):
        for score in scores[site]:
            if not np.isnan(score):
                position = (score + _OUTER_EDGE) * bins_per_unit + 1.0
                index = int(min(position, _N_EDGES)) if position > 0.0 else 0
                counts[site, index] += 1


def _score_histograms(climate: Climate, sample: MarginSample, blocks: AnomalyBlocks) -> Array:
    """Count the scores, with the sample's seasons and its gaps."""
    counts = np.zeros((climate.n_active, _N_EDGES + 1), np.int32)
    for rows, anomalies in blocks:
        if sample.missing is not None:
            anomalies = np.where(sample.missing[rows], np.nan, anomalies)
        for block, scores, _ in climate.score_blocks(anomalies, sample.steps[rows]):
            _add_to_histograms(scores, counts[block])
    return counts


def _anomaly_histograms(n_sites: int, blocks: AnomalyBlocks) -> Array:
    counts = np.zeros((n_sites, _N_EDGES + 1), np.int32)
    for _, anomalies in blocks:
        _add_to_histograms(np.ascontiguousarray(anomalies.T), counts)
    return counts


def _edge_weights(counts: Array) -> Array:
    """Return the sites' mean count in the two bins beside each edge."""
    mean_counts = counts.mean(axis=0)
    return (mean_counts[1:] + mean_counts[:-1]) / 2


def _edge_probabilities(counts: Array) -> Array:
    """Return each site's share of values below each edge."""
    n_up_to = counts.cumsum(axis=1)
    return (n_up_to[:, :-1] + 0.5) / (n_up_to[:, -1:] + 1)


def _normaliser_of(counts: Array) -> Splines:
    """Map each edge to the normal score of the same rank."""
    targets = ndtri(_edge_probabilities(counts))
    slopes, levels = fit_splines(_NORMALISER_KNOTS, _EDGES, targets, _edge_weights(counts))
    pieces = Splines.integrate(_NORMALISER_KNOTS, slopes)
    return Splines(_NORMALISER_KNOTS, pieces, np.arange(len(counts)), levels, np.ones(len(counts)))


def _warp_of(warp: Splines, counts: Array, sample: MarginSample) -> Splines:
    """Map each edge to the value that the old warp gives the data's score of the same rank."""
    slopes = np.empty((len(counts), len(warp.knots)))
    levels = np.empty(len(counts))
    for _, members in rows_by_class(sample.classes):
        weights = _edge_weights(counts[members])
        for block in column_blocks(_N_EDGES, len(members)):
            sites = members[block]
            probabilities = _edge_probabilities(counts[sites])
            values = warp[sites].to_values(sample.score_quantiles(sites, probabilities))
            targets = (values - warp.loc[sites, None]) / warp.scale[sites, None]
            slopes[sites], levels[sites] = fit_splines(warp.knots, _EDGES, targets, weights)
    pieces = Splines.integrate(warp.knots, slopes)
    loc = warp.loc + warp.scale * levels
    return Splines(warp.knots, pieces, np.arange(len(counts)), loc, warp.scale)
