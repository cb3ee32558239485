"""One step of the sampler: Gibbs draws, interwoven with moves where those would crawl."""

import numpy as np

from .chain import Chain
from .covariance_moves import move_gaussian_covariance, move_skew_kernel, move_whitened_skew_kernel
from .field import FieldSampler
from .free_form import move_free_form
from .gaps import redraw_all_gaps
from .inexact import redraw_inexact
from .linear import draw_linear_part
from .model import DynamicModel
from .skew_scales import trade_skews_with_field
from .volatility import move_volatility

_N_SWEEPS = 2  # of η in a step; a sweep costs little beside the linear part


def take_step(model: DynamicModel, chain: Chain) -> None:
    """Update everything once."""
    chain.n_steps += 1
    if model.data.inexact:
        redraw_inexact(model, chain)
        model = model.made_exact(chain.state)
    skew = model.skew
    if skew:
        FieldSampler(model, skew, chain).sweep(chain.state, model.data.missing, _N_SWEEPS)
    elif model.data.has_gaps:
        redraw_all_gaps(model, chain)
    draw_linear_part(model, chain)
    if model.gaussian.free_form:
        move_free_form(model, model.gaussian.free_form, chain)
    elif len(model.gaussian.prior.free):
        move_gaussian_covariance(model, chain)
    if skew:
        move_skew_kernel(skew, chain)
        if skew.is_by_site:
            trade_skews_with_field(skew, chain)
        # The linear part moves a variance on the even steps.
        if chain.n_steps % 2 == 1 and skew.family.kernels.size:
            move_whitened_skew_kernel(model, skew, chain)
    if model.gaussian.volatility_prior:
        move_volatility(model.gaussian, chain)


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
