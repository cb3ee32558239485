"""Fitting and conditioning a process, by the route that suits how its values were observed."""

from typing import Any

from .._typing import Array
from .latent import LatentLikelihood
from .latent_search import condition_latent, find_latent_maxima, settled
from .likelihood import Likelihood
from .observations import is_all_trend
from .posterior import Posterior, condition
from .search import Fit, explore, find_maximum, finish


def find_maxima(rivals: list[Likelihood], *, only_best: bool, **settings: Any) -> list[Fit]:
    """Maximise likelihoods that differ in their warps, or finish only the best of them."""
    observations = rivals[0].observations
    if not (observations.are_plain or is_all_trend(observations.design, observations.values)):
        return find_latent_maxima(rivals, only_best=only_best, **settings)
    if only_best and len(rivals) > 1:
        rough = max(map(explore, rivals), key=lambda fit: fit.log_evidence)
        return [finish(rough, **settings)]
    return [find_maximum(rival, **settings) for rival in rivals]


def condition_on(likelihood: Likelihood, theta: Array) -> tuple[Posterior, float]:
    """Return the posterior at a maximum, and the full log-likelihood there."""
    if isinstance(likelihood, LatentLikelihood):
        return condition_latent(likelihood, theta)
    return condition(likelihood, theta)


def posterior_and_values(likelihood: Likelihood, theta: Array) -> tuple[Posterior, Array, Array]:
    """Return the posterior at any `theta`, and the mean and the variance of each warped value."""
    if isinstance(likelihood, LatentLikelihood):
        likelihood = settled(likelihood, theta)
        return likelihood.posterior(theta), *likelihood.latent_moments(theta)
    posterior, _ = condition(likelihood, theta)
    (values,) = posterior.values
    return posterior, values, 0 * values
