"""Gross values, such as one in the wrong unit, as against real extremes.

A value is wild if it lies several times as far from the median as all the rest, if the tail of the
rest is too light to explain that, and if none of its neighbours comes near it.
"""

from collections.abc import Callable

import numpy as np

from .._typing import Array

_GROSS = 7.0  # times as far from the median; a local dust storm or downpour stays below it
_SUPPORT = 0.25  # of its distance from the median, which a neighbour must reach
_SIGNIFICANCE = 0.05  # for a power law; lighter tails, and the test of the neighbours, lower it
_TAIL_SHARE = 0.1  # of the values; their spacings show how heavy the tail is
_TAIL_VALUES = (4, 30)  # the fewest and the most of them
_FEWEST_VALUES = 16
_MOST_WILD = 5  # on each side, or the following share if that is more
_MOST_WILD_SHARE = 0.01
_EXPLAINING_ERRORS = 5  # a value within so many of its known errors is not wild
_N_NEIGHBORS = 4

# From a value's position to those of its neighbours.
Neighbours = Callable[[int], Array]


def nearest_points(points: Array, point: Array) -> Array:
    """Return the positions of those few of `points` that count as neighbours of `point`."""
    distances = np.linalg.norm(points - point, axis=1)
    if len(points) <= _N_NEIGHBORS:
        return np.arange(len(points))
    return np.flatnonzero(distances <= np.partition(distances, _N_NEIGHBORS - 1)[_N_NEIGHBORS - 1])


def find_wild(y: Array, errors: Array, neighbours: Neighbours) -> Array:
    """Return the positions of the wild values among `y`, which has NaN where there is none."""
    values = y[~np.isnan(y)]
    if len(values) < _FEWEST_VALUES:
        return np.empty(0, np.intp)
    deviations = y - np.median(values)
    sides = [deviations, -deviations]
    if values.min() > 0:  # a value far too small shows only in its logarithm
        sides.append(np.log(np.median(values)) - np.log(y))
    wild = [
        row
        for distances in sides
        for row in _beyond_the_tail(distances)
        if abs(deviations[row]) > _EXPLAINING_ERRORS * errors[row]
        and not np.any(distances[neighbours(row)] >= _SUPPORT * distances[row])
    ]
    return np.unique(np.array(wild, np.intp))


def _beyond_the_tail(distances: Array) -> Array:
    """Return the largest distances, down to the last gap that the tail below cannot explain."""
    n_values = np.count_nonzero(~np.isnan(distances))
    n_tail = int(np.clip(_TAIL_SHARE * n_values, *_TAIL_VALUES))
    most_wild = max(_MOST_WILD, int(_MOST_WILD_SHARE * n_values))
    rows = np.flatnonzero(distances > 0)
    n_largest = most_wild + n_tail + 1
    if len(rows) > n_largest:
        rows = rows[np.argpartition(-distances[rows], n_largest)[:n_largest]]
    rows = rows[np.argsort(-distances[rows])]
    logs = np.log(distances[rows])
    # In a tail like a power law, the largest logarithm exceeds the next by an exponential amount,
    # whose mean Hill's estimator gives. Their ratio then has this quantile.
    critical_ratio = n_tail * (_SIGNIFICANCE ** (-1 / n_tail) - 1)
    gaps = -np.diff(logs[: most_wild + 1])
    for n_wild in np.flatnonzero(gaps > np.log(_GROSS))[::-1] + 1:
        tail = logs[n_wild : n_wild + n_tail + 1]
        if len(tail) > n_tail and gaps[n_wild - 1] > critical_ratio * np.mean(tail[:-1] - tail[-1]):
            return rows[:n_wild]
    return rows[:0]
