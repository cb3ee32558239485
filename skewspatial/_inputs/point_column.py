"""A GeoPandas column of points as a table's coordinates."""

from collections.abc import Container
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._runtime.extras import require
from .._runtime.filters import swaps_filters
from .._runtime.messages import warn
from .._typing import Array
from .checks import show_rows
from .crs import (
    check_both_or_neither,
    degrees_per_unit,
    is_geographic,
    name_crs,
    reproject,
    wkt_of,
)
from .fill_values import warn_fill_values
from .geometry import Geometry, are_degrees
from .tables import column, holds_geometry, numeric_columns, positions


@swaps_filters
def find_geometry(table: Any) -> int | None:
    """Return the position of the geometry: a GeoDataFrame's active one, or else the first.

    A pipeline's steps may hand on a plain DataFrame, whose column still knows its CRS.
    """
    found = [k for k in range(table.shape[1]) if holds_geometry(column(table, k))]
    if not found:
        _refuse_loose_shapes(table)
        return None
    active = getattr(table, "active_geometry_name", None)
    return next((k for k in found if table.columns[k] == active), found[0])


def _refuse_loose_shapes(table: Any) -> None:
    first_row = [next(iter(column(table, k))) for k in range(table.shape[1])]
    if any(hasattr(value, "geom_type") for value in first_row):
        raise ValueError(
            "X holds shapes as plain objects, which have lost their CRS. Pass a GeoDataFrame; in "
            "a pipeline, keep it one with set_output(transform='pandas')."
        )


def check_shapes(shapes: Any, kinds: tuple[str, ...], name: str, remedy: str) -> None:
    """Refuse missing and empty geometries, and give the `remedy` for those not of these `kinds`."""
    is_absent = np.asarray(shapes.isna() | shapes.is_empty)
    if is_absent.any():
        raise ValueError(
            f"The geometry of {name} is missing or empty in rows {show_rows(is_absent)}. Drop "
            "those rows, or fill in their places."
        )
    found = np.asarray(shapes.geom_type)
    is_other = ~np.isin(found, kinds)
    if is_other.any():
        raise ValueError(
            f"The geometry of {name} must be {kinds[0].lower()}s, but holds "
            f"{' and '.join(sorted(set(found[is_other])))} in rows {show_rows(is_other)}. {remedy}"
        )


