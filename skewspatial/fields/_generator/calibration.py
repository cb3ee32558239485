"""Refitting the warp to the scores that the generator really produces.

The warp is fitted for an ideal law of scores. Seasons, heavy-tailed innovations and any misfit of
their model make the simulated ones differ, which would bias every quantile of the runs.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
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
from .joint_climate import variable_table
from .margin_sample import MarginSample
from .memory import Memory
from .pooled_scores import rows_by_class
from .run import SurrogateRun
from .warp import fit_splines, is_curved

# The histograms have bins of 0.2 standard deviations, out to where a normal score has a chance of
# a few in a million, and one open bin at each end.
_OUTER_EDGE = 4.5
_N_EDGES = 46
_EDGES = np.linspace(-_OUTER_EDGE, _OUTER_EDGE, _N_EDGES)
_N_RUNS = 4  # share the work; a fixed number keeps the result free of n_jobs
# The histograms count whole copies of the record, which keep its seasons. Small fields can afford
# many, and even the largest needs a few to beat the noise of the data themselves.
_AFFORDABLE_VALUES = 2**22
_MOST_ROWS = 150_000
_FEWEST_COPIES = 3
_MOST_COPIES = 200
_FEWEST_FIRST_ROWS = 1000  # if affordable; the second pass mends what the first one's noise leaves
_VALUES_FOR_CENTRING = 2**22
_MOST_CENTRING_COPIES = 25  # a run's mean is then off by a fifth of its own spread
_NORMALISER_KNOTS = np.linspace(-3.0, 3.0, 9)
_SMALLEST_VARIANCE = 1e-12  # rounding could make a difference of moments negative


@dataclass
class _VariableRun:
    """The anomalies of a `run` in one variable's `columns`, whose sample has these `steps`."""

    run: SurrogateRun
    columns: slice
    steps: Array

    def anomaly_blocks(self, rows: Array) -> Iterator[tuple[slice, Array]]:
        """Yield parts of some rows of the sample, each with its anomalies."""
        for part, anomalies in self.run.anomaly_blocks(self.steps[rows]):
            yield part, variable_table(anomalies, self.columns)


