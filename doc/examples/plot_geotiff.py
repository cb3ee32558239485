"""
From a GeoDataFrame to a GeoTIFF
================================

Soil samples go in as points with a CRS, such as ``geopandas.read_file("samples.gpkg")`` gives. Out
comes one file that a GIS opens in the right place, with a band each for the mean, the standard
deviation, a 90% interval and the chance of exceeding 500 mg/kg.
"""

import geopandas as gpd

from skewspatial import AutoKriging
from skewspatial.datasets import load_meuse
from skewspatial.grids import flatten, predict_grid

table = load_meuse(as_frame=True).frame
samples = gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(table.x, table.y), crs="EPSG:28992")

model = AutoKriging(random_state=0).fit(samples[["geometry"]], samples["zinc"])
grid = predict_grid(model, spacing=50, quantiles=[0.05, 0.95], thresholds=[500])
grid = grid.rio.clip(samples.buffer(300))
flatten(grid).rio.to_raster("zinc.tif")

# %%
# The result is an xarray Dataset, which can draw itself.

image = grid["exceedance"].sel(threshold=500).plot(cmap="magma_r", figsize=(6, 6))
samples.plot(ax=image.axes, color="tab:blue", markersize=4)
image.axes.set(title="Chance of over 500 mg/kg of zinc", xlabel="x (m)", ylabel="y (m)")
image.axes.locator_params(nbins=4)