@dataclass(frozen=True)
class PointColumn:
    """The position of a table's points, and the WKT of their CRS if they have one."""

    position: int
    crs: str | None

    @classmethod
    def find(cls, table: Any) -> Self | None:
        """Return the table's column of points, or None if it has no geometry."""
        position = find_geometry(table)
        if position is None:
            return None
        crs = column(table, position).array.crs
        if crs is not None and crs.is_geocentric:
            raise ValueError(
                "The CRS of X is geocentric, so x and y alone are no place. Use X.to_crs(...) to "
                "reach a geographic or projected one."
            )
        return cls(position, wkt_of(crs))

    def among(self, coords: Any, names: list[Any]) -> list[int]:
        """Return the positions of an estimator's `coords`, which begin with the points."""
        if coords is None:
            return [self.position]
        name = names[self.position]
        first = coords if np.ndim(coords) == 0 else next(iter(coords), None)
        if first not in (name, self.position, self.position - len(names)):
            raise ValueError(
                f"The points in column {name!r} of X are its coordinates, but coords={coords!r}. "
                "Leave coords out, begin it with that column, or drop the geometry from X."
            )
        return positions(coords, names, "coords")

    def metric(self, given: str) -> str:
        """Return the metric that the CRS implies; without one, the estimator's own."""
        if self.crs is None:
            return given
        if is_geographic(self.crs):
            return "lonlat" if given == "euclidean" else given
        if given == "lonlat":
            raise ValueError(
                f'metric="lonlat" contradicts the projected CRS of X, {name_crs(self.crs)}. Leave '
                "metric out, or pass X.to_crs(4326) for distances on the globe."
            )
        return given

    @swaps_filters
    def aligned(self, table: Any, name: Any) -> Any:
        """Return a new table with its geometry at the fitted position, under the fitted `name`."""
        position = find_geometry(table)
        if position is None:
            system = "" if self.crs is None else f" in the CRS {name_crs(self.crs)}"
            raise ValueError(
                f"The model was fitted on points{system}, but X has no geometry. Pass a "
                "GeoDataFrame, such as GeoDataFrame(table, geometry=points_from_xy(x, y), crs=...)."
            )
        if position == self.position and table.columns[position] == name:
            return table
        others = require("pandas", "gis").DataFrame(table).drop(columns=table.columns[position])
        others.insert(min(self.position, others.shape[1]), name, column(table, position).array)
        return others

    @swaps_filters
    def read(self, table: Any) -> Array:
        """Return x and y in the fitted CRS; in degrees, if that is geographic."""
        points = column(table, self.position).array
        remedy = (
            "Take their centroid or representative_point(), or explode() multi-points. For means "
            "over areas, use skewspatial.grids.predict_polygons."
        )
        check_shapes(points, ("Point",), "X", remedy)
        crs = wkt_of(points.crs)
        check_both_or_neither(crs, self.crs, names=("X", "the training data"))
        given = np.column_stack([points.x, points.y])
        _check_points(given, crs)
        xy = reproject(given, crs, self.crs)
        is_lost = _is_nowhere(xy)
        if is_lost.any():
            raise ValueError(
                f"Rows {show_rows(is_lost)} of X have no place in the model's CRS. Check that X "
                "declares the CRS that its numbers are in."
            )
        return xy * degrees_per_unit(self.crs)

    @swaps_filters
    def warn_of_heights(self, table: Any) -> None:
        """Say that the points' z is not used, if it varies."""
        heights = column(table, self.position).array.z
        if len(np.unique(heights[~np.isnan(heights)])) > 1:
            warn(
                "The points of X have heights, which are not used. Put them in a column, as a "
                "covariate or as a third coordinate with coords=['geometry', 'z'], or drop them "
                "with force_2d()."
            )


def read_columns(
    table: Any,
    names: list[Any],
    which: list[int],
    points: PointColumn | None,
    durations: Container[int] = (),
) -> Array:
    """Return some columns as finite floats; with `points`, the first of them gives x and y."""
    if points is None:
        return numeric_columns(table, names, which, durations)
    return np.hstack([points.read(table), numeric_columns(table, names, which[1:], durations)])


def fit_geometry(
    coordinates: Array, metric: str, names: list[Any], points: PointColumn | None
) -> Geometry:
    """Choose the frame of the coordinates in the columns `names`; a CRS decides the metric."""
    if points is None:
        return Geometry.fit(coordinates, metric, names)
    if is_geographic(points.crs) and len(names) > 1:
        raise ValueError(
            f"The coordinates {names[1:]} cannot join longitude and latitude. Project the points "
            "first, as with X.to_crs(X.estimate_utm_crs())."
        )
    return Geometry.fit(coordinates, points.metric(metric))


def _is_nowhere(xy: Array) -> Array:
    return ~np.isfinite(xy[:, 0]) | ~np.isfinite(xy[:, 1])


def _check_points(xy: Array, crs: str | None) -> None:
    is_unknown = _is_nowhere(xy)
    if is_unknown.any():
        raise ValueError(
            f"The geometry of X is NaN or infinity in rows {show_rows(is_unknown)}. Drop those "
            "rows, or fill in their places."
        )
    if crs is not None and is_geographic(crs):
        is_beyond = ~are_degrees(xy * degrees_per_unit(crs))
        if is_beyond.any():
            x, y = xy[is_beyond.argmax()]
            raise ValueError(
                f"The CRS of X, {name_crs(crs)}, is geographic, but the point ({x:g}, {y:g}) in "
                f"row {is_beyond.argmax()} is no longitude and latitude. Either they are swapped "
                "(x is the longitude), or the CRS is wrong: use set_crs(..., allow_override=True)."
            )
    for axis in xy.T:
        warn_fill_values(axis, "The geometry of X")
