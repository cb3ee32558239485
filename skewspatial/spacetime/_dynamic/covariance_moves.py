"""Moves of the two kernels, the variance and the nugget."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from .broad_field import carry_broad_field
from .chain import Chain, RandomWalk, Spectra
from .metropolis import scoring_move
from .model import DynamicModel, SkewPart
from .spectra import LocalDensity
from .unknowns import ChainState, CovarianceParameters

NO_LOG_NUGGET = -100.0  # η has no nugget; this one vanishes in rounding and keeps sums finite


class ScoredCovariance(NamedTuple):
    """Parameters with their kernels' spectra, and their log-posterior but for their own prior."""

    parameters: CovarianceParameters
    spectra: Spectra
    density: LocalDensity

    @property
    def vector(self) -> Array:
        """The packed parameters."""
        return self.parameters.pack()


def field_parameters(kernel: Array) -> CovarianceParameters:
    """Return the parameters of η, which has a variance of one and no nugget."""
    return CovarianceParameters(kernel, log_variance=0.0, log_nugget=NO_LOG_NUGGET)


def move_gaussian_covariance(model: DynamicModel, chain: Chain) -> None:
    """Move the residuals' kernel, variance and nugget. A shared kernel answers to η as well."""
    state = chain.state
    gaussian = model.gaussian
    sharing = model.skew if model.skew and model.skew.shares_kernel else None

    def score_with(parameters: CovarianceParameters, spectra: Spectra) -> ScoredCovariance:
        covariance = parameters.covariance(spectra.gaussian, state.volatility)
        density = covariance.scoring(state.residuals)
        if sharing:
            field_covariance = field_parameters(parameters.kernel).covariance(spectra.field)
            of_field = field_covariance.scoring(state.field)
            kernel = parameters.kernel_entries
            density.gradient[kernel] += of_field.gradient[kernel]
            density.information[kernel, kernel] += of_field.information[kernel, kernel]
            density = density._replace(value=density.value + of_field.value)
        return ScoredCovariance(parameters, spectra, density)

    def score(vector: Array) -> ScoredCovariance:
        parameters = CovarianceParameters.unpack(vector)
        if not gaussian.prior.has_free_kernel:
            return score_with(parameters, chain.spectra)
        kernel = parameters.kernel
        field = sharing.family.decompose(kernel) if sharing else chain.spectra.field
        return score_with(parameters, Spectra(gaussian.family.decompose(kernel), field))

    current = score_with(state.gaussian, chain.spectra)
    moved = scoring_move(chain.rng, gaussian.prior, current, score, chain.is_climbing)
    if moved is not None:
        state.gaussian = moved.parameters
        chain.spectra = moved.spectra
        if sharing:
            state.skew_kernel = moved.parameters.kernel


def move_skew_kernel(skew: SkewPart, chain: Chain) -> None:
    """Move the kernel of η together with a variance of η, which then passes into the skews.

    A field's range and variance are tied closely, so the range alone would move slowly.
    """
    state = chain.state
    skews = state.weights.skews
    skew_precision = skew.precision(state.log_variances)

    def score_with(parameters: CovarianceParameters, spectra: Spectra) -> ScoredCovariance:
        density = parameters.covariance(spectra.field).scoring(state.field)
        # The variance has no prior of its own, but that of the rescaled skews, with a Jacobian.
        rescaled = skews * np.exp(parameters.log_variance / 2)
        deviations = rescaled - skew.mean_prior.centre
        solved = skew_precision @ deviations
        log_prior = (len(skews) * parameters.log_variance - solved @ deviations) / 2
        variance = parameters.variance_entry
        density.gradient[variance] += (len(skews) - solved @ rescaled) / 2
        density.information[variance, variance] += rescaled @ skew_precision @ rescaled / 4
        density = density._replace(value=density.value + log_prior)
        return ScoredCovariance(parameters, spectra, density)

    def score(vector: Array) -> ScoredCovariance:
        parameters = CovarianceParameters.unpack(vector)
        if not skew.prior.has_free_kernel:
            return score_with(parameters, chain.spectra)
        field = skew.family.decompose(parameters.kernel)
        return score_with(parameters, Spectra(chain.spectra.gaussian, field))

    current = score_with(field_parameters(state.skew_kernel), chain.spectra)
    moved = scoring_move(chain.rng, skew.prior, current, score)
    if moved is not None:
        std = np.exp(moved.parameters.log_variance / 2)
        state.weights = state.weights._replace(skews=skews * std)
        state.field /= std
        state.skew_kernel = moved.parameters.kernel
        chain.spectra = moved.spectra


