"""The maximin ordering, and each point's nearest earlier neighbours.

See Guinness, *Permutation and Grouping Methods for Sharpening Gaussian Process Approximations*.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._runtime.compile import compiled
from .._runtime.parallel import blocks, parallel_map
from .._typing import Array
from .kdtree import ROOT, STACK_SIZE, Tree, build_tree, squared_distance, squared_distance_to_box
from .ranked_search import RankedTree, find_nearest, rank_tree

_ORDERED = -1.0  # the gap of a point that has its place; it is less than any true gap
_POINTS_PER_TASK = 8192  # enough work to repay handing it to a thread


@compiled
def _maximin(tree: Tree, chosen: int) -> Array:
    """Return the exact maximin order that starts from the tree's point `chosen`.

    A point's gap is its squared distance from the nearest ordered point. Each node keeps the
    largest gap under it and the point that has it, so the root names the next point. A newly
    chosen point changes only the nodes that lie within their largest gap of it.
    """
    points, index, ranges, boxes = tree
    first_leaf = len(ranges) // 2
    order = np.empty(len(points), np.intp)
    gap = np.full(len(points), np.inf)
    largest_gap = np.full(len(ranges), np.inf)
    farthest = np.zeros(len(ranges), np.intp)
    stack = np.empty(STACK_SIZE, np.intp)
    for rank in range(len(points)):
        order[rank] = index[chosen]
        gap[chosen] = _ORDERED
        stack[0] = ROOT
        top = 1
        while top:
            top -= 1
            node = stack[top]
            if node < 0:  # a second visit, now that both children are up to date
                parent = -node
                left = 2 * parent
                child = left + 1 if largest_gap[left + 1] > largest_gap[left] else left
                largest_gap[parent] = largest_gap[child]
                farthest[parent] = farthest[child]
                continue
            holds_chosen = ranges[node, 0] <= chosen < ranges[node, 1]
            if not holds_chosen and (
                squared_distance_to_box(boxes, node, points, chosen) >= largest_gap[node]
            ):
                continue
            if node < first_leaf:
                stack[top] = -node
                stack[top + 1] = 2 * node
                stack[top + 2] = 2 * node + 1
                top += 3
                continue
            largest_gap[node] = _ORDERED
            for i in range(ranges[node, 0], ranges[node, 1]):
                gap[i] = min(gap[i], squared_distance(points, i, points, chosen))
                if gap[i] > largest_gap[node]:
                    largest_gap[node] = gap[i]
                    farthest[node] = i
        chosen = farthest[ROOT]
    return order


def maximin_order(tree: Tree) -> Array:
    """Order the points from the most central, each the farthest from those before it."""
    offsets = tree.points - tree.points.mean(axis=0)
    most_central = np.square(offsets).sum(axis=1).argmin()
    return _maximin(tree, int(most_central))


@dataclass
class Ordering:
    """Points in maximin `order`. Each one's group is its nearest earlier points, then itself."""

    order: Array
    groups: Array
    search: RankedTree

    @classmethod
    def of(cls, points: Array, count: int, n_jobs: int | None = None) -> Self:
        """Order `points` and find up to `count` neighbours of each; −1 pads the first groups."""
        count = min(count, len(points) - 1)
        tree = build_tree(points)
        order = maximin_order(tree)
        search = rank_tree(tree, order)
        groups = np.empty((len(points), count + 1), np.int32)

        # In the tree's order, successive searches visit the same nodes, which stay in the cache.
        def fill(part: slice) -> None:
            rows = tree.index_[part]
            found = np.empty((len(rows), count + 1), np.int32)
            find_nearest(search, tree.points[part], search.rank[part], found, start=0, stop=count)
            found[:, count] = rows
            groups[rows] = found

        parallel_map(fill, [(part,) for part in blocks(len(points), _POINTS_PER_TASK)], n_jobs)
        return cls(order, groups, search)

    @property
    def nearby(self) -> Array:
        """The points, listed so that near ones come together."""
        return self.search.tree.index_
