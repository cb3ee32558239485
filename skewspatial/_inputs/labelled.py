"""Labelled arrays: from an xarray DataArray to a times × sites table, and back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from .._runtime.extras import require
from .._state import State
from .._typing import Array
from .geometry import is_latitude, is_longitude

_TIME_NAMES = {"time", "times", "t", "date", "valid_time", "day", "month", "year"}
_MEMBER_NAMES = {
    *("member", "members", "member_id", "ensemble", "ensemble_member", "ens"),
    *("run", "realization", "realisation", "number"),
}
_COORDINATE_TOLERANCE = 1e-6  # relative; files may hold one grid in different precisions


class _SpatialCoordinate(NamedTuple):
    dims: tuple[str, ...]
    values: Array
    attrs: dict[str, Any]

    def matches(self, other: Any) -> bool:
        """Tell whether an xarray coordinate has the same values."""
        values = other.transpose(*self.dims).values
        are_floats = values.dtype.kind == self.values.dtype.kind == "f"
        if are_floats and values.shape == self.values.shape:
            return np.allclose(values, self.values, _COORDINATE_TOLERANCE, atol=0, equal_nan=True)
        return np.array_equal(values, self.values)


def is_labelled(X: Any) -> bool:
    """Tell whether `X` is a DataArray, without importing xarray."""
    if hasattr(X, "data_vars"):
        raise ValueError(f"X is a Dataset. Pick one of its variables: {list(X.data_vars)}.")
    return hasattr(X, "dims") and hasattr(X, "coords")


def _names_members(name: Any) -> bool:
    return str(name).lower() in _MEMBER_NAMES


def _holds_dates(values: Array) -> bool:
    is_cftime = values.size > 0 and hasattr(values[0], "calendar")
    return is_cftime or values.dtype.kind == "M"


def _time_dimension(X: Any) -> str:
    candidates = [dim for dim in X.dims if _holds_dates(X[dim].values)]
    if not candidates:
        candidates = [dim for dim in X.dims if str(dim).lower() in _TIME_NAMES]
    if len(candidates) != 1:
        raise ValueError(
            f"X must have one time dimension, named 'time' or holding dates; it has {X.dims}."
        )
    (time,) = candidates
    if " since " in str(X[time].attrs.get("units", "")):
        raise ValueError("The times of X are not decoded. Open the file with decode_times=True.")
    return time


@dataclass
class LabelledLayout:
    """The dimensions, coordinates and attributes of a DataArray, without its values.

    `time` and `space` name dimensions, and `shape` holds the sizes of those in `space`.
    """

    time: str
    space: tuple[str, ...]
    shape: tuple[int, ...]
    coords: dict[str, _SpatialCoordinate]
    name: Any
    attrs: dict[str, Any]
    time_attrs: dict[str, Any]

    @classmethod
    def of(cls, X: Any) -> Self:
        """Read the layout of `X`."""
        time = _time_dimension(X)
        space = tuple(dim for dim in X.dims if dim != time and not _names_members(dim))
        coords = {
            name: _SpatialCoordinate(coordinate.dims, coordinate.values, dict(coordinate.attrs))
            for name, coordinate in X.coords.items()
            if set(coordinate.dims) <= set(space) and not _names_members(name)
        }
        return cls(
            time=time,
            space=space,
            shape=tuple(X.sizes[dim] for dim in space),
            coords=coords,
            name=X.name,
            attrs=dict(X.attrs),
            time_attrs=dict(X[time].attrs),
        )

    def to_state(self) -> State:
        """Return the named values that `from_state` needs."""
        return {
            "time_dimension": self.time,
            "space_dimensions": self.space,
            "space_shape": self.shape,
            "coordinates": self._plain_coords(),
            "name": self.name,
            "attributes": self.attrs,
            "time_attributes": self.time_attrs,
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        """Undo `to_state`."""
        coords = {name: _SpatialCoordinate(*parts) for name, parts in state["coordinates"].items()}
        return cls(
            time=state["time_dimension"],
            space=state["space_dimensions"],
            shape=state["space_shape"],
            coords=coords,
            name=state["name"],
            attrs=state["attributes"],
            time_attrs=state["time_attributes"],
        )

    def _plain_coords(self) -> dict[str, tuple[Any, ...]]:
        """Return the coordinates as the tuples that xarray takes."""
        return {name: (part.dims, part.values, part.attrs) for name, part in self.coords.items()}

    def sites(self, X: Any) -> tuple[Array | None, str]:
        """Return the cells' coordinates, if `X` has any, and their metric."""
        longitude = self._find_degrees(X, "longitude", direction="e", is_named=is_longitude)
        latitude = self._find_degrees(X, "latitude", direction="n", is_named=is_latitude)
        if longitude is not None and latitude is not None:
            return self._per_cell([longitude, latitude]), "lonlat"
        planar = [X[name] for name in self.coords if str(name).lower() in ("x", "y")]
        if len(planar) == 2:
            return self._per_cell(planar), "euclidean"
        return None, "euclidean"

    def _find_degrees(
        self, X: Any, standard_name: str, *, direction: str, is_named: Callable[[Any], bool]
    ) -> Any:
        """Return the longitude or the latitude, found by its name or its CF attributes."""
        for name, coordinate in X.coords.items():
            if not set(coordinate.dims) <= set(self.space):
                continue
            units = str(coordinate.attrs.get("units", "")).lower().replace("_", "")
            has_units = units.startswith((f"degree{direction}", f"degrees{direction}"))
            has_standard_name = coordinate.attrs.get("standard_name") == standard_name
            if has_units or has_standard_name or is_named(name):
                return coordinate
        return None

    def _per_cell(self, axes: list[Any]) -> Array:
        """Return one row of coordinates for each cell."""
        sizes = dict(zip(self.space, self.shape, strict=True))
        for dim, size in sizes.items():
            if size > 1 and all(dim not in axis.dims for axis in axes):
                raise ValueError(
                    f"X has the dimension {dim!r} beside time and space. Select one of its "
                    "levels or, if it lists ensemble members, rename it to 'member'."
                )
        return np.column_stack([axis.variable.set_dims(sizes).values.ravel() for axis in axes])

    def _has_same_cells(self, X: Any) -> bool:
        return all(
            coordinate.matches(X[name])
            for name, coordinate in self.coords.items()
            if name in X.coords and coordinate.dims
        )

    def _arrange(self, X: Any) -> Any:
        """Order the dimensions of `X`: members, time, then space as in this layout."""
        given = LabelledLayout.of(X)
        if set(given.space) != set(self.space) or not self._has_same_cells(X):
            raise ValueError(
                f"X is not on the fitted grid, with dimensions {self.space} and the same "
                "coordinates in the same order. Use X.reindex_like or X.interp_like."
            )
        return X.transpose(..., given.time, *self.space)

    def flatten(self, X: Any) -> tuple[Array, Array, int]:
        """Return the table, member after member; the times of one member; the members' count."""
        X = self._arrange(X)
        times = X[_time_dimension(X)].values
        table = X.values.reshape(-1, int(np.prod(self.shape)))
        n_members = len(table) // max(len(times), 1)
        return table, times, n_members

    def unflatten(self, table: Array, like: Any) -> Any:
        """Return a table as a DataArray with the dimensions and coordinates of `like`."""
        arranged = self._arrange(like)
        result = arranged.copy(data=table.reshape(arranged.shape)).transpose(*like.dims)
        result.encoding = {}  # packing into integers would clip new extremes
        return result

    def label_runs(self, runs: Array, times: Array) -> Any:
        """Return runs × times × sites as a DataArray."""
        n_runs, n_times, _ = runs.shape
        # "bounds" names a variable of the training file, which the runs do not have.
        time_attrs = {key: value for key, value in self.time_attrs.items() if key != "bounds"}
        coords = {"run": np.arange(n_runs), self.time: ((self.time,), times, time_attrs)}
        return require("xarray").DataArray(
            runs.reshape(n_runs, n_times, *self.shape),
            coords=coords | self._plain_coords(),
            dims=("run", self.time, *self.space),
            name=self.name,
            attrs=dict(self.attrs),
        )
