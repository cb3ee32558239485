"""Who is next to whom: nearest neighbours, adjacency and compact patches."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from .._runtime.parallel import blocks
from .._typing import Array


def snap(points: Array, like: Array | None = None) -> Array:
    """Rescale and round centred points, so that ties on a grid break the same way in any units.

    The scale is that of `like`, if given.
    """
    radius = np.sqrt(np.square(points if like is None else like).sum(axis=1).max())
    return np.rint(points * (2**24 / radius if radius else 1.0))


def nearest(points: Array, count: int) -> Array:
    """Return for each point its own index, then those of up to `count` nearest others."""
    points, count = snap(points), min(count, len(points) - 1)
    found = KDTree(points).query(points, k=np.arange(1, count + 2))[1]
    own = np.arange(len(points))
    # Among coincident points the tree need not list the point itself first.
    others = np.argsort(found == own[:, None], axis=1, kind="stable")[:, :count]
    return np.column_stack([own, np.take_along_axis(found, others, axis=1)])


def graph(pairs: Array, size: int) -> sparse.csr_array:
    """Return the adjacency matrix with an edge for each row of `pairs`."""
    return sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(size, size))


def adjacent_pairs(points: Array) -> Array:
    """Return the edges of a connected graph of next-door points.

    Two near points are next door if no third lies in the ball between them (Gabriel's rule),
    which on a grid leaves the four cells that share a side.
    """
    size, index = len(points), nearest(points, 8)
    edges = []
    for rows in blocks(size, 8192):
        offsets = points[index[rows, 1:]] - points[rows, None]
        inner = offsets @ offsets.transpose(0, 2, 1)
        squared = np.einsum("ijj->ij", inner)
        nearer = (squared[:, None, :] < 0.99 * squared[:, :, None]) & (squared[:, None, :] > 0)
        row, column = np.nonzero(~np.any(nearer & (inner > 0.98 * squared[:, None, :]), axis=2))
        edges.append(np.column_stack([row + rows.start, index[row + rows.start, column + 1]]))
    while True:
        pairs = np.concatenate(edges)
        count, labels = connected_components(graph(pairs, size), directed=False)
        if count == 1:
            keys = np.unique(pairs.min(axis=1) * size + pairs.max(axis=1))
            return np.column_stack(np.divmod(keys, size))
        edges.append(_bridges(points, labels))


def _bridges(points: Array, labels: Array) -> Array:
    """Join each component to its nearest other one."""
    distance, partner = np.full(len(points), np.inf), np.zeros(len(points), np.intp)
    # Two labels differ in some bit, so a few trees serve any number of components.
    for bit in range(int(labels.max()).bit_length()):
        halves = [np.flatnonzero(labels >> bit & 1 == value) for value in (0, 1)]
        for here, there in (halves, halves[::-1]):
            gap, found = KDTree(points[there]).query(points[here])
            closer = gap < distance[here]
            distance[here[closer]], partner[here[closer]] = gap[closer], there[found[closer]]
    order = np.lexsort([distance, labels])
    ends = order[np.unique(labels[order], return_index=True)[1]]
    return np.column_stack([ends, partner[ends]])


def patches(points: Array, size: int) -> Array:
    """Label compact patches of at most about `size` points, with near labels for near patches."""
    labels = np.empty(len(points), np.intp)
    nodes, count = [KDTree(snap(points), leafsize=size).tree], 0
    while nodes:
        node = nodes.pop()
        if isinstance(node, KDTree.leafnode):
            labels[node.idx] = count
            count += 1
        else:
            nodes += [node.greater, node.less]
    return labels
