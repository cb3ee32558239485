"""A few weighted points that integrate smooth functions almost as a large weighted sample does.

They are chosen one by one to lower the maximum mean discrepancy under a Gaussian kernel, as in
Huszár and Duvenaud, *Optimally-Weighted Herding is Bayesian Quadrature*, but with weights that are
not negative. A dozen are as good as four dozen resampled points.
"""

import numpy as np
from scipy.linalg import block_diag, solve_triangular
from scipy.optimize import nnls
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, softmax

from .._typing import Array

_MOST_CHOSEN_SINGLY = 32  # the cost grows as the cube, and so many resampled points serve
_LEAST_RELATIVE_WEIGHT = 1e-6  # of a candidate; the density hardly supports the others
_UNWEIGHTED_SHARE = 0.05  # of the spread, for weights that rest on too few points to give one
_JITTER = 1e-9


def representatives(samples: list[tuple[Array, Array]], count: int) -> tuple[Array, Array]:
    """Choose at most `count` points; return their positions and weights, which sum to one.

    Each sample is points, as rows, with their log-weights. The samples may lie in different spaces,
    and positions count through them all.
    """
    log_weights = np.concatenate([own for _, own in samples])
    if count > _MOST_CHOSEN_SINGLY:
        return _resampled(log_weights, count)
    weights = softmax(log_weights)
    is_candidate = weights > _LEAST_RELATIVE_WEIGHT * weights.max()
    similarity = block_diag(*(_similarity(*sample) for sample in samples))
    chosen, shares = _herded(similarity, weights, is_candidate, count)
    # Each sample that has a point keeps its own weight.
    sample_of = np.repeat(np.arange(len(samples)), [len(own) for _, own in samples])
    own = sample_of[chosen]
    shares *= np.bincount(sample_of, weights)[own] / np.bincount(own, shares)[own]
    return chosen, shares / shares.sum()


def _resampled(log_weights: Array, count: int) -> tuple[Array, Array]:
    """Resample systematically."""
    cumulative = np.exp(log_weights - logsumexp(log_weights)).cumsum()
    levels = (np.arange(count) + 0.5) / count
    chosen, repeats = np.unique(np.searchsorted(cumulative, levels), return_counts=True)
    return chosen, repeats / count


def _similarity(points: Array, log_weights: Array) -> Array:
    """Return a Gaussian kernel's matrix, about as wide as the weighted points' cloud."""
    n_points, n_dimensions = points.shape
    if not np.isfinite(log_weights).any():
        return np.eye(n_points)
    weights = softmax(log_weights)
    deviations = points - weights @ points
    spread = (deviations.T * (weights + _UNWEIGHTED_SHARE / n_points)) @ deviations
    root = np.linalg.cholesky(spread + _JITTER * np.eye(n_dimensions))
    white = solve_triangular(root, deviations.T, lower=True).T
    return np.exp(-cdist(white, white, "sqeuclidean") / (2 * max(n_dimensions, 1)))


def _herded(
    similarity: Array, weights: Array, is_candidate: Array, count: int
) -> tuple[Array, Array]:
    """Add whichever point closes most of the discrepancy, and weigh all anew."""
    wanted = similarity @ weights
    shortfall = wanted
    novelty = np.ones(len(weights))  # what the chosen points leave unexplained of each
    chosen = np.empty(0, np.intp)
    shares = np.empty(0)
    for _ in range(count):
        is_useful = is_candidate & (shortfall > 0) & (novelty > 10 * _JITTER)
        if not is_useful.any():
            break
        useful = np.flatnonzero(is_useful)
        best = useful[np.argmax(shortfall[useful] ** 2 / novelty[useful])]
        chosen = np.append(chosen, best)
        root = _root(similarity, chosen)
        shares, _ = nnls(root.T, solve_triangular(root, wanted[chosen], lower=True))
        chosen = chosen[shares > 0]
        shares = shares[shares > 0]
        shortfall = wanted - shares @ similarity[chosen]
        explained = solve_triangular(_root(similarity, chosen), similarity[chosen], lower=True)
        novelty = 1 - np.square(explained).sum(axis=0)
    return chosen, shares


def _root(similarity: Array, chosen: Array) -> Array:
    return np.linalg.cholesky(similarity[np.ix_(chosen, chosen)] + _JITTER * np.eye(len(chosen)))
