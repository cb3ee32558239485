"""Coordinates: their checks, and their embedding as points."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._runtime.messages import warn
from .._typing import Array
from .checks import check_choice

METRICS = ("euclidean", "lonlat")
EARTH_RADIUS = 6371.0088  # km, the mean radius

_LARGEST_LONGITUDE = 720  # unwrapped grids may pass 360, but projected coordinates are far larger
_POLE = 90
_N_ALONG_EXTENT = 361  # points; one for each degree at least
_DEGREE_TOLERANCE = 1e-9  # rounding may put a grid's last row just beyond a pole

# How far apart two records of one place may lie.
_FOUR_DECIMALS = 1.5e-4  # rounded or cut off, on both axes
_SINGLE_PRECISION = 2.4e-7  # of the largest coordinate
_SURVEY_ERROR = 1e-4  # of the region's diameter: ten centimetres in a kilometre
_MOST_SPACINGS = 0.05  # whatever the units, places further apart than this are distinct

_LONGITUDE = re.compile(r"(.*_)?(x?lon|x?long|lng|longitude)s?(_.*)?", re.IGNORECASE)
_LATITUDE = re.compile(r"(.*_)?(x?lat|latitude)s?(_.*)?", re.IGNORECASE)


def is_longitude(name: Any) -> bool:
    """Tell whether `name` is a usual spelling of longitude."""
    return bool(_LONGITUDE.fullmatch(str(name)))


def is_latitude(name: Any) -> bool:
    """Tell whether `name` is a usual spelling of latitude."""
    return bool(_LATITUDE.fullmatch(str(name)))


def _check_names(names: Sequence[Any], metric: str) -> None:
    """Object where the columns' names contradict the metric."""
    if metric == "lonlat" and names and (is_latitude(names[0]) or is_longitude(names[-1])):
        raise ValueError(
            f'The coordinates are {list(names)}, so their order is swapped: metric="lonlat" '
            "takes longitude first, then latitude."
        )
    if metric == "euclidean" and any(map(is_longitude, names)) and any(map(is_latitude, names)):
        warn(
            f"The coordinates {list(names)} look like degrees but are treated as planar. "
            'Pass metric="lonlat" to measure distances on the globe.'
        )


def _check_degrees(degrees: Array, name: str, limit: float) -> None:
    extreme = degrees[np.abs(degrees).argmax()]
    if abs(extreme) > limit + _DEGREE_TOLERANCE:
        raise ValueError(
            f"{name} {extreme:g} is out of range. Either the order is swapped (longitude comes "
            'first) or the coordinates are projected (use metric="euclidean").'
        )


def are_degrees(lonlat: Array) -> Array:
    """Tell which rows could be a longitude and a latitude."""
    limits = np.array([_LARGEST_LONGITUDE, _POLE]) + _DEGREE_TOLERANCE
    return np.all(np.abs(lonlat) <= limits, axis=1)


def in_one_piece(longitudes: Array) -> Array:
    """Choose the convention in which a map across the date line or Greenwich is narrowest."""
    conventions = [longitudes, longitudes % 360, (longitudes + 180) % 360 - 180]
    # Rounding lets the user's own convention win a tie.
    return min(conventions, key=lambda degrees: round(float(np.ptp(degrees)), 6))


def _corners(points: Array) -> Array:
    """Return the least and the greatest of each column; NumPy is slow to reduce short rows."""
    axes = np.ascontiguousarray(points.T)
    return np.array([axes.min(axis=1), axes.max(axis=1)])


def extent_of(coordinates: Array, metric: str) -> Array:
    """Return the least and the greatest of each coordinate, as two rows."""
    if metric == "lonlat":
        coordinates = np.column_stack([in_one_piece(coordinates[:, 0]), coordinates[:, 1]])
    return _corners(coordinates)


def widened(extent: Array, coordinates: Array, metric: str) -> Array:
    """Return the extent that holds both an earlier `extent` and further `coordinates`."""
    # Two corners alone would not tell which way round the globe the extent runs.
    diagonal = np.linspace(extent[0], extent[1], _N_ALONG_EXTENT)
    return extent_of(np.vstack([diagonal, coordinates]), metric)


