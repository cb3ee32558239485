"""Nearest neighbours among the first points of an ordering.

Each node of the tree knows the lowest rank under it, so a search passes over the nodes that hold
only later points. One tree thus serves every prefix of the ordering.
"""

from typing import NamedTuple

import numpy as np

from .._runtime.compile import compiled
from .._typing import Array
from .kdtree import ROOT, STACK_SIZE, Tree, squared_distance, squared_distance_to_box


class RankedTree(NamedTuple):
    """A tree with the rank of each of its points, and the lowest rank under each node."""

    tree: Tree
    rank: Array
    lowest_rank: Array


def rank_tree(tree: Tree, order: Array) -> RankedTree:
    """Prepare searches among the first points of `order`."""
    rank_by_row = np.empty(len(order), np.intp)
    rank_by_row[order] = np.arange(len(order))
    rank = rank_by_row[tree.index_]

    first_leaf = len(tree.ranges) // 2
    lowest_rank = np.zeros(len(tree.ranges), np.intp)
    lowest_rank[first_leaf:] = np.minimum.reduceat(rank, tree.ranges[first_leaf:, 0])
    # The level that starts at node k ends before 2k.
    first = first_leaf // 2
    while first >= ROOT:
        children = lowest_rank[2 * first : 4 * first].reshape(-1, 2)
        lowest_rank[first : 2 * first] = children.min(axis=1)
        first //= 2
    return RankedTree(tree, rank, lowest_rank)


@compiled
def find_nearest(
    search: RankedTree, queries: Array, limits: Array, out: Array, start: int, stop: int
) -> None:
    """Fill columns `start` to `stop` with the nearest points of rank below each query's limit.

    Points in the columns before `start` are passed over, and −1 pads a row. All distances are
    squared. The walk is one function, since calls that pass its arrays would slow it.
    """
    (points, index, ranges, boxes), rank, lowest_rank = search
    first_leaf = len(ranges) // 2
    count = stop - start
    if count == 0:
        return
    distances = np.empty(count)  # of the points found so far, nearest first
    stack = np.empty(STACK_SIZE, np.intp)
    box_distances = np.empty(STACK_SIZE)  # of the nodes on the stack
    for query in range(len(queries)):
        found = out[query, start:stop]
        for k in range(count):
            distances[k] = np.inf
            found[k] = -1
        n_inserted = 0
        radius = np.inf  # a point must be nearer than this to be of use
        stack[0] = ROOT
        box_distances[0] = 0.0
        top = 1
        while top:
            top -= 1
            node = stack[top]
            if box_distances[top] >= radius or lowest_rank[node] >= limits[query]:
                continue
            if node < first_leaf:
                # The nearer child goes on top: it shrinks the radius soonest.
                left = 2 * node
                right = left + 1
                to_left = squared_distance_to_box(boxes, left, queries, query)
                to_right = squared_distance_to_box(boxes, right, queries, query)
                stack[top] = right if to_left <= to_right else left
                stack[top + 1] = right if to_left > to_right else left
                box_distances[top] = max(to_left, to_right)
                box_distances[top + 1] = min(to_left, to_right)
                top += 2
                continue
            for i in range(ranges[node, 0], ranges[node, 1]):
                distance = squared_distance(points, i, queries, query)
                # With & there is one unpredictable branch, where `and` would make two.
                if (distance < radius) & (rank[i] < limits[query]):
                    is_taken = False
                    for k in range(start):
                        is_taken |= out[query, k] == index[i]
                    if is_taken:
                        continue
                    # Insertion sort; once the list is full, its farthest point drops out.
                    k = min(n_inserted, count - 1)
                    while k and distances[k - 1] > distance:
                        distances[k] = distances[k - 1]
                        found[k] = found[k - 1]
                        k -= 1
                    distances[k] = distance
                    found[k] = index[i]
                    n_inserted += 1
                    radius = distances[count - 1]
