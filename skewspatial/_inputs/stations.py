"""Which rows belong to one station: by its name, or by coordinates of any precision."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from .._numerics.points import distinct
from .._runtime.messages import warn
from .._typing import Array
from .columns import Rows
from .geometry import Geometry, mean_spacing
from .repeats import are_copies

# These are shares of the network's radius. Stations that share their coordinates are set apart by
# a little more than rounding, so that from here on a point identifies its station.
_ROUNDING = 1e-7
_APART = 1e-6
_FAR_MOVE = 0.25  # spacings; the field at the other place is then another
_MOST_MOVED_SHARE = 0.1  # of the rows of fixed stations
_MOST_NAMES_SHOWN = 5


@dataclass
class Stations:
    """The stations' `points` in order, and their `names` if the table has them."""

    points: Array
    names: Array | None

    def __len__(self) -> int:
        return len(self.points)

    @classmethod
    def of(cls, rows: Rows, y: Array, steps: Array, geometry: Geometry) -> tuple[Self, Array]:
        """Return the stations that have a value, and the station of each row with one."""
        observed = ~np.isnan(y)
        places, place = distinct(rows.points[observed])
        if rows.names is None:
            radius = geometry.precision(places)
            home = _merge_places(places, place, steps[observed], y[observed], radius)
            homes, station = np.unique(home, return_inverse=True)
            return cls(places[homes], None), station[place]

        _require_names(rows.names, y)
        names, name = np.unique(rows.names[observed], return_inverse=True)
        points, station = distinct(_set_apart(places[_commonest_places(name, place)]))
        stations = cls(points, names[np.argsort(station)])
        stations._warn_of_moves(rows.points[observed], station[name])
        return stations, station[name]

    def find(self, points: Array, radius: float = 0.0) -> Array:
        """Return the station at each point, or within `radius` of it; −1 if there is none."""
        distance, nearest = KDTree(self.points).query(points)
        return np.where(distance <= max(radius, _ROUNDING * _radius(self.points)), nearest, -1)

    def locate(self, rows: Rows, geometry: Geometry) -> Array:
        """Return the points of new rows, with each station's rows exactly at its point."""
        station = self.find(rows.points, geometry.precision(self.points))
        points = rows.points.copy()
        if self.names is not None and rows.names is not None:
            is_named = rows.names != ""
            named = self._find_names(rows.names[is_named])
            self._warn_of_moves(points[is_named][named >= 0], named[named >= 0])
            station[is_named] = named
            is_new_neighbour = (station < 0) & (self.find(points) >= 0)
            points[is_new_neighbour, 0] -= _APART * _radius(self.points)
        points[station >= 0] = self.points[station[station >= 0]]
        return points

    def joined_by(
        self, rows: Rows, y: Array, steps: Array, geometry: Geometry
    ) -> tuple[Self, Array]:
        """Return these stations and then any new ones, and each row's; −1 if it has no value."""
        if self.names is None or rows.names is None:
            station = self.find(rows.points, geometry.precision(self.points))
        else:
            station = self._find_names(rows.names)
            self._warn_of_moves(rows.points[station >= 0], station[station >= 0])
        is_new = (station < 0) & ~np.isnan(y)
        station[np.isnan(y)] = -1
        if not is_new.any():
            return self, station
        new, new_station = self.of(rows, np.where(is_new, y, np.nan), steps, geometry)
        station[is_new] = len(self.points) + new_station
        points = np.vstack([self.points, new.points])
        if self.names is None or new.names is None:
            return type(self)(points, None), station
        apart = _APART * _radius(points)
        for k in range(len(self.points), len(points)):  # a new name may share an old one's place
            while np.linalg.norm(points[:k] - points[k], axis=1).min() < apart / 2:
                points[k, 0] += apart
        return type(self)(points, np.append(self.names, new.names)), station

    def _find_names(self, names: Array) -> Array:
        assert self.names is not None
        return _positions_among(self.names, names)

    def _warn_of_moves(self, points: Array, station: Array) -> None:
        assert self.names is not None
        distance = np.linalg.norm(points - self.points[station], axis=1)
        is_far = distance > _FAR_MOVE * (mean_spacing(self.points) or np.inf)
        if is_far.any():
            names = self.names[np.unique(station[is_far])].tolist()
            warn(
                f"{len(names)} station(s), such as {names[:_MOST_NAMES_SHOWN]}, have rows up to "
                f"{distance.max():.3g} from their usual place, and are taken to be at that place. "
                "Check the coordinates, or give a station a new name after a long move."
            )


