"""Predictions on a grid, as a Dataset that rioxarray can write."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._inputs.rasters import RasterGrid, cells_with_data
from .._runtime.duration import Pace
from .._runtime.extras import require
from .._runtime.filters import swaps_filters
from .._runtime.parallel import blocks
from .._runtime.progress import progress_bar
from .._typing import Array
from ..metrics import predict_distribution
from ._cells import check_size, choose_grid
from ._extent import check_near_data
from ._statistics import RequestedStatistics
from ._tables import TableMaker, stacked
from ._times import MapSeries

_CELLS_PER_BATCH = 2**15  # their table and their distributions take tens of megabytes at most


def predict_grid(
    model: Any,
    like: Any = None,
    spacing: float | None = None,
    covariates: Any = None,
    quantiles: Any = (),
    thresholds: Any = (),
    *,
    times: Any = None,
    bounds: Any = None,
    noise: bool = True,
    verbose: int = 0,
) -> Any:
    """Predict at the centres of a grid's cells. See :doc:`/gis`.

    Parameters
    ----------
    model : fitted estimator, pipeline or search
        A kriging or network model.
    like : xarray.DataArray, xarray.Dataset or None, default=None
        A template raster, in any CRS. Its no-data cells stay empty. Without it or a `spacing`, the
        first covariate raster gives the cells.
    spacing : float or None, default=None
        The side of a cell, in the units of the model's CRS: degrees, if that is geographic.
    covariates : dict, xarray.Dataset or None, default=None
        For each further column of the training table, by name or for an array by position: a
        raster in any CRS and on any grid, or one value for all cells, such as a time. A cell takes
        the raster's value under its centre, and stays empty where there is none. With
        `times`, a raster may have a dimension of time, and a series by time holds for all cells.
    quantiles : array-like of float in (0, 1), default=()
        The probabilities of the quantiles to map.
    thresholds : array-like of float, default=()
        The values whose chance of being exceeded is to be mapped.
    times : array-like, dict or None, default=None
        The times to map. None takes any that the covariates' DataArrays have.
        ``{column: times}`` names the column too, for a pipeline that moves it or a model that takes
        it as a coordinate.
    bounds : (west, south, east, north) or None, default=None
        What a grid with a `spacing` covers, from its north-western corner. None covers the training
        data, with edges on multiples of the spacing.
    noise : bool, default=True
        Predict a new observation. False predicts the signal, without the nugget.
    verbose : int, default=0
        Show progress.

    Returns
    -------
    xarray.Dataset
        "mean" and "std"; "quantile" along "probability" and "exceedance" along "threshold", if any
        are asked for. A model of several variables adds the dimension "variable". `times` add
        "time". Empty cells are NaN. It has its CRS and transform, as rioxarray keeps them.

    Examples
    --------
    >>> import geopandas
    >>> from skewspatial import GaussianKriging
    >>> from skewspatial.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> points = geopandas.GeoSeries.from_xy(*meuse.data[:, :2].T, crs="EPSG:28992")
    >>> model = GaussianKriging().fit(points, meuse.target)
    >>> grid = predict_grid(model, spacing=100, quantiles=[0.05, 0.95])
    >>> grid["quantile"].shape, grid.rio.crs.to_epsg()
    ((2, 40, 28), 28992)
    """
    require("rioxarray", "gis")
    statistics = RequestedStatistics.of(quantiles, thresholds)
    series = MapSeries.of(model, covariates, times)
    grid = choose_grid(series.makers[0], like, spacing, bounds)
    makers = [maker.for_places_in(grid.crs, "the grid", grid) for maker in series.makers]
    check_near_data(makers[0], grid.bounds, grid.crs, "The grid")
    n_cells = len(makers) * len(grid.y) * len(grid.x)
    check_size(n_cells, statistics.n_layers)

    layers = None
    for cells, table in _batches(_strips(makers, grid, like, verbose)):
        found = statistics.of_distribution(predict_distribution(model, table, noise=noise))
        found = np.moveaxis(found, 1, -1)
        if layers is None:
            check_size(n_cells, found[..., 0].size)
            layers = np.full((*found.shape[:-1], n_cells), np.nan)
        layers[..., cells] = found
    if layers is None:
        raise ValueError(
            "No cell can be predicted: each is no-data in `like`, has no value in some covariate, "
            "or lies outside the model's CRS. Check that the rasters overlap, and their CRS."
        )
    layers = layers.reshape(*layers.shape[:-1], *series.shape, *grid.shape)
    dataset = statistics.dataset(layers, (*series.dims, *grid.dims), makers[0].model)
    return _georeferenced(series.labelled(dataset), grid)


def _batches(strips: Iterator[tuple[Array, Any]]) -> Iterator[tuple[Array, Any]]:
    """Join small strips, since each call of a network model goes through all of its data."""
    numbers: list[Array] = []
    tables: list[Any] = []
    for cells, table in strips:
        numbers.append(cells)
        tables.append(table)
        if 2 * sum(map(len, numbers)) > _CELLS_PER_BATCH:
            yield np.concatenate(numbers), stacked(tables)
            numbers = []
            tables = []
    if tables:
        yield np.concatenate(numbers), stacked(tables)


def _strips(
    makers: list[TableMaker], grid: RasterGrid, like: Any, verbose: int
) -> Iterator[tuple[Array, Any]]:
    """Yield the numbers and the table of the cells that can be predicted, some rows at a time.

    The cells of each of the `makers`, which is one time, are numbered after those of the last.
    """
    n_rows, n_columns = grid.shape
    n_cells = len(makers) * n_rows * n_columns
    pace = Pace(n_cells, f"A grid of {n_cells:,} cells", "Use larger cells, or fewer quantiles.")
    with progress_bar("grid rows", len(makers) * n_rows, verbose) as bar:
        for rows in blocks(n_rows, max(_CELLS_PER_BATCH // n_columns, 1)):
            centres = grid.centres(rows)
            cells = np.arange(len(centres))
            if like is not None:
                cells = cells[cells_with_data(like, grid, rows)]
            for time, maker in enumerate(makers):
                table, is_known = maker.at(centres[cells], grid.crs)
                if table is not None:
                    yield (time * n_rows + rows.start) * n_columns + cells[is_known], table
                bar.update(len(centres) // n_columns)
                pace.advance(len(centres))


@swaps_filters
def _georeferenced(dataset: Any, grid: RasterGrid) -> Any:
    """Add the coordinates, the CRS, the transform and the no-data value, without a copy."""
    dataset = dataset.assign_coords(
        {
            grid.x.dimension: (grid.x.dimension, grid.x.centres, {"axis": "X"}),
            grid.y.dimension: (grid.y.dimension, grid.y.centres, {"axis": "Y"}),
        }
    )
    if grid.crs is not None:
        dataset.rio.write_crs(grid.crs, inplace=True)
        dataset.rio.write_coordinate_system(inplace=True)
    affine = require("rasterio", "gis").Affine
    transform = affine(grid.x.step, 0, grid.x.start, 0, grid.y.step, grid.y.start)
    dataset.rio.write_transform(transform, inplace=True)
    for values in dataset.data_vars.values():
        values.rio.write_nodata(np.nan, encoded=True, inplace=True)
    return dataset
