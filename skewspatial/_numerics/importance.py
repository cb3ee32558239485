"""A few weighted points that stand for a posterior distribution of low dimension."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import logsumexp, softmax

from .._typing import Array

_DF = 5  # the proposal's tails must be heavier than the posterior's
_LEAST_INFORMATION = 0.1  # keeps the proposal finite along a flat direction
_LEAST_TAIL_PROBABILITY = 1e-6  # keeps the quantiles finite
# The previous proposal counts as this many draws for each dimension when it is adapted.
_PRIOR_DRAWS_PER_DIMENSION = 2


@dataclass
class _StudentProposal:
    """Independent Student-t variates, moved to `centre` and mixed by a factor of `scale`."""

    centre: Array
    scale: Array

    def weighted_points(
        self, variates: Array, log_density: Callable[[Array], float], bounds: Array
    ) -> tuple[Array, Array]:
        """Return the points of `variates`, and the log-ratios of the density to the proposal."""
        factor = np.linalg.cholesky(self.scale)
        points = self.centre + variates @ factor.T
        lower, upper = bounds
        is_inside = np.all((points >= lower) & (points <= upper), axis=1)
        log_densities = np.full(len(points), -np.inf)
        for row in np.flatnonzero(is_inside):
            log_densities[row] = log_density(points[row])
        log_jacobian = np.log(factor.diagonal()).sum()
        return points, log_densities - stats.t.logpdf(variates, _DF).sum(axis=1) + log_jacobian

    def adapted(self, points: Array, log_weights: Array) -> "_StudentProposal":
        """Move towards the weighted points' moments, as far as their effective number warrants."""
        weights = softmax(log_weights)
        n_prior_draws = _PRIOR_DRAWS_PER_DIMENSION * len(self.centre)
        inverse_effective_size = weights @ weights
        step = 1 / (1 + n_prior_draws * inverse_effective_size)
        centre = self.centre + step * (weights @ points - self.centre)
        deviations = points - centre
        covariance = (deviations.T * weights) @ deviations
        return _StudentProposal(centre, self.scale + step * (covariance - self.scale))


def importance_sample(
    log_density: Callable[[Array], float],
    mode: Array,
    information: Array,
    bounds: Array,
    count: int,
) -> tuple[Array, Array]:
    """Return `count` points, and the logarithms of weights that sum to the density's integral.

    A Student-t proposal starts from the curvature at the mode, and adapts once to a pilot sample
    of half the size. The points are quasi-random and fixed, so a fit needs no seed. If a sample
    has no point of positive density, the mode alone is returned.
    """
    n_dimensions = len(mode)
    n_pilot = count // 2
    uniforms = stats.qmc.Halton(n_dimensions, seed=0).random(n_pilot + count)
    uniforms = np.clip(uniforms, _LEAST_TAIL_PROBABILITY, 1 - _LEAST_TAIL_PROBABILITY)
    variates = stats.t.ppf(uniforms, _DF)

    scale = np.linalg.inv(information + _LEAST_INFORMATION * np.eye(n_dimensions))
    proposal = _StudentProposal(mode, scale)
    points, log_weights = proposal.weighted_points(variates[:n_pilot], log_density, bounds)
    if np.isfinite(log_weights).any():
        proposal = proposal.adapted(points, log_weights)
        points, log_weights = proposal.weighted_points(variates[n_pilot:], log_density, bounds)
    if not np.isfinite(log_weights).any():
        return mode[None], np.array([log_density(mode)])
    return points, log_weights - np.log(count)


def thin(log_weights: Array, count: int) -> tuple[Array, Array]:
    """Resample `count` points systematically; return the distinct positions and their weights."""
    cumulative = np.exp(log_weights - logsumexp(log_weights)).cumsum()
    levels = (np.arange(count) + 0.5) / count
    chosen, repeats = np.unique(np.searchsorted(cumulative, levels), return_counts=True)
    return chosen, repeats / count
