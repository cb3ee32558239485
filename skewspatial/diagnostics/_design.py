"""What is held the same for the record and for every run: gaps, thresholds and pairs."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from .._inputs.bounds import Bounds
from .._numerics.neighbors import adjacent_pairs
from .._typing import Array
from ..fields._local import spread_sites
from ..fields._sites import column_blocks, columns, series
from ._calendar import N_MONTHS, RowCalendar
from ._loops import remove_cycles
from ._missing import mean_of_known
from ._record import GriddedRecord
from ._ties import limits_below

SPELL_LEVEL = 0.25  # a spell lies beyond a quartile
_TAIL_LEVEL = 0.1  # a joint extreme, or a lull of the area, lies beyond a decile
_MOST_PAIRED_SITES = 300  # some 45,000 pairs, whatever the size of the field
_LEAST_SHARE_ON_BOUNDS = 1e-3  # fewer values are no pile
# Differences of rounded values are not exactly equal. Within so many standard deviations, they tie.
_ROUNDING_NOISE = 1e-4


class Thresholds(NamedTuple):
    """For each series, the record's quartiles and deciles, moved clear of any ties."""

    lowest: Array
    low: Array
    high: Array
    highest: Array

    @classmethod
    def of(cls, grid: Array, sites: Array) -> Self:
        """Find those of some columns."""
        levels = _TAIL_LEVEL, SPELL_LEVEL
        below = []
        above = []
        for block in column_blocks(len(grid), len(sites)):
            for row in series(grid, sites[block]):
                below.append(limits_below(row, levels))
                above.append(limits_below(-row, levels))
        lowest, low = np.transpose(below)
        highest, high = -np.transpose(above)
        return cls(lowest, low, high, highest)

    def select(self, block: slice) -> Thresholds:
        """Return those of some of the series."""
        return Thresholds(*(limits[block] for limits in self))


@dataclass(kw_only=True)
class ComparisonDesign:
    """All that the statistics take from the record.

    `gaps` marks the record's, in all columns, and `n_seen` counts each row's `active` sites with a
    value. `paired_sites` (correlated each with each) and `neighbours` (pairs) are positions in
    `active`. `bounds` are those with a mass. `twelfths` number each row's twelfth of the record's
    `period`. `area_offsets` make up for the usual values of the sites that a row lacks.
    """

    active: Array
    gaps: Array
    n_seen: Array
    calendar: RowCalendar
    twelfths: Array
    paired_sites: Array
    neighbours: Array
    bounds: Bounds
    noise: float
    thresholds: Thresholds
    area_offsets: Array
    area_thresholds: Thresholds

    @classmethod
    def of(cls, record: GriddedRecord, active: Array, points: Array, bounds: Bounds) -> Self:
        """Design the comparison at the `active` sites; without `bounds`, look for piles."""
        grid = record.values
        gaps = np.isnan(grid)
        n_seen = len(active) - gaps[:, active].sum(axis=1)
        calendar = RowCalendar.of(record.axis, record.placement, record.period)
        since_new_year = record.placement.grid_steps + record.axis.year_phase
        paired_sites = spread_sites(len(active), _MOST_PAIRED_SITES)
        some_values = columns(grid, active[paired_sites])
        area_offsets = _find_area_offsets(grid, active, calendar, n_seen)
        area = plain_area_mean(grid, active, n_seen) + area_offsets
        return cls(
            active=active,
            gaps=gaps,
            n_seen=n_seen,
            calendar=calendar,
            twelfths=(N_MONTHS * (since_new_year / record.period % 1)).astype(np.intp) % N_MONTHS,
            paired_sites=paired_sites,
            neighbours=adjacent_pairs(points),
            bounds=bounds or _find_piles(some_values),
            noise=_ROUNDING_NOISE * float(np.nanstd(some_values, axis=0).mean()),
            thresholds=Thresholds.of(grid, active),
            area_offsets=area_offsets,
            area_thresholds=Thresholds.of(area[:, None], np.arange(1)),
        )


def plain_area_mean(grid: Array, active: Array, n_seen: Array) -> Array:
    """Return each row's mean over the sites that it has; NaN if it has none."""
    sums = np.zeros(len(grid))
    for block in column_blocks(len(grid), len(active)):
        sums += np.nansum(columns(grid, active[block]), axis=1)
    return sums / np.where(n_seen > 0, n_seen, np.nan)


def _find_area_offsets(grid: Array, active: Array, calendar: RowCalendar, n_seen: Array) -> Array:
    """Return the cycle of all sites less that of a row's own, so that no gap looks like weather."""
    is_complete = n_seen == len(active)
    if is_complete.all():
        return np.zeros(len(grid))
    sums_of_seen = np.zeros(len(grid))
    all_cycles = []
    for block in column_blocks(len(grid), len(active)):
        values = series(grid, active[block])
        cycles, anomalies = remove_cycles(values, calendar.cells, calendar.n_cells)
        sums_of_seen += np.nansum(values - anomalies, axis=0)
        all_cycles.append(cycles)
    of_all = mean_of_known(np.concatenate(all_cycles), axis=0)[calendar.cells]
    return np.where(is_complete, 0.0, of_all - sums_of_seen / np.maximum(n_seen, 1))


def _find_piles(values: Array) -> Bounds:
    bounds = Bounds.find(values, None, None)
    share = np.mean(bounds.sides(values) != 0, where=~np.isnan(values))
    return bounds if share >= _LEAST_SHARE_ON_BOUNDS else Bounds()
