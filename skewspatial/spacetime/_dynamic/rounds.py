"""Compiled rounds over η and the few numbers that are tied to it most closely.

Those are the residuals' variance and nugget, the intercept, and the part that all skews share. Each
moves only a little given η. On a small panel many such rounds cost less than the rest of a step.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._process.spectrum import row_misfit
from ..._runtime.compile import compiled_in_order
from ..._typing import Array
from .chain import Chain
from .field import FieldLikelihood, FieldPrior, FieldSampler, sweep_each_time
from .model import DynamicModel, GriddedData, SkewPart

# A round's work is about cells × (series + 50). This much takes as long as a kernel's move.
_WORK_OF_ALL_ROUNDS = 40_000
_WORK_PER_CELL = 50
_MOST_ROUNDS = 16
_N_VARIANCE_ATTEMPTS = 4  # in a round, for each of the two
_WIDEST_LOG_STEP = 3.0  # widths are log-uniform from here down to 1/√(cells)


class _Variances(NamedTuple):
    """The log-variance and the log-nugget, with their priors in the same order.

    `volatility` has one entry for each time, or a single zero for all.
    """

    logarithms: Array
    centres: Array
    precisions: Array
    lows: Array
    highs: Array
    eigenvalues: Array
    volatility: Array


class _Offsets(NamedTuple):
    """What has been added to the intercept and to all skews, and the normal prior of each."""

    added: Array
    prior_precisions: Array
    prior_slopes: Array


# Sums that may be reordered would round one way just after compiling, and another from the cache.
@compiled_in_order
def _misfit(variances: _Variances, squares: Array) -> float:
    """Return minus the residuals' log-density, from their `squares` along the eigenvectors."""
    nugget = math.exp(variances.logarithms[1])
    total = 0.0
    for t in range(len(squares)):
        log_variance = variances.logarithms[0] + variances.volatility[t]
        total += row_misfit(squares[t], variances.eigenvalues, log_variance, nugget)
    return total


@compiled_in_order
def _move_variances(
    rng: np.random.Generator, variances: _Variances, rotated: Array, inverse_stds: Array
) -> None:
    """Move the free ones by random walks, and keep `inverse_stds` in step."""
    n_times, n_series = rotated.shape
    logarithms = variances.logarithms
    n_distinct = len(variances.volatility)
    repeats = n_times // n_distinct
    squares = np.zeros((n_distinct, n_series))
    for t in range(n_times):
        for k in range(n_series):
            squares[t % n_distinct, k] += rotated[t, k] ** 2 / repeats

    log_range = math.log(_WIDEST_LOG_STEP * math.sqrt(rotated.size))
    misfit = _misfit(variances, squares)
    for attempt in range(2 * _N_VARIANCE_ATTEMPTS):
        which = attempt % 2
        old = logarithms[which]
        step = _WIDEST_LOG_STEP * math.exp(-log_range * rng.random()) * rng.standard_normal()
        is_inside = variances.lows[which] <= old + step <= variances.highs[which]
        if variances.precisions[which] == 0 or not is_inside:
            continue
        logarithms[which] = old + step
        proposed_misfit = _misfit(variances, squares)
        cost = variances.precisions[which] * step * (old - variances.centres[which] + step / 2)
        if cost + repeats * (proposed_misfit - misfit) < rng.standard_exponential():
            misfit = proposed_misfit
        else:
            logarithms[which] = old

    nugget = math.exp(logarithms[1])
    for t in range(n_times):
        variance = math.exp(logarithms[0] + variances.volatility[t % n_distinct])
        for k in range(n_series):
            inverse_stds[t, k] = 1 / math.sqrt(variance * variances.eigenvalues[k] + nugget)


