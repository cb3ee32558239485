"""Rows that a join or a second feed has repeated, as against replicates that tie by chance."""

from typing import NamedTuple, Self

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.special import bdtrc

from .._numerics.neighbors import graph
from .._numerics.points import distinct
from .._typing import Array
from .columns import Rows

_SINGLE_PRECISION = 2e-7  # relative; one feed may have passed through float32
_MOST_ROUNDING = 1e-4  # standard deviations, for values whose mean dwarfs their spread
_REPLICATE_SPREAD = 0.1  # standard deviations; the guess where no unequal replicates show it
_HIGHEST_CHANCE = 0.9  # of a tie; replicates that tie more often would add nothing anyway
_SIGNIFICANCE = 0.01
_FEWEST_PAIRS_ALONE = 20  # a station with so many pairs is judged apart from the others
_N_NEIGHBORS = 4  # linked to each point; a cluster of more is still joined through them


class Repeats(NamedTuple):
    """The positions of repeated `rows`, and of the `originals` that are kept in their place."""

    rows: Array
    originals: Array

    @classmethod
    def none(cls) -> Self:
        """Return no repeats."""
        return cls(np.empty(0, np.intp), np.empty(0, np.intp))


def _tolerance(values: Array) -> Array:
    """Return by how much each value may differ from a copy of itself."""
    return np.minimum(_SINGLE_PRECISION * np.abs(values), _MOST_ROUNDING * values.std(axis=0))


def are_copies(first: Array, second: Array) -> Array:
    """Tell which values are equal, in single precision at least."""
    return np.abs(first - second) <= _SINGLE_PRECISION * np.abs(first)


def repeats_in_sample(rows: Rows, y: Array, radius: float) -> Repeats:
    """Find the repeats among rows whose points are the same, within `radius`."""
    observed = np.flatnonzero(~np.isnan(y))
    points = rows.points[observed]
    if not _may_tie(points, y[observed], radius):
        return Repeats.none()
    cells = number_places(points, radius)
    return find_repeats(rows, y, cells=cells, stations=np.zeros(len(observed), np.intp))


def number_places(points: Array, radius: float) -> Array:
    """Give the same number to points that are the same, within `radius`."""
    places, place = distinct(points)
    _, neighbours = KDTree(places).query(places, _N_NEIGHBORS, distance_upper_bound=radius)
    first, rank = np.nonzero(neighbours < len(places))
    links = graph(np.column_stack([first, neighbours[first, rank]]), len(places))
    _, cluster = connected_components(links, directed=False)
    return cluster[place]


def _may_tie(points: Array, values: Array, radius: float) -> bool:
    """Rule out near rows with equal values by sorting, which is far quicker than a tree."""
    order = np.argsort(values)
    is_new_value = np.diff(values[order]) > _tolerance(values)[order[1:]]
    if is_new_value.all():
        return False
    # Ranks set unequal values far apart, along one more axis.
    is_tied = np.append(~is_new_value, False) | np.append(False, ~is_new_value)
    rank = np.append(0, is_new_value.cumsum())[is_tied]
    points = points[order[is_tied]]
    along = points[:, 0] + rank * 2 * (np.ptp(points[:, 0]) + radius)
    order = np.argsort(along)
    is_close = np.diff(along[order]) <= radius
    close = order[np.append(is_close, False) | np.append(False, is_close)]
    candidates = np.column_stack([along[close], points[close, 1:]])
    distances, _ = KDTree(candidates).query(candidates, [2], distance_upper_bound=radius)
    return bool(np.isfinite(distances).any())


def find_repeats(
    rows: Rows, y: Array, *, cells: Array, stations: Array, n_held: int = 0
) -> Repeats:
    """Find the rows that equal another in their cell, unless chance explains that.

    `cells` number the place (and time) of each row with a value, and `stations` its station.
    The first `n_held` rows are in a model already. None of them is a repeat, and a later copy of
    one always is, so that a feed may send a row twice.
    """
    observed = np.flatnonzero(~np.isnan(y))
    values = y[observed]
    covariates = rows.covariates[observed]
    _, cell, counts = np.unique(cells, return_inverse=True, return_counts=True)
    shared = np.flatnonzero(counts[cell] > 1)
    if not shared.size or np.ptp(values) == 0:
        return Repeats.none()
    keys = [*rows.points[observed[shared]].T, *covariates[shared].T, values[shared], cell[shared]]
    order = shared[np.lexsort(keys)]

    # Each row is paired with the one before it in its cell.
    pairs = np.flatnonzero(cell[order[1:]] == cell[order[:-1]])
    first = order[pairs]
    second = order[pairs + 1]
    differences = values[second] - values[first]
    differences[differences <= _tolerance(values)[first]] = 0.0
    has_same_covariates = (
        np.abs(covariates[second] - covariates[first]) <= _tolerance(covariates)[first]
    )
    is_copy = (differences == 0) & has_same_covariates.all(axis=1)
    if not is_copy.any():
        return Repeats.none()

    # Equal rows are next to each other. Find the earliest of each such run.
    starts_run = np.ones(len(order), bool)
    starts_run[pairs[is_copy] + 1] = False
    positions = observed[order]
    earliest = np.minimum.reduceat(positions, np.flatnonzero(starts_run))[starts_run.cumsum() - 1]
    is_held = earliest < n_held

    rounding = _Rounding.of(np.delete(values, second[is_copy]))
    station = stations[first]
    sources = np.where(np.bincount(station)[station] >= _FEWEST_PAIRS_ALONE, station, -1)
    for source in np.unique(sources[is_copy]):
        is_own = sources == source
        is_copy[is_own] &= not rounding.explains(differences[is_own])

    is_repeat = np.zeros(len(order), bool)
    is_repeat[pairs[is_copy] + 1] = True
    latest_kept = np.maximum.accumulate(np.where(is_repeat, 0, np.arange(len(order))))
    originals = np.where(is_held, earliest, positions[latest_kept])
    is_repeat[is_held] = positions[is_held] >= n_held
    return Repeats(positions[is_repeat], originals[is_repeat])


class _Rounding(NamedTuple):
    """How coarse some values are, and the share of the commonest, such as zero."""

    resolution: float
    commonest_share: float
    std: float

    @classmethod
    def of(cls, values: Array) -> Self:
        levels, counts = np.unique(values, return_counts=True)
        # The fuller the levels, the more of the gaps between them are one unit of rounding.
        fullness = 1 - len(levels) / len(values)
        resolution = np.quantile(np.diff(levels), min(fullness, 0.5)) if len(levels) > 1 else 0.0
        return cls(float(resolution), (counts.max() - 1) / len(values), float(values.std()))

    def explains(self, differences: Array) -> bool:
        """Tell whether replicates would tie as often as these pairs do."""
        spread = np.median(np.append(differences[differences > 0], _REPLICATE_SPREAD * self.std))
        chance = min(self.resolution / spread + self.commonest_share, _HIGHEST_CHANCE)
        n_ties = np.count_nonzero(differences == 0)
        return bool(bdtrc(n_ties - 1, len(differences), chance) > _SIGNIFICANCE)