def _on_sphere(lonlat: Array) -> Array:
    """Return positions in km from the Earth's centre."""
    if lonlat.shape[1] != 2:
        raise ValueError(
            f'metric="lonlat" takes two coordinates, longitude and latitude; got {lonlat.shape[1]}.'
        )
    longitude, latitude = lonlat.T
    _check_degrees(longitude, "Longitude", _LARGEST_LONGITUDE)
    _check_degrees(latitude, "Latitude", _POLE)
    lon = np.radians(longitude % 360)
    lat = np.radians(latitude)
    # Exactly zero at a pole, so that every longitude there is one place.
    cos_lat = np.where(np.abs(latitude) >= _POLE, 0.0, np.cos(lat))
    directions = np.column_stack([cos_lat * np.cos(lon), cos_lat * np.sin(lon), np.sin(lat)])
    return EARTH_RADIUS * directions


def _local_axes(position: Array) -> Array:
    """Return the directions east, north and up at a position, as columns."""
    x, y, z = position
    lon = np.arctan2(y, x)
    lat = np.arctan2(z, np.hypot(x, y))
    east = np.array([-np.sin(lon), np.cos(lon), 0.0])
    up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    north = np.cross(up, east)
    return np.column_stack([east, north, up])


def _centroid(points: Array) -> Array:
    """Return the mean point; sorting frees its rounding from the order of the rows."""
    return np.array([np.sort(axis).mean() for axis in points.T])


def _diameter(points: Array) -> float:
    low, high = _corners(points)
    return float(np.linalg.norm(high - low))


def mean_spacing(points: Array) -> float:
    """Return the distance between neighbours, were the points spread evenly on a line or a map."""
    return _diameter(points) / len(points) ** (1 / min(points.shape[1], 2))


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
        check_choice(metric, "metric", METRICS)
        _check_names(names, metric)
        if metric == "euclidean":
            return cls(metric, _centroid(coordinates), np.eye(coordinates.shape[1]))
        centre = _centroid(_on_sphere(coordinates))
        return cls(metric, centre, _local_axes(centre))

    def embed(self, coordinates: Array) -> Array:
        """Return the points of `coordinates`."""
        if self.metric == "euclidean":
            return np.ascontiguousarray(coordinates - self.centre)
        # Unlike BLAS, einsum rounds a row alike in every batch.
        return np.einsum("ij,jk->ik", _on_sphere(coordinates) - self.centre, self.axes)

    def precision(self, points: Array) -> float:
        """Return the distance within which two of these points may be records of one place."""
        if self.metric == "lonlat":
            distance = EARTH_RADIUS * float(np.radians(_FOUR_DECIMALS))
        else:
            largest = float(np.abs(self.centre).max() + np.abs(points).max())
            survey_error = _SURVEY_ERROR * _diameter(points)
            distance = max(_FOUR_DECIMALS, _SINGLE_PRECISION * largest, survey_error)
        return min(distance, _MOST_SPACINGS * mean_spacing(points) or np.inf)


def _read_sites(sites: Any, n_sites: int | None) -> Array:
    """Return one row of coordinates for each site."""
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
    return coordinates


def embed_sites(
    sites: Any, metric: str, n_sites: int | None = None, wanted: Array | None = None
) -> Array:
    """Check a table of site coordinates and return the points of the `wanted` rows, or of all."""
    names = list(getattr(sites, "columns", ()))
    coordinates = _read_sites(sites, n_sites)
    if wanted is None:
        wanted = np.arange(len(coordinates))
    coordinates = coordinates[wanted]
    is_finite = np.isfinite(coordinates)
    if not is_finite.all():
        row, column = np.argwhere(~is_finite)[0]
        name = names[column] if names else int(column)
        raise ValueError(
            f"Column {name!r} of sites is NaN or infinite in row {wanted[row]}. "
            "Every site needs its coordinates."
        )
    return Geometry.fit(coordinates, metric, names).embed(coordinates)
