"""Importance sampling of a posterior distribution of low dimension."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import logsumexp, softmax, stdtrit

from .._typing import Array

_DF = 5  # the proposal's tails must be heavier than the posterior's
_LOG_CONSTANT = float(stats.t.logpdf(0.0, _DF))
_PILOT_SHARE = 0.4
_LEAST_INFORMATION = 0.1  # keeps the proposal finite along a flat direction
_LEAST_TAIL_PROBABILITY = 1e-6  # keeps the quantiles finite
# The previous proposal counts as this many draws for each dimension when it is adapted.
_PRIOR_DRAWS_PER_DIMENSION = 2


@dataclass
class _StudentProposal:
    """Independent Student-t variates, moved to `centre` and mixed by a factor of `scale`."""

    centre: Array
    scale: Array

    def points(self, variates: Array) -> Array:
        """Return the points that some variates stand for."""
        return self.centre + variates @ np.linalg.cholesky(self.scale).T

    def log_density(self, points: Array) -> Array:
        """Return the proposal's log-density."""
        factor = np.linalg.cholesky(self.scale)
        variates = np.linalg.solve(factor, (points - self.centre).T)
        log_densities = _LOG_CONSTANT - (_DF + 1) / 2 * np.log1p(variates**2 / _DF)
        return log_densities.sum(axis=0) - np.log(factor.diagonal()).sum()

    def adapted(self, points: Array, log_weights: Array) -> _StudentProposal:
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

    A Student-t proposal starts from the curvature at the mode, and adapts once to a pilot sample.
    Both samples count, as draws from a mixture of the two proposals. The points are quasi-random
    and fixed, so a fit needs no seed. If the pilot finds no density, the mode alone is returned.
    """
    n_dimensions = len(mode)
    n_pilot = round(_PILOT_SHARE * count)
    uniforms = stats.qmc.Halton(n_dimensions, seed=0).random(count)
    uniforms = np.clip(uniforms, _LEAST_TAIL_PROBABILITY, 1 - _LEAST_TAIL_PROBABILITY)
    variates = stdtrit(_DF, uniforms)

    def inside_bounds(points: Array) -> Array:
        lower, upper = bounds
        values = np.full(len(points), -np.inf)
        for row in np.flatnonzero(np.all((points >= lower) & (points <= upper), axis=1)):
            values[row] = log_density(points[row])
        return values

    scale = np.linalg.inv(information + _LEAST_INFORMATION * np.eye(n_dimensions))
    first = _StudentProposal(mode, scale)
    pilot = first.points(variates[:n_pilot])
    pilot_densities = inside_bounds(pilot)
    if not np.isfinite(pilot_densities).any():
        return mode[None], np.array([log_density(mode)])
    second = first.adapted(pilot, pilot_densities - first.log_density(pilot))
    later = second.points(variates[n_pilot:])

    points = np.vstack([pilot, later])
    log_intensities = np.logaddexp(
        np.log(n_pilot) + first.log_density(points),
        np.log(count - n_pilot) + second.log_density(points),
    )
    log_weights = np.append(pilot_densities, inside_bounds(later)) - log_intensities
    # One point far out in a tail must not take over: no weight exceeds √count times the mean.
    return points, np.minimum(log_weights, logsumexp(log_weights) - np.log(count) / 2)
