"""The statistics that are compared, computed alike for the data and for a run."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .._inputs.bounds import Bounds
from .._typing import Array
from ..fields._sites import column_blocks, series
from ._ties import limit_below, untied_quantiles

# By the names that `Fidelity.observed` shows to users.
Statistics: TypeAlias = dict[str, Array]

QUANTILE_LEVELS = (0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 0.999)
LOWER_QUARTILE = QUANTILE_LEVELS.index(0.25)
PERCENTILE_99 = QUANTILE_LEVELS.index(0.99)
N_MONTHS = 12
N_LAGS = 10  # daily weather is forgotten by then
LONGEST_SPELL = 20  # longer ones are too rare to compare, and count as this long
TINY = 1e-300  # guards a division against an exact zero


@dataclass(kw_only=True)
class ComparisonDesign:
    """What is held the same for the data and for every run.

    `missing` marks the data's gaps at the `active` sites, and `months` holds each row's month.
    `paired_sites` (correlated each with each) and `neighbours` (pairs) are positions in `active`.
    A value below its site's entry in `calm_limits` is calm. `bounds` are those with a mass.
    """

    active: Array
    missing: Array
    n_steps: int
    months: Array
    paired_sites: Array
    neighbours: Array
    calm_limits: Array
    bounds: Bounds

    def masked_series(self, grid: Array, positions: Array | slice) -> Array:
        """Return one row for each of some active sites, with the data's gaps."""
        values = series(grid, self.active[positions])
        values[self.missing[:, positions].T] = np.nan
        return values


def find_calm_limits(grid: Array, active: Array) -> Array:
    """Return the value below which each site is calm: its lower quartile, clear of any ties."""
    level = QUANTILE_LEVELS[LOWER_QUARTILE]
    blocks = column_blocks(len(grid), len(active))
    return np.array([limit_below(row, level) for b in blocks for row in series(grid, active[b])])


def _correlate_rows(first: Array, second: Array) -> Array:
    """Correlate rows of centred series over the times they share."""
    products = first * second
    shared = ~np.isnan(products)
    first_squares = np.where(shared, first * first, 0.0).sum(axis=1)
    second_squares = np.where(shared, second * second, 0.0).sum(axis=1)
    return np.nansum(products, axis=1) / np.sqrt(first_squares * second_squares + TINY)


def _autocorrelations(centred: Array) -> Array:
    """Return sites × lags, given sites × members × steps."""
    n_sites = len(centred)
    by_lag = []
    for lag in range(1, N_LAGS + 1):
        later = centred[..., lag:].reshape(n_sites, -1)
        earlier = centred[..., :-lag].reshape(n_sites, -1)
        by_lag.append(_correlate_rows(later, earlier))
    return np.transpose(by_lag)


def _count_spells(calm: Array) -> Array:
    """Return each site's number of spells of each length, given sites × members × steps."""
    changes = np.diff(calm.astype(np.int8), prepend=0, append=0)
    sites, _, starts = np.nonzero(changes > 0)
    _, _, ends = np.nonzero(changes < 0)
    lengths = np.minimum(ends - starts, LONGEST_SPELL)
    counts = np.zeros((len(calm), LONGEST_SPELL))
    np.add.at(counts, (sites, lengths - 1), 1)
    return counts


def _site_statistics(values: Array, n_steps: int, calm_limits: Array, bounds: Bounds) -> Statistics:
    mean = np.nanmean(values, axis=1)
    std = np.nanstd(values, axis=1)
    standardised = (values - mean[:, None]) / (std[:, None] + TINY)
    quantiles = np.array([untied_quantiles(row, QUANTILE_LEVELS, bounds) for row in values])
    calm = values < calm_limits[:, None]
    by_member = (len(values), -1, n_steps)  # no lag or spell may reach across members
    spells = _count_spells(calm.reshape(by_member))
    statistics = {
        "mean": mean,
        "std": std,
        "skewness": np.nanmean(standardised * standardised * standardised, axis=1),
        "quantiles": quantiles,
        "autocorrelation": _autocorrelations(standardised.reshape(by_member)),
        "spells": spells,
        "spell length": calm.sum(axis=1) / np.maximum(spells.sum(axis=1), 1),
    }
    if bounds:
        is_on_bound = bounds.sides(values) != 0
        statistics["share on a bound"] = is_on_bound.mean(axis=1, where=~np.isnan(values))
    return statistics


def _pair_statistics(grid: Array, design: ComparisonDesign, means: Array) -> Statistics:
    def centred(positions: Array) -> Array:
        return design.masked_series(grid, positions) - means[positions, None]

    of_neighbours = np.empty(len(design.neighbours))
    for block in column_blocks(len(grid), len(design.neighbours)):
        first, second = design.neighbours[block].T
        of_neighbours[block] = _correlate_rows(centred(first), centred(second))

    values = centred(design.paired_sites)
    observed = ~np.isnan(values)
    values = np.nan_to_num(values)
    squares = values**2 @ observed.T  # of each site, over the times that it shares with another
    correlations = values @ values.T / np.sqrt(squares * squares.T + TINY)
    return {
        "correlation": correlations[np.triu_indices(len(correlations), 1)],
        "neighbour correlation": of_neighbours,
    }


def _area_statistics(row_sums: Array, design: ComparisonDesign) -> Statistics:
    """Describe the mean over the sites."""
    n_observed = len(design.active) - design.missing.sum(axis=1)
    has_values = n_observed > 0
    area_mean = row_sums[has_values] / n_observed[has_values]
    months = design.months[has_values]
    monthly_sums = np.bincount(months, weights=area_mean, minlength=N_MONTHS)
    monthly_counts = np.bincount(months, minlength=N_MONTHS)
    return {
        "area std": area_mean.std(),
        "area quantiles": untied_quantiles(area_mean, QUANTILE_LEVELS, design.bounds),
        "season": monthly_sums / np.where(monthly_counts > 0, monthly_counts, np.nan),
    }


def describe_field(grid: Array, design: ComparisonDesign) -> Statistics:
    """Describe a table with one row per step, member after member."""
    by_block = []
    row_sums = np.zeros(len(grid))
    for block in column_blocks(len(grid), len(design.active)):
        values = design.masked_series(grid, block)
        by_block.append(
            _site_statistics(values, design.n_steps, design.calm_limits[block], design.bounds)
        )
        row_sums += np.nansum(values, axis=0)
    of_sites = {name: np.concatenate([part[name] for part in by_block]) for name in by_block[0]}
    of_pairs = _pair_statistics(grid, design, of_sites["mean"])
    return of_sites | of_pairs | _area_statistics(row_sums, design)
