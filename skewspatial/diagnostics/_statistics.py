"""The statistics that are compared, computed alike for the data and for a run."""

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from ..fields._sites import column_blocks, series

LEVELS = np.array([0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 0.999])
CALM, UPPER = 3, 8  # positions in LEVELS
LONGEST_SPELL = 20


@dataclass
class Design:
    """What is held the same: the gaps, each row's season, the pairs of sites and calm limits."""

    active: Array
    missing: Array
    n_steps: int
    season: Array
    some: Array
    neighbours: Array
    calm: Array | None = None


def _correlation(first: Array, second: Array) -> Array:
    """Correlate rows of centred series over the times they share."""
    products = first * second
    squares = [np.nansum(part * part + 0 * products, axis=1) for part in (first, second)]
    return np.nansum(products, axis=1) / np.sqrt(squares[0] * squares[1] + 1e-300)


def _site_statistics(values: Array, design: Design, part: slice) -> dict[str, Array]:
    mean, std = np.nanmean(values, axis=1), np.nanstd(values, axis=1)
    centred = (values - mean[:, None]) / (std[:, None] + 1e-300)
    members = centred.reshape(len(values), -1, design.n_steps)
    lagged = [
        _correlation(*(m.reshape(len(values), -1) for m in (members[..., k:], members[..., :-k])))
        for k in range(1, 11)
    ]
    quantiles = np.nanquantile(values, LEVELS, axis=1).T
    limit = quantiles[:, CALM] if design.calm is None else design.calm[part]
    calm = (values < limit[:, None]).reshape(members.shape)
    edges = np.diff(calm.astype(np.int8), prepend=0, append=0)
    starts, ends = np.nonzero(edges > 0), np.nonzero(edges < 0)
    spells = np.zeros((len(values), LONGEST_SPELL))
    np.add.at(spells, (starts[0], np.minimum(ends[2] - starts[2], LONGEST_SPELL) - 1), 1)
    return {
        "mean": mean,
        "std": std,
        "skewness": np.nanmean(centred * centred * centred, axis=1),
        "quantiles": quantiles,
        "autocorrelation": np.transpose(lagged),
        "spells": spells,
        "spell length": calm.sum(axis=(1, 2)) / np.maximum(spells.sum(axis=1), 1),
    }


def statistics(grid: Array, design: Design) -> dict[str, Array]:
    """Describe a table with one row per step, member after member."""

    def observed(sites: Array) -> Array:
        return np.where(design.missing[:, sites].T, np.nan, series(grid, design.active[sites]))

    sites, parts, total = np.arange(len(design.active)), [], np.zeros(len(grid))
    for part in column_blocks(len(grid), len(sites)):
        values = observed(sites[part])
        parts.append(_site_statistics(values, design, part))
        total += np.nansum(values, axis=0)
    result = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def centred(some: Array) -> Array:
        return observed(some) - result["mean"][some, None]

    pairs = [design.neighbours[p].T for p in column_blocks(len(grid), len(design.neighbours))]
    adjacent = [_correlation(centred(first), centred(second)) for first, second in pairs]
    values = centred(design.some)
    seen, values = ~np.isnan(values), np.nan_to_num(values)
    squares = values**2 @ seen.T
    matrix = values @ values.T / np.sqrt(squares * squares.T + 1e-300)
    count = len(sites) - design.missing.sum(axis=1)
    area, season = total[count > 0] / count[count > 0], design.season[count > 0]
    sizes = np.bincount(season, minlength=12)
    return result | {
        "correlation": matrix[np.triu_indices(len(matrix), 1)],
        "neighbour correlation": np.concatenate([[], *adjacent]),
        "area std": area.std(),
        "area quantiles": np.quantile(area, LEVELS),
        "season": np.bincount(season, area, 12) / np.where(sizes, sizes, np.nan),
    }
