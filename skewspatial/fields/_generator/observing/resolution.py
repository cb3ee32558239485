"""Finding the sites whose values are rounded coarsely enough to matter."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...._inputs.bounds import Bounds
from ...._inputs.checks import check_range
from ...._typing import Array
from ..._local import spread_sites
from ..._sites import SiteMask, column_blocks, series
from .rounding import SiteRounding
from .value_grid import Levels, ValueGrid, find_grid, grid_with_unit

# So many values equal the one before if the unit is a tenth of a normal step's deviation. Finer
# rounding adds under a five-hundredth to the variance of the steps.
_LEAST_UNCHANGED = 0.04
_FEWEST_UNCHANGED = 10  # in all; fewer may be chance
_MOST_TRIAL_SITES = 300  # show whether a large field is worth searching
_EXACT = ValueGrid(unit=0.0, offset=0.0)


def _site_levels(field: Array, sites: Array, bounds: Bounds) -> Iterator[Levels]:
    """Yield the levels of each site's values between the bounds."""
    for block in column_blocks(len(field), len(sites)):
        values = series(field, sites[block])
        is_free = (values > bounds.lower_threshold) & (values < bounds.upper_threshold)
        for own, is_own_free in zip(values, is_free, strict=True):
            yield Levels.of(own[is_own_free])


def _find_coarse_grids(field: Array, sites: Array, bounds: Bounds) -> list[ValueGrid]:
    """Sites with the same unit are judged together, so that chance cannot part them."""
    grids = []
    likely = None
    n_values: dict[str, float] = defaultdict(float)
    n_unchanged: dict[str, float] = defaultdict(float)
    for levels in _site_levels(field, sites, bounds):
        grid = find_grid(levels, likely) if levels.unchanged > 0 else None
        grids.append(grid or _EXACT)
        if grid is not None:
            likely = grid
            n_values[_kind(grid)] += levels.counts.sum()
            n_unchanged[_kind(grid)] += levels.unchanged * levels.counts.sum()
    coarse = {
        kind
        for kind, count in n_unchanged.items()
        if count >= max(_LEAST_UNCHANGED * n_values[kind], _FEWEST_UNCHANGED)
    }
    return [grid if _kind(grid) in coarse else _EXACT for grid in grids]


def _kind(grid: ValueGrid) -> str:
    return f"{grid.unit:.2g}"


def _find_grids(field: Array, sites: Array, bounds: Bounds) -> list[ValueGrid] | None:
    trial_sites = sites[spread_sites(len(sites), _MOST_TRIAL_SITES)]
    grids = _find_coarse_grids(field, trial_sites, bounds)
    found = Counter(grid for grid in grids if grid.unit)
    if not found:
        return None
    if len(trial_sites) < len(sites):
        grids = _find_coarse_grids(field, sites, bounds)

    # A site with a few values cannot show its grid, but it can agree with the network's.
    [(commonest, _)] = found.most_common(1)
    others = np.flatnonzero([not grid.unit for grid in grids])
    for position, levels in zip(others, _site_levels(field, sites[others], bounds), strict=True):
        if commonest.holds(levels):
            grids[position] = commonest
    return grids


def _given_units(resolution: Any, mask: SiteMask) -> Array:
    units = check_range(resolution, "resolution", low=0, closed=True)
    if units.shape not in [(), (mask.n_sites,)] or isinstance(resolution, bool):
        raise ValueError(
            f"resolution must be None, a number, or one for each of the {mask.n_sites} "
            f"sites; got {resolution!r}. Use 0 for values that are exact."
        )
    return np.broadcast_to(units, mask.n_sites)[mask.active]


def _as_rounding(grids: list[ValueGrid], is_on_grid: Array | bool = True) -> SiteRounding:
    unit, offset, decimals = (np.array(column) for column in zip(*grids, strict=True))
    return SiteRounding(unit=unit, offset=offset, decimals=decimals, width=unit * is_on_grid)


def find_rounding(
    field: Array, mask: SiteMask, bounds: Bounds, resolution: Any
) -> SiteRounding | None:
    """Find each site's grid, with the given `resolution` if that is not None."""
    if resolution is None:
        found = _find_grids(field, mask.active, bounds)
        return None if found is None else _as_rounding(found)

    units = _given_units(resolution, mask)
    if not units.any():
        return None
    grids = []
    is_on_grid = []
    for unit, levels in zip(units.tolist(), _site_levels(field, mask.active, bounds), strict=True):
        grid = grid_with_unit(levels, unit) if unit else _EXACT
        grids.append(grid)
        is_on_grid.append(unit > 0 and levels.mostly(grid.is_near(levels.values)))
    return _as_rounding(grids, np.array(is_on_grid))
