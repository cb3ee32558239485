"""A balanced k-d tree in plain arrays, for compiled walks that keep a bound at each node.

Library trees cannot carry such bounds. The root is node 1, node k has the children 2k and 2k + 1,
and the second half of the nodes are the leaves.
"""

from typing import NamedTuple

import numpy as np

from .._runtime.compile import compiled
from .._typing import Array

ROOT = 1
STACK_SIZE = 256  # a walk holds at most two nodes a level, and no tree has 64 levels
_LEAF_SIZE = 24  # scanning this many points costs about as much as descending further


class Tree(NamedTuple):
    """Points sorted so that each node holds a range of them.

    `index_` is each point's row in the original array (a tuple has an ``index`` already). A node
    has its start and stop in `ranges`, and its lower and upper limit on each axis in `boxes`.
    """

    points: Array
    index_: Array
    ranges: Array
    boxes: Array


@compiled
def _partition(points: Array, index: Array, first: int, last: int, middle: int, axis: int) -> None:
    """Hoare's selection: on `axis`, leave no point before `middle` beyond one after it."""
    while first < last:
        pivot = points[middle, axis]
        i = first
        j = last
        while i <= j:
            while points[i, axis] < pivot:
                i += 1
            while points[j, axis] > pivot:
                j -= 1
            if i <= j:
                index[i], index[j] = index[j], index[i]
                for column in range(points.shape[1]):
                    points[i, column], points[j, column] = points[j, column], points[i, column]
                i += 1
                j -= 1
        if j < middle:
            first = i
        if middle < i:
            last = j


@compiled
def _split_nodes(tree: Tree) -> None:
    """From the root down, measure each node's box and halve its points along the longest side."""
    points, index, ranges, boxes = tree
    first_leaf = len(ranges) // 2
    for node in range(ROOT, len(ranges)):
        start = ranges[node, 0]
        stop = ranges[node, 1]
        longest_side = -1.0
        longest_axis = 0
        for axis in range(points.shape[1]):
            low = np.inf
            high = -np.inf
            for i in range(start, stop):
                low = min(low, points[i, axis])
                high = max(high, points[i, axis])
            boxes[node, axis, 0] = low
            boxes[node, axis, 1] = high
            if high - low > longest_side:
                longest_side = high - low
                longest_axis = axis
        if node < first_leaf:
            middle = (start + stop) // 2
            _partition(points, index, start, stop - 1, middle, longest_axis)
            left = 2 * node
            right = left + 1
            ranges[left, 0] = start
            ranges[left, 1] = middle
            ranges[right, 0] = middle
            ranges[right, 1] = stop


def build_tree(points: Array) -> Tree:
    """Return the tree of `points`; its order keeps near points near."""
    n_points, n_axes = points.shape
    depth = ((n_points - 1) // _LEAF_SIZE).bit_length()
    n_nodes = 2 ** (depth + 1)
    tree = Tree(
        points=np.array(points, np.float64, order="C"),
        index_=np.arange(n_points),
        ranges=np.zeros((n_nodes, 2), np.intp),
        boxes=np.zeros((n_nodes, n_axes, 2)),
    )
    tree.ranges[ROOT] = 0, n_points
    _split_nodes(tree)
    return tree


# The two distances take whole arrays and row numbers, since a view of a row costs more than they.


@compiled
def squared_distance(first: Array, i: int, second: Array, j: int) -> float:
    """Return the squared distance between ``first[i]`` and ``second[j]``."""
    total = 0.0
    for axis in range(first.shape[1]):
        total += (first[i, axis] - second[j, axis]) ** 2
    return total


@compiled
def squared_distance_to_box(boxes: Array, node: int, points: Array, i: int) -> float:
    """Return the squared distance between a node's box and ``points[i]``."""
    total = 0.0
    for axis in range(points.shape[1]):
        below = boxes[node, axis, 0] - points[i, axis]
        above = points[i, axis] - boxes[node, axis, 1]
        total += max(below, above, 0.0) ** 2
    return total
