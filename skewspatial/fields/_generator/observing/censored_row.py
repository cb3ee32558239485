"""The values of one time that lie on a bound: their chance, and their means beyond it.

Each site looks at its stencil alone, whose innovations are taken as normal. A neighbour on a bound
is taken in by matching the mean and variance, after Mendell and Elston.
"""

import math

import numpy as np

from ...._numerics.variates import normal_tail
from ...._runtime.compile import compiled
from ...._typing import Array

_LEAST_VARIANCE = 1e-12


@compiled
def truncate(mean: float, variance: float, edge: float, side: int) -> tuple[float, float, float]:
    """Return a normal value's log-chance to lie beyond `edge`, and its mean and variance there."""
    std = math.sqrt(max(variance, _LEAST_VARIANCE))
    z = side * (mean - edge) / std
    log_scaled_chance, ratio = normal_tail(z)
    narrowing = max(1.0 - ratio * (ratio + z), 0.0)
    return log_scaled_chance - 0.5 * z * z, mean + side * std * ratio, std * std * narrowing


@compiled
def condition_on_bounds(
    members: Array, correlations: Array, shocks: Array, sides: Array, n_known: int
) -> tuple[float, float]:
    """Return the mean and variance of a standardised innovation, given the others in its stencil.

    `shocks` holds the edges of those on a bound. Of these, only the first `n_known` sites count.
    """
    covariance = correlations.copy()
    gains = np.empty(len(members))
    mean = np.zeros(len(members))
    for wants_censored in (False, True):  # the exact updates come first
        for k in range(1, len(members)):
            site = members[k]
            is_censored = sides[site] != 0
            if np.isnan(shocks[site]) or is_censored != wants_censored:
                continue
            if is_censored and site >= n_known:
                continue
            variance = max(covariance[k, k], _LEAST_VARIANCE)
            new_mean = shocks[site]
            new_variance = 0.0
            if is_censored:
                _, new_mean, new_variance = truncate(mean[k], variance, shocks[site], sides[site])
            shift = new_mean - mean[k]
            for a in range(len(members)):
                gains[a] = covariance[k, a] / variance
            for a in range(len(members)):
                mean[a] += gains[a] * shift
                for b in range(len(members)):
                    covariance[a, b] -= gains[a] * gains[b] * (variance - new_variance)
    return mean[0], covariance[0, 0]
