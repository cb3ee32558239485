"""Comparing rounded data with continuous runs.

A wind of "3 m/s" stands for all speeds from 2.5 to 3.5, which is where a run has them.
"""

from collections.abc import Sequence

import numpy as np

from .._inputs.bounds import Bounds
from .._runtime.compile import compiled
from .._typing import Array


@compiled
def _untied_value(ordered: Array, rank: int, noise: float, floor: float, ceiling: float) -> float:
    """Return a sorted value, moved to its own place in the cell that it shares with its equals."""
    value = ordered[rank]
    start = rank
    while start > 0 and ordered[start - 1] >= value - noise:
        start -= 1
    stop = rank + 1
    while stop < len(ordered) and ordered[stop] <= value + noise:
        stop += 1
    count = stop - start
    if count == 1 or count == len(ordered) or value <= floor or value >= ceiling:
        return value
    gap_below = value - ordered[start - 1] if start > 0 else np.inf
    gap_above = ordered[stop] - value if stop < len(ordered) else np.inf
    half_width = min(gap_below, gap_above) / 2
    # The outermost values may be bounds, so their cells end at them.
    low = max(value - half_width, ordered[0])
    high = min(value + half_width, ordered[-1])
    return low + (high - low) * (rank - start + 0.5) / count


@compiled
def _sorted_quantiles(
    ordered: Array, levels: Array, noise: float, floor: float, ceiling: float
) -> Array:
    quantiles = np.empty((len(ordered), len(levels)))
    for i in range(len(ordered)):
        count = ordered.shape[1]
        while count and np.isnan(ordered[i, count - 1]):  # gaps are sorted last
            count -= 1
        row = ordered[i, :count]
        for k in range(len(levels)):
            if count == 0:
                quantiles[i, k] = np.nan
                continue
            position = levels[k] * (count - 1)
            rank = int(position)
            below = _untied_value(row, rank, noise, floor, ceiling)
            above = _untied_value(row, min(rank + 1, count - 1), noise, floor, ceiling)
            quantiles[i, k] = below + (position - rank) * (above - below)
    return quantiles


def untied_quantiles(
    values: Array, levels: Sequence[float], bounds: Bounds, noise: float = 0.0
) -> Array:
    """Return each series' quantiles, with equal values spread over the cell that rounds to them.

    Those on `bounds` stay, since runs have them too. Values within `noise` count as equal.
    """
    ordered = np.sort(values, axis=1)
    floor = float(bounds.lower_threshold)
    ceiling = float(bounds.upper_threshold)
    return _sorted_quantiles(ordered, np.array(levels), float(noise), floor, ceiling)


def limits_below(series: Array, levels: Sequence[float]) -> list[float]:
    """Return the edge between the values below each quantile and the others.

    If a quantile is the lowest value, the edge lies above that value instead.
    """
    ordered = np.sort(series[~np.isnan(series)])
    n_lowest = np.searchsorted(ordered, ordered[0], "right")
    n_below = np.maximum(np.searchsorted(ordered, np.quantile(ordered, levels)), n_lowest)
    first_above = np.minimum(n_below, len(ordered) - 1)  # a constant has nothing above
    return list((ordered[n_below - 1] + ordered[first_above]) / 2)
