"""Compiled rounds over η and the few numbers that are tied to it most closely.

Those are the residuals' variance and nugget, the intercept, and the part that all skews share. Each
moves only a little given η. On a small panel many such rounds cost less than the rest of a step.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._runtime.compile import compiled_in_order
from ..._typing import Array
from .chain import Chain
from .field import FieldLikelihood, FieldPrior, FieldSampler, SweptValues, sweep_each_time
from .model import DynamicModel, GriddedData, SkewPart
from .spectra import BlockCovariance

# A round's work is about cells × (series + 50). This much takes as long as a kernel's move.
_WORK_OF_ALL_ROUNDS = 40_000
_WORK_PER_CELL = 50
_MOST_ROUNDS = 8
_FEWEST_ROUNDS_IF_SMALL = 4
_N_VARIANCE_ATTEMPTS = 4  # in a round, for each of the two
_WIDEST_LOG_STEP = 3.0  # widths are log-uniform from here down to 1/√(cells)


class _Variances(NamedTuple):
    """The log-variance and the log-nugget, with their priors in the same order.

    The field's variances along the eigenvectors are `of_field` times the variance. Those and their
    `counts` are as in `BlockCovariance`.
    """

    logarithms: Array
    centres: Array
    precisions: Array
    lows: Array
    highs: Array
    of_field: Array
    counts: Array


class _Offsets(NamedTuple):
    """What has been added to the intercept and to all skews, and the normal prior of each."""

    added: Array
    rotated_ones: Array
    prior_precisions: Array
    prior_slopes: Array


# Sums that may be reordered would round one way just after compiling, and another from the cache.
@compiled_in_order
def _misfit(variances: _Variances, squares: Array) -> float:
    """Return minus the residuals' log-density, from their `squares` along the eigenvectors."""
    variance = math.exp(variances.logarithms[0])
    nugget = math.exp(variances.logarithms[1])
    total = 0.0
    for k in range(len(squares)):
        eigenvalue = variance * variances.of_field[k] + nugget
        total += squares[k] / eigenvalue + variances.counts[k] * math.log(eigenvalue)
    return total / 2


@compiled_in_order
def _move_variances(
    rng: np.random.Generator, variances: _Variances, rotated: Array, inverse_stds: Array
) -> None:
    """Move the free ones by random walks, and keep `inverse_stds` in step."""
    n_blocks, n_times, width = rotated.shape
    n_distinct = inverse_stds.shape[1]
    logarithms = variances.logarithms
    squares = np.zeros(inverse_stds.size)
    for block in range(n_blocks):
        for t in range(n_times):
            start = (block * n_distinct + t % n_distinct) * width
            for k in range(width):
                squares[start + k] += rotated[block, t, k] ** 2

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
        if cost + proposed_misfit - misfit < rng.standard_exponential():
            misfit = proposed_misfit
        else:
            logarithms[which] = old

    variance = math.exp(logarithms[0])
    nugget = math.exp(logarithms[1])
    for k in range(len(squares)):
        inverse_stds.flat[k] = 1 / math.sqrt(variance * variances.of_field[k] + nugget)


@compiled_in_order
def _draw_offsets(
    rng: np.random.Generator, offsets: _Offsets, likelihood: FieldLikelihood, values: SweptValues
) -> None:
    """Draw additions to the intercept and to all skews together; a gap's residual stays."""
    rotated = values.rotated
    inverse_stds = likelihood.inverse_stds
    n_blocks, n_times, width = rotated.shape
    level_precision = offsets.prior_precisions[0]
    skew_precision = offsets.prior_precisions[1]
    level_slope = offsets.prior_slopes[0] - level_precision * offsets.added[0]
    skew_slope = offsets.prior_slopes[1] - skew_precision * offsets.added[1]
    cross_precision = 0.0
    # The two regressors, along the eigenvectors.
    ones = offsets.rotated_ones
    folded = np.zeros(rotated.shape)
    for block in range(n_blocks):
        for t in range(n_times):
            for series in range(width):
                if likelihood.is_seen[block, t, series]:
                    size = abs(values.field[block, t, likelihood.station[block, series]])
                    for k in range(width):
                        folded[block, t, k] += size * likelihood.eigenvectors[block, series, k]
            for k in range(width):
                weight = inverse_stds[block, t % inverse_stds.shape[1], k] ** 2
                of_level = ones[block, t, k]
                of_skews = folded[block, t, k]
                level_precision += weight * of_level**2
                skew_precision += weight * of_skews**2
                cross_precision += weight * of_level * of_skews
                level_slope += weight * of_level * rotated[block, t, k]
                skew_slope += weight * of_skews * rotated[block, t, k]

    # First the skews' part with the intercept's integrated out, and then that given it.
    regression = cross_precision / level_precision
    precision = skew_precision - regression * cross_precision
    to_skews = (skew_slope - regression * level_slope) / precision
    to_skews += rng.standard_normal() / math.sqrt(precision)
    to_level = level_slope / level_precision - regression * to_skews
    to_level += rng.standard_normal() / math.sqrt(level_precision)

    offsets.added[0] += to_level
    offsets.added[1] += to_skews
    for block in range(n_blocks):
        for i in range(likelihood.skews.shape[1]):
            likelihood.skews[block, i] += to_skews
        for t in range(n_times):
            for k in range(width):
                rotated[block, t, k] -= (
                    to_level * ones[block, t, k] + to_skews * folded[block, t, k]
                )


