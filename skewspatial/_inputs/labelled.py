"""Labelled arrays: from an xarray DataArray to a times × sites table, and back."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from .._runtime.extras import require
from .._state import State
from .._typing import Array
from .cf_attributes import (
    all_attributes,
    grid_mapping_names,
    lost_grid_mappings,
    true_attributes,
    with_true_transform,
    without_missing_codes,
)
from .geometry import is_latitude, is_longitude
from .labelled_time import TimeNames, find_time

_MEMBER_NAMES = {
    *("member", "members", "member_id", "ensemble", "ensemble_member", "ens"),
    *("run", "realization", "realisation", "number"),
}
_COORDINATE_TOLERANCE = 1e-6  # relative; files may hold one grid in different precisions


class _SpatialCoordinate(NamedTuple):
    dims: tuple[str, ...]
    values: Array
    attrs: dict[str, Any]

    def matches(self, other: _SpatialCoordinate) -> bool:
        """Tell whether `other` has the same values, whatever the order of its dimensions."""
        if set(other.dims) != set(self.dims):
            return False
        values = other.values.transpose([other.dims.index(dim) for dim in self.dims])
        are_floats = values.dtype.kind == self.values.dtype.kind == "f"
        if are_floats and values.shape == self.values.shape:
            return np.allclose(values, self.values, _COORDINATE_TOLERANCE, atol=0, equal_nan=True)
        return np.array_equal(values, self.values)


def is_labelled(X: Any) -> bool:
    """Tell whether `X` is a DataArray, without importing xarray."""
    if hasattr(X, "data_vars"):
        raise ValueError(
            f"X is a Dataset, but the fit was not to one. Pick one of its variables: "
            f"{list(X.data_vars)}."
        )
    return hasattr(X, "dims") and hasattr(X, "coords")


def _names_members(name: Any) -> bool:
    return str(name).lower() in _MEMBER_NAMES


def _is_in_degrees(attrs: dict[str, Any], standard_name: str, direction: str) -> bool:
    units = str(attrs.get("units", "")).lower().replace("_", "")
    has_units = units.startswith((f"degree{direction}", f"degrees{direction}"))
    return has_units or attrs.get("standard_name") == standard_name


def _is_planar(name: Any, attrs: dict[str, Any], letter: str, word: str) -> bool:
    has_standard_name = attrs.get("standard_name") == f"projection_{letter}_coordinate"
    return has_standard_name or str(name).lower() in (letter, word)


def _stacked_levels(X: Any, space: tuple[str, ...]) -> dict[str, tuple[str, ...]]:
    """Return the coordinates that index each stacked dimension."""
    indexes = {dim: X.indexes[dim] for dim in space if dim in X.indexes}
    return {dim: tuple(index.names) for dim, index in indexes.items() if index.nlevels > 1}


def _spatial_coordinates(X: Any, space: tuple[str, ...]) -> dict[str, _SpatialCoordinate]:
    """Return the coordinates that do not vary with the time or the member."""
    stacked = _stacked_levels(X, space)
    found = {}
    for name, coordinate in X.coords.items():
        if name in stacked or _names_members(name):
            continue
        variable = coordinate.variable
        other_dims = [dim for dim in variable.dims if dim not in space]
        if other_dims:  # WRF repeats its longitudes and latitudes at every time
            if len(other_dims) == variable.ndim or not variable.size:
                continue
            first = variable.isel(dict.fromkeys(other_dims, 0))
            if not first.broadcast_equals(variable):
                continue
            variable = first
        found[name] = _SpatialCoordinate(variable.dims, variable.values, all_attributes(coordinate))
    return found


@dataclass
class LabelledLayout:
    """The dimensions, coordinates and attributes of a DataArray, without its values.

    `space` names dimensions, and `shape` holds their sizes. `stacked` gives the levels of those
    that were made by stacking others.
    """

    time: TimeNames
    space: tuple[str, ...]
    shape: tuple[int, ...]
    stacked: dict[str, tuple[str, ...]]
    coords: dict[str, _SpatialCoordinate]
    name: Any
    attrs: dict[str, Any]
    time_attrs: dict[str, Any]

    @classmethod
    def of(cls, X: Any) -> Self:
        """Read the layout of `X`."""
        time = find_time(X)
        space = tuple(dim for dim in X.dims if dim != time.dimension and not _names_members(dim))
        return cls(
            time=time,
            space=space,
            shape=tuple(X.sizes[dim] for dim in space),
            stacked=_stacked_levels(X, space),
            coords=_spatial_coordinates(X, space),
            name=X.name,
            attrs=all_attributes(X),
            time_attrs=dict(X[time.coordinate].attrs),
        )

    def with_projection_of(self, X: Any) -> Self:
        """Return the layout with every grid mapping that `X` names, as true of its cells."""
        coords = self.coords | {
            name: _SpatialCoordinate((), np.zeros((), np.int32), attrs)
            for name, attrs in lost_grid_mappings(X).items()
        }
        for name, part in coords.items():
            coords[name] = part._replace(attrs=self._true_of_cells(part.attrs))
        return replace(self, coords=coords)

    def _true_of_cells(self, attrs: dict[str, Any]) -> dict[str, Any]:
        """Return a coordinate's attributes, with any transform made to describe this grid."""
        axes = [axis.values for axis in self._planar_axes() or self._degree_axes()]
        is_raster = axes and len(self.space) == 2 and all(axis.ndim == 1 for axis in axes)
        return with_true_transform(attrs, *axes) if is_raster else attrs

    def to_state(self) -> State:
        """Return the named values that `from_state` needs."""
        return {
            "time_dimension": self.time.dimension,
            "time_coordinate": self.time.coordinate,
            "space_dimensions": self.space,
            "space_shape": self.shape,
            "stacked": self.stacked,
            "coordinates": {name: tuple(part) for name, part in self.coords.items()},
            "name": self.name,
            "attributes": self.attrs,
            "time_attributes": self.time_attrs,
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        """Undo `to_state`."""
        coords = {name: _SpatialCoordinate(*parts) for name, parts in state["coordinates"].items()}
        return cls(
            time=TimeNames(state["time_dimension"], state["time_coordinate"]),
            space=state["space_dimensions"],
            shape=state["space_shape"],
            stacked=state["stacked"],
            coords=coords,
            name=state["name"],
            attrs=state["attributes"],
            time_attrs=state["time_attributes"],
        )

    def sites(self) -> tuple[Array | None, str]:
        """Return the cells' coordinates, if there are any, and their metric."""
        if axes := self._degree_axes():
            return self._per_cell(axes), "lonlat"
        if axes := self._planar_axes():
            return self._per_cell(axes), "euclidean"
        return None, "euclidean"

    def _find_pair(self, *tests: Callable[[Any, dict[str, Any]], bool]) -> list[_SpatialCoordinate]:
        """Return the first coordinate that passes each test, or nothing if one has none."""
        matches = [
            [part for name, part in self.coords.items() if test(name, part.attrs)] for test in tests
        ]
        return [found[0] for found in matches] if all(matches) else []

    def _degree_axes(self) -> list[_SpatialCoordinate]:
        return self._find_pair(
            lambda name, attrs: is_longitude(name) or _is_in_degrees(attrs, "longitude", "e"),
            lambda name, attrs: is_latitude(name) or _is_in_degrees(attrs, "latitude", "n"),
        )

    def _planar_axes(self) -> list[_SpatialCoordinate]:
        return self._find_pair(
            lambda name, attrs: _is_planar(name, attrs, "x", "easting"),
            lambda name, attrs: _is_planar(name, attrs, "y", "northing"),
        )

    def _per_cell(self, axes: list[_SpatialCoordinate]) -> Array:
        """Return one row of coordinates for each cell."""
        sizes = dict(zip(self.space, self.shape, strict=True))
        for dim, size in sizes.items():
            if size > 1 and all(dim not in axis.dims for axis in axes):
                raise ValueError(
                    f"X has the dimension {dim!r} beside time and space. Select one of its "
                    "levels or, if it lists ensemble members, rename it to 'member'."
                )
        variables = [require("xarray").Variable(axis.dims, axis.values) for axis in axes]
        return np.column_stack([variable.set_dims(sizes).values.ravel() for variable in variables])

    def _has_same_cells(self, other: LabelledLayout) -> bool:
        return set(other.space) == set(self.space) and all(
            coordinate.matches(other.coords[name])
            for name, coordinate in self.coords.items()
            if name in other.coords and coordinate.dims
        )

    def _arrange(self, X: Any) -> Any:
        """Order the dimensions of `X`: members, time, then space as in this layout."""
        given = LabelledLayout.of(X)
        if not self._has_same_cells(given):
            raise ValueError(
                f"X is not on the fitted grid, with dimensions {self.space} and the same "
                "coordinates in the same order. Use X.reindex_like or X.interp_like."
            )
        return X.transpose(..., given.time.dimension, *self.space)

    def flatten(self, X: Any) -> tuple[Array, Any, int]:
        """Return the table, member after member; the times of one member; the members' count."""
        X = self._arrange(X)
        coordinate = X[find_time(X).coordinate]
        has_zone = getattr(coordinate.dtype, "tz", None) is not None  # its values would be UTC
        times = coordinate.to_index() if has_zone else coordinate.values
        table = without_missing_codes(X.values, X.attrs).reshape(-1, int(np.prod(self.shape)))
        n_members = len(table) // max(len(times), 1)
        return table, times, n_members

    def unflatten(self, table: Array, like: Any) -> Any:
        """Return a table as a DataArray with the dimensions and coordinates of `like`."""
        arranged = self._arrange(like)
        result = arranged.copy(data=table.reshape(arranged.shape)).transpose(*like.dims)
        for name in grid_mapping_names(like):
            if name in self.coords and name not in result.coords:
                result = result.assign_coords({name: tuple(self.coords[name])})
        result.attrs = true_attributes(all_attributes(like), result.coords)
        result.encoding = {}  # packing into integers would clip new extremes
        for coordinate in result.coords.values():
            coordinate.attrs = self._true_of_cells(true_attributes(coordinate.attrs, result.coords))
        return result

    def label_runs(self, runs: Array, times: Array) -> Any:
        """Return runs × times × sites as a DataArray."""
        n_runs, n_times, _ = runs.shape
        time_attrs = true_attributes(self.time_attrs, self.coords)
        coords: dict[str, Any] = {
            "run": np.arange(n_runs),
            self.time.coordinate: ((self.time.dimension,), times, time_attrs),
        }
        for name, part in self.coords.items():
            coords[name] = (part.dims, part.values, true_attributes(part.attrs, self.coords))
        labelled = require("xarray").DataArray(
            runs.reshape(n_runs, n_times, *self.shape),
            coords=coords,
            dims=("run", self.time.dimension, *self.space),
            name=self.name,
            attrs=true_attributes(self.attrs, self.coords),
        )
        for dim, levels in self.stacked.items():
            labelled = labelled.set_index({dim: list(levels)})
        return labelled