@dataclass
class Platforms:
    """The `names` of stations that move, such as floats or ships."""

    names: Array

    def __len__(self) -> int:
        return len(self.names)

    @classmethod
    def none(cls) -> Self:
        """Return no platforms."""
        return cls(np.empty(0, str))

    def find(self, names: Array) -> Array:
        """Return the platform with each name, or −1."""
        return _positions_among(self.names, names)

    def joined_by(self, rows: Rows, y: Array) -> tuple[Self, Array]:
        """Return these platforms and then any new ones, and each row's; −1 if it has no value."""
        assert rows.names is not None
        _require_names(rows.names, y)
        has_value = ~np.isnan(y)
        joined = type(self)(np.append(self.names, np.setdiff1d(rows.names[has_value], self.names)))
        return joined, np.where(has_value, joined.find(rows.names), -1)


def are_moving(rows: Rows, y: Array) -> bool:
    """Tell whether named stations move as a rule, rather than once or by a slip."""
    if rows.names is None:
        return False
    observed = ~np.isnan(y)
    _, name = np.unique(rows.names[observed], return_inverse=True)
    places, place = distinct(rows.points[observed])
    homes = places[_commonest_places(name, place)]
    distance = np.linalg.norm(places[place] - homes[name], axis=1)
    return bool(np.mean(distance > _FAR_MOVE * mean_spacing(homes)) > _MOST_MOVED_SHARE)


def _require_names(names: Array, y: Array) -> None:
    is_unnamed = ~np.isnan(y) & (names == "")
    if is_unnamed.any():
        raise ValueError(
            f"Row {is_unnamed.argmax()} has a value but no name in the `station` column. Name "
            "it, or drop the row."
        )


def _positions_among(known: Array, names: Array) -> Array:
    order = np.argsort(known)
    nearest = order[np.searchsorted(known, names, sorter=order) % len(order)]
    return np.where(known[nearest] == names, nearest, -1)


def _radius(points: Array) -> float:
    return float(np.abs(points).max()) or 1.0


def _commonest_places(name: Array, place: Array) -> Array:
    """Return for each name the place that has most of its rows."""
    n_places = place.max() + 1
    keys, counts = np.unique(name * n_places + place, return_counts=True)
    names, places = np.divmod(keys, n_places)
    order = np.lexsort([-counts, names])
    _, first = np.unique(names[order], return_index=True)
    return places[order[first]]


def _set_apart(points: Array) -> Array:
    """Move each point along the first axis, once for each earlier one that it coincides with."""
    radius = _radius(points)
    pairs = KDTree(points).query_pairs(_APART * radius / 2, output_type="ndarray")
    moved = points.copy()
    moved[:, 0] += _APART * radius * np.bincount(pairs[:, 1], minlength=len(points))
    return moved


def _merge_places(places: Array, place: Array, steps: Array, y: Array, radius: float) -> Array:
    """Return for each place its station's, which is the one with most rows.

    Places within `radius` are one station, unless they report different values at the same times.
    """
    home = np.arange(len(places))
    distances, _ = KDTree(places).query(places, [2], distance_upper_bound=radius)
    crowded = np.flatnonzero(np.isfinite(distances))
    if not crowded.size:
        return home
    counts = np.bincount(place)
    rows_of = np.split(np.lexsort([y, steps, place]), counts.cumsum()[:-1])

    def disagree(first: Array, second: Array) -> bool:
        _, in_first, in_second = np.intersect1d(steps[first], steps[second], return_indices=True)
        is_copy = are_copies(y[first[in_first]], y[second[in_second]])
        return bool(2 * np.count_nonzero(is_copy) < len(is_copy))

    homes: list[int] = []
    for current in crowded[np.argsort(-counts[crowded], kind="stable")]:
        distance = np.linalg.norm(places[homes] - places[current], axis=1)
        near = [homes[k] for k in np.argsort(distance) if distance[k] <= radius]
        agreeing = [other for other in near if not disagree(rows_of[other], rows_of[current])]
        if agreeing:
            home[current] = agreeing[0]
            rows_of[agreeing[0]] = np.append(rows_of[agreeing[0]], rows_of[current])
        else:
            homes.append(current)
    return home