@compiled_in_order
def _run_rounds(
    rng: np.random.Generator,
    prior: FieldPrior,
    likelihood: FieldLikelihood,
    values: SweptValues,
    variances: _Variances,
    offsets: _Offsets,
    n_rounds: int,
    n_sweeps: int,
) -> None:
    for done in range(1, n_rounds + 1):
        sweep_each_time(rng, prior, likelihood, values, n_sweeps)
        _move_variances(rng, variances, values.rotated, likelihood.inverse_stds)
        if done < n_rounds:  # the whole linear part is drawn after the last
            _draw_offsets(rng, offsets, likelihood, values)


def _variances(model: DynamicModel, chain: Chain, covariance: BlockCovariance) -> _Variances:
    parameters = chain.state.gaussian
    prior = model.gaussian.prior
    entries = slice(parameters.variance_entry, None)
    return _Variances(
        logarithms=parameters.pack()[entries],
        centres=prior.centre[entries],
        precisions=prior.precision[entries],
        lows=prior.low[entries],
        highs=prior.high[entries],
        of_field=covariance.of_field.ravel() / math.exp(parameters.log_variance),
        counts=covariance.counts.ravel(),
    )


def _offsets(model: DynamicModel, skew: SkewPart, chain: Chain) -> _Offsets:
    weights = chain.state.weights
    with_intercept = model.mean.design_precision[0]
    with_all_skews = skew.precision(chain.state.log_variances).sum(axis=0)
    level_slope = with_intercept @ (model.mean.design_mean - weights.design)
    skew_slope = with_all_skews @ (skew.mean_prior.centre - weights.skews)
    return _Offsets(
        added=np.zeros(2),
        rotated_ones=model.data.is_seen @ chain.spectra.gaussian.eigenvectors,
        prior_precisions=np.array([with_intercept[0], with_all_skews.sum()]),
        prior_slopes=np.array([level_slope, skew_slope]),
    )


def count_rounds(data: GriddedData) -> int:
    """Return how many rounds a step can afford."""
    work = data.is_seen.size * (data.is_seen.shape[2] + _WORK_PER_CELL)
    return min(max(_WORK_OF_ALL_ROUNDS // work, 1), _MOST_ROUNDS)


def is_small(data: GriddedData) -> bool:
    """Tell whether a step's time goes to calling routines, rather than to their arithmetic."""
    return count_rounds(data) >= _FEWEST_ROUNDS_IF_SMALL


def take_rounds(model: DynamicModel, skew: SkewPart, chain: Chain, n_sweeps: int) -> None:
    """Take the rounds of one step, each with `n_sweeps` of η."""
    state = chain.state
    # A broad field has a better move than the shifts.
    sampler = FieldSampler(model, skew, chain, shifts=not chain.has_broad_field)
    values = sampler.values
    n_rounds = count_rounds(model.data)
    variances = _variances(model, chain, sampler.covariance)
    offsets = _offsets(model, skew, chain)
    _run_rounds(
        chain.rng, sampler.prior, sampler.likelihood, values, variances, offsets, n_rounds, n_sweeps
    )
    state.field = model.data.station_blocks.scatter(values.field)
    state.residuals = chain.spectra.gaussian.rotate_back(values.rotated)
    log_variance, log_nugget = variances.logarithms
    state.gaussian = state.gaussian._replace(log_variance=log_variance, log_nugget=log_nugget)
    to_level, to_skews = offsets.added
    design = state.weights.design.copy()
    design[0] += to_level
    state.weights = state.weights._replace(design=design, skews=state.weights.skews + to_skews)
