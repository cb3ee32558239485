"""Coordinate reference systems, held as WKT so that a saved model needs no GIS library to open."""

import functools
import math
from typing import Any

import numpy as np

from .._runtime.extras import require
from .._typing import Array

_MOST_REMEMBERED = 16  # systems; PROJ takes milliseconds to read or to relate them


@functools.lru_cache(_MOST_REMEMBERED)
def parse_crs(wkt: str) -> Any:
    """Return the ``pyproj.CRS``."""
    return require("pyproj", "gis").CRS.from_wkt(wkt)


def wkt_of(crs: Any) -> str | None:
    """Return the WKT of a CRS of pyproj or rasterio, or None for no CRS."""
    return None if crs is None else require("pyproj", "gis").CRS.from_user_input(crs).to_wkt()


def name_crs(wkt: str) -> str:
    """Return a short name for a message, such as EPSG:4326."""
    crs = parse_crs(wkt)
    authority = crs.to_authority()
    return ":".join(authority) if authority else ascii(crs.name)


def is_geographic(wkt: str | None) -> bool:
    """Tell whether coordinates are known to be longitude and latitude."""
    return wkt is not None and parse_crs(wkt).is_geographic


def degrees_per_unit(wkt: str | None) -> float:
    """Return what turns a geographic system's angles, such as grads, into degrees; otherwise 1."""
    if wkt is None or not is_geographic(wkt):
        return 1.0
    degrees = math.degrees(parse_crs(wkt).axis_info[0].unit_conversion_factor)
    return 1.0 if math.isclose(degrees, 1) else degrees


@functools.lru_cache(_MOST_REMEMBERED)
def _transformer(source: str, target: str) -> Any:
    pyproj = require("pyproj", "gis")
    try:
        return pyproj.Transformer.from_crs(parse_crs(source), parse_crs(target), always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise ValueError(
            f"No transformation leads from the CRS {name_crs(source)} to {name_crs(target)}. "
            "Give all data in one CRS."
        ) from error


def reproject(xy: Array, source: str | None, target: str | None) -> Array:
    """Return rows of x and y in the `target` system; infinite where it cannot hold a place.

    As in GeoPandas and GDAL, x is the longitude or easting, whatever order a system declares.
    Without either system the numbers stay as they are.
    """
    if source is None or target is None or source == target:
        return xy
    if parse_crs(source).equals(parse_crs(target)):
        return xy
    return np.column_stack(_transformer(source, target).transform(xy[:, 0], xy[:, 1]))


def check_both_or_neither(crs: str | None, other: str | None, names: tuple[str, str]) -> None:
    """Refuse a CRS on one side only; `names` are those of the sides."""
    if (crs is None) == (other is None):
        return
    having, lacking = names if other is None else reversed(names)
    raise ValueError(
        f"The CRS is {name_crs(crs or other or '')} for {having}, but there is none for "
        f"{lacking}, so their coordinates cannot be related. Declare the missing one with "
        "set_crs, or for a raster with rio.write_crs."
    )
