"""
Where is the soil too polluted?
===============================

Cadmium was measured at 155 places beside the river Meuse. The values are strongly skewed, and 21
are non-detects. We choose a model on held-out blocks, and write a GeoTIFF with the chance that each
cell exceeds 5 mg/kg.
"""

# %%
# The samples
# -----------
# This file records a non-detect as 0.2, half of the least value that was detected. A substitute
# like that pretends to know the value. Give the model the limit instead, and a column that says so.

from importlib.resources import files

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import rioxarray  # noqa: F401 (gives xarray its .rio methods)
from sklearn.compose import ColumnTransformer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer

from skewspatial import TransGaussianKriging
from skewspatial.grids import flatten, predict_grid
from skewspatial.kernels import Exponential, Matern
from skewspatial.metrics import log_score_scorer
from skewspatial.model_selection import SpatialBlockKFold

CRS = "EPSG:28992"  # the Dutch national grid, in metres
DETECTION_LIMIT = 0.4
THRESHOLD = 5

folder = files("skewspatial.datasets") / "data"
table = pd.read_csv(folder / "meuse.csv")
samples = gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(table.x, table.y), crs=CRS)
samples["below_limit"] = samples["cadmium"] < DETECTION_LIMIT
y = samples["cadmium"].clip(lower=DETECTION_LIMIT)
X = samples[["geometry", "dist", "below_limit"]]
print(X.head(3))

# %%
# The points are the coordinates. ``dist``, the distance to the river, is a covariate.
#
# Choose a model
# --------------
# Cadmium falls off quickly beside the river, so the root of the distance may serve better than the
# distance itself. A pipeline lets the search decide that, with the kernel and the :term:`warp`.
#
# Random folds would leave a neighbour of each test sample in the training set, and flatter every
# model. ``SpatialBlockKFold`` holds out whole blocks. The :term:`log score` judges a non-detect by
# the chance of lying below its limit.

columns = ColumnTransformer(
    [("river", FunctionTransformer(np.sqrt), ["dist"])],
    remainder="passthrough",
    verbose_feature_names_out=False,
).set_output(transform="pandas")
pipeline = Pipeline([("columns", columns), ("model", TransGaussianKriging(censored="below_limit"))])
choices = {
    "columns__river__func": [None, np.sqrt],
    "model__kernel": [Exponential(), Matern(nu=1.5)],
    "model__warp": [None, "log"],
}
search = GridSearchCV(pipeline, choices, scoring=log_score_scorer, cv=SpatialBlockKFold(4))
search.fit(X, y)

results = pd.DataFrame(search.cv_results_["params"])
results.columns = ["distance", "kernel", "warp"]
results["distance"] = results["distance"].map({np.sqrt: "root"}).fillna("plain")
results["warp"] = results["warp"].fillna("none")
results["score"] = search.cv_results_["mean_test_score"].round(2)
print(results.sort_values("score", ascending=False).to_string(index=False))

# %%
# Higher is better. The warp matters most, and the kernel least.
#
# The map
# -------
# The covariate must be known in every cell. Yours would come from ``rioxarray.open_rasterio``; this
# one comes as a table of 40 m cells, which also outlines the flood plain.

cells = pd.read_csv(folder / "meuse_grid.csv.gz")
dist = cells.set_index(["y", "x"])["dist"].to_xarray().sortby(["y", "x"]).rio.write_crs(CRS)
grid = predict_grid(
    search,
    covariates={"dist": dist, "below_limit": False},
    quantiles=[0.05, 0.5, 0.95],
    thresholds=[THRESHOLD],
)

_, axes = plt.subplots(1, 2, figsize=(9, 4.8), layout="constrained")
panels = {
    "Median (mg/kg)": grid["quantile"].sel(probability=0.5),
    f"Chance of over {THRESHOLD} mg/kg": grid["exceedance"].sel(threshold=THRESHOLD),
}
for ax, (title, values) in zip(axes, panels.items(), strict=True):
    values.plot(ax=ax, cmap="YlOrBr", cbar_kwargs={"label": "", "shrink": 0.8})
    samples[~samples.below_limit].plot(ax=ax, color="black", markersize=3, label="detected")
    samples[samples.below_limit].plot(ax=ax, color="tab:blue", marker="x", label="non-detect")
    ax.set_title(title)
    ax.set_axis_off()
axes[0].legend(loc="upper left", frameon=False)

# %%
# Cadmium lies along the river. The right map is the one to act on: a cell's median may be below the
# threshold while its chance of exceeding it is still one in three. That chance is for one new
# sample; for the mean over a plot, see :func:`~skewspatial.grids.predict_polygons`.
#
# Hand it on
# ----------
# One file, with named bands, that a GIS opens in the right place.

bands = flatten(grid)
bands.rio.to_raster("cadmium.tif")
print(list(bands))
