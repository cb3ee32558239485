"""Given |η| the model is linear, so states, weights and skews are drawn together."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._numerics import linalg
from ..._typing import Array
from .chain import Chain
from .model import DynamicModel
from .products import inner_products
from .state_posterior import StatePosterior
from .unknowns import LinearLogVariances

# Among the vectors of `InnerProducts`.
_VALUES = 0
_REGRESSORS = slice(1, None)


class _WeightPrior(NamedTuple):
    """That of all linear weights; `log_det` is of their covariance, up to a constant."""

    mean: Array
    precision: Array
    log_det: float


def _weight_prior(model: DynamicModel, log_variances: LinearLogVariances) -> _WeightPrior:
    mean = np.zeros(model.n_weights)
    precision = np.zeros((model.n_weights, model.n_weights))
    log_det = 0.0
    design = model.design_entries
    mean[design] = model.mean.design_mean
    precision[design, design] = model.mean.design_precision
    if model.mean.has_site_effects:
        effects = model.effect_entries
        variance = math.exp(log_variances.site_effects)
        precision[effects, effects] = model.mean.effect_precision / variance
        log_det += model.data.n_stations * log_variances.site_effects
    if model.skew:
        skews = model.skew_entries
        mean[skews] = model.skew.mean_prior.centre
        precision[skews, skews] = model.skew.precision(log_variances)
        log_det += model.skew.log_determinant(log_variances)
    return _WeightPrior(mean, precision, log_det)


class LinearPosterior:
    """The normal posterior of the weights, with the `states` integrated out.

    `log_marginal` is the log-likelihood with both integrated out, but for the residuals'
    log-determinant and a constant.
    """

    def __init__(
        self, model: DynamicModel, states: StatePosterior, log_variances: LinearLogVariances
    ) -> None:
        self.states = states
        gram = states.gram
        prior = _weight_prior(model, log_variances)
        precision = gram[_REGRESSORS, _REGRESSORS] + prior.precision
        self._factor = linalg.cholesky(precision, overwrite=True)
        prior_score = prior.precision @ prior.mean
        self._white_mean = linalg.whiten(self._factor, gram[_VALUES, _REGRESSORS] + prior_score)

        log_det = states.log_det + linalg.log_determinant(self._factor) + prior.log_det
        squares = gram[_VALUES, _VALUES] + prior.mean @ prior_score
        squares -= self._white_mean @ self._white_mean
        self.log_marginal = -(log_det + squares) / 2

    def scores(self, weights: Array) -> Array:
        """Return the weights' standard normal scores."""
        return weights @ self._factor - self._white_mean

    def weights(self, scores: Array) -> Array:
        """Return the weights with these scores."""
        weights = (self._white_mean + scores)[None]
        linalg.apply_factor(self._factor, weights, solve=True, transpose=True)
        return weights[0]


def _move_variance(
    model: DynamicModel, chain: Chain, current: LinearPosterior, entry: int
) -> LinearPosterior:
    """Move one variance with the linear part integrated out; return the posterior."""
    state = chain.state
    walk = chain.variance_walks[entry]
    vector, log_correction = chain.walk_one(state.log_variances.pack(), chain.variance_walks, entry)
    log_variances = LinearLogVariances.unpack(vector)

    log_odds = log_correction + model.variance_log_prior(log_variances)
    log_odds -= model.variance_log_prior(state.log_variances)
    proposed = current
    if log_odds > -np.inf:
        states = current.states
        if entry < len(log_variances.states):
            states = StatePosterior(model, states.products, log_variances.states)
        proposed = LinearPosterior(model, states, log_variances)
    if not chain.accepts(log_odds + proposed.log_marginal - current.log_marginal, walk):
        return current
    state.log_variances = log_variances
    return proposed


def draw_linear_part(model: DynamicModel, chain: Chain, variances: Sequence[int]) -> None:
    """Draw the weights and the states; first move these entries of their log-variances."""
    state = chain.state
    values = model.completed_values(state)
    covariance = state.residual_covariance(chain.spectra.gaussian)
    products = inner_products(model, state, covariance, values)
    states = StatePosterior(model, products, state.log_variances.states)
    posterior = LinearPosterior(model, states, state.log_variances)
    if model.skew:
        # The scores are independent of the variances, so they stay while those move.
        scores = chain.overrelax(posterior.scores(np.concatenate(state.weights)))
    else:
        scores = chain.rng.standard_normal(model.n_weights)
    for entry in variances:
        posterior = _move_variance(model, chain, posterior, entry)
    weights = posterior.weights(scores)
    state.states = posterior.states.draw(weights, chain.rng)
    state.weights = model.unpack_weights(weights)
    state.residuals = model.residuals_of(values, state)