@compiled_in_order
def _draw_offsets(
    rng: np.random.Generator,
    offsets: _Offsets,
    likelihood: FieldLikelihood,
    field: Array,
    residuals: Array,
) -> None:
    """Draw additions to the intercept and to all skews together; a gap's residual stays."""
    skews, station, missing, eigenvectors, inverse_stds = likelihood
    n_times, n_series = residuals.shape
    ones = np.zeros((n_times, n_series))
    folded = np.zeros((n_times, n_series))
    for t in range(n_times):
        for series in range(n_series):
            if not missing[t, series]:
                ones[t, series] = 1.0
                folded[t, series] = abs(field[t, station[series]])

    level_precision = offsets.prior_precisions[0]
    skew_precision = offsets.prior_precisions[1]
    level_slope = offsets.prior_slopes[0] - level_precision * offsets.added[0]
    skew_slope = offsets.prior_slopes[1] - skew_precision * offsets.added[1]
    cross_precision = 0.0
    rotated_ones = np.dot(ones, eigenvectors)
    rotated_folded = np.dot(folded, eigenvectors)
    rotated = np.dot(residuals, eigenvectors)
    for t in range(n_times):
        for k in range(n_series):
            weight = inverse_stds[t, k] ** 2
            level_precision += weight * rotated_ones[t, k] ** 2
            skew_precision += weight * rotated_folded[t, k] ** 2
            cross_precision += weight * rotated_ones[t, k] * rotated_folded[t, k]
            level_slope += weight * rotated_ones[t, k] * rotated[t, k]
            skew_slope += weight * rotated_folded[t, k] * rotated[t, k]

    # First the skews' part with the intercept's integrated out, and then that given it.
    regression = cross_precision / level_precision
    precision = skew_precision - regression * cross_precision
    to_skews = (skew_slope - regression * level_slope) / precision
    to_skews += rng.standard_normal() / math.sqrt(precision)
    to_level = level_slope / level_precision - regression * to_skews
    to_level += rng.standard_normal() / math.sqrt(level_precision)

    offsets.added[0] += to_level
    offsets.added[1] += to_skews
    for i in range(len(skews)):
        skews[i] += to_skews
    for t in range(n_times):
        for series in range(n_series):
            residuals[t, series] -= to_level * ones[t, series] + to_skews * folded[t, series]


@compiled_in_order
def _run_rounds(
    rng: np.random.Generator,
    prior: FieldPrior,
    likelihood: FieldLikelihood,
    variances: _Variances,
    offsets: _Offsets,
    field: Array,
    white_field: Array,
    residuals: Array,
    n_rounds: int,
    n_sweeps: int,
) -> None:
    for done in range(1, n_rounds + 1):
        sweep_each_time(rng, prior, likelihood, field, white_field, residuals, n_sweeps)
        rotated = np.dot(residuals, likelihood.eigenvectors)
        _move_variances(rng, variances, rotated, likelihood.inverse_stds)
        if done < n_rounds:  # the whole linear part is drawn after the last
            _draw_offsets(rng, offsets, likelihood, field, residuals)


def _variances(model: DynamicModel, chain: Chain) -> _Variances:
    state = chain.state
    prior = model.gaussian.prior
    entries = slice(state.gaussian.variance_entry, None)
    return _Variances(
        logarithms=state.gaussian.pack()[entries],
        centres=prior.centre[entries],
        precisions=prior.precision[entries],
        lows=prior.low[entries],
        highs=prior.high[entries],
        eigenvalues=chain.spectra.gaussian.eigenvalues,
        volatility=state.volatility if model.gaussian.volatility_prior else np.zeros(1),
    )


def _offsets(model: DynamicModel, skew: SkewPart, chain: Chain) -> _Offsets:
    weights = chain.state.weights
    with_intercept = model.mean.design_precision[0]
    with_all_skews = skew.precision(chain.state.log_variances).sum(axis=0)
    level_slope = with_intercept @ (model.mean.design_mean - weights.design)
    skew_slope = with_all_skews @ (skew.mean_prior.centre - weights.skews)
    return _Offsets(
        added=np.zeros(2),
        prior_precisions=np.array([with_intercept[0], with_all_skews.sum()]),
        prior_slopes=np.array([level_slope, skew_slope]),
    )


def count_rounds(data: GriddedData) -> int:
    """Return how many rounds a step can afford."""
    work = data.values.size * (data.n_series + _WORK_PER_CELL)
    return min(max(_WORK_OF_ALL_ROUNDS // work, 1), _MOST_ROUNDS)


def take_rounds(
    model: DynamicModel, skew: SkewPart, chain: Chain, *, n_rounds: int, n_sweeps: int
) -> None:
    """Take some rounds, each with `n_sweeps` of η."""
    state = chain.state
    # A broad field has a better move than the shifts.
    sampler = FieldSampler(model, skew, chain, shifts=not chain.has_broad_field)
    variances = _variances(model, chain)
    offsets = _offsets(model, skew, chain)
    _run_rounds(
        chain.rng,
        sampler.prior,
        sampler.likelihood(model.data.missing),
        variances,
        offsets,
        state.field,
        sampler.whiten(state.field),
        state.residuals,
        n_rounds,
        n_sweeps,
    )
    log_variance, log_nugget = variances.logarithms
    state.gaussian = state.gaussian._replace(log_variance=log_variance, log_nugget=log_nugget)
    to_level, to_skews = offsets.added
    design = state.weights.design.copy()
    design[0] += to_level
    state.weights = state.weights._replace(design=design, skews=state.weights.skews + to_skews)
