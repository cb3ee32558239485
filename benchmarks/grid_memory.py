"""Memory of a map of ten million cells, from 100 points and a covariate raster in another CRS."""

from functools import partial

import geopandas as gpd
import numpy as np
import rioxarray  # noqa: F401
import xarray as xr
from common import options, publish, target
from timing import cpu_timed, in_fresh_process, peak_bytes

from skewspatial import GaussianKriging
from skewspatial.grids import predict_grid

WEST, SOUTH, SIDE = 500_000, 5_700_000, 10_000


def measure(n_cells):
    """Return the cells, the CPU seconds, and the MB of the output and of the peak's rise."""
    rng = np.random.default_rng(0)
    x, y = SIDE * rng.random((2, 100))
    points = gpd.points_from_xy(WEST + x, SOUTH + y, crs="EPSG:32631")
    table = gpd.GeoDataFrame({"height": rng.normal(size=100)}, geometry=points)
    values = np.sin(x / 2000) + table["height"] + rng.normal(0, 0.2, 100)
    model = GaussianKriging().fit(table, values)
    axes = {"y": np.linspace(51.6, 51.4, 1000), "x": np.linspace(2.9, 3.2, 1000)}
    height = xr.DataArray(rng.normal(size=(1000, 1000)), axes).rio.write_crs(4326)
    arguments = {
        "covariates": {"height": height},
        "bounds": (WEST, SOUTH, WEST + SIDE, SOUTH + SIDE),
    }
    predict_grid(model, spacing=SIDE / 10, **arguments)  # loads the libraries

    before = peak_bytes()
    spacing = SIDE / np.sqrt(n_cells)
    seconds, grid = cpu_timed(partial(predict_grid, model, spacing=spacing, **arguments))
    rise = peak_bytes() - before
    return [float(grid["mean"].count()), seconds, grid.nbytes / 1e6, rise / 1e6]


if __name__ == "__main__":
    row = in_fresh_process(measure, options(__doc__, cells=10_000_000).cells)
    publish("grid_memory", ["cells", "CPU seconds", "output, MB", "rise of the peak, MB"], [row])
    *_, output, rise = row
    target("rise of the peak / output", rise / output, at_most=1.5)
