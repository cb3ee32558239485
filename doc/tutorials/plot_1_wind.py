"""
How little wind can a year bring?
=================================

A lender asks for the P90: the annual mean wind that nine years in ten exceed. A record of 18 years
holds only two years below it. We fit a generator to daily wind at twelve Irish stations, check that
its runs behave like the record, and read the P90 from hundreds of years.
"""

# %%
# The record
# ----------
# The file has a row for each day and a column for each station, in knots. A second file has the
# places.

from importlib.resources import files

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

import skewspatial
from skewspatial import StochasticGenerator
from skewspatial.diagnostics import fidelity

folder = files("skewspatial.datasets") / "data"
wind = pd.read_csv(folder / "irish_wind.csv.gz", index_col="time", parse_dates=True)
stations = pd.read_csv(folder / "irish_wind_stations.csv", index_col="station")
sites = stations.loc[wind.columns, ["lon", "lat"]]
print(wind.iloc[:3, :6])

# %%
# Choose a model
# --------------
# The defaults suit most records, but a held-out score can settle any doubt. Does the :term:`warp`
# earn its keep? The score is the log-density of a day given the days before, and
# ``TimeSeriesSplit`` tests only on later years. Calibration makes runs more faithful but not these
# one-day forecasts, so the search goes without it.

search = GridSearchCV(
    StochasticGenerator(sites=sites, metric="lonlat", calibrate=False, random_state=0),
    {"warp": [None, "spline"]},
    cv=TimeSeriesSplit(2),
    refit=False,
).fit(wind)
for warp, score in zip([None, "spline"], search.cv_results_["mean_test_score"], strict=True):
    print(f"{warp!s:8}{score:.2f}")

# %%
# It does: higher is better. Now fit the whole record, and draw 30 runs of the same 18 years.

generator = StochasticGenerator(sites=sites, metric="lonlat", random_state=0, **search.best_params_)
generator.fit(wind)
runs = xr.DataArray(
    generator.sample(30, random_state=0),
    coords={"run": range(30), "time": wind.index, "station": list(wind)},
    name="wind",
    attrs={"units": "knots"},
)

_, axes = plt.subplots(2, figsize=(8, 4), sharex=True, sharey=True, layout="constrained")
series = {"observed": wind["DUB"], "one run": runs.sel(run=0, station="DUB").to_series()}
for ax, (name, values) in zip(axes, series.items(), strict=True):
    ax.plot(values.loc["1970":"1971"], linewidth=0.7)
    ax.set(title=f"Dublin, {name}", ylabel="knots")

# %%
# A run has the record's seasons, gusts and lulls, but never the same day twice.
#
# Check the runs
# --------------
# The :doc:`fidelity report </fidelity>` sets each statistic of the record against the runs. For a
# P90, the rows that matter are those of monthly and annual means.

report = fidelity(generator, wind, n_samples=30, random_state=0)
for name in ["sd of monthly means", "sd of annual means", "area: P90 of annual means"]:
    check = report.checks[name]
    print(f"{name:28}{check.observed:6.2f} observed,{check.median:6.2f} in runs: {check.verdict}")
print(f"{report.n_matches} of {len(report.checks)} statistics match.")

# %%
# The P90
# -------
# Pool the annual means of all runs. The spread of the P90 from run to run shows how far that of a
# single record can stray.

annual = runs.groupby("time.year").mean()
observed = wind.groupby(wind.index.year).mean()
area = annual.mean("station")
p90 = float(area.quantile(0.1))
low, high = area.quantile(0.1, "year").quantile([0.05, 0.95]).to_numpy()
print(f"P90 of the area: {p90:.2f} knots. Of 18 years alone: {low:.2f} to {high:.2f}.")

_, ax = plt.subplots(figsize=(7, 3.4), layout="constrained")
ax.hist(area.to_numpy().ravel(), bins=30, alpha=0.5, label=f"{area.size} surrogate years")
ax.plot(observed.mean(axis=1), np.ones(len(observed)), "k|", ms=16, label="observed years")
ax.axvline(p90, color="tab:red", label="P90")
ax.set(xlabel="annual mean over the stations (knots)", ylabel="years")
ax.legend(frameon=False)

# %%
# The runs smooth the record's tail, but they know no more about the long-term mean than the record
# does. That error, and any change of climate, come on top.
#
# Hand it on
# ----------
# A table of each station's P50 and P90, the runs as NetCDF, and the model for drawing more.

table = annual.quantile([0.5, 0.1], ["run", "year"]).to_pandas().T
table.columns = ["P50", "P90"]
table.round(2).to_csv("wind_p90.csv")
runs.astype("float32").to_netcdf("wind_runs.nc")
skewspatial.save(generator, "wind.skewspatial")
print(table.round(2).head())

# sphinx_gallery_thumbnail_number = 2
