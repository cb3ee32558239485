"""Each site among its neighbours: positions when none are given, and local correlations."""

import numpy as np
from sklearn.utils.extmath import randomized_svd

from .._runtime.compile import compiled
from .._runtime.filters import swaps_filters
from .._typing import Array
from ._sites import column_blocks, standardised

_MOST_ANCHORS = 2000  # sites; so many show the leading patterns of any field
# The dimension of the space of similar series. Trees find neighbours slowly in many dimensions.
_N_PATTERNS = 32
_N_PATTERNS_OF_LARGE_FIELD = 8
_ENOUGH_SHARED = 30.0  # times, for the correlation of a pair to stand alone
_LEAST_EIGENVALUE = 1e-6  # of a repaired correlation matrix


def spread_sites(n_sites: int, most: int) -> Array:
    """Return all sites or a fixed random choice; a stride could pick a few columns of a grid."""
    return np.sort(np.random.default_rng(0).permutation(n_sites)[:most])


def principal_patterns(X: Array, sites: Array, count: int) -> tuple[Array, Array, Array]:
    """Return some positions in `sites`, and their leading patterns in time and in space."""
    anchors = spread_sites(len(sites), _MOST_ANCHORS)
    if count == 0:
        return anchors, np.empty((len(X), 0)), np.empty((0, len(anchors)))
    values = standardised(X, sites[anchors])
    decompose = swaps_filters(randomized_svd)
    in_time, _, in_space = decompose(values, min(count, *values.shape), random_state=0)
    return anchors, in_time, in_space


def similarity_points(X: Array, sites: Array) -> Array:
    """Place sites without coordinates so that those with similar series are close."""
    n_patterns = _N_PATTERNS if len(sites) <= _MOST_ANCHORS else _N_PATTERNS_OF_LARGE_FIELD
    _, in_time, _ = principal_patterns(X, sites, n_patterns)
    parts = column_blocks(len(X), len(sites))
    return np.concatenate([standardised(X, sites[part]).T @ in_time for part in parts])


@compiled
def _borrow_for_brief_pairs(correlations: Array, sites: Array, n_shared: Array) -> None:
    """Move the pairs that share few times, or none, towards the mean of the group's others."""
    enough = min(_ENOUGH_SHARED, n_shared.max() / 2)
    total = 0.0
    total_weight = 1e-300
    for a in range(len(sites)):
        for b in range(a):
            if min(sites[a], sites[b]) >= 0:
                total += n_shared[a, b] * correlations[a, b]
                total_weight += n_shared[a, b]
    for a in range(len(sites)):
        for b in range(len(sites)):
            if a != b and min(sites[a], sites[b]) >= 0 and n_shared[a, b] < enough:
                borrowed = 1 - n_shared[a, b] / enough
                correlations[a, b] += borrowed * (total / total_weight - correlations[a, b])


@compiled
def local_correlations(series: Array, groups: Array) -> Array:
    """Correlate the centred series in each group, every pair over the times it shares.

    An index of −1 pads a group with an independent variable.
    """
    n_groups, size = groups.shape
    n_times = series.shape[1]
    correlations = np.empty((n_groups, size, size))
    values = np.empty((size, n_times))  # zero in gaps and in padding
    observed = np.empty((size, n_times))  # one or zero, so that BLAS can sum over shared times
    for group in range(n_groups):
        n_missing = 0
        for a in range(size):
            site = groups[group, a]
            row = series[site]
            for t in range(n_times):
                is_gap = np.isnan(row[t])
                values[a, t] = 0.0 if is_gap or site < 0 else row[t]
                n_missing += 1 if is_gap else 0
        products = np.dot(values, values.T)

        # squares[a, b] is a's sum of squares over the times at which b is observed.
        if n_missing:
            for a in range(size):
                row = series[groups[group, a]]
                for t in range(n_times):
                    observed[a, t] = 0.0 if np.isnan(row[t]) else 1.0
                    values[a, t] *= values[a, t]
            squares = np.dot(values, observed.T)
        else:
            squares = np.empty((size, size))
            for a in range(size):
                for b in range(size):
                    squares[a, b] = products[a, a]

        for a in range(size):
            for b in range(size):
                norm = np.sqrt(squares[a, b] * squares[b, a] + 1e-300)
                correlations[group, a, b] = products[a, b] / norm
            correlations[group, a, a] = 1.0
        if n_missing:
            _borrow_for_brief_pairs(
                correlations[group], groups[group], np.dot(observed, observed.T)
            )
    return correlations


def repair(correlations: Array) -> Array:
    """Make matrices of pairwise correlations positive definite.

    A negative eigenvalue shows the size of the noise, so no eigenvalue is left below that size.
    """
    eigenvalues, root = np.linalg.eigh(correlations)
    smallest = eigenvalues[:, :1]
    floor = np.maximum(-smallest, _LEAST_EIGENVALUE)
    root *= np.sqrt(np.maximum(eigenvalues, floor))[:, None]
    root /= np.linalg.norm(root, axis=2, keepdims=True)  # for a unit diagonal
    return root @ root.transpose(0, 2, 1)
