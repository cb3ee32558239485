"""Choosing the cells of a map: a template's, or square ones over some bounds."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._inputs.checks import check_number, check_range
from .._inputs.crs import is_geographic, name_crs
from .._inputs.rasters import GridAxis, RasterGrid
from .._runtime.memory import check_memory
from .._typing import Array
from ._extent import training_extent
from ._tables import TableMaker

_ROUNDING = 1e-6  # of a cell; bounds that exceed whole cells by less get no further one
_FLOAT_BYTES = 8


def choose_grid(tables: TableMaker, like: Any, spacing: Any, bounds: Any) -> RasterGrid:
    """Return the grid that the arguments of `predict_grid` describe."""
    if like is not None and (spacing is not None or bounds is not None):
        raise ValueError("`like` fixes the cells. Leave out spacing and bounds, or leave it out.")
    rasters = [layer.grid for layer in tables.covariates.rasters.values()]
    if spacing is not None:
        crs = rasters[0].crs if rasters and tables.takes_any_crs else tables.crs
        return _square_cells(tables, check_number(spacing, "spacing", 0), bounds, crs)
    if like is None and (bounds is not None or not rasters):
        raise ValueError("Give the cells' size as `spacing`, or a template raster as `like`.")
    grid = rasters[0] if like is None else RasterGrid.of(like, "like")
    if grid.crs is None and tables.model.crs_ is None:  # plain degrees on both sides, or no CRS
        return replace(grid, crs=tables.crs)
    return grid


def check_size(n_cells: float, n_layers: int) -> None:
    """Refuse a result that cannot fit in memory."""
    check_memory(
        _FLOAT_BYTES * n_layers * n_cells,
        f"A grid of {n_cells:,.0f} cells",
        "Use larger cells, whose size is in the units of the CRS, or predict it in parts.",
    )


def _square_cells(tables: TableMaker, spacing: float, bounds: Any, crs: str | None) -> RasterGrid:
    if bounds is None:
        west, south, east, north = _around_data(training_extent(tables), spacing, crs)
    else:
        west, south, east, north = _read_bounds(bounds)
    n_columns = max(math.ceil((east - west) / spacing - _ROUNDING), 1)
    n_rows = max(math.ceil((north - south) / spacing - _ROUNDING), 1)
    check_size(float(n_rows) * n_columns, n_layers=2)
    x = GridAxis("x", west + spacing * (np.arange(n_columns) + 0.5), spacing)
    y = GridAxis("y", north - spacing * (np.arange(n_rows) + 0.5), -spacing)
    return RasterGrid(x, y, crs)


def _read_bounds(bounds: Any) -> Array:
    edges = check_range(bounds, "bounds")
    if edges.shape != (4,) or np.any(edges[:2] >= edges[2:]):
        raise ValueError(
            f"bounds must be (west, south, east, north), with west < east and south < north; got "
            f"{bounds!r}."
        )
    return edges


def _around_data(extent: Array | None, spacing: float, crs: str | None) -> Array:
    """Return bounds on multiples of the `spacing`. A cell holds its western and northern edge."""
    if extent is None:
        raise ValueError(
            "The extent of the training data is not known in the coordinates that this model "
            "takes. Pass `bounds` too, or a template raster as `like`."
        )
    size = np.ptp(extent, axis=0).max()
    if spacing > size:
        unit = "the unit of the coordinates"
        if crs is not None:
            unit = f"the {'angle' if is_geographic(crs) else 'unit'} of {name_crs(crs)}"
        raise ValueError(
            f"spacing={spacing:g} exceeds the extent of the training data, {size:g}. It is in "
            f"{unit}. For cells in metres, fit on projected points."
        )
    (west, south), (east, north) = extent / spacing
    cells = [np.floor(west), np.ceil(south) - 1, np.floor(east) + 1, np.ceil(north)]
    return spacing * np.array(cells)
