"""Each site among its neighbours: positions when none are given, and local correlations."""

from typing import Any

import numpy as np
from sklearn.utils.extmath import randomized_svd

from .._numerics.floats import TINY
from .._runtime.filters import swaps_filters
from .._runtime.parallel import blocks
from .._typing import Array
from ._sites import column_blocks, standardised

_MOST_ANCHORS = 2000  # sites; so many show the leading patterns of any field
# The dimension of the space of similar series. Trees find neighbours slowly in many dimensions.
_N_PATTERNS = 32
_N_PATTERNS_OF_LARGE_FIELD = 8
_ENOUGH_SHARED = 30.0  # times, for the correlation of a pair to stand alone
_GROUPS_PER_BATCH = 32
_GAIN_OF_ONE_PRODUCT = 3  # a large product takes so much less time per entry than small ones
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


def _sum_products(first: Array, second: Array, members: Array) -> Array:
    """Return each group's sums over time, of a member in `first` times a member in `second`."""
    if len(first) ** 2 <= _GAIN_OF_ONE_PRODUCT * members.size * members.shape[1]:
        return np.asarray(np.dot(first, second.T)[members[:, :, None], members[:, None, :]])
    products = np.empty((*members.shape, members.shape[1]))
    for rows, product in zip(members, products, strict=True):
        own = first[rows]
        other = own if second is first else second[rows]
        np.dot(own, other.T, out=product)  # unlike matmul, it releases the GIL however small
    return products


def _borrow_for_brief_pairs(correlations: Array, is_site: Array, n_shared: Array) -> None:
    """Move the pairs that share few times, or none, towards the mean of the group's others."""
    each_group: dict[str, Any] = {"axis": (1, 2), "keepdims": True}
    is_pair = is_site[:, :, None] & is_site[:, None, :] & ~np.eye(is_site.shape[1], dtype=bool)
    weights = is_pair * n_shared
    mean = (weights * correlations).sum(**each_group) / (weights.sum(**each_group) + TINY)
    enough = np.minimum(_ENOUGH_SHARED, n_shared.max(**each_group) / 2)
    borrowed = is_pair * np.maximum(enough - n_shared, 0.0) / (enough + TINY)
    correlations += borrowed * (mean - correlations)


def _correlate_batch(series: Array, groups: Array) -> Array:
    sites, members = np.unique(groups, return_inverse=True)
    members = members.reshape(groups.shape)
    values = series[sites].astype(np.float64, copy=False)
    values[sites < 0] = 0.0
    diagonal = np.arange(groups.shape[1])
    has_gaps = np.isnan(values.min())
    # squares[g, a, b] is a's sum of squares over the times at which b is observed.
    if has_gaps:
        is_seen = ~np.isnan(values) & (sites >= 0)[:, None]
        values[~is_seen] = 0.0
        observed = is_seen.astype(np.float64)  # so that BLAS can sum over shared times
        products = _sum_products(values, values, members)
        squares = _sum_products(values**2, observed, members)
    else:
        products = _sum_products(values, values, members)
        squares = products[:, diagonal, diagonal, None]
    correlations = products / np.sqrt(squares * squares.transpose(0, 2, 1) + TINY)
    correlations[:, diagonal, diagonal] = 1.0
    if has_gaps:
        n_shared = _sum_products(observed, observed, members)
        _borrow_for_brief_pairs(correlations, groups >= 0, n_shared)
    return np.asarray(correlations)


def local_correlations(series: Array, groups: Array) -> Array:
    """Correlate the centred series in each group, every pair over the times it shares.

    An index of −1 pads a group with an independent variable. Consecutive groups cost less if they
    have series in common.
    """
    n_groups, size = groups.shape
    correlations = np.empty((n_groups, size, size))
    for batch in blocks(n_groups, _GROUPS_PER_BATCH):
        correlations[batch] = _correlate_batch(series, groups[batch])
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
