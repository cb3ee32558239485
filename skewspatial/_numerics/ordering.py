"""The maximin ordering, and each point's nearest earlier neighbours.

Both walk one k-d tree whose nodes carry a bound (the largest remaining distance, or the smallest
rank), which library trees cannot do. Node k has the children 2k and 2k + 1.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from .._runtime.compile import compiled
from .._runtime.parallel import blocks, parallel_fill
from .._typing import Array

_LEAF_SIZE = 24


class Tree(NamedTuple):
    """Points in the tree's order, their original `index`, and each node's range and box."""

    points: Array
    index_: Array
    ranges: Array
    boxes: Array


@compiled
def _partition(points: Array, index: Array, low: int, high: int, middle: int, axis: int) -> None:
    """Hoare's selection: no point before `middle` lies beyond one after it."""
    while low < high:
        pivot, i, j = points[middle, axis], low, high
        while i <= j:
            while points[i, axis] < pivot:
                i += 1
            while points[j, axis] > pivot:
                j -= 1
            if i <= j:
                index[i], index[j] = index[j], index[i]
                for a in range(points.shape[1]):
                    points[i, a], points[j, a] = points[j, a], points[i, a]
                i, j = i + 1, j - 1
        low, high = (i if j < middle else low), (j if middle < i else high)


@compiled
def _split(tree: Tree) -> None:
    points, index, ranges, boxes = tree
    for node in range(1, len(ranges)):
        start, stop, widest, axis = ranges[node, 0], ranges[node, 1], -1.0, 0
        for a in range(points.shape[1]):
            low, high = np.inf, -np.inf
            for i in range(start, stop):
                low, high = min(low, points[i, a]), max(high, points[i, a])
            boxes[node, a, 0], boxes[node, a, 1] = low, high
            if high - low > widest:
                widest, axis = high - low, a
        if 2 * node < len(ranges):
            middle = (start + stop) // 2
            _partition(points, index, start, stop - 1, middle, axis)
            ranges[2 * node, 0], ranges[2 * node, 1] = start, middle
            ranges[2 * node + 1, 0], ranges[2 * node + 1, 1] = middle, stop


