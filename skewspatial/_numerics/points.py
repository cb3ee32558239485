"""Sets of points: the distinct ones, and the lengths that they can resolve."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from .._typing import Array

_MOST_QUERIES = 20_000  # points whose nearest neighbour gives the typical spacing
_COINCIDENT = 1e-9  # separations below this share of the extent are rounding


def distinct(points: Array) -> tuple[Array, Array]:
    """Return the distinct points in order, and each point's number among them.

    This is ``np.unique`` along the first axis, at a fraction of its cost.
    """
    order = np.lexsort(points.T[::-1])
    ordered = points[order]
    is_first = np.ones(len(points), bool)
    is_first[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    number = np.empty_like(order)
    number[order] = is_first.cumsum() - 1
    return ordered[is_first], number


@dataclass(frozen=True)
class Extent:
    """The range of distances that a set of points can resolve."""

    spacing: float
    diameter: float

    @classmethod
    def of(cls, points: Array) -> Self:
        """Measure `points`; neither length changes under rotation or reordering."""
        centred = points - points.mean(axis=0)
        radius = np.sqrt(np.square(centred).sum(axis=1).max())
        if radius == 0:
            return cls(spacing=1.0, diameter=1.0)
        queries = points[:: len(points) // _MOST_QUERIES + 1]
        tree = KDTree(points, compact_nodes=False, balanced_tree=False)  # the quickest to build
        nearest, _ = tree.query(queries, k=[2])
        apart = nearest[nearest > _COINCIDENT * radius]
        spacing = np.median(apart) if apart.size else radius / np.sqrt(len(points))
        return cls(spacing=float(spacing), diameter=float(2 * radius))

    def along(self, coordinates: Array) -> Extent:
        """Measure the same points along one axis; an axis without spread keeps this extent."""
        span = np.ptp(coordinates)
        gaps = np.diff(np.sort(coordinates))
        gaps = gaps[gaps > _COINCIDENT * span]
        if span <= _COINCIDENT * self.diameter or not gaps.size:
            return self
        return Extent(spacing=float(np.median(gaps)), diameter=float(span))
