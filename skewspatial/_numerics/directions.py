"""Finding the direction of long, thin streaks in scattered values.

A kernel that is 1,000 times longer than wide shows no correlation unless its angle is right to a
twentieth of a degree, so a gradient cannot lead there. Instead, every direction is scanned with the
score test for a correlation between the pairs of points that share a narrow band.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import pdist

from .._typing import Array

_MOST_POINTS = 800  # all their pairs are used
_N_ANGLES = 4096
_LENGTHS = (1.0, 1 / 4, 1 / 16, 1 / 64)  # of the bands, in diameters
_ELONGATIONS = (10, 30, 100, 300, 1000)


class Streak(NamedTuple):
    """A band's direction in radians, its half-length and half-width, and its standard score."""

    angle: float
    length: float
    width: float
    score: float


def strongest_streaks(points: Array, residuals: Array, count: int) -> list[Streak]:
    """Return the bands, in the plane of the first two axes, whose residuals agree most."""
    kept = slice(None, None, len(points) // _MOST_POINTS + 1)
    plane = points[kept, :2]
    scores = residuals[kept] / (residuals[kept].std() or 1.0)
    first, second = np.triu_indices(len(plane), 1)
    east, north = (plane[first] - plane[second]).T
    distances = pdist(plane)
    angles = np.arctan2(north, east) % np.pi
    products = scores[first] * scores[second]

    streaks = []
    for length in distances.max(initial=0.0) * np.array(_LENGTHS):
        is_near = (distances > 0) & (distances <= length)
        for width in length / np.array(_ELONGATIONS):
            tolerances = np.arcsin(np.minimum(width / distances[is_near], 1))
            sums, counts = _sums_by_angle(angles[is_near], tolerances, products[is_near])
            standard_scores = sums / np.sqrt(np.maximum(counts, 1))
            best = standard_scores.argmax()
            streaks.append(Streak(best * np.pi / _N_ANGLES, length, width, standard_scores[best]))
    streaks.sort(key=lambda streak: -streak.score)
    return [streak for streak in streaks[:count] if streak.score > 0]


def _sums_by_angle(angles: Array, tolerances: Array, values: Array) -> tuple[Array, Array]:
    """Sum and count, at each angle of a grid, the values within their tolerance of it."""
    # Each value enters at one angle and leaves at another, on three half-turns laid end to end.
    enters = np.ceil((angles - tolerances + np.pi) * _N_ANGLES / np.pi).astype(np.intp)
    leaves = np.ceil((angles + tolerances + np.pi) * _N_ANGLES / np.pi).astype(np.intp)

    def running_total(weights: Array | None) -> Array:
        size = 3 * _N_ANGLES
        changes = np.bincount(enters, weights, size) - np.bincount(leaves, weights, size)
        return changes.cumsum().reshape(3, _N_ANGLES).sum(axis=0)

    return running_total(values), running_total(None)
