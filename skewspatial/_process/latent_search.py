"""Maximising a `LatentLikelihood`: turns of expectation propagation and of Fisher scoring."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from .._numerics.optimize import Maximum, maximise
from .._typing import Array
from ..warps._family import NO_WARP
from .latent import LatentLikelihood, WithStandIns
from .likelihood import Likelihood
from .posterior import Posterior
from .search import Fit, explore, thinned

_ROUGH_TURNS = 6
_SWEEPS_PER_TURN = 2
_STEPS_PER_TURN = 2
_MOST_SWEEPS = 50
_ROUGH_GAIN = 0.3  # in log-likelihood
_LEAST_GAIN = 1e-5
_LEAST_GAIN_PER_LIMIT = 2e-6  # the sites' own error hides less
_SETTLED_MISMATCH = 0.003  # of the sites' moments, in standard deviations
_SECANT_MEMORY = 8  # fixed sites overstate the curvature, and it takes many secants to correct it


def find_latent_maxima(
    rivals: list[Likelihood], *, only_best: bool, tol: float, max_iter: int, verbose: int
) -> list[Fit]:
    """Fit likelihoods that differ in their warps, or finish only the best of them."""
    start = explore(_roughly_normal(rivals[0]))
    fits: list[Fit] = []
    for rival in rivals:
        likelihood = LatentLikelihood.of(replace(rival, solver=start.likelihood.solver))
        theta = likelihood.start_from(start.theta, log_total=0.0)
        if fits:  # the sites and the covariance depend little on the warp
            last = _latent(fits[-1])
            likelihood = replace(
                likelihood, unit=last.unit, sites=last.sites, true_values=last.true_values
            )
            theta = likelihood.start_from(fits[-1].theta, log_total=fits[-1].theta[-1])
        fits.append(_climb_roughly(likelihood, theta))
    if only_best and len(fits) > 1:
        fits = [max(fits, key=lambda fit: fit.log_evidence)]
    observations = rivals[0].observations
    settings: dict[str, Any] = {
        "n_inexact": len(observations.inexact),
        "gain": tol * len(observations),
        "max_iter": max_iter,
        "verbose": verbose,
    }
    return [Fit(*climb_with_stand_ins(_latent(fit), fit.theta, **settings)) for fit in fits]


def _latent(fit: Fit) -> LatentLikelihood:
    assert isinstance(fit.likelihood, LatentLikelihood)
    return fit.likelihood


def _roughly_normal(likelihood: Likelihood) -> Likelihood:
    """Return a plain likelihood with about the right correlation, that of the normal scores."""
    values = likelihood.observations.values
    if likelihood.covariances.has_free_total and len(likelihood.observations.design):
        values = ndtri(rankdata(values) / (len(values) + 1))
    else:  # a fixed variance or intercept has the units of the warped values
        values, _ = likelihood.warps.at(likelihood.warps.start).forward(values)
    observations = replace(likelihood.observations, values=values)
    return replace(likelihood, observations=observations, warps=NO_WARP)


def _climb_roughly(likelihood: LatentLikelihood, theta: Array) -> Fit:
    """Come near the maximum by turns, with only some of a large sample's terms in the scoring."""
    for _ in range(_ROUGH_TURNS):
        likelihood = likelihood.settled(theta, _SETTLED_MISMATCH, _SWEEPS_PER_TURN)
        pilot = thinned(likelihood)
        reached = maximise(pilot, theta, tol=_ROUGH_GAIN, max_iter=_STEPS_PER_TURN)
        has_moved = not np.array_equal(reached.theta, theta)
        theta = reached.theta
        if not has_moved:
            break
    likelihood = likelihood.settled(theta, _SETTLED_MISMATCH, _SWEEPS_PER_TURN)
    share = pilot.solver.n_terms / likelihood.solver.n_terms
    value = likelihood.value(theta)
    return Fit(likelihood, Maximum(theta, value, reached.information / share, 0, reached.stop))


@dataclass
class _Propagating[Latent: WithStandIns]:
    """The likelihood with its sites settled at every vector, starting from those of the last."""

    likelihood: Latent
    mismatch: float

    @property
    def bounds(self) -> Array:
        return self.likelihood.bounds

    def scoring(self, theta: Array) -> tuple[float, Array, Array]:
        likelihood = self.likelihood.settled(theta, self.mismatch, _MOST_SWEEPS)
        value, gradient, information = likelihood.scoring(theta)
        if np.isfinite(value):
            self.likelihood = likelihood
        return value, gradient, information


def climb_with_stand_ins[Latent: WithStandIns](
    likelihood: Latent, theta: Array, *, n_inexact: int, gain: float, max_iter: int, verbose: int
) -> tuple[Latent, Maximum]:
    """Climb until a whole step promises less than `gain`, and settle the stand-ins there."""
    gain = max(gain, _LEAST_GAIN, _LEAST_GAIN_PER_LIMIT * n_inexact)
    objective = _Propagating(likelihood, mismatch=np.sqrt(gain / max(n_inexact, 1)))
    # With Vecchia's cavities or with known errors, the gradient is not quite the value's.
    maximum = maximise(
        objective,
        theta,
        tol=gain,
        max_iter=max_iter,
        verbose=verbose,
        memory=_SECANT_MEMORY,
        by_gradient=True,
    )
    likelihood = settled(objective.likelihood, maximum.theta)
    return likelihood, replace(maximum, value=likelihood.value(maximum.theta))


def settled[Latent: WithStandIns](likelihood: Latent, theta: Array) -> Latent:
    """Return the likelihood with the sites that belong to `theta`."""
    return likelihood.settled(theta, _SETTLED_MISMATCH, _MOST_SWEEPS)


def condition_latent(likelihood: LatentLikelihood, theta: Array) -> tuple[Posterior, float]:
    """Return the posterior at `theta`, and the full log-likelihood at the estimated trend."""
    full = settled(replace(likelihood, restricted=False, penalised=False), theta)
    return likelihood.posterior(theta), full.value(theta)
