"""Holes cut into a sample, so that validation sees gaps of every width."""

import numpy as np
from scipy.spatial import KDTree

from ..._numerics.points import distinct
from ..._typing import Array

KEPT = -1
_HELD_OUT_SHARE = 0.25
_GROWTH = 4  # each size of hole is twice as wide as the last
_LARGEST_SHARE = 0.01  # of the places; there must be several holes of each size


def cut_holes(points: Array, rng: np.random.Generator) -> Array:
    """Return the number of each point's hole, or `KEPT`.

    Holes hold 1, 4, 16, ... neighbouring places, and each size holds about as many in all.
    Replicates at one place stay together. The result does not depend on the order of the points.
    """
    places, place_of_point = distinct(points)
    tree = KDTree(places)
    sizes = [1]
    while _GROWTH * sizes[-1] <= _LARGEST_SHARE * len(places):
        sizes.append(_GROWTH * sizes[-1])
    places_per_size = _HELD_OUT_SHARE * len(places) / len(sizes)

    holes = np.full(len(places), KEPT)
    n_holes = 0
    for size in sizes:  # a larger hole swallows any smaller one that it meets
        count = max(round(places_per_size / size), 1)
        centres = rng.choice(len(places), count, replace=False)
        _, members = tree.query(places[centres], k=np.arange(1, size + 1))
        holes[members] = n_holes + np.arange(count)[:, None]
        n_holes += count
    return holes[place_of_point]
