"""Variables that keep an order, such as a day's least and greatest temperature.

Correlated values with separate warps cross now and then. Exchanging them reflects the pair at the
line on which they are equal, as single values are reflected at a bound.
"""

from itertools import permutations
from typing import Any

import numpy as np

from ...._typing import Array
from ..._local import spread_sites
from ..._sites import series
from .model import Climate

_MOST_SITES = 100  # they show a rule that holds everywhere
_FEWEST_VALUES = 1000  # fewer could keep an order by chance
_MOST_REVERSED = 1e-4  # a share; real records have a few slips
# Two measures of one quantity rise together, whereas rain stays below humidity by coincidence.
_LEAST_CORRELATION = 0.3


def _shared_sites(first: Climate, second: Climate) -> Array:
    return np.intersect1d(first.mask.active, second.mask.active, assume_unique=True)


def _stays_below(lesser: Array, greater: Array) -> bool:
    """Tell whether series keep their order, though they rise together and their ranges overlap."""
    is_seen = ~np.isnan(lesser + greater)
    n_seen = np.count_nonzero(is_seen)
    if n_seen < _FEWEST_VALUES or np.count_nonzero(lesser > greater) > _MOST_REVERSED * n_seen:
        return False
    lesser = lesser[is_seen]
    greater = greater[is_seen]
    if lesser.max() <= greater.min():
        return False
    covariance = np.mean((lesser - lesser.mean()) * (greater - greater.mean()))
    return bool(covariance > _LEAST_CORRELATION * lesser.std() * greater.std())


def find_ordered_pairs(
    field: Array, climates: list[Climate], units: list[Any]
) -> list[tuple[int, int]]:
    """Return the numbers of the lesser and the greater variable of each pair that keeps an order.

    Variables are not compared if their `units` are given and differ.
    """
    n_sites = climates[0].n_sites
    pairs: list[tuple[int, int]] = []
    for lesser, greater in permutations(range(len(climates)), 2):
        known_units = {str(units[k]) for k in (lesser, greater) if units[k] is not None}
        if len(known_units) > 1 or (greater, lesser) in pairs:
            continue
        sites = _shared_sites(climates[lesser], climates[greater])
        sites = sites[spread_sites(len(sites), _MOST_SITES)]
        if _stays_below(*(series(field, k * n_sites + sites) for k in (lesser, greater))):
            pairs.append((lesser, greater))
    return pairs


def restore_order(
    fields: list[Array], climates: list[Climate], pairs: list[tuple[int, int]]
) -> None:
    """Exchange the values that have crossed, within their bounds; each variable has its field."""
    # An exchange may spoil another pair's order, so a chain takes several passes.
    for lesser, greater in pairs * len(pairs):
        sites = _shared_sites(climates[lesser], climates[greater])
        rows, positions = np.nonzero(fields[lesser][:, sites] > fields[greater][:, sites])
        cells = rows, sites[positions]
        exchanged = {lesser: fields[greater][cells], greater: fields[lesser][cells]}
        for number, values in exchanged.items():
            bounds = climates[number].bounds
            fields[number][cells] = values.clip(bounds.lower, bounds.upper)
