"""Labelled arrays: from an xarray DataArray to a times × sites table, and back."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._runtime.extras import require
from .._typing import Array
from .geometry import is_latitude, is_longitude

_TIME_NAMES = {"time", "times", "t", "date", "valid_time", "day", "month", "year"}
_MEMBER_NAMES = {"member", "members", "member_id", "ensemble", "ensemble_member", "ens", "run"}
_MEMBER_NAMES |= {"realization", "realisation", "number"}


def is_labelled(X: Any) -> bool:
    """Tell whether `X` is a DataArray, without importing xarray."""
    if hasattr(X, "data_vars"):
        raise ValueError(f"X is a Dataset. Pick one of its variables: {list(X.data_vars)}.")
    return hasattr(X, "dims") and hasattr(X, "coords")


def _time_dimension(X: Any) -> str:
    def dated(dim: str) -> bool:
        values = X[dim].values
        return values.dtype.kind == "M" or (values.size > 0 and hasattr(values[0], "calendar"))

    found = [d for d in X.dims if dated(d)] or [d for d in X.dims if str(d).lower() in _TIME_NAMES]
    if len(found) != 1:
        raise ValueError(
            f"X must have one time dimension, named 'time' or holding dates; it has {X.dims}."
        )
    if " since " in str(X[found[0]].attrs.get("units", "")):
        raise ValueError("The times of X are not decoded. Open the file with decode_times=True.")
    return found[0]


def _axis(X: Any, space: tuple[str, ...], kind: str) -> Any:
    """Return the longitude or latitude coordinate, by its name or its CF attributes."""
    named, side = (is_longitude, "e") if kind == "longitude" else (is_latitude, "n")
    for name, coordinate in X.coords.items():
        units = str(coordinate.attrs.get("units", "")).lower().replace("_", "")
        declared = units.startswith((f"degree{side}", f"degrees{side}"))
        declared |= coordinate.attrs.get("standard_name") == kind
        if (declared or named(name)) and set(coordinate.dims) <= set(space):
            return coordinate
    return None


@dataclass
class Layout:
    """The dimensions, coordinates and attributes of a DataArray, without its values."""

    time: str
    space: tuple[str, ...]
    shape: tuple[int, ...]
    coords: dict[str, tuple[tuple[str, ...], Array, dict[str, Any]]]
    name: Any
    attrs: dict[str, Any]
    time_attrs: dict[str, Any]

    @classmethod
    def of(cls, X: Any) -> Self:
        """Read the layout of `X`."""
        time = _time_dimension(X)
        space = tuple(d for d in X.dims if d != time and str(d).lower() not in _MEMBER_NAMES)
        coords = {
            name: (c.dims, c.values, dict(c.attrs))
            for name, c in X.coords.items()
            if set(c.dims) <= set(space) and str(name).lower() not in _MEMBER_NAMES
        }
        shape = tuple(X.sizes[dim] for dim in space)
        return cls(time, space, shape, coords, X.name, dict(X.attrs), dict(X[time].attrs))

    def sites(self, X: Any) -> tuple[Array | None, str]:
        """Return the cells' coordinates, if `X` has any, and their metric."""
        axes, metric = [_axis(X, self.space, kind) for kind in ("longitude", "latitude")], "lonlat"
        if any(axis is None for axis in axes):
            planar = [X[name] for name in self.coords if str(name).lower() in ("x", "y")]
            axes, metric = planar if len(planar) == 2 else [], "euclidean"
        if not axes:
            return None, metric
        sizes = dict(zip(self.space, self.shape, strict=True))
        extra = [d for d in sizes if sizes[d] > 1 and all(d not in axis.dims for axis in axes)]
        if extra:
            raise ValueError(
                f"X has the dimension {extra[0]!r} beside time and space. Select one of its "
                "levels or, if it lists ensemble members, rename it to 'member'."
            )
        spread = [axis.variable.set_dims(sizes).values.ravel() for axis in axes]
        return np.column_stack(spread), metric

    def _arrange(self, X: Any) -> Any:
        own = Layout.of(X)
        moved = any(
            name in X.coords and dims and not _same(X[name].transpose(*dims).values, values)
            for name, (dims, values, _) in self.coords.items()
            if set(own.space) == set(self.space)
        )
        if moved or set(own.space) != set(self.space):
            raise ValueError(
                f"X is not on the fitted grid, with dimensions {self.space} and the same "
                "coordinates in the same order. Use X.reindex_like or X.interp_like."
            )
        return X.transpose(..., own.time, *self.space)

    def flatten(self, X: Any) -> tuple[Array, Array, int]:
        """Return the table, member after member; the times of one member; and their count."""
        X = self._arrange(X)
        times = X[_time_dimension(X)].values
        table = X.values.reshape(-1, int(np.prod(self.shape)))
        return table, times, len(table) // max(len(times), 1)

    def like(self, X: Any, table: Array) -> Any:
        """Undo `flatten`."""
        arranged = self._arrange(X)
        result = arranged.copy(data=table.reshape(arranged.shape)).transpose(*X.dims)
        result.encoding = {}  # packing into integers would clip new extremes
        return result

    def label(self, runs: Array, times: Array) -> Any:
        """Return runs × times × sites as a DataArray."""
        time = (self.time,), times, {k: v for k, v in self.time_attrs.items() if k != "bounds"}
        return require("xarray").DataArray(
            runs.reshape(*runs.shape[:2], *self.shape),
            coords={"run": np.arange(len(runs)), self.time: time, **self.coords},
            dims=("run", self.time, *self.space),
            name=self.name,
            attrs=dict(self.attrs),
        )


def _same(first: Array, second: Array) -> bool:
    if first.shape == second.shape and first.dtype.kind == second.dtype.kind == "f":
        return np.allclose(first, second, rtol=1e-6, atol=0, equal_nan=True)
    return np.array_equal(first, second)
