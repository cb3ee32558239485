"""Rasters as rioxarray opens them: where their cells lie, and their values at any places."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._runtime.extras import require
from .._runtime.messages import warn
from .._runtime.parallel import blocks
from .._typing import Array
from .crs import degrees_per_unit, is_geographic, wkt_of
from .geometry import is_latitude, is_longitude
from .variables import is_dataset

_UNEVENNESS = 0.05  # of a cell; coordinates in single precision are a little uneven
_MOST_CELLS_READ = 2**22  # at once, so that a raster on disk need not fit in memory


@dataclass(frozen=True)
class GridAxis:
    """The centres of equal cells along a dimension; `step` is negative where they descend."""

    dimension: Hashable
    centres: Array
    step: float

    def __len__(self) -> int:
        return len(self.centres)

    @property
    def start(self) -> float:
        """The outer edge of the first cell."""
        return float(self.centres[0]) - self.step / 2

    @property
    def edges(self) -> tuple[float, float]:
        """The lower and the upper end."""
        end = self.start + len(self) * self.step
        return min(self.start, end), max(self.start, end)

    def locate(self, positions: Array) -> Array:
        """Return the cell that holds each position, or -1."""
        cells = np.floor((positions - self.start) / self.step)
        return np.where((cells >= 0) & (cells < len(self)), cells, -1).astype(np.intp)


@dataclass(frozen=True)
class RasterGrid:
    """The cells of a raster, and the WKT of their CRS if they have one."""

    x: GridAxis
    y: GridAxis
    crs: str | None

    @classmethod
    def of(cls, raster: Any, name: str) -> Self:
        """Read the grid of a DataArray or a Dataset, which messages call `name`."""
        rioxarray = require("rioxarray", "gis")
        if not hasattr(raster, "rio"):
            raise TypeError(
                f"{name} must be an xarray DataArray; got {type(raster).__name__}. Open a file "
                "with rioxarray.open_rasterio(path, mask_and_scale=True)."
            )
        try:
            x_name, y_name = raster.rio.x_dim, raster.rio.y_dim
        except rioxarray.exceptions.MissingSpatialDimensionError:
            x_name = next(filter(is_longitude, raster.dims), None)
            y_name = next(filter(is_latitude, raster.dims), None)
        if x_name not in raster.coords or y_name not in raster.coords:
            raise ValueError(
                f"{name} needs dimensions x and y with the cells' centres as coordinates, but has "
                f"{list(raster.dims)} with {list(raster.coords)}. Rename them, or straighten a "
                "rotated raster with rio.reproject."
            )
        placed = raster.copy(deep=False).rio.set_spatial_dims(x_name, y_name)
        x = _read_axis(placed, x_name, 0, name)
        y = _read_axis(placed, y_name, 1, name)
        return cls(x, y, wkt_of(raster.rio.crs))

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""
        return len(self.y), len(self.x)

    @property
    def dims(self) -> tuple[Hashable, Hashable]:
        """The names of the rows' and the columns' dimensions."""
        return self.y.dimension, self.x.dimension

    @property
    def bounds(self) -> Array:
        """The western, southern, eastern and northern edge."""
        west, east = self.x.edges
        south, north = self.y.edges
        return np.array([west, south, east, north])

    def centres(self, rows: slice) -> Array:
        """Return x and y of the cells in some rows, row after row."""
        x, y = np.meshgrid(self.x.centres, self.y.centres[rows])
        return np.column_stack([x.ravel(), y.ravel()])

    def has_cells_of(self, other: RasterGrid) -> bool:
        """Tell whether both have the same coordinates, whatever their CRS."""
        pairs = (self.x, other.x), (self.y, other.y)
        return all(np.array_equal(mine.centres, theirs.centres) for mine, theirs in pairs)

    def locate(self, xy: Array) -> tuple[Array, Array]:
        """Return the row and the column that hold each place; one is -1 for a place outside."""
        x, y = np.where(np.isfinite(xy), xy, np.nan).T
        if is_geographic(self.crs):  # longitudes may count from -180 or from 0
            west, _ = self.x.edges
            turn = 360 / degrees_per_unit(self.crs)
            x = x - turn * np.floor((x - west) / turn)
        return self.y.locate(y), self.x.locate(x)


def _read_axis(raster: Any, dimension: Hashable, axis: int, name: str) -> GridAxis:
    centres = np.asarray(raster[dimension], np.float64)
    if len(centres) == 1:  # only the stored transform knows the size
        return GridAxis(dimension, centres, raster.rio.resolution()[axis])
    even, step = np.linspace(centres[0], centres[-1], len(centres), retstep=True)
    if not np.abs(centres - even).max() < _UNEVENNESS * abs(step):
        raise ValueError(
            f"The cells of {name} are uneven along {dimension!r}, which a raster's cannot be. "
            "Sort them, or interpolate to even steps."
        )
    return GridAxis(dimension, centres, float(step))


def _has_data(values: Array, nodata: Any) -> Array:
    has_data = ~require("pandas", "gis").isna(values)
    return has_data if nodata is None else has_data & (values != nodata)


def cells_with_data(raster: Any, grid: RasterGrid, rows: slice) -> Array:
    """Tell which cells of some rows have a value in any band or variable, row after row."""
    variables = raster.data_vars.values() if is_dataset(raster) else [raster]
    layers = [layer for layer in variables if set(grid.dims) <= set(layer.dims)]
    n_cells = len(grid.y.centres[rows]) * len(grid.x)
    found = np.full(n_cells, not layers)  # bare coordinates mask nothing
    for layer in layers:
        values = layer.isel({grid.y.dimension: rows}).transpose(..., *grid.dims).to_numpy()
        found |= _has_data(values, layer.rio.nodata).reshape(-1, n_cells).any(axis=0)
    return found


@dataclass(frozen=True)
class RasterLayer:
    """One band of a raster, which may still be on disk."""

    values: Any
    grid: RasterGrid
    nodata: Any

    @classmethod
    def of(cls, raster: Any, name: str) -> Self:
        """Check a DataArray, which messages call `name`."""
        grid = RasterGrid.of(raster, name)
        if is_dataset(raster):
            raise TypeError(f"{name} is a Dataset. Select one of {list(raster.data_vars)}.")
        others = {dim: size for dim, size in raster.sizes.items() if dim not in grid.dims}
        if any(size > 1 for size in others.values()):
            raise ValueError(f"{name} has several layers, {others}. Select one with sel or isel.")
        if raster.attrs.get("scale_factor", 1) != 1 or raster.attrs.get("add_offset", 0) != 0:
            warn(
                f"{name} is packed with a scale or an offset, and its stored numbers are used. For "
                "values in their own units, open it with mask_and_scale=True."
            )
        return cls(raster.squeeze(list(others)), grid, raster.rio.nodata)

    def at(self, xy: Array) -> tuple[Array, Array]:
        """Return the value of the cell that holds each place, and whether there is one."""
        rows, columns = self.grid.locate(xy)
        is_inside = (rows >= 0) & (columns >= 0)
        values = np.zeros(len(xy), self.values.dtype)
        inside = np.flatnonzero(is_inside)
        if inside.size:
            strip_height = max(_MOST_CELLS_READ // (np.ptp(columns[inside]) + 1), 1)
            strips = rows[inside] // strip_height
            for strip in np.unique(strips):
                places = inside[strips == strip]
                values[places] = self._read(rows[places], columns[places])
        return values, is_inside & _has_data(values, self.nodata)

    def example(self) -> Any:
        """Return the first value that the raster has, or NaN."""
        n_rows, n_columns = self.grid.shape
        for rows in blocks(n_rows, _MOST_CELLS_READ // n_columns):
            values = self.values.isel({self.grid.y.dimension: rows}).to_numpy().ravel()
            has_data = _has_data(values, self.nodata)
            if has_data.any():
                return values[has_data.argmax()]
        return np.nan

    def _read(self, rows: Array, columns: Array) -> Array:
        """Load the least window that holds these cells, and return their values."""
        top = rows.min()
        left = columns.min()
        window = {
            self.grid.y.dimension: slice(top, rows.max() + 1),
            self.grid.x.dimension: slice(left, columns.max() + 1),
        }
        loaded = self.values.isel(window).compute().transpose(*self.grid.dims).to_numpy()
        return loaded[rows - top, columns - left]
