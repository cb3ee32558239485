"""Coordinates: their checks, their embedding, and the separations between points."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, Self

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from .compile import compiled
from .typing import Array

EARTH_RADIUS = 6371.0088  # km, the mean radius

_LONGITUDE = re.compile(r"(.*_)?(x?lon|x?long|lng|longitude)s?(_.*)?", re.IGNORECASE)
_LATITUDE = re.compile(r"(.*_)?(x?lat|latitude)s?(_.*)?", re.IGNORECASE)


def is_longitude(name: Any) -> bool:
    """Tell whether `name` is a usual spelling of longitude."""
    return bool(_LONGITUDE.fullmatch(str(name)))


def is_latitude(name: Any) -> bool:
    """Tell whether `name` is a usual spelling of latitude."""
    return bool(_LATITUDE.fullmatch(str(name)))


def _check_names(names: Sequence[Any], metric: str) -> None:
    if metric == "lonlat" and names and (is_latitude(names[0]) or is_longitude(names[-1])):
        raise ValueError(
            f'The coordinates are {list(names)}, so their order is swapped: metric="lonlat" '
            "takes longitude first, then latitude."
        )
    if metric == "euclidean" and any(map(is_longitude, names)) and any(map(is_latitude, names)):
        warnings.warn(
            f"The coordinates {list(names)} look like degrees but are treated as planar. "
            'Pass metric="lonlat" to measure distances on the globe.',
            stacklevel=4,
        )


def _on_sphere(lonlat: Array) -> Array:
    if lonlat.shape[1] != 2:
        raise ValueError(
            f'metric="lonlat" takes two coordinates, longitude and latitude; got {lonlat.shape[1]}.'
        )
    for column, (name, limit) in enumerate([("Longitude", 720), ("Latitude", 90)]):
        worst = lonlat[np.abs(lonlat[:, column]).argmax(), column]
        if abs(worst) > limit + 1e-9:
            raise ValueError(
                f"{name} {worst:g} is out of range. Either the order is swapped (longitude comes "
                'first) or the coordinates are projected (use metric="euclidean").'
            )
    lon, lat = np.radians(lonlat[:, 0] % 360), np.radians(lonlat[:, 1])
    # Exactly zero at a pole, so that every longitude there is one place.
    ring = np.where(np.abs(lonlat[:, 1]) >= 90, 0.0, np.cos(lat))
    return EARTH_RADIUS * np.column_stack([ring * np.cos(lon), ring * np.sin(lon), np.sin(lat)])


@dataclass
class Geometry:
    """Maps coordinates to centred points whose straight-line distances are the model's.

    On the globe the axes are east, north and up at the middle of the fitted sites, which gives
    anisotropy its meaning, and the distances are chords in km.
    """

    metric: str
    centre: Array
    axes: Array

    @classmethod
    def fit(cls, coordinates: Array, metric: str, names: Sequence[Any] = ()) -> Self:
        """Check `coordinates` and choose the frame."""
        if metric not in ("euclidean", "lonlat"):
            raise ValueError(f'metric must be "euclidean" or "lonlat"; got {metric!r}.')
        _check_names(names, metric)
        if metric == "euclidean":
            return cls(metric, coordinates.mean(axis=0), np.eye(coordinates.shape[1]))
        centre = _on_sphere(coordinates).mean(axis=0)
        lon, lat = np.arctan2(centre[1], centre[0]), np.arctan2(centre[2], np.hypot(*centre[:2]))
        east = np.array([-np.sin(lon), np.cos(lon), 0.0])
        up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
        return cls(metric, centre, np.column_stack([east, np.cross(up, east), up]))

    def embed(self, coordinates: Array) -> Array:
        """Return the points of `coordinates`."""
        if self.metric == "euclidean":
            return np.ascontiguousarray(coordinates - self.centre)
        return np.einsum("ij,jk->ik", _on_sphere(coordinates) - self.centre, self.axes)


def embed_sites(
    sites: Any, metric: str, n_sites: int | None = None, wanted: Array | None = None
) -> Array:
    """Check a table of site coordinates and return the points of the `wanted` rows, or of all."""
    names = list(getattr(sites, "columns", ()))
    try:
        coordinates = np.array(sites, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"sites must hold numeric coordinates only: {error}") from error
    if coordinates.ndim == 1:
        coordinates = coordinates[:, None]
    if coordinates.ndim != 2 or n_sites not in (None, len(coordinates)):
        raise ValueError(
            f"sites has shape {coordinates.shape}, but X has {n_sites} columns. "
            "Give one row of coordinates for each column of X."
        )
    wanted = np.arange(len(coordinates)) if wanted is None else wanted
    coordinates = coordinates[wanted]
    for row, column in np.argwhere(~np.isfinite(coordinates))[:1]:
        raise ValueError(
            f"Column {names[column] if names else int(column)!r} of sites is NaN or infinite in "
            f"row {wanted[row]}. Every site needs its coordinates."
        )
    return Geometry.fit(coordinates, metric, names).embed(coordinates)


def distinct(points: Array) -> tuple[Array, Array]:
    """Return the distinct points in order, and each point's number among them.

    This is ``np.unique`` along the first axis, at a fraction of its cost.
    """
    order = np.lexsort(points.T[::-1])
    ordered, first, number = points[order], np.ones(len(points), bool), np.empty_like(order)
    first[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    number[order] = first.cumsum() - 1
    return ordered[first], number


@dataclass(frozen=True)
class Extent:
    """The range of distances that a set of points can resolve."""

    spacing: float
    diameter: float

    @classmethod
    def of(cls, points: Array) -> Self:
        """Measure `points`; neither length changes under rotation or reordering."""
        radius = np.sqrt(((points - points.mean(axis=0)) ** 2).sum(axis=1).max())
        if radius == 0:
            return cls(1.0, 1.0)
        nearest = KDTree(points, balanced_tree=False).query(
            points[:: len(points) // 20_000 + 1], k=[2]
        )[0]
        apart = nearest[nearest > 1e-9 * radius]
        typical = np.median(apart) if apart.size else radius / np.sqrt(len(points))
        return cls(float(typical), float(2 * radius))


class Lags:
    """The separations between every point of `first` and every point of `second`."""

    def __init__(self, first: Array, second: Array | None = None) -> None:
        self.first = first
        self.second = first if second is None else second

    @cached_property
    def distance(self) -> Array:
        """Lengths of the separations."""
        return cdist(self.first, self.second)

    @cached_property
    def components(self) -> Array:
        """The separations along each axis, which comes first."""
        return self.first.T[:, :, None] - self.second.T[:, None, :]


class GroupLags(Lags):
    """The separations of all pairs within each row of `groups`, with the groups as the last axis.

    Pairs run through the strict lower triangle, row by row. An index of −1 is padding.
    """

    def __init__(self, points: Array, groups: Array, last: Array | None = None) -> None:
        """`last` gives each group one more member, which is not among `points`."""
        self.members, self.real = points.take(groups.T, axis=0).transpose(2, 0, 1), groups.T >= 0
        if last is not None:
            self.members = np.concatenate([self.members, last.T[:, None]], axis=1)
            self.real = np.vstack([self.real, np.ones(len(last), bool)])
        self.members, self.pairs = np.ascontiguousarray(self.members), _pairs(len(self.real))

    @cached_property
    def distance(self) -> Array:
        """Lengths of the separations."""
        return _pair_distances(self.members)

    @cached_property
    def components(self) -> Array:
        """The separations along each axis, which comes first."""
        return self.members[:, self.pairs[0]] - self.members[:, self.pairs[1]]

    def masked(self, values: Array) -> Array:
        """Return the values of the pairs, with zeros where they hold padding."""
        real = self.real
        return values if real.all() else values * (real[self.pairs[0]] & real[self.pairs[1]])

    def matrices(self, values: Array) -> Array:
        """Return one correlation matrix per group, in which padding is independent."""
        size, count = self.real.shape
        position = np.zeros((size, size), np.intp)
        position[self.pairs] = 1 + np.arange(len(values))
        return np.vstack([np.ones(count), self.masked(values)]).T.take(
            position + position.T, axis=1
        )


@cache
def _pairs(size: int) -> tuple[Array, Array]:
    rows, columns = np.tril_indices(size, -1)
    return rows, columns


@compiled
def _pair_distances(members: Array) -> Array:
    n_axes, size, count = members.shape
    distance, pair = np.zeros((size * (size - 1) // 2, count)), 0
    for i in range(size):
        for j in range(i):
            total = distance[pair]
            for axis in range(n_axes):
                one, other = members[axis, i], members[axis, j]
                for g in range(count):
                    total[g] += (one[g] - other[g]) ** 2
            for g in range(count):
                total[g] = np.sqrt(total[g])
            pair += 1
    return distance
