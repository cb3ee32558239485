"""Each site among its neighbours: positions when none are given, and local correlations."""

import numpy as np
from sklearn.utils.extmath import randomized_svd

from .._runtime.compile import compiled
from .._typing import Array
from ._sites import column_blocks, standardised

_MOST_ANCHORS = 2000


def spread_sites(n_sites: int, most: int) -> Array:
    """Return all sites or a fixed random choice; a stride could pick a few columns of a grid."""
    return np.sort(np.random.default_rng(0).permutation(n_sites)[:most])


def principal_patterns(X: Array, sites: Array, count: int) -> tuple[Array, Array, Array]:
    """Return some positions in `sites`, and their leading patterns in time and in space."""
    anchors = spread_sites(len(sites), _MOST_ANCHORS)
    values = standardised(X, sites[anchors])
    if not count:
        return anchors, np.empty((len(X), 0)), np.empty((0, len(anchors)))
    in_time, _, in_space = randomized_svd(values, min(count, *values.shape), random_state=0)
    return anchors, in_time, in_space


def similarity_points(X: Array, sites: Array) -> Array:
    """Place sites without coordinates so that those with similar series are close."""
    in_time = principal_patterns(X, sites, 32 if len(sites) <= _MOST_ANCHORS else 8)[1]
    parts = column_blocks(len(X), len(sites))
    return np.concatenate([standardised(X, sites[part]).T @ in_time for part in parts])


@compiled
def local_correlations(series: Array, groups: Array) -> Array:
    """Correlate the centred series in each group, every pair over the times it shares.

    An index of −1 pads a group with an independent variable.
    """
    size, n_times = groups.shape[1], series.shape[1]
    result = np.empty((len(groups), size, size))
    values, seen = np.empty((size, n_times)), np.empty((size, n_times))
    for g in range(len(groups)):
        n_missing = 0
        for a in range(size):
            row, weight = series[groups[g, a]], 1.0 * (groups[g, a] >= 0)
            for t in range(n_times):
                gap = row[t] != row[t]
                values[a, t] = 0.0 if gap else weight * row[t]
                n_missing += gap
        products = np.dot(values, values.T)
        squares = np.empty((size, size))
        if n_missing:
            for a in range(size):
                for t in range(n_times):
                    seen[a, t] = not np.isnan(series[groups[g, a], t])
                    values[a, t] *= values[a, t]
            squares = np.dot(values, seen.T)
        else:
            for a in range(size):
                for b in range(size):
                    squares[a, b] = products[a, a]
        for a in range(size):
            for b in range(size):
                result[g, a, b] = products[a, b] / np.sqrt(squares[a, b] * squares[b, a] + 1e-300)
            result[g, a, a] = 1.0
    return result


def repair(correlations: Array) -> Array:
    """Make pairwise correlations positive definite; a negative eigenvalue gives their noise."""
    values, vectors = np.linalg.eigh(correlations)
    values = np.maximum(values, np.maximum(-values[:, :1], 1e-6))
    vectors *= np.sqrt(values)[:, None]
    vectors /= np.linalg.norm(vectors, axis=2, keepdims=True)
    return vectors @ vectors.transpose(0, 2, 1)
