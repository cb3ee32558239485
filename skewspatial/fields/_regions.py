"""Dividing the sites into regions."""

import math
import numbers
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components
from sklearn.cluster import AgglomerativeClustering, BisectingKMeans

from .._numerics.neighbors import adjacent_pairs, graph, patches
from .._typing import Array
from ._sites import SiteMask, column_blocks, standardised

_TYPICAL_SIZE = 160  # larger regions cost more per site, smaller ones more per region
_MOST_LEAVES = 3000  # beyond this Ward's method starts from patches


def assign_regions(
    regions: Any, X: Array, mask: SiteMask, points: Array | None
) -> tuple[Array, Array]:
    """Return the regions' labels, and for each active site the position of its label."""
    n_sites = len(mask.active)
    if regions is None:
        regions = max(round(math.sqrt(n_sites / 2)), math.ceil(n_sites / _TYPICAL_SIZE))
    if isinstance(regions, numbers.Integral):
        if not 1 <= int(regions) <= n_sites:
            raise ValueError(
                f"regions={regions} must lie between 1 and the number of sites that vary "
                f"(n_features = {n_sites})."
            )
        return np.arange(int(regions)), ward_regions(X, mask.active, points, int(regions))
    labels = np.asarray(regions)
    if labels.shape != (X.shape[1],):
        raise ValueError(
            f"regions must be a count, or one label for each of the {X.shape[1]} columns of X; "
            f"got {regions!r}."
        )
    labels = labels[mask.active]
    if any(label is None or label != label for label in labels.tolist()):
        raise ValueError("regions holds a missing label. Give every site with data a region.")
    return np.unique(labels, return_inverse=True)


def ward_regions(X: Array, sites: Array, points: Array | None, count: int) -> Array:
    """Cluster the standardised series; with `points`, merge only what is next door."""
    n_sites = len(sites)
    if count in (1, n_sites):
        return np.arange(n_sites) % count
    # A leaf is a site or, on large fields, a small connected patch.
    size = min(n_sites // _MOST_LEAVES + 1, n_sites // (4 * count), 32)
    leaves, connectivity = np.arange(n_sites), None
    if points is not None:
        pairs = adjacent_pairs(points)
        if size > 1:
            patch = patches(points, size)[pairs]
            inside = graph(pairs[patch[:, 0] == patch[:, 1]], n_sites)
            leaves = connected_components(inside, directed=False)[1]
        connectivity = graph(leaves[pairs], leaves.max() + 1)
    series = _mean_series(X, sites, leaves)
    if points is None and n_sites > 3 * _MOST_LEAVES:  # unconstrained, Ward needs sites × sites
        model = BisectingKMeans(count, bisecting_strategy="largest_cluster", random_state=0)
    else:
        model = AgglomerativeClustering(count, linkage="ward", connectivity=connectivity)
    labels = model.fit_predict(series)[leaves]
    first = np.unique(labels, return_index=True)[1]
    return np.argsort(np.argsort(first))[labels]


def _mean_series(X: Array, sites: Array, groups: Array) -> Array:
    """Return one row per group: the mean of its standardised series."""
    total = np.zeros((groups.max() + 1, len(X)))
    for part in column_blocks(len(X), len(sites)):
        present, position = np.unique(groups[part], return_inverse=True)
        members = graph(np.column_stack([position, np.arange(len(position))]), len(position))
        total[present] += members[: len(present)] @ standardised(X, sites[part]).T
    return total / np.bincount(groups)[:, None]