def covariance_log_prior(
    model: DynamicModel, skew: SkewPart, gaussian: CovarianceParameters, skew_kernel: Array
) -> float:
    """Return the log-prior of both kernels, the variance and the nugget."""
    of_field = skew.prior.log_density(field_parameters(skew_kernel).pack())
    return model.gaussian.prior.log_density(gaussian.pack()) + of_field


def walk_gaussian_kernel(model: DynamicModel, chain: Chain) -> None:
    """Move one parameter of the residuals' own kernel, which on few data beats scoring."""
    state = chain.state
    gaussian = model.gaussian
    entry = int(chain.rng.integers(len(chain.kernel_walks)))
    walk = chain.kernel_walks[entry]
    kernel, log_odds = chain.walk_one(state.gaussian.kernel, chain.kernel_walks, entry)
    proposed = replace(state, gaussian=state.gaussian._replace(kernel=kernel))
    log_odds += gaussian.prior.log_density(proposed.gaussian.pack())
    log_odds -= gaussian.prior.log_density(state.gaussian.pack())
    if log_odds == -np.inf:
        chain.accepts(log_odds, walk)  # a rejection, from which the width learns
        return
    spectra = chain.spectra._replace(gaussian=gaussian.family.decompose(kernel))
    _decide(chain, proposed, spectra, log_odds, walk)


def _decide(
    chain: Chain, proposed: ChainState, spectra: Spectra, log_odds: float, walk: RandomWalk
) -> None:
    """Add the residuals' part to the `log_odds` of a proposal, and accept or reject it."""
    state = chain.state
    log_odds += proposed.residual_covariance(spectra.gaussian).log_density(proposed.residuals)
    log_odds -= state.residual_covariance(chain.spectra.gaussian).log_density(state.residuals)
    if chain.accepts(log_odds, walk):
        chain.state = proposed
        chain.spectra = spectra


def walk_skew_kernel(model: DynamicModel, skew: SkewPart, chain: Chain) -> None:
    """Move one parameter of η's kernel and let η follow, which is quick where the skew is weak."""
    state = chain.state
    entry = int(chain.rng.integers(len(chain.skew_kernel_walks)))
    walk = chain.skew_kernel_walks[entry]
    kernel, log_odds = chain.walk_one(state.skew_kernel, chain.skew_kernel_walks, entry)
    gaussian = state.gaussian._replace(kernel=kernel) if skew.shares_kernel else state.gaussian
    log_odds += covariance_log_prior(model, skew, gaussian, kernel)
    log_odds -= covariance_log_prior(model, skew, state.gaussian, state.skew_kernel)
    if log_odds == -np.inf:
        chain.accepts(log_odds, walk)  # a rejection, from which the width learns
        return

    old = chain.spectra
    new = Spectra(
        gaussian=model.gaussian.family.decompose(kernel) if skew.shares_kernel else old.gaussian,
        field=skew.family.decompose(kernel),
    )
    proposed = replace(state, gaussian=gaussian, skew_kernel=kernel)
    if chain.has_broad_field:
        proposed, field_log_odds = carry_broad_field(model, chain, proposed, new)
        log_odds += field_log_odds
    else:  # the whitened η is held
        blocks = model.data.station_blocks
        transport = old.field.power(-0.5) @ new.field.power(0.5)
        proposed.field = blocks.scatter(blocks.gather(state.field) @ transport)
        change = model.skew_term(state) - model.skew_term(proposed)
        proposed.residuals = state.residuals + np.where(model.data.missing, 0.0, change)
    _decide(chain, proposed, new, log_odds, walk)
