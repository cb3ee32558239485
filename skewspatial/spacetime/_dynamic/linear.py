"""Given |η| the model is linear, so states, weights and skews are drawn together."""

import numpy as np

from ..._numerics import linalg
from ..._numerics.kalman import Smoother
from ..._typing import Array
from .chain import Chain
from .model import DynamicModel
from .products import InnerProducts, inner_products
from .unknowns import LinearLogVariances

# Among the vectors of `InnerProducts`.
_VALUES = 0
_REGRESSORS = slice(1, None)
_OVERRELAXATION = -0.7  # nearer to -1 a draw's distance from the mean would change too slowly


def overrelax(scores: Array, chain: Chain) -> Array:
    """Return new standard normal scores, on the far side of zero from the old ones.

    Two blocks that are drawn in turn then cross their joint law in fewer steps (Adler's method).
    """
    noise = chain.rng.standard_normal(scores.shape)
    if chain.is_climbing:  # a poor start is best forgotten
        return noise
    return _OVERRELAXATION * scores + np.sqrt(1 - _OVERRELAXATION**2) * noise


def _weight_prior(model: DynamicModel, log_variances: LinearLogVariances) -> tuple[Array, Array]:
    """Return the mean and the precision of all linear weights."""
    mean = np.zeros(model.n_weights)
    precision = np.zeros((model.n_weights, model.n_weights))
    design = model.design_entries
    mean[design] = model.mean.design_mean
    precision[design, design] = model.mean.design_precision
    if model.mean.has_site_effects:
        effects = model.effect_entries
        precision[effects, effects] = model.mean.effect_precision / np.exp(
            log_variances.site_effects
        )
    if model.skew:
        skews = model.skew_entries
        mean[skews] = model.skew.mean_prior.centre
        precision[skews, skews] = model.skew.precision(log_variances)
    return mean, precision


class LinearPosterior:
    """The normal posterior of the weights and the states.

    `log_marginal` is the log-likelihood with both integrated out, but for the residuals'
    log-determinant and a constant.
    """

    def __init__(
        self, model: DynamicModel, products: InnerProducts, log_variances: LinearLogVariances
    ) -> None:
        equation = model.equation
        step_covariance = np.diag(np.exp(log_variances.states[equation.groups]))
        self._with_loadings = products.with_loadings
        self._smoother = Smoother(
            products.of_loadings,
            equation.transition,
            step_covariance,
            model.mean.initial_covariance,
        )
        # With the states integrated out, what is left is a regression with this Gram matrix.
        gram = products.gram - self._smoother.explained(products.with_loadings)
        prior_mean, prior_precision = _weight_prior(model, log_variances)
        precision = gram[_REGRESSORS, _REGRESSORS] + prior_precision
        self._factor = linalg.cholesky(precision, overwrite=True)
        score = gram[_VALUES, _REGRESSORS] + prior_precision @ prior_mean
        self._white_mean = linalg.whiten(self._factor, score)

        log_det = self._smoother.log_det + linalg.log_determinant(self._factor)
        log_det -= linalg.log_determinant(linalg.cholesky(prior_precision))
        squares = gram[_VALUES, _VALUES] + prior_mean @ prior_precision @ prior_mean
        squares -= self._white_mean @ self._white_mean
        self.log_marginal = -(log_det + squares) / 2

    def scores(self, weights: Array) -> Array:
        """Return the weights' standard normal scores, with the states integrated out."""
        return weights @ self._factor - self._white_mean

    def draw(self, scores: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return the weights with these scores, and states drawn by filtering and sampling back."""
        weights = (self._white_mean + scores)[None]
        linalg.apply_factor(self._factor, weights, solve=True, transpose=True)
        of_values = self._with_loadings[:, _VALUES, None]
        of_regression = weights @ self._with_loadings[:, _REGRESSORS]
        states = self._smoother.draw(of_values - of_regression, rng)
        return weights[0], states[1:, 0]  # the smoother begins a step before the data


def _move_one_variance(
    model: DynamicModel, chain: Chain, products: InnerProducts, current: LinearPosterior
) -> LinearPosterior:
    """Move the next free variance with the linear part integrated out; return the posterior."""
    state = chain.state
    free = model.mean.variance_prior.free
    entry = free[chain.n_steps % len(free)]
    walk = chain.variance_walks[entry]
    vector, log_correction = chain.walk_one(state.log_variances.pack(), chain.variance_walks, entry)
    log_variances = LinearLogVariances.unpack(vector)

    log_odds = log_correction + model.variance_log_prior(log_variances)
    log_odds -= model.variance_log_prior(state.log_variances)
    proposed = current
    if log_odds > -np.inf:
        proposed = LinearPosterior(model, products, log_variances)
    if not chain.accepts(log_odds + proposed.log_marginal - current.log_marginal, walk):
        return current
    state.log_variances = log_variances
    return proposed


def draw_linear_part(model: DynamicModel, chain: Chain) -> None:
    """Draw the weights and the states; first move one of their variances."""
    state = chain.state
    values = model.completed_values(state)
    products = inner_products(model, state, chain.spectra.gaussian, values)
    posterior = LinearPosterior(model, products, state.log_variances)
    if model.skew:
        # The scores are independent of the variances, so they stay while one of those moves.
        scores = overrelax(posterior.scores(np.concatenate(state.weights)), chain)
    else:
        scores = chain.rng.standard_normal(model.n_weights)
    if len(model.mean.variance_prior.free):
        posterior = _move_one_variance(model, chain, products, posterior)
    weights, state.states = posterior.draw(scores, chain.rng)
    state.weights = model.unpack_weights(weights)
    state.residuals = model.residuals_of(values, state)
