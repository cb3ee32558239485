"""One step of the sampler: Gibbs draws, interwoven with moves where those would crawl."""

from typing import NamedTuple

import numpy as np

from .broad_field import is_broad, move_broad_field
from .chain import Chain
from .covariance_moves import (
    move_gaussian_covariance,
    move_skew_kernel,
    walk_gaussian_kernel,
    walk_skew_kernel,
)
from .free_form import move_free_form
from .gaps import redraw_gaps
from .inexact import redraw_inexact
from .linear import draw_linear_part
from .model import DynamicModel, SkewPart
from .rounds import is_small, take_rounds
from .skew_scales import trade_skews_with_field
from .volatility import move_volatility


class _Schedule(NamedTuple):
    """The sweeps of η in a round, and the steps between the moves of each kind; None is never.

    A move costs up to a third of a step, so each is made as often as it pays.
    """

    n_sweeps: int = 1
    linear: int = 1
    trade: int = 1
    gaussian_scoring: int = 1
    gaussian_walk: int | None = None
    skew_scoring: int = 1
    skew_walk: int = 1


_USUAL = _Schedule(n_sweeps=2, skew_walk=2)
# A broad field needs its sweeps too: only they free a time at which its sign changes wrongly.
_BROAD = _Schedule(trade=2, gaussian_scoring=2, skew_scoring=2, skew_walk=2)
_SMALL = _Schedule(linear=2, trade=2, gaussian_scoring=12, gaussian_walk=1, skew_scoring=12)
_SMALL_WARM_UP = _SMALL._replace(gaussian_walk=2, skew_walk=2)  # enough to find the lengths
_N_EXTRA_MOVES = 2  # of a variance of the weights, which needs no new pass over the states


def take_step(model: DynamicModel, chain: Chain) -> None:
    """Update everything, or in a skewed model what is due."""
    chain.n_steps += 1
    if model.data.inexact:
        redraw_inexact(model, chain)
        model = model.made_exact(chain.state)
    if model.data.has_gaps:
        redraw_gaps(model, chain)
    if model.skew:
        _take_skewed_step(model, model.skew, chain)
    else:
        _move_linear_part(model, chain)
        _move_gaussian_part(model, chain)
    if model.gaussian.volatility_prior:
        move_volatility(model.gaussian, chain)


def _move_linear_part(model: DynamicModel, chain: Chain) -> None:
    """Its variances take turns, but on a small panel they would then be the slowest to mix."""
    prior = model.mean.variance_prior
    variances = prior.free.tolist()
    if is_small(model.data):
        of_weights = [entry for entry in variances if entry >= len(prior.states)]
        if model.data.n_times > 1:  # else the states' variances follow their prior, and mix at once
            variances += [entry for entry in variances if entry not in of_weights]
        variances += _N_EXTRA_MOVES * of_weights
    elif variances:
        variances = [variances[chain.n_steps % len(variances)]]
    draw_linear_part(model, chain, variances)


def _move_gaussian_part(model: DynamicModel, chain: Chain) -> None:
    if model.gaussian.free_form:
        move_free_form(model, model.gaussian.free_form, chain)
    elif len(model.gaussian.prior.free):
        move_gaussian_covariance(model, chain)


def _take_skewed_step(model: DynamicModel, skew: SkewPart, chain: Chain) -> None:
    if is_small(model.data):
        schedule = _SMALL_WARM_UP if chain.is_warming_up else _SMALL
    else:
        if chain.is_warming_up:  # later, a choice that follows the state would bias the draws
            chain.has_broad_field = is_broad(model, chain.spectra.field)
        schedule = _BROAD if chain.has_broad_field else _USUAL

    def is_due(interval: int | None) -> bool:
        return interval is not None and (chain.is_climbing or chain.n_steps % interval == 0)

    take_rounds(model, skew, chain, schedule.n_sweeps)
    if chain.has_broad_field:
        move_broad_field(model, chain)
    if is_due(schedule.linear):
        _move_linear_part(model, chain)

    # Only `_move_gaussian_part` knows how to move a kernel that is more than ω's correlation.
    is_plain = not (model.gaussian.free_form or skew.shares_kernel)
    if is_due(schedule.gaussian_scoring) or not is_plain:
        _move_gaussian_part(model, chain)
    if is_due(schedule.gaussian_walk) and is_plain and chain.kernel_walks:
        walk_gaussian_kernel(model, chain)
    if is_due(schedule.skew_scoring):
        move_skew_kernel(skew, chain)
    if is_due(schedule.trade) and skew.is_by_site:
        trade_skews_with_field(skew, chain)
    if is_due(schedule.skew_walk) and chain.skew_kernel_walks:
        walk_skew_kernel(model, skew, chain)


def draw_skew_mean(model: DynamicModel, chain: Chain) -> None:
    """Draw μ_σ given the skews."""
    if not model.skew:
        return
    state = chain.state
    skews = state.weights.skews
    if not model.skew.is_by_site:
        state.skew_mean = skews.item()
        return
    prior = model.skew.mean_prior
    prior_precision = prior.width**-2
    site_precision = np.exp(-state.log_variances.skews)
    precision = len(skews) * site_precision + prior_precision
    mean = (skews.sum() * site_precision + prior.centre * prior_precision) / precision
    state.skew_mean = float(mean + chain.rng.standard_normal() / np.sqrt(precision))
