"""Dividing the sites into regions."""

import math
import numbers
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components
from sklearn.cluster import AgglomerativeClustering, BisectingKMeans

from .._numerics.neighbors import adjacent_pairs, graph, patches
from .._runtime.filters import swaps_filters
from .._typing import Array
from ._sites import SiteMask, column_blocks, standardised

_TYPICAL_SIZE = 160  # larger regions cost more per site, smaller ones more per region
_MOST_LEAVES = 3000  # beyond this Ward's method starts from patches
_FEWEST_PATCHES_PER_REGION = 4  # so that the data still decide the borders
_LARGEST_PATCH = 32
_MOST_UNCONSTRAINED_SITES = 9000  # without neighbours, Ward's method holds all pairs of sites


def assign_regions(
    regions: Any, X: Array, mask: SiteMask, points: Array | None
) -> tuple[Array, Array]:
    """Return the regions' labels, and for each active site the position of its label."""
    n_sites = len(mask.active)
    if regions is None:
        regions = max(round(math.sqrt(n_sites / 2)), math.ceil(n_sites / _TYPICAL_SIZE))
    if not isinstance(regions, numbers.Integral):
        return _given_regions(regions, mask)
    count = int(regions)
    if not 1 <= count <= n_sites:
        raise ValueError(
            f"regions={regions} must lie between 1 and the number of sites that vary "
            f"(n_features = {n_sites})."
        )
    return np.arange(count), ward_regions(X, mask.active, points, count)


def _given_regions(regions: Any, mask: SiteMask) -> tuple[Array, Array]:
    labels = np.asarray(regions)
    if labels.shape != (mask.n_sites,):
        raise ValueError(
            f"regions must be a count, or one label for each of the {mask.n_sites} columns of X; "
            f"got {regions!r}."
        )
    labels = labels[mask.active]
    if any(label is None or label != label for label in labels.tolist()):  # NaN is not itself
        raise ValueError("regions holds a missing label. Give every site with data a region.")
    return np.unique(labels, return_inverse=True)


def ward_regions(X: Array, sites: Array, points: Array | None, count: int) -> Array:
    """Cluster the standardised series; with `points`, merge only what is adjacent."""
    n_sites = len(sites)
    if count == 1:
        return np.zeros(n_sites, np.intp)
    if count == n_sites:
        return np.arange(n_sites)

    leaves = np.arange(n_sites)
    if points is not None:
        pairs = adjacent_pairs(points)
        leaves = _leaves(points, pairs, count)
        connectivity = graph(leaves[pairs], int(leaves.max()) + 1)
        model = AgglomerativeClustering(count, linkage="ward", connectivity=connectivity)
    elif n_sites <= _MOST_UNCONSTRAINED_SITES:
        model = AgglomerativeClustering(count, linkage="ward")
    else:
        model = BisectingKMeans(count, bisecting_strategy="largest_cluster", random_state=0)
    clusters = swaps_filters(model.fit_predict)(_mean_series(X, sites, leaves))
    return _in_order_of_appearance(clusters[leaves])


def _leaves(points: Array, pairs: Array, count: int) -> Array:
    """Number what the merging starts from: the sites or, on large fields, connected patches."""
    n_sites = len(points)
    size = min(
        n_sites // _MOST_LEAVES + 1,
        n_sites // (_FEWEST_PATCHES_PER_REGION * count),
        _LARGEST_PATCH,
    )
    if size <= 1:
        return np.arange(n_sites)
    first_patch, second_patch = patches(points, size)[pairs].T
    within_patches = graph(pairs[first_patch == second_patch], n_sites)
    _, leaves = connected_components(within_patches, directed=False)
    return leaves


def _in_order_of_appearance(clusters: Array) -> Array:
    _, first_sites = np.unique(clusters, return_index=True)
    ranks = np.argsort(np.argsort(first_sites))
    return ranks[clusters]


def _mean_series(X: Array, sites: Array, groups: Array) -> Array:
    """Return one row per group: the mean of its standardised series."""
    total = np.zeros((groups.max() + 1, len(X)))
    for part in column_blocks(len(X), len(sites)):
        present, position = np.unique(groups[part], return_inverse=True)
        group_and_site = np.column_stack([position, np.arange(len(position))])
        membership = graph(group_and_site, len(position))[: len(present)]
        total[present] += membership @ standardised(X, sites[part]).T
    return total / np.bincount(groups)[:, None]
