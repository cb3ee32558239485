"""All statistics of a field, computed alike for the record and for a run."""

from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..fields._sites import column_blocks, series
from ._calendar import N_MONTHS
from ._dependence import describe_correlations, describe_joint_extremes, describe_neighbours
from ._design import ComparisonDesign, plain_area_mean
from ._series import Statistics, describe_margins, describe_series, describe_spells, long_lull

# What `Fidelity.observed` shows of each site, and of each pair.
_SHOWN_OF_SITES = (
    *("mean", "std", "skewness", "quantiles", "autocorrelation"),
    *("spells", "spell length", "share on a bound"),
)
_SHOWN_OF_PAIRS = ("correlation", "neighbour correlation")


class FieldStatistics(NamedTuple):
    """Statistics of each of the `sites`, of the `area` mean, and of the sites `together`.

    `shown` are those of `Fidelity.observed`.
    """

    sites: Statistics
    area: Statistics
    together: Statistics
    shown: Statistics


def _describe_area(area_mean: Array, design: ComparisonDesign) -> Statistics:
    values = (area_mean + design.area_offsets)[None]
    calendar = design.calendar
    is_lull = values < design.area_thresholds.lowest
    lulls = describe_spells("lull", is_lull, calendar.n_steps, long_lull(calendar))
    return describe_series(values, design.area_thresholds, design) | lulls


def _describe_plain_area(area_mean: Array, design: ComparisonDesign) -> Statistics:
    has_values = design.n_seen > 0
    twelfths = design.twelfths[has_values]
    sums = np.bincount(twelfths, weights=area_mean[has_values], minlength=N_MONTHS)
    counts = np.bincount(twelfths, minlength=N_MONTHS)
    margins = describe_margins(area_mean[None], design.bounds)
    return {
        "area std": margins["std"][0],
        "area quantiles": margins["quantiles"][0],
        "season": sums / np.where(counts > 0, counts, np.nan),
    }


def describe_field(grid: Array, design: ComparisonDesign) -> FieldStatistics:
    """Describe a table with one row per step, member after member, and with the record's gaps."""
    by_block = []
    n_low = np.zeros(len(grid), np.int64)
    n_high = np.zeros(len(grid), np.int64)
    for block in column_blocks(len(grid), len(design.active)):
        values = series(grid, design.active[block])
        thresholds = design.thresholds.select(block)
        by_block.append(describe_series(values, thresholds, design))
        n_low += np.count_nonzero(values < thresholds.lowest[:, None], axis=0)
        n_high += np.count_nonzero(values > thresholds.highest[:, None], axis=0)
    sites = {name: np.concatenate([part[name] for part in by_block]) for name in by_block[0]}

    together = describe_correlations(grid, sites["mean"], design)
    together |= describe_neighbours(grid, sites["mean"], design)
    together |= describe_joint_extremes("lows", n_low, design.n_seen)
    together |= describe_joint_extremes("highs", n_high, design.n_seen)

    area_mean = plain_area_mean(grid, design.active, design.n_seen)
    shown = {name: sites[name] for name in _SHOWN_OF_SITES if name in sites}
    shown |= {name: np.nan_to_num(together[name]) for name in _SHOWN_OF_PAIRS}
    shown |= _describe_plain_area(area_mean, design)
    return FieldStatistics(sites, _describe_area(area_mean, design), together, shown)
