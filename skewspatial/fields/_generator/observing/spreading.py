"""Spreading rounded values over their intervals, so that their ties do not bend the warp."""

import numpy as np
from scipy.special import ndtri

from ...._inputs.bounds import Bounds
from ...._runtime.parallel import parallel_imap
from ...._runtime.random import stream
from ...._typing import Array
from ..._sites import column_blocks, place_series, series
from .rounding import SiteRounding

_MARGIN = 1e-3  # of an interval; keeps a value off a threshold, even in single precision


def _shares_of_intervals(levels: Array, rng: np.random.Generator) -> Array:
    """Return how far up its interval each value lies, if the law is normal within each.

    A uniform law would move the tails outwards, and so add the rounding's variance again.
    """
    _, level, counts = np.unique(levels, return_inverse=True, return_counts=True)
    edges = (np.append(0, counts.cumsum()) + 0.5) / (len(levels) + 1)
    scores = ndtri(edges[level] + np.diff(edges)[level] * rng.random(len(levels)))
    edge_scores = ndtri(edges)
    shares = (scores - edge_scores[level]) / np.diff(edge_scores)[level]
    return np.clip(shares, _MARGIN, 1 - _MARGIN)


def spread_values(
    field: Array,
    active: Array,
    rounding: SiteRounding,
    bounds: Bounds,
    *,
    has_masses: bool,
    n_jobs: int | None,
) -> Array:
    """Return a copy in which each site has the law of its unrounded values. The seed is fixed."""
    spread = field.copy()
    blocks = column_blocks(len(field), len(active))

    def spread_block(block: slice) -> Array:
        rng = stream(0, block.start)
        values = series(field, active[block])
        own = rounding[block]
        lower, upper = own.intervals(values, bounds, has_masses=has_masses)
        for row in np.flatnonzero(own.width):
            is_seen = ~np.isnan(values[row])  # those on a bound have a rank too, but no width
            levels = np.rint((values[row, is_seen] - own.offset[row]) / own.unit[row])
            widths = (upper[row] - lower[row])[is_seen]
            values[row, is_seen] = lower[row, is_seen] + widths * _shares_of_intervals(levels, rng)
        return values

    spread_blocks = parallel_imap(spread_block, [(block,) for block in blocks], n_jobs)
    for block, values in zip(blocks, spread_blocks, strict=True):
        place_series(spread, active[block], values)
    return spread
