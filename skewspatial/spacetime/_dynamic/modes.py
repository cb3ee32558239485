"""Starting the chains in the posterior's main mode.

A skewed model can have modes that no chain leaves although they hold no mass. So twice as many
chains set out as are wanted, and only those near the highest go on. A small panel's modes are
shallow, so it needs no spare chains.
"""

import copy
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._numerics.annealing import annealing_ladder
from ..._runtime.parallel import Shared, parallel_map
from ..._runtime.random import stream
from .chain import Chain, new_chain
from .covariance_moves import covariance_log_prior
from .field import FieldSampler, sweep_each_time
from .free_form import free_form_log_penalty
from .linear import LinearPosterior
from .model import DynamicModel
from .products import inner_products
from .rounds import is_small
from .sampler import take_step
from .state_posterior import StatePosterior

_LEAST_WARMUP = 100  # a third of a shorter one does not bring a chain to its mode
_FEWEST_PILOTS = 4  # both signs of the skew, each at a short and a long range
_MARGIN = 20.0  # of the log-posterior; about three times the scatter of its estimate in one mode
_N_ANNEALING_STEPS = 99  # each way; they give that scatter


class _Pilot(NamedTuple):
    chain: Chain
    log_posterior: float


def estimate_log_posterior(model: DynamicModel, chain: Chain) -> float:
    """Estimate the log-posterior of a skewed chain's kernels and variances, up to a constant.

    The linear part is integrated out exactly, and η by annealing to its prior and back.
    """
    skew = model.skew
    assert skew
    state = chain.state
    sampler = FieldSampler(model, skew, chain)
    covariance = sampler.covariance

    products = inner_products(model, state, covariance, model.completed_values(state))
    states = StatePosterior(model, products, state.log_variances.states)
    value = LinearPosterior(model, states, state.log_variances).log_marginal
    value -= covariance.log_determinant() / 2
    value += model.variance_log_prior(state.log_variances)
    value += covariance_log_prior(model, skew, state.gaussian, state.skew_kernel)
    if model.gaussian.free_form:
        value += free_form_log_penalty(model, model.gaussian.free_form, chain)

    def misfit() -> float:
        rotated = sampler.values.rotated
        return float(np.vdot(rotated, rotated / covariance.eigenvalues)) / 2

    # Replace the log-likelihood at this η by its integral over the inverse temperature.
    value += misfit()
    precision = np.average(1 / covariance.eigenvalues, weights=covariance.counts)
    data_precision = np.mean(model.station_skews(state) ** 2) * precision
    ladder = annealing_ladder(1 + data_precision, _N_ANNEALING_STEPS)
    likelihood = sampler.likelihood._replace(is_seen=model.data.blocks.is_cell)  # gaps as drawn
    for previous, inverse_temperature in pairwise([*ladder[::-1], *ladder[1:]]):
        value -= abs(inverse_temperature - previous) * misfit() / 2  # the mean of both ways
        inverse_stds = likelihood.inverse_stds * inverse_temperature**0.5
        tempered = likelihood._replace(inverse_stds=inverse_stds)
        sweep_each_time(chain.rng, sampler.prior, tempered, sampler.values, 1)
    return float(value)


def _run_pilot(model: DynamicModel, seed: int, number: int, n_warmup: int) -> _Pilot:
    chain = new_chain(model, stream(seed, number), n_warmup, number)
    for _ in range(n_warmup // 3):
        take_step(model, chain)
    return _Pilot(chain, estimate_log_posterior(model, chain))


def start_chains(
    model: DynamicModel, *, n_chains: int, n_warmup: int, seed: int, n_jobs: int | None
) -> list[Chain]:
    """Return chains that may be part of the way through their warm-up."""
    if not model.skew or n_warmup < _LEAST_WARMUP:
        return [new_chain(model, stream(seed, k), n_warmup, k) for k in range(n_chains)]
    shared = Shared(model)
    n_pilots = max(n_chains if is_small(model.data) else 2 * n_chains, _FEWEST_PILOTS)
    tasks = [(shared, seed, number, n_warmup) for number in range(n_pilots)]
    pilots = parallel_map(_run_pilot, tasks, n_jobs, "processes")
    pilots.sort(key=lambda pilot: -pilot.log_posterior)
    lowest = pilots[0].log_posterior - _MARGIN
    best = [pilot.chain for pilot in pilots if not pilot.log_posterior < lowest]  # never none
    chains = [copy.deepcopy(best[k % len(best)]) for k in range(n_chains)]
    for k, chain in enumerate(chains):
        chain.rng = stream(seed, k, 1)
    return chains
