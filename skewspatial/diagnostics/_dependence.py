"""The statistics of several sites together."""

import numpy as np

from .._numerics.floats import TINY
from .._typing import Array
from ..fields._sites import series
from ._calendar import SEASONS
from ._design import ComparisonDesign
from ._loops import pair_sums, remove_cycles
from ._series import Statistics, has_seasons

SHARES_OF_SITES = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)
_MOST_SITES = 0.9  # the share of a row's sites that makes an extreme widespread


def _correlate_all(centred: Array) -> Array:
    """Correlate every pair of series over the times that it shares; NaN if it shares none."""
    is_seen = ~np.isnan(centred)
    if is_seen.all():
        products = centred @ centred.T
        squares = np.broadcast_to(products.diagonal()[:, None], products.shape)
        is_shared = np.ones(products.shape, bool)
    else:
        values = np.where(is_seen, centred, 0.0)
        weights = is_seen.astype(np.float64)
        products = values @ values.T
        squares = values**2 @ weights.T  # of each site, over the times that it shares with another
        is_shared = weights @ weights.T > 0
    correlations = np.where(is_shared, products / np.sqrt(squares * squares.T + TINY), np.nan)
    return correlations[np.triu_indices(len(correlations), 1)]


def describe_correlations(grid: Array, means: Array, design: ComparisonDesign) -> Statistics:
    """Correlate the paired sites: their values, and their anomalies in each season."""
    calendar = design.calendar
    values = series(grid, design.active[design.paired_sites])
    values -= means[design.paired_sites, None]
    statistics = {"correlation": _correlate_all(values)}
    _, anomalies = remove_cycles(values, calendar.cells, calendar.n_cells)
    statistics["anomaly correlation"] = _correlate_all(anomalies)
    if has_seasons(calendar):
        for season in SEASONS:
            in_season = anomalies.compress(calendar.in_season(season), axis=1)
            statistics[f"correlation in {season}"] = _correlate_all(in_season)
    return statistics


def describe_neighbours(grid: Array, means: Array, design: ComparisonDesign) -> Statistics:
    """Return the correlation of next-door sites, and the typical size of their difference."""
    column_means = np.zeros(grid.shape[1])
    column_means[design.active] = means
    sums = pair_sums(grid, column_means, design.active[design.neighbours])
    counts, products, first_squares, second_squares = sums.T
    counts = np.where(counts > 0, counts, np.nan)
    correlations = products / np.sqrt(first_squares * second_squares + TINY)
    squared_differences = np.maximum(first_squares + second_squares - 2 * products, 0.0)
    return {
        "neighbour correlation": np.where(np.isnan(counts), np.nan, correlations),
        "neighbour difference": np.sqrt(squared_differences / counts),
    }


def describe_joint_extremes(name: str, n_extreme: Array, n_seen: Array) -> Statistics:
    """Say how often sites are extreme together, given how many of each row's are."""
    has_pairs = n_seen > 1
    if not has_pairs.any():
        return {}
    n_extreme = n_extreme[has_pairs]
    n_seen = n_seen[has_pairs]
    n_both = np.sum(n_extreme * (n_extreme - 1))
    n_first = np.sum(n_extreme * (n_seen - 1))
    shares = n_extreme / n_seen
    at_least = [np.mean(shares >= share) for share in SHARES_OF_SITES]
    return {
        f"extent of {name}": np.array(at_least),
        f"joint {name}": n_both / max(n_first, 1),
        f"widespread {name}": at_least[SHARES_OF_SITES.index(_MOST_SITES)],
    }
