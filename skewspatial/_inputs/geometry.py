"""Coordinates: their checks, and their embedding as points."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._typing import Array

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


def _centroid(points: Array) -> Array:
    """Return the mean point; sorting frees its rounding from the order of the rows."""
    return np.array([np.sort(axis).mean() for axis in points.T])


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
            return cls(metric, _centroid(coordinates), np.eye(coordinates.shape[1]))
        centre = _centroid(_on_sphere(coordinates))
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
