"""Finding a record's bounds, and whether enough values lie on them to have a mass."""

from typing import NamedTuple

import numpy as np

from ...._inputs.bounds import Bounds
from ...._inputs.checks import check_number
from ...._typing import Array
from ..._local import spread_sites
from ..._sites import series

_MOST_SITES = 100  # that show a typical value
_MOST_VALUES = 2**18  # are searched for piles, which takes a sort
# Packing into 16 bits, or a model's numerics, leave values this far below a bound, as a share of
# a typical value's height above it.
_ROUNDING = 1e-3
# Rarer values on a bound say nothing of their seasons, and a reflection serves as well.
_LEAST_SHARE = 1e-3
_FEWEST_ON_BOUNDS = 10
_FEWEST_FREE_LEVELS = 5  # fewer are categories, to which no warp can be fitted


class RecordBounds(NamedTuple):
    """The `bounds` of a record. Values on them are censored if there is a `free_sample`.

    That is a sample of the values which lie between the bounds.
    """

    bounds: Bounds
    free_sample: Array | None = None


def _respects(values: Array, active: Array, extreme: float, bound: float, sign: int = 1) -> bool:
    """Tell whether the extreme passes a floor (`sign` 1) or a ceiling by rounding at most."""
    excess = sign * (bound - extreme)
    if excess <= 0:
        return True
    heights = sign * (series(values, active[spread_sites(len(active), _MOST_SITES)]) - bound)
    # Noise may lie on both sides of the bound, and in a dry climate be most of the values.
    clear_heights = heights[heights > excess]
    return bool(clear_heights.size and excess <= _ROUNDING * np.median(clear_heights))


def _draw_sample(values: Array, active: Array) -> Array:
    """Return the active sites' values, or a fixed random choice of them."""
    n_values = len(values) * len(active)
    if n_values <= _MOST_VALUES:
        sample = series(values, active).ravel()
    else:
        # Without replacement, since a value drawn twice would look like a tie.
        cells = np.random.default_rng(0).choice(n_values, _MOST_VALUES, replace=False)
        rows, positions = np.divmod(np.sort(cells), len(active))
        sample = values[rows, active[positions]].astype(np.float64)
    return sample[~np.isnan(sample)]


def _has_mass(sample: Array, is_free: Array) -> bool:
    """Tell a pile on the bounds from a few values there, and from a tail that thins out at them."""
    fewest = max(_FEWEST_ON_BOUNDS, _LEAST_SHARE * len(sample))
    on_bounds = sample[~is_free]
    if len(on_bounds) < fewest or len(np.unique(sample[is_free])) < _FEWEST_FREE_LEVELS:
        return False
    n_ties = len(on_bounds) - len(np.unique(on_bounds))
    return n_ties >= fewest or bool(Bounds.find(sample, None, None))


def find_floor(values: Array, active: Array, lower_bound: float | None) -> RecordBounds:
    """Check a stated floor; for None, take zero if no value is negative. It gets no mass."""
    lowest = float(np.fmin.reduce(values, axis=None))
    if lower_bound is None:
        floor = 0.0 if _respects(values, active, lowest, 0.0) else -np.inf
    else:
        floor = check_number(lower_bound, "lower_bound", closed=True)
        if not _respects(values, active, lowest, floor):
            Bounds.find(values, floor, np.inf)  # raises, and names the rows
    return RecordBounds(Bounds(lower=floor, lower_threshold=floor))


def find_bounds(
    values: Array, active: Array, lower_bound: float | None, upper_bound: float | None
) -> RecordBounds:
    """Check the stated bounds, and for None look for a pile; zero is a floor even without one."""
    floor = find_floor(values, active, lower_bound).bounds.lower
    ceiling = np.inf
    extremes = [np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)]
    if upper_bound is not None and not np.array_equal(upper_bound, np.inf):
        ceiling = check_number(upper_bound, "upper_bound", closed=True)
        if not _respects(values, active, float(extremes[1]), ceiling, sign=-1):
            Bounds.find(values, -np.inf, ceiling)  # raises, and names the rows

    # With the extremes in the sample, no value can lie beyond a pile that is found in it.
    sample = _draw_sample(values, active)
    unsampled = [extreme for extreme in extremes if extreme not in sample]
    sample = np.append(sample, unsampled).clip(floor, ceiling)
    bounds = Bounds.find(sample, lower_bound, upper_bound)
    if bounds.lower < floor:
        bounds = Bounds.find(sample, floor, upper_bound)

    is_free = bounds.sides(sample) == 0
    return RecordBounds(bounds, sample[is_free] if _has_mass(sample, is_free) else None)
