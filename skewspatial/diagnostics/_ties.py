"""Comparing rounded data with continuous runs.

A wind of "3 m/s" stands for all speeds from 2.5 to 3.5, which is where a run has them.
"""

from collections.abc import Sequence

import numpy as np

from .._inputs.bounds import Bounds
from .._typing import Array


def untied_quantiles(series: Array, levels: Sequence[float], bounds: Bounds) -> Array:
    """Return quantiles after spreading equal values evenly over the cell that rounds to them.

    Those on `bounds` stay, since runs have them too.
    """
    distinct, counts = np.unique(series[~np.isnan(series)], return_counts=True)
    if len(distinct) == 1:
        return np.full(len(levels), distinct[0])
    gaps = np.diff(distinct)
    widths = np.minimum(np.append(gaps, np.inf), np.insert(gaps, 0, np.inf))
    # The outermost values may be bounds, so their cells end at them.
    lows = np.maximum(distinct - widths / 2, distinct[0])
    highs = np.minimum(distinct + widths / 2, distinct[-1])
    is_exact = (counts == 1) | (bounds.sides(distinct) != 0)
    lows[is_exact] = distinct[is_exact]
    highs[is_exact] = distinct[is_exact]
    cells = np.repeat(np.arange(len(distinct)), counts)
    ranks_in_cell = np.arange(len(cells)) - (counts.cumsum() - counts)[cells]
    spread = lows[cells] + (highs - lows)[cells] * (ranks_in_cell + 0.5) / counts[cells]
    return np.quantile(spread, levels)


def limit_below(series: Array, level: float) -> float:
    """Return the edge between the values below a quantile and the others.

    If the quantile is the lowest value, the edge lies above that value instead.
    """
    values = series[~np.isnan(series)]
    is_below = values < np.quantile(values, level)
    if not is_below.any():
        is_below = values == values.min()
    return float(values[is_below].max() + values[~is_below].min()) / 2
