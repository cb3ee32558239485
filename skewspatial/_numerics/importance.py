"""A few weighted points that stand for a posterior distribution of low dimension."""

from collections.abc import Callable

import numpy as np
from scipy.special import logsumexp, softmax
from scipy.stats import qmc, t

from .._typing import Array

_DF = 5


def importance_sample(
    log_density: Callable[[Array], float],
    mode: Array,
    information: Array,
    bounds: Array,
    count: int,
) -> tuple[Array, Array]:
    """Return `count` points and log-weights that sum to the density's integral.

    A Student-t proposal starts from the curvature at the mode and adapts once. The points are
    quasi-random and fixed, so a fit needs no seed.
    """
    size = len(mode)
    uniform = qmc.Halton(size, seed=0).random(count // 2 + count)
    standard, centre = t.ppf(np.clip(uniform, 1e-6, 1 - 1e-6), _DF), mode
    covariance = np.linalg.inv(information + 0.1 * np.eye(size))
    for scores in np.split(standard, [count // 2]):
        root = np.linalg.cholesky(covariance)
        points = centre + scores @ root.T
        inside = np.all((points >= bounds[0]) & (points <= bounds[1]), axis=1)
        values = [log_density(x) if ok else -np.inf for x, ok in zip(points, inside, strict=True)]
        weights = values - t.logpdf(scores, _DF).sum(axis=1) + np.log(root.diagonal()).sum()
        if not np.isfinite(weights).any():
            return mode[None], np.array([log_density(mode)])
        share = softmax(weights)
        trust = 1 / (1 + 2 * size * (share @ share))  # grows with the effective sample size
        centre = centre + trust * (share @ points - centre)
        covariance = covariance + trust * (
            (points - centre).T * share @ (points - centre) - covariance
        )
    return points, weights - np.log(count)


def thin(log_weights: Array, count: int) -> tuple[Array, Array]:
    """Resample systematically; return the distinct positions and their weights."""
    cumulative = np.exp(log_weights - logsumexp(log_weights)).cumsum()
    chosen, repeats = np.unique(
        np.searchsorted(cumulative, (np.arange(count) + 0.5) / count), return_counts=True
    )
    return chosen, repeats / count
