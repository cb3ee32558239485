"""Who is next to whom: nearest neighbours, adjacency and compact patches."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from .._runtime.parallel import blocks
from .._typing import Array

_SNAPPED_RADIUS = 2**24  # squared distances between such integers are exact in doubles
_N_CANDIDATES = 8  # for a point's next-door neighbours: the ring around a cell of a grid
_POINTS_PER_BLOCK = 8192  # bounds the memory of comparing all pairs of candidates
# On a grid, a third point lies exactly on the ball of a diagonal. These margins decide such ties
# alike, however the coordinates were rounded.
_CLEARLY_NEARER = 0.99
_ALMOST_INSIDE = 0.98


def snap(points: Array, like: Array | None = None) -> Array:
    """Rescale and round centred points, so that ties on a grid break the same way in any units.

    The scale is that of `like`, if given.
    """
    reference = points if like is None else like
    radius = np.sqrt(np.square(reference).sum(axis=1).max())
    scale = _SNAPPED_RADIUS / radius if radius else 1.0
    return np.rint(points * scale)


def nearest(points: Array, count: int) -> Array:
    """Return for each point its own index, then those of up to `count` nearest others."""
    count = min(count, len(points) - 1)
    snapped = snap(points)
    _, found = KDTree(snapped).query(snapped, k=np.arange(1, count + 2))
    # Among coincident points the tree need not list the point itself first. So sort it to the
    # end, where it is cut off.
    itself = np.arange(len(points))
    columns = np.argsort(found == itself[:, None], axis=1, kind="stable")[:, :count]
    return np.column_stack([itself, np.take_along_axis(found, columns, axis=1)])


def graph(pairs: Array, size: int) -> sparse.csr_array:
    """Return the adjacency matrix with an edge for each row of `pairs`."""
    starts, ends = pairs.T
    return sparse.csr_array((np.ones(len(pairs)), (starts, ends)), shape=(size, size))


def adjacent_pairs(points: Array) -> Array:
    """Return the edges of a connected graph of next-door points, each once and sorted.

    Two near points are next door if no third lies in the ball between them (Gabriel's rule),
    which on a grid leaves the four cells that share a side.
    """
    size = len(points)
    groups = nearest(points, _N_CANDIDATES)
    parts = [_gabriel_edges(points, groups[rows]) for rows in blocks(size, _POINTS_PER_BLOCK)]
    pairs = np.concatenate(parts)
    while True:
        n_components, labels = connected_components(graph(pairs, size), directed=False)
        if n_components == 1:
            break
        pairs = np.concatenate([pairs, _bridges(points, labels)])
    # Sorting one integer for each pair is much quicker than sorting rows.
    keys = np.unique(pairs.min(axis=1) * size + pairs.max(axis=1))
    return np.column_stack(np.divmod(keys, size))


def _gabriel_edges(points: Array, groups: Array) -> Array:
    """Join the first point of each group to those of the others that no third point blocks."""
    centres = groups[:, 0]
    candidates = groups[:, 1:]
    offsets = points[candidates] - points[centres, None]
    # The axes are group, candidate a, and third point b. The ball holds b if a·b ≥ b·b.
    inner_products = offsets @ offsets.transpose(0, 2, 1)
    squared_lengths = np.einsum("ijj->ij", inner_products)
    to_candidate = squared_lengths[:, :, None]
    to_third = squared_lengths[:, None, :]
    is_nearer = (to_third > 0) & (to_third < _CLEARLY_NEARER * to_candidate)
    is_in_ball = inner_products > _ALMOST_INSIDE * to_third
    is_blocked = np.any(is_nearer & is_in_ball, axis=2)
    rows, columns = np.nonzero(~is_blocked)
    return np.column_stack([centres[rows], candidates[rows, columns]])


def _nearest_with_other_label(points: Array, labels: Array) -> tuple[Array, Array]:
    """Return the distance and the index of each point's nearest in another component."""
    distance = np.full(len(points), np.inf)
    partner = np.zeros(len(points), np.intp)
    # Two labels differ in some bit, so a few trees serve any number of components.
    for bit in range(int(labels.max()).bit_length()):
        has_bit = (labels >> bit) & 1 == 1
        for is_query in (~has_bit, has_bit):
            queries = np.flatnonzero(is_query)
            others = np.flatnonzero(~is_query)
            found_distance, found = KDTree(points[others]).query(points[queries])
            is_closer = found_distance < distance[queries]
            distance[queries[is_closer]] = found_distance[is_closer]
            partner[queries[is_closer]] = others[found[is_closer]]
    return distance, partner


def _bridges(points: Array, labels: Array) -> Array:
    """Return the shortest edge out of each component: one round of Borůvka's algorithm."""
    distance, partner = _nearest_with_other_label(points, labels)
    order = np.lexsort([distance, labels])
    _, first_of_component = np.unique(labels[order], return_index=True)
    starts = order[first_of_component]
    return np.column_stack([starts, partner[starts]])


def patches(points: Array, size: int) -> Array:
    """Label compact patches of at most about `size` points, with near labels for near patches.

    The patches are the leaves of a k-d tree, from left to right.
    """
    labels = np.empty(len(points), np.intp)
    stack = [KDTree(snap(points), leafsize=size).tree]
    n_patches = 0
    while stack:
        node = stack.pop()
        if isinstance(node, KDTree.leafnode):
            labels[node.idx] = n_patches
            n_patches += 1
        else:
            stack += [node.greater, node.less]
    return labels
