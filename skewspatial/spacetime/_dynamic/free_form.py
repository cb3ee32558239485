"""Moves of a free-form covariance Σ of the Gaussian field, and of its inverse-Wishart prior.

Σ has the prior mean ``V · kernel`` and ``n_stations + 1 + confidence`` degrees of freedom, as in
the model of Le and Zidek. A state holds Σ / V, which the other moves take for the kernel's matrix.
Its conjugate draw needs every station at every time, so the panel is one block.
"""

from typing import NamedTuple

import numpy as np

from ..._numerics import linalg
from ..._typing import Array
from .._le_zidek.hierarchy import MatrixT, ResidualScatter, WishartHierarchy, draw_inverse_wishart
from .chain import Chain
from .metropolis import scoring_move
from .model import DynamicModel, FreeFormPart
from .spectra import BlockCovariance, LocalDensity
from .spectrum import JITTER
from .unknowns import ChainState, CovarianceParameters, FreeForm, WishartParameters

# Le and Zidek's levels are not in this model. At a mean of zero their strength adds a constant.
_ANY_STRENGTH = 1.0


class _ScoredPrior(NamedTuple):
    """Packed `WishartParameters`, with the law and the log-density of the fields under them."""

    vector: Array
    law: MatrixT
    density: LocalDensity


class _ScoredMatrix(NamedTuple):
    """Packed `CovarianceParameters`, with Σ / V and the residuals' covariance and log-density."""

    vector: Array
    matrix: Array
    covariance: BlockCovariance
    density: LocalDensity


def _kernel_matrix(part: FreeFormPart, kernel: Array) -> tuple[Array, Array]:
    """Return the prior mean of Σ / V, and its derivatives in the kernel's parameters."""
    matrix, derivatives = part.family.kernels.differentiate(kernel, part.family.lags)
    return matrix + JITTER * np.eye(len(matrix)), np.reshape(derivatives, (-1, *matrix.shape))


def _wishart_parameters(state: ChainState) -> WishartParameters:
    assert state.free_form
    gaussian = state.gaussian
    return WishartParameters(gaussian.kernel, gaussian.log_variance, state.free_form.log_confidence)


def _draw_scatter(model: DynamicModel, chain: Chain) -> ResidualScatter:
    """Draw the field apart from the noise; return its products, freed of the volatility."""
    state = chain.state
    spectrum = chain.spectra.gaussian
    covariance = state.residual_covariance(spectrum)
    shares = covariance.of_field / covariance.eigenvalues
    rotated = shares * spectrum.rotate(state.residuals)
    rotated += np.sqrt(shares * covariance.nugget) * chain.rng.standard_normal(rotated.shape)
    n_stations = model.data.n_stations
    fields = spectrum.rotate_back(rotated)[:, :n_stations]  # the first series are the stations
    fields *= np.exp(-state.volatility / 2)[:, None]
    return ResidualScatter(
        mean=np.zeros(n_stations),
        mean_product=np.zeros((n_stations, n_stations)),
        squares=fields.T @ fields,
        count=len(fields),
    )


def _score_prior(part: FreeFormPart, scatter: ResidualScatter, vector: Array) -> _ScoredPrior:
    parameters = WishartParameters.unpack(vector)
    variance = np.exp(parameters.log_variance)
    confidence = np.exp(parameters.log_confidence)
    matrix, derivatives = _kernel_matrix(part, parameters.kernel)
    hierarchy = WishartHierarchy(variance * matrix, confidence, _ANY_STRENGTH)
    law = MatrixT(hierarchy, scatter)
    in_scale = variance * confidence * np.concatenate([derivatives, [matrix, matrix]])
    in_df = WishartParameters(np.zeros(len(derivatives)), 0.0, confidence).pack()
    gradient, information = law.scoring(in_scale, in_df)
    return _ScoredPrior(vector, law, LocalDensity(law.log_likelihood(), gradient, information))


def _redraw_matrix(model: DynamicModel, part: FreeFormPart, chain: Chain) -> None:
    """Given the field, move the prior's parameters with Σ integrated out, and then draw Σ."""
    state = chain.state
    scatter = _draw_scatter(model, chain)

    def score(vector: Array) -> _ScoredPrior:
        return _score_prior(part, scatter, vector)

    scored = score(_wishart_parameters(state).pack())
    if len(part.prior.free):
        scored = scoring_move(chain.rng, part.prior, scored, score, chain.is_climbing) or scored
    kernel, log_variance, log_confidence = WishartParameters.unpack(scored.vector)
    posterior = scored.law.posterior
    covariance = draw_inverse_wishart(posterior.df, posterior.scale, chain.rng)
    matrix = covariance / np.exp(log_variance)
    state.gaussian = state.gaussian._replace(kernel=kernel, log_variance=log_variance)
    state.free_form = FreeForm(matrix, log_confidence)
    chain.spectra = chain.spectra._replace(gaussian=model.free_form_spectrum(matrix))


