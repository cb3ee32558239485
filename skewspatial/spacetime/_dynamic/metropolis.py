"""A Metropolis-Hastings move of a covariance's parameters, proposed by Fisher scoring."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ..._numerics import linalg
from ..._typing import Array
from .priors import VectorPrior
from .spectra import LocalDensity

# Antithetic and independent proposals mix fastest; short steps get through where scoring is poor.
_AUTOCORRELATIONS = (-0.5, 0.0, 0.0, 0.9)
_CLIMBING_AUTOCORRELATION = 0.6  # a damped scoring step, which does not overshoot from afar
_LONGEST_CLIMB = 1.0  # in any one parameter
_RIDGE = 1e-9  # keeps the curvature positive under a flat prior


class Scored(Protocol):
    """A point of a move, with whatever else the mover wants to keep of it."""

    @property
    def vector(self) -> Array:
        """The packed parameters."""

    @property
    def density(self) -> LocalDensity:
        """Their log-posterior, but for their own prior."""


def _proposal(
    prior: VectorPrior, vector: Array, density: LocalDensity, autocorrelation: float
) -> tuple[Array, Array]:
    """Return the Cholesky factor of the posterior's curvature, and the whitened mean step."""
    free = prior.free
    curvature = density.information + np.diag(prior.precision + _RIDGE)
    factor = linalg.cholesky(curvature[free][:, free], overwrite=True)
    gradient = density.gradient - prior.precision * (vector - prior.centre)
    return factor, (1 - autocorrelation) * linalg.whiten(factor, gradient[free])


def scoring_move[ScoredPoint: Scored](
    rng: np.random.Generator,
    prior: VectorPrior,
    current: ScoredPoint,
    score: Callable[[Array], ScoredPoint],
    is_climbing: bool = False,
) -> ScoredPoint | None:
    """Return the proposal if it is accepted, as any is while climbing from a poor start.

    For a normal posterior the proposal is an autoregression around the mean, and never fails.
    """
    autocorrelation = _CLIMBING_AUTOCORRELATION
    if not is_climbing:
        autocorrelation = _AUTOCORRELATIONS[int(len(_AUTOCORRELATIONS) * rng.random())]
    noise_std = np.sqrt(1 - autocorrelation**2)
    start = current.vector
    try:
        factor, drift = _proposal(prior, start, current.density, autocorrelation)
        noise = rng.standard_normal(len(prior.free))
        step = drift + noise_std * noise
        linalg.apply_factor(factor, step[None], solve=True, transpose=True)
        if is_climbing:
            step /= max(np.abs(step).max() / _LONGEST_CLIMB, 1.0)
        end = start.copy()
        end[prior.free] += step
        log_odds = prior.log_density(end) - prior.log_density(start)
        if log_odds == -np.inf:
            return None
        proposed = score(end)
        return_factor, return_drift = _proposal(prior, end, proposed.density, autocorrelation)
    except np.linalg.LinAlgError:
        return None
    if is_climbing:
        return proposed

    # Hastings's correction: the density of proposing the way back over that of the way there.
    return_noise = (step @ return_factor + return_drift) / noise_std
    log_odds += proposed.density.value - current.density.value
    log_odds += (noise @ noise - return_noise @ return_noise) / 2
    log_odds += np.log(return_factor.diagonal() / factor.diagonal()).sum()
    return proposed if -rng.standard_exponential() < log_odds else None
