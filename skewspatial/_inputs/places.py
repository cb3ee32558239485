"""Finding the places in a table when no estimator says which columns hold them."""

from itertools import combinations
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from .._numerics.neighbors import graph
from .._numerics.points import distinct
from .._runtime.messages import warn
from .._typing import Array
from .geometry import is_latitude, is_longitude
from .tables import column, numeric_columns, positions, read_names, time_position

_PLANAR_NAMES = ({"x", "y", "z"}, {"x", "y"}, {"easting", "northing"})
_LEAST_ROWS_PER_STATION = 2  # on average; with fewer, equal values are ties by chance
_STEP_ROUNDING = 1e-3  # of a step, which allows single precision
_WIDEST_GROUP = 2  # cells beyond its first; a longer chain of near points is a dense survey


def _named_coordinates(names: list[Any]) -> list[int]:
    """Return the columns that have the usual names of coordinates, if there is one such set."""
    longitudes = [k for k, name in enumerate(names) if is_longitude(name)]
    latitudes = [k for k, name in enumerate(names) if is_latitude(name)]
    if len(longitudes) == len(latitudes) == 1:
        return sorted(longitudes + latitudes)
    lowered = [str(name).lower() for name in names]
    for wanted in _PLANAR_NAMES:
        if wanted <= set(lowered):
            return [k for k, name in enumerate(lowered) if name in wanted]
    return []


def _repeats(values: Array) -> bool:
    """Tell whether rows recur as those of stations do."""
    distinct_rows, _ = distinct(values)
    return len(distinct_rows) * _LEAST_ROWS_PER_STATION <= len(values)


def _is_stepped(values: Array) -> bool:
    """Tell whether most values lie one step apart, as times, codes and a grid's axes do."""
    gaps = np.diff(np.unique(values))
    return not gaps.size or bool(np.median(gaps) <= gaps.min() * (1 + _STEP_ROUNDING))


def _guess_coordinates(table: Any, names: list[Any], candidates: list[int]) -> list[int]:
    """Return the pair of columns that marks scattered stations, or else all `candidates`."""
    if len(candidates) <= 2:
        return candidates
    values = dict(zip(candidates, numeric_columns(table, names, candidates).T, strict=True))
    recurring = [k for k in candidates if _repeats(values[k][:, None])]
    pairs = [
        [first, second]
        for first, second in combinations(recurring, 2)
        if _repeats(np.column_stack([values[first], values[second]]))
    ]
    scattered = [pair for pair in pairs if not any(_is_stepped(values[k]) for k in pair)]
    chosen = scattered[0] if scattered else candidates
    if pairs and len(scattered) != 1:
        warn(
            f"The columns {[names[k] for k in chosen]} of X are taken as the coordinates. If a "
            "time or a covariate is among them, the blocks are not in space. Pass `coords`."
        )
    return chosen


def _holds_numbers(table: Any, position: int) -> bool:
    """Tell a column of numbers from one of names or dates."""
    first = next(iter(column(table, position)))
    return isinstance(first, int | float | np.integer | np.floating)


def find_coordinates(table: Any, names: list[Any], *, time: Any, station: Any) -> list[int]:
    """Return the likely columns of coordinates; `time` and `station` are as in an estimator."""
    if named := _named_coordinates(names):
        return named
    others = [time_position(time, table, names)]
    if station is not None:
        others += positions(station, names, "station")
    candidates = [k for k in range(len(names)) if k not in others and _holds_numbers(table, k)]
    if not candidates:
        raise ValueError("X has no columns of numbers. Pass the coordinates as `coords`.")
    return _guess_coordinates(table, names, candidates)


def number_stations(table: Any, names: list[Any], station: Any) -> Array:
    """Number the rows' stations by the names in a column; a row without a name stands alone."""
    position = positions(station, names, "station")[0]
    labels = read_names(column(table, position))
    _, numbers = np.unique(labels, return_inverse=True)
    return np.where(labels == "", len(labels) + np.arange(len(labels)), numbers)


def _components(pairs: Array, n_nodes: int) -> Array:
    """Number the groups of nodes that `pairs` link."""
    _, group = connected_components(graph(pairs, n_nodes), directed=False)
    return group


def merge_named(points: Array, stations: Array) -> Array:
    """Make one point of each station's points; rows that shared a point still do."""
    places, place = distinct(points)
    pairs = np.column_stack([place, len(places) + stations])
    group = _components(pairs, pairs.max() + 1)
    return _gathered(points, group[place])


def _gathered(points: Array, groups: Array) -> Array:
    """Move the points of each group to one of them; the rows' order does not matter."""
    order = np.lexsort([*points.T, groups])
    return points[order[np.searchsorted(groups[order], groups)]]


def merge_near(points: Array, tolerance: float) -> Array:
    """Make one point of each isolated group that lies within about `tolerance`."""
    cells, cell = distinct(np.floor((points - points.min(axis=0)) / tolerance))
    touching = KDTree(cells).query_pairs(1, p=np.inf, output_type="ndarray")
    group = _components(touching, len(cells))
    is_far = np.abs(cells - _gathered(cells, group)).max(axis=1) > _WIDEST_GROUP
    is_dense = np.isin(group, group[is_far])
    return np.where(is_dense[cell, None], points, _gathered(points, group[cell]))