def build_tree(points: Array) -> Tree:
    """Return the tree of `points`; its order keeps near points near."""
    n_nodes = 2 << ((len(points) - 1) // _LEAF_SIZE).bit_length()
    ranges, boxes = np.zeros((n_nodes, 2), np.intp), np.zeros((n_nodes, points.shape[1], 2))
    ranges[1, 1] = len(points)
    tree = Tree(np.array(points, np.float64, order="C"), np.arange(len(points)), ranges, boxes)
    _split(tree)
    return tree


@compiled
def _to_box(boxes: Array, node: int, points: Array, i: int) -> float:
    total = 0.0
    for a in range(points.shape[1]):
        total += max(boxes[node, a, 0] - points[i, a], points[i, a] - boxes[node, a, 1], 0.0) ** 2
    return total


@compiled
def _apart(first: Array, i: int, second: Array, j: int) -> float:
    total = 0.0
    for a in range(first.shape[1]):
        total += (first[i, a] - second[j, a]) ** 2
    return total


@compiled
def _maximin(tree: Tree, chosen: int) -> Array:
    points, index, ranges, boxes = tree
    first_leaf, order = len(ranges) // 2, np.empty(len(points), np.intp)
    widest, holder = np.full(len(ranges), np.inf), np.zeros(len(ranges), np.intp)
    gap, stack = np.full(len(points), np.inf), np.empty(256, np.intp)
    for rank in range(len(points)):
        order[rank], gap[chosen] = index[chosen], -1.0
        stack[0], depth = 1, 1
        while depth:
            depth -= 1
            node = stack[depth]
            if node < 0:  # both children are up to date
                child = -2 * node + (widest[1 - 2 * node] > widest[-2 * node])
                widest[-node], holder[-node] = widest[child], holder[child]
            elif not ranges[node, 0] <= chosen < ranges[node, 1] and (
                _to_box(boxes, node, points, chosen) >= widest[node]
            ):
                continue
            elif node < first_leaf:
                stack[depth], stack[depth + 1], stack[depth + 2] = -node, 2 * node, 2 * node + 1
                depth += 3
            else:
                widest[node] = -1.0
                for i in range(ranges[node, 0], ranges[node, 1]):
                    gap[i] = min(gap[i], _apart(points, i, points, chosen))
                    if gap[i] > widest[node]:
                        widest[node], holder[node] = gap[i], i
        chosen = holder[1]
    return order


def maximin_order(tree: Tree) -> Array:
    """Order the points from the most central, each the farthest from those before it."""
    first = np.square(tree.points - tree.points.mean(axis=0)).sum(axis=1).argmin()
    return _maximin(tree, int(first))


class Search(NamedTuple):
    """A tree with the rank of each of its points, and the lowest rank under each node."""

    tree: Tree
    rank: Array
    lowest: Array


def ranked(tree: Tree, order: Array) -> Search:
    """Prepare searches among the first points of `order`."""
    rank = np.empty(len(order), np.intp)
    rank[order] = np.arange(len(order))
    rank, level = rank[tree.index_], len(tree.ranges) // 2
    lowest = np.zeros(2 * level, np.intp)
    lowest[level:] = np.minimum.reduceat(rank, tree.ranges[level:, 0])
    while level := level // 2:
        lowest[level : 2 * level] = lowest[2 * level : 4 * level].reshape(-1, 2).min(axis=1)
    return Search(tree, rank, lowest)


@compiled
def find_nearest(
    search: Search, queries: Array, limits: Array, out: Array, start: int, stop: int
) -> None:
    """Fill columns `start` to `stop` with the nearest points of rank below each query's limit.

    Points in the columns before `start` are passed over, and −1 pads a row.
    """
    (points, index, ranges, boxes), rank, lowest = search
    first_leaf, count = len(ranges) // 2, stop - start
    best, stack, bounds = np.empty(count), np.empty(128, np.intp), np.empty(128)
    for q in range(len(queries) if count else 0):
        found = out[q, start:stop]
        for k in range(count):
            best[k], found[k] = np.inf, -1
        stack[0], bounds[0], depth, worst, size = 1, 0.0, 1, np.inf, 0
        while depth:
            depth -= 1
            node = stack[depth]
            if bounds[depth] >= worst or lowest[node] >= limits[q]:
                continue
            if node < first_leaf:
                left = _to_box(boxes, 2 * node, queries, q)
                right = _to_box(boxes, 2 * node + 1, queries, q)
                stack[depth], bounds[depth] = 2 * node + (left <= right), max(left, right)
                stack[depth + 1], bounds[depth + 1] = 2 * node + (left > right), min(left, right)
                depth += 2
                continue
            for i in range(ranges[node, 0], ranges[node, 1]):
                distance = _apart(points, i, queries, q)
                if (distance < worst) & (rank[i] < limits[q]):
                    taken = False
                    for k in range(start):
                        taken |= out[q, k] == index[i]
                    if taken:
                        continue
                    k, size = min(size, count - 1), size + 1
                    while k and best[k - 1] > distance:
                        best[k], found[k] = best[k - 1], found[k - 1]
                        k -= 1
                    best[k], found[k] = distance, index[i]
                    worst = best[count - 1]


@dataclass
class Ordering:
    """Points in maximin `order`. Each one's group is its nearest earlier points, then itself."""

    order: Array
    groups: Array
    search: Search

    @classmethod
    def of(cls, points: Array, count: int, n_jobs: int | None = None) -> Self:
        """Order `points` and find up to `count` neighbours of each; −1 pads the first groups."""
        tree = build_tree(points)
        order, count = maximin_order(tree), min(count, len(points) - 1)
        search, groups = ranked(tree, order), np.empty((len(order), count + 1), np.int32)

        def fill(part: slice) -> None:
            found = np.empty_like(groups[part])
            find_nearest(search, tree.points[part], search.rank[part], found, 0, count)
            found[:, -1] = tree.index_[part]
            groups[tree.index_[part]] = found

        parallel_fill(fill, [(part,) for part in blocks(len(order), 8192)], n_jobs)
        return cls(order, groups, search)

    @property
    def nearby(self) -> Array:
        """The points, listed so that near ones come together."""
        return self.search.tree.index_
