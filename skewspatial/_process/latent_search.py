"""Maximising a `LatentLikelihood`: turns of expectation propagation and of Fisher scoring."""

from dataclasses import replace

from scipy.special import ndtri
from scipy.stats import rankdata

from .._numerics.optimize import Maximum, maximise
from .._numerics.stopping import Stop
from .._runtime.progress import progress_bar
from .._typing import Array
from ..warps._family import NO_WARP
from .latent import LatentLikelihood
from .likelihood import Likelihood
from .posterior import Posterior
from .search import Fit, explore, thinned

_SWEEPS_PER_TURN = 2
_MOST_SWEEPS = 100
# Of the sites' moments, in standard deviations.
_ROUGH_MISMATCH = 0.03
_MISMATCH = 0.003
_ROUGH_GAIN = 0.03  # in log-likelihood
_LEAST_GAIN = 1e-5  # the sites' own error hides a smaller one
_ROUGH_TURNS = 25


def find_latent_maxima(
    rivals: list[Likelihood], *, only_best: bool, tol: float, max_iter: int, verbose: int
) -> list[Fit]:
    """Fit likelihoods that differ in their warps, or finish only the best of them."""
    start = explore(_roughly_normal(rivals[0]))
    fits: list[Fit] = []
    for rival in rivals:
        likelihood = LatentLikelihood.of(replace(rival, solver=start.likelihood.solver))
        theta = start.theta
        if fits:  # the sites and the correlation depend little on the warp
            likelihood = replace(likelihood, sites=_latent(fits[-1]).sites)
            theta = fits[-1].theta
        fits.append(_climb_roughly(likelihood, likelihood.start_from(theta)))
    if only_best and len(fits) > 1:
        fits = [max(fits, key=lambda fit: fit.log_evidence)]
    gain = max(tol * len(rivals[0].observations), _LEAST_GAIN)
    return [_climb(_latent(fit), fit.theta, gain, max_iter, verbose) for fit in fits]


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
    """Come near the maximum, with only some of a large sample's terms in the scoring."""
    for n_turns in range(1, _ROUGH_TURNS + 1):  # noqa: B007
        likelihood, mismatch = likelihood.propagated(theta, _ROUGH_MISMATCH, _SWEEPS_PER_TURN)
        pilot = thinned(likelihood)
        reached = maximise(pilot, theta, tol=_ROUGH_GAIN, max_iter=3)
        theta = reached.theta
        if reached.n_iter == 1 and mismatch < _ROUGH_MISMATCH:
            break
    if pilot is not likelihood:
        share = pilot.solver.n_terms / likelihood.solver.n_terms
        reached = replace(
            reached, value=likelihood.value(theta), information=reached.information / share
        )
    return Fit(likelihood, reached)


def _climb(
    likelihood: LatentLikelihood, theta: Array, gain: float, max_iter: int, verbose: int
) -> Fit:
    """Take turns until the sites match, and a whole step promises less than `gain`."""
    stop = Stop.OUT_OF_ITERATIONS
    with progress_bar("propagation", max_iter, verbose) as bar:
        for n_iter in range(1, max_iter + 1):  # noqa: B007
            likelihood, mismatch = likelihood.propagated(theta, _MISMATCH, _SWEEPS_PER_TURN)
            reached = maximise(
                likelihood,
                theta,
                tol=gain,
                max_iter=3 if likelihood.sites.offsets.size else max_iter,
            )
            theta = reached.theta
            bar.update()
            if (
                reached.n_iter == 1
                and mismatch < _MISMATCH
                and reached.stop is not Stop.OUT_OF_ITERATIONS
            ):
                stop = reached.stop
                break
    return Fit(likelihood, Maximum(theta, reached.value, reached.information, n_iter, stop))


def settled(likelihood: LatentLikelihood, theta: Array) -> LatentLikelihood:
    """Return the likelihood with the sites that belong to `theta`."""
    likelihood, _ = likelihood.propagated(theta, _MISMATCH, _MOST_SWEEPS)
    return likelihood


def condition_latent(likelihood: LatentLikelihood, theta: Array) -> tuple[Posterior, float]:
    """Return the posterior at `theta`, and the full log-likelihood at the estimated trend."""
    full = settled(replace(likelihood, restricted=False, penalised=False), theta)
    return likelihood.posterior(theta), full.value(theta)