def _move_with_whitened_matrix(model: DynamicModel, part: FreeFormPart, chain: Chain) -> None:
    """Move the kernel, V and the nugget, and let Σ follow its prior mean.

    Σ whitened by that mean is held, and its prior involves none of them. This move is the quick
    one where Σ lies close to the mean, or the noise hides the field.
    """
    state = chain.state
    assert state.free_form
    old_factor = linalg.cholesky(_kernel_matrix(part, state.gaussian.kernel)[0])
    white = _whiten_both_sides(old_factor, state.free_form.matrix)

    def score(vector: Array) -> _ScoredMatrix:
        parameters = CovarianceParameters.unpack(vector)
        mean, mean_derivatives = _kernel_matrix(part, parameters.kernel)
        factor = linalg.cholesky(mean)
        half = white @ factor.T
        matrix = factor @ half
        # A Cholesky factor's relative change is the lower half of the whitened change.
        relative = np.tril(_whiten_both_sides(factor, mean_derivatives))
        relative *= 1 - np.eye(len(factor)) / 2
        from_left = factor @ relative @ half
        spectrum = model.free_form_spectrum(matrix, from_left + from_left.swapaxes(1, 2))
        covariance = parameters.covariance(spectrum, state.volatility)
        return _ScoredMatrix(vector, matrix, covariance, covariance.scoring(state.residuals))

    current = score(state.gaussian.pack())
    moved = scoring_move(chain.rng, model.gaussian.prior, current, score, chain.is_climbing)
    if moved is not None:
        state.gaussian = CovarianceParameters.unpack(moved.vector)
        state.free_form = state.free_form._replace(matrix=moved.matrix)
        chain.spectra = chain.spectra._replace(gaussian=moved.covariance.spectrum)


def _whiten_both_sides(factor: Array, matrices: Array) -> Array:
    return linalg.whiten(factor, linalg.whiten(factor, matrices).swapaxes(-1, -2))


def _trade_nugget_with_diagonal(model: DynamicModel, part: FreeFormPart, chain: Chain) -> None:
    """Pass variance between the nugget and the diagonal of Σ, which the data hardly tell apart."""
    state = chain.state
    assert state.free_form
    old = state.gaussian
    walk = chain.nugget_walk
    new = old._replace(log_nugget=old.log_nugget + walk.width * chain.rng.standard_normal())
    log_odds = model.gaussian.prior.log_density(new.pack())
    log_odds -= model.gaussian.prior.log_density(old.pack())
    if log_odds == -np.inf:
        chain.accepts(log_odds, walk)  # a rejection, from which the width learns
        return

    passed = (np.exp(new.log_nugget) - np.exp(old.log_nugget)) / np.exp(old.log_variance)
    matrix = state.free_form.matrix - passed * np.eye(model.data.n_stations)
    mean, _ = _kernel_matrix(part, old.kernel)
    confidence = np.exp(state.free_form.log_confidence)
    log_odds += _matrix_log_prior(matrix, mean, confidence)
    log_odds -= _matrix_log_prior(state.free_form.matrix, mean, confidence)
    # The likelihood changes only with volatility or replicates.
    spectrum = model.free_form_spectrum(matrix)
    log_odds += new.covariance(spectrum, state.volatility).log_density(state.residuals)
    log_odds -= state.residual_covariance(chain.spectra.gaussian).log_density(state.residuals)
    if chain.accepts(log_odds, walk):
        state.gaussian = new
        state.free_form = state.free_form._replace(matrix=matrix)
        chain.spectra = chain.spectra._replace(gaussian=spectrum)


def _matrix_log_prior(matrix: Array, mean: Array, confidence: float) -> float:
    """Return the terms of the inverse-Wishart log-density that depend on the matrix."""
    try:
        factor = linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return -np.inf
    exponent = 2 * (len(matrix) + 1) + confidence
    trace = confidence * np.vdot(mean, linalg.inverse(factor))
    return -float(exponent * linalg.log_determinant(factor) + trace) / 2


def move_free_form(model: DynamicModel, part: FreeFormPart, chain: Chain) -> None:
    """Update Σ, the parameters of its prior, and the nugget."""
    if len(model.gaussian.prior.free):
        _move_with_whitened_matrix(model, part, chain)
    _redraw_matrix(model, part, chain)
    if model.gaussian.prior.log_nugget.is_free:
        _trade_nugget_with_diagonal(model, part, chain)


def free_form_log_penalty(model: DynamicModel, part: FreeFormPart, chain: Chain) -> float:
    """Estimate what a log-posterior gains if Σ is integrated out, and not held at its draw."""
    state = chain.state
    assert state.free_form
    scatter = _draw_scatter(model, chain)
    integrated = _score_prior(part, scatter, _wishart_parameters(state).pack()).density.value
    factor = linalg.cholesky(np.exp(state.gaussian.log_variance) * state.free_form.matrix)
    squares = np.vdot(linalg.inverse(factor), scatter.squares)
    held = -(scatter.count * linalg.log_determinant(factor) + squares) / 2
    prior = part.log_confidence
    score = (state.free_form.log_confidence - prior.centre) / prior.width if prior.is_free else 0.0
    return float(integrated - held - score**2 / 2)
