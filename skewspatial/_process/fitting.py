"""Fitting and conditioning a process, by the route that suits how its values were observed."""

from typing import Any

from .._typing import Array
from .latent import LatentLikelihood
from .latent_search import condition_latent, find_latent_maxima, settled
from .likelihood import Likelihood
from .observations import is_all_trend
from .posterior import Posterior, condition
from .search import Fit, explore_rivals, find_maximum, finish

_HOPELESS = 5.0  # a family this far behind in log-evidence has under 1% of the weight
_HOPELESS_BY_PILOT = 10.0  # with room for a rough search's error


def find_maxima(rivals: list[Likelihood], *, only_best: bool, **settings: Any) -> list[Fit]:
    """Maximise likelihoods that differ in their warps; return the plausible ones, or the best."""
    observations = rivals[0].observations
    if is_all_trend(observations.design, observations.values):
        fits = [find_maximum(rival, **settings) for rival in rivals]
    elif not observations.are_plain:
        fits = find_latent_maxima(rivals, only_best=only_best, **settings)
    else:
        rough = _within(_HOPELESS_BY_PILOT, explore_rivals(rivals))
        if only_best:
            rough = [max(rough, key=lambda fit: fit.log_evidence)]
        fits = [finish(fit, **settings) for fit in rough]
    return _within(_HOPELESS, fits)


def _within(margin: float, fits: list[Fit]) -> list[Fit]:
    highest = max(fit.log_evidence for fit in fits)
    return [fit for fit in fits if not fit.log_evidence < highest - margin]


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
