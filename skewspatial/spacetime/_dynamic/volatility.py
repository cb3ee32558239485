"""Metropolis moves of the random walk log V_t, and of the variance of its steps.

A move's cost is minus the logarithm of its acceptance ratio.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._runtime.compile import compiled, compiled_in_order
from ..._typing import Array
from .chain import Chain
from .model import GaussianPart
from .priors import ScalarPrior

_LONGEST_REACH_POWER = 0.8  # a tent reaches over at most this power of the number of times
_TENT_WIDTH = 2.0  # of a proposed height, in its approximate posterior standard deviations
_N_CENTRED_MOVES = 3  # of the steps' variance with the path held, which cost almost nothing
_CENTRED_WIDTH = 3.0  # over √(times); about twice the log-variance's standard deviation
_FACTORS_PER_LOGARITHM = 8  # logarithms are slow, and a product of so few cannot overflow


class _VolatilityPath(NamedTuple):
    """log V_t, with minus the log-likelihood of each time, and what that depends on.

    `squares` are those of the residuals along the kernel's eigenvectors. These and the
    `eigenvalues` have a row for each time, padded with zeros.
    """

    log_variances: Array
    misfits: Array
    squares: Array
    eigenvalues: Array
    nugget: float


@compiled_in_order
def _misfit(path: _VolatilityPath, t: int, log_variance: float) -> float:
    """Return minus one time's log-likelihood, but for a term that V_t does not change."""
    variance = math.exp(log_variance)
    total = 0.0
    product = 1.0
    for k in range(path.squares.shape[1]):
        eigenvalue = variance * path.eigenvalues[t, k] + path.nugget
        total += path.squares[t, k] / eigenvalue
        product *= eigenvalue
        if k % _FACTORS_PER_LOGARITHM == _FACTORS_PER_LOGARITHM - 1:
            total += math.log(product)
            product = 1.0
    return (total + math.log(product)) / 2


@compiled
def _try_change(
    rng: np.random.Generator, path: _VolatilityPath, start: int, change: Array, cost: float
) -> bool:
    """Add `change` to the path from `start` on, if the data make up for the prior's `cost`."""
    log_variances = path.log_variances
    misfits = path.misfits
    proposed_misfits = np.empty(len(change))
    for k in range(len(change)):
        t = start + k
        proposed = log_variances[t] + change[k]
        proposed_misfits[k] = _misfit(path, t, proposed)
        cost += proposed_misfits[k] - misfits[t]
    if not cost < rng.standard_exponential():
        return False
    for k in range(len(change)):
        log_variances[start + k] += change[k]
        misfits[start + k] = proposed_misfits[k]
    return True


@compiled
def _move_by_tents(
    rng: np.random.Generator, path: _VolatilityPath, step_precision: float, mean_prior: ScalarPrior
) -> float:
    """Add tents of one step, then of a random longer reach; return the path's new mean."""
    log_variances = path.log_variances
    misfits = path.misfits
    n_times = len(log_variances)
    mean = 0.0
    for t in range(n_times):
        misfits[t] = _misfit(path, t, log_variances[t])
        mean += log_variances[t] / n_times
    long_reach = 2 + int(n_times ** (_LONGEST_REACH_POWER * rng.random()))
    for reach in (1, long_reach):
        information = 2.0 * step_precision / reach + path.squares.shape[1] * reach / 3.0
        width = _TENT_WIDTH / math.sqrt(information)
        first_peak = int(reach * rng.random()) - reach + 1
        for peak in range(first_peak, n_times + reach - 1, reach):
            start = max(peak - reach + 1, 0)
            stop = min(peak + reach, n_times)
            amplitude = width * rng.standard_normal()
            change = np.empty(stop - start)
            shift = 0.0  # of the path's mean
            for t in range(start, stop):
                change[t - start] = amplitude * (1.0 - abs(t - peak) / reach)
                shift += change[t - start] / n_times
            cost = 0.0
            for t in range(max(start, 1), min(stop + 1, n_times)):
                here = change[t - start] if t < stop else 0.0
                before = change[t - start - 1] if t > start else 0.0
                added = here - before  # to the walk's step into time t
                old_step = log_variances[t] - log_variances[t - 1]
                cost += step_precision * added * (old_step + added / 2)
            cost += shift * (mean - mean_prior.centre + shift / 2) / mean_prior.width**2
            if _try_change(rng, path, start, change, cost):
                mean += shift
    return mean


def _prior_cost(prior: ScalarPrior, value: float, change: float) -> float:
    return change * (value - prior.centre + change / 2) / prior.width**2


def _move_step_variance(
    rng: np.random.Generator,
    path: _VolatilityPath,
    mean: float,
    log_variance: float,
    prior: ScalarPrior,
) -> float:
    """Move it with the path held, and then with the path stretched to match; return it."""
    n_times = len(path.log_variances)
    steps = path.log_variances[1:] - path.log_variances[:-1]
    sum_of_squares = float(steps @ steps)
    width = _CENTRED_WIDTH / math.sqrt(n_times + 1.0)
    for _ in range(_N_CENTRED_MOVES):
        change = rng.standard_normal() * width
        added_squares = sum_of_squares * math.exp(-log_variance) * math.expm1(-change)
        cost = _prior_cost(prior, log_variance, change) + (len(steps) * change + added_squares) / 2
        if cost < rng.standard_exponential():
            log_variance += change
    change = rng.standard_normal() * rng.random()
    stretch = (path.log_variances - mean) * math.expm1(change / 2)
    if _try_change(rng, path, 0, stretch, _prior_cost(prior, log_variance, change)):
        log_variance += change
    return log_variance


def move_volatility(gaussian: GaussianPart, chain: Chain) -> None:
    """Move the path of log V_t at every scale, and the variance of its steps."""
    assert gaussian.volatility_prior
    state = chain.state
    spectrum = chain.spectra.gaussian
    mean_prior = gaussian.prior.log_variance
    path = _VolatilityPath(
        log_variances=state.gaussian.log_variance + state.volatility,
        misfits=np.empty(len(state.volatility)),
        squares=spectrum.blocks.by_time(np.square(spectrum.rotate(state.residuals))),
        eigenvalues=spectrum.blocks.by_time(spectrum.eigenvalues[:, None]),
        nugget=float(np.exp(state.gaussian.log_nugget)),
    )
    step_precision = math.exp(-state.log_volatility_variance)
    mean = _move_by_tents(chain.rng, path, step_precision, mean_prior)
    log_step_variance = _move_step_variance(
        chain.rng, path, mean, state.log_volatility_variance, gaussian.volatility_prior
    )
    # The moves ignore the prior's bounds, so all of them are rejected if they end outside.
    mean = path.log_variances.mean()
    if mean_prior.low <= mean <= mean_prior.high:
        state.gaussian = state.gaussian._replace(log_variance=mean)
        state.volatility = path.log_variances - mean
        state.log_volatility_variance = log_step_variance