def centre_memory(
    autoregression: SeasonalAutoregression, innovation_model: Any, n_jobs: int | None
) -> SeasonalAutoregression:
    """Offset the mean of what drives the slow memory, which would else build up over years."""
    weather = autoregression.weather
    if not weather.slow.n_means:
        return autoregression
    fast = replace(
        autoregression,
        weather=weather._replace(slow=Memory.none()),
        limits=replace(autoregression.limits, anomalies=None),
    )
    span = autoregression.domain.placement.span
    n_sites = autoregression.climate.n_active
    n_copies = int(np.clip(_VALUES_FOR_CENTRING // n_sites // len(span), 1, _MOST_CENTRING_COPIES))
    rows = np.tile(np.arange(len(span)), n_copies)
    tasks = [
        (
            n_sites,
            _VariableRun(SurrogateRun(fast, innovation_model, stream(0, k)), slice(None), span),
            share,
        )
        for k, share in enumerate(np.array_split(rows, _N_RUNS))
    ]
    total, _ = np.asarray(sum(parallel_imap(_sum_powers, tasks, n_jobs)))
    slow = weather.slow._replace(offset=-total / len(rows))
    return replace(autoregression, weather=weather._replace(slow=slow))


def calibrate_margins(
    autoregression: SeasonalAutoregression,
    innovation_model: Any,
    samples: list[MarginSample],
    n_jobs: int | None,
) -> SeasonalAutoregression:
    """Return the model whose runs have the margins of the samples, as the warps smooth them."""
    for number, sample in enumerate(samples):
        autoregression = _calibrate(autoregression, number, innovation_model, sample, n_jobs)
    return autoregression


def _calibrate(
    autoregression: SeasonalAutoregression,
    number: int,
    innovation_model: Any,
    sample: MarginSample,
    n_jobs: int | None,
) -> SeasonalAutoregression:
    """Calibrate one variable."""
    climate, _, columns = autoregression.climate[number]

    def sum_over_runs(
        statistic: Callable[[_VariableRun, Array], Array],
        model: SeasonalAutoregression,
        rows: Array,
    ) -> Array:
        seed = len(rows)  # any fixed number serves; a short pass gets other draws than a long one
        runs = [SurrogateRun(model, innovation_model, stream(seed, k)) for k in range(_N_RUNS)]
        tasks = [
            (_VariableRun(run, columns, sample.steps), share)
            for run, share in zip(runs, np.array_split(rows, _N_RUNS), strict=True)
        ]
        return np.asarray(sum(parallel_imap(statistic, tasks, n_jobs)))

    n_rows = min(_AFFORDABLE_VALUES // climate.n_sites, _MOST_ROWS)
    n_copies = int(np.clip(n_rows // len(sample.steps), _FEWEST_COPIES, _MOST_COPIES))
    rows = np.tile(np.arange(len(sample.steps)), n_copies)
    has_curve = is_curved(climate.warp)

    # The first pass gives the anomalies their mean and variance, which is all that a straight
    # warp can take. The second counts the scores, to correct their shape.
    if climate.censoring is None:
        first_rows = rows
        if has_curve and not autoregression.weather.slow.n_means:
            affordable = min(_FEWEST_FIRST_ROWS, len(rows) // _FEWEST_COPIES)
            first_rows = rows[: max(len(sample.steps), affordable)]
        unlimited = replace(autoregression, limits=replace(autoregression.limits, anomalies=None))
        powers = partial(_sum_powers, climate.n_active)
        mean, mean_square = sum_over_runs(powers, unlimited, first_rows) / len(first_rows)
        std = np.sqrt(np.maximum(mean_square - mean**2, _SMALLEST_VARIANCE))
        autoregression = _standardise(autoregression, number, mean, std)
    else:  # the chance of a bound depends on the whole law of the anomalies
        counts = sum_over_runs(partial(_anomaly_histograms, climate.n_active), autoregression, rows)
        censoring = replace(climate.censoring, normaliser=_fit_normaliser(counts))
        autoregression = autoregression.with_climate(number, replace(climate, censoring=censoring))
    if not has_curve:
        return autoregression

    climate = autoregression.climate.parts[number]
    counts = sum_over_runs(partial(_histograms, climate, sample), autoregression, rows)
    warp = _refit_warp(climate.warp, counts, sample)
    return autoregression.with_climate(number, replace(climate, warp=warp))


def _sum_powers(n_sites: int, run: _VariableRun, rows: Array) -> Array:
    """Return each site's sum of anomalies, and below it their sum of squares."""
    sums = np.zeros((2, n_sites))
    for _, anomalies in run.anomaly_blocks(rows):
        sums += np.array([anomalies.sum(axis=0), np.einsum("ij,ij->j", anomalies, anomalies)])
    return sums


def _standardise(
    model: SeasonalAutoregression, number: int, mean: Array, std: Array
) -> SeasonalAutoregression:
    """Make anomalies with these moments act as standard ones; the seasons keep their size."""
    climate, _, columns = model.climate[number]
    # The first seasonal regressor is the constant.
    log_scale = climate.log_scale.copy()
    log_scale[:, 0] -= np.log(std)
    seasonal_mean = climate.mean.copy()
    seasonal_mean[:, 0] -= np.exp(log_scale[:, 0]) * mean
    climate = replace(climate, mean=seasonal_mean, log_scale=log_scale)
    limits = model.limits
    if limits.anomalies is not None:
        limits = replace(limits, anomalies=limits.anomalies.rescaled(mean, std, columns))
    return replace(model.with_climate(number, climate), limits=limits)


@compiled
def _add_to_histograms(scores: Array, counts: Array) -> None:
    bins_per_unit = (_N_EDGES - 1) / (2 * _OUTER_EDGE)
    for site in range(len(scores)):
        for score in scores[site]:
            if not np.isnan(score):
                position = (score + _OUTER_EDGE) * bins_per_unit + 1.0
                index = int(min(position, _N_EDGES)) if position > 0.0 else 0
                counts[site, index] += 1


def _histograms(climate: Climate, sample: MarginSample, run: _VariableRun, rows: Array) -> Array:
    """Count a run's scores in these rows of the sample, with its seasons and its gaps."""
    counts = np.zeros((climate.n_active, _N_EDGES + 1), np.int32)
    for part, anomalies in run.anomaly_blocks(rows):
        if sample.missing is not None:
            anomalies[sample.missing[rows[part]]] = np.nan
        for block, scores, _ in climate.score_blocks(anomalies, sample.steps[rows[part]]):
            _add_to_histograms(scores, counts[block])
    return counts


def _anomaly_histograms(n_sites: int, run: _VariableRun, rows: Array) -> Array:
    counts = np.zeros((n_sites, _N_EDGES + 1), np.int32)
    for _, anomalies in run.anomaly_blocks(rows):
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


def _fit_normaliser(counts: Array) -> Splines:
    """Map each edge to the normal score of the same rank."""
    targets = ndtri(_edge_probabilities(counts))
    slopes, levels = fit_splines(_NORMALISER_KNOTS, _EDGES, targets, _edge_weights(counts))
    pieces = Splines.integrate(_NORMALISER_KNOTS, slopes)
    return Splines(_NORMALISER_KNOTS, pieces, np.arange(len(counts)), levels, np.ones(len(counts)))


def _refit_warp(warp: Splines, counts: Array, sample: MarginSample) -> Splines:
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
    return replace(warp, pieces=pieces, loc=warp.loc + warp.scale * levels)
