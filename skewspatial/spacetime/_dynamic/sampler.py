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
from .gaps import redraw_all_gaps
from .inexact import redraw_inexact
from .linear import draw_linear_part
from .model import DynamicModel, SkewPart
from .rounds import count_rounds, take_rounds
from .skew_scales import trade_skews_with_field
from .volatility import move_volatility


class _Schedule(NamedTuple):
    """The sweeps of η in a round, and the steps between the kernels' moves; None is never.

    A kernel's move costs a fifth of a step, so each is made as often as it pays.
    """

    n_sweeps: int
    gaussian_scoring: int
    gaussian_walk: int | None
    skew_scoring: int
    skew_walk: int


_USUAL = _Schedule(n_sweeps=2, gaussian_scoring=1, gaussian_walk=None, skew_scoring=1, skew_walk=2)
_BROAD = _Schedule(n_sweeps=1, gaussian_scoring=2, gaussian_walk=None, skew_scoring=2, skew_walk=2)
_SMALL = _Schedule(n_sweeps=1, gaussian_scoring=8, gaussian_walk=2, skew_scoring=4, skew_walk=2)
_FEWEST_ROUNDS_IF_SMALL = 4


def take_step(model: DynamicModel, chain: Chain) -> None:
    """Update everything, but for the kernels in some steps of a skewed model."""
    chain.n_steps += 1
    if model.data.inexact:
        redraw_inexact(model, chain)
        model = model.made_exact(chain.state)
    if model.skew:
        _take_skewed_step(model, model.skew, chain)
    else:
        if model.data.has_gaps:
            redraw_all_gaps(model, chain)
        draw_linear_part(model, chain)
        _move_gaussian_part(model, chain)
    if model.gaussian.volatility_prior:
        move_volatility(model.gaussian, chain)


def _move_gaussian_part(model: DynamicModel, chain: Chain) -> None:
    if model.gaussian.free_form:
        move_free_form(model, model.gaussian.free_form, chain)
    elif len(model.gaussian.prior.free):
        move_gaussian_covariance(model, chain)


def _take_skewed_step(model: DynamicModel, skew: SkewPart, chain: Chain) -> None:
    n_rounds = count_rounds(model.data)
    is_small = n_rounds >= _FEWEST_ROUNDS_IF_SMALL
    if chain.is_warming_up:  # later, a choice that follows the state would bias the draws
        chain.has_broad_field = not is_small and is_broad(model, chain.spectra.field)
    schedule = _BROAD if chain.has_broad_field else _SMALL if is_small else _USUAL

    def is_due(interval: int | None) -> bool:
        return interval is not None and (chain.is_climbing or chain.n_steps % interval == 0)

    take_rounds(model, skew, chain, n_rounds=n_rounds, n_sweeps=schedule.n_sweeps)
    if chain.has_broad_field:
        move_broad_field(model, chain)
    draw_linear_part(model, chain)

    # Only `_move_gaussian_part` knows how to move a kernel that is more than ω's correlation.
    is_plain = not (model.gaussian.free_form or skew.shares_kernel)
    if is_due(schedule.gaussian_scoring) or not is_plain:
        _move_gaussian_part(model, chain)
    if is_due(schedule.gaussian_walk) and is_plain and chain.kernel_walks:
        walk_gaussian_kernel(model, chain)
    if is_due(schedule.skew_scoring):
        move_skew_kernel(skew, chain)
    if skew.is_by_site:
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
