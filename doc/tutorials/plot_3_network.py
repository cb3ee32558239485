"""
Ozone in the gaps, between the stations, and tomorrow
=====================================================

Stations around Lake Michigan measured ozone daily in the summer of 1987. One model fills their
gaps, maps a day, and forecasts. We test it at each of these jobs before we rely on it.
"""

# %%
# The network
# -----------
# The file has a row for each station and day, with empty cells where a station was down. If yours
# has a column for each station, see :doc:`/tables`.

from importlib.resources import files

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.model_selection import GroupKFold, cross_validate

from skewspatial import SpaceTimeKriging, StateSpaceKriging
from skewspatial.grids import predict_grid
from skewspatial.metrics import coverage, crps_scorer
from skewspatial.model_selection import rolling_forecast

folder = files("skewspatial.datasets") / "data"
table = pd.read_csv(folder / "midwest_ozone.csv.gz", parse_dates=["time"])
table = table.merge(pd.read_csv(folder / "midwest_ozone_stations.csv"), on="station")
table = table[table.lon.between(-89.5, -85.5) & table.lat.between(41, 44)]
X = table[["time", "lon", "lat"]]
y = table["ozone"]
print(f"{table.station.nunique()} stations, {table.time.nunique()} days, {y.isna().sum()} gaps")

# %%
# Can it map?
# -----------
# A map predicts where no station is. So the folds must hold out whole stations: with random rows,
# a model would score by knowing each station's level. We compare the default model with a much
# quicker one, by :term:`CRPS` (lower is better) and by how often the 90% intervals hold.


def share_covered(model, X, y):
    return coverage(y, model.predict_distribution(X))


models = {
    "space-time": SpaceTimeKriging(metric="lonlat"),
    "state space": StateSpaceKriging(metric="lonlat"),
}
scorers = {"crps": crps_scorer, "coverage": share_covered}
for name, model in models.items():
    found = cross_validate(model, X, y, groups=table.station, cv=GroupKFold(3), scoring=scorers)
    crps = -found["test_crps"].mean()
    print(f"{name:12} CRPS {crps:.2f} ppb, coverage {found['test_coverage'].mean():.0%}")

# %%
# Can it fill?
# ------------
# Hide three weeks of one station, and see what comes back.

is_shown = table.station == table.station.iloc[0]
is_hidden = is_shown & table.time.between("1987-07-01", "1987-07-21")
model = models["space-time"].fit(X, y.mask(is_hidden))
filled = model.predict_distribution(X[is_hidden])

_, ax = plt.subplots(figsize=(8, 3.4), layout="constrained")
days = table.time[is_hidden]
ax.fill_between(days, *filled.interval(0.9), alpha=0.25, label="90% interval")
ax.plot(days, filled.mean(), label="filled")
ax.plot(table.time[is_shown], y[is_shown], "k.", label="observed")
ax.set(ylabel="ozone (ppb)", title="A station with three weeks hidden")
ax.legend(frameon=False)

# %%
# The neighbours give each day's ups and downs, and the station's other days its own level.
#
# Can it forecast?
# ----------------
# :func:`~skewspatial.model_selection.rolling_forecast` stands at each of the last 20 days in turn,
# and knows only the past.

print(rolling_forecast(model, X, y, horizon="3D", origins=20, every="D"))

# %%
# Forecasts are much less sure than maps, since tomorrow's weather is news to every station at once.
# They fall back to the summer's mean, which is too high for late August: hence the bias.
#
# Hand it on
# ----------
# ``update`` takes in the rows that we hid, without a new fit; use it likewise for each new day.
# Then write the filled table, with a flag and an interval for each filled value.

model.update(X[is_hidden], y[is_hidden])
gaps = table.index[y.isna()]
law = model.predict_distribution(X.loc[gaps])
table["is_filled"] = y.isna()
table.loc[gaps, "ozone"] = law.mean()
table.loc[gaps, "low"], table.loc[gaps, "high"] = law.interval(0.9)
table.to_csv("ozone_filled.csv", index=False)

# %%
# Last, maps of the worst day and of the day after the record ends, as NetCDF.

worst_day = table.groupby("time")["ozone"].mean().idxmax()
tomorrow = table.time.max() + pd.Timedelta("1D")
maps = predict_grid(model, spacing=0.05, times=[worst_day, tomorrow], thresholds=[80])
maps.to_netcdf("ozone_maps.nc")

figure, axes = plt.subplots(1, 2, figsize=(9, 4), layout="constrained", sharey=True)
for ax, day, label in zip(axes, [worst_day, tomorrow], ["map", "forecast"], strict=True):
    mean = maps["mean"].sel(time=day)
    image = mean.plot(ax=ax, cmap="YlOrBr", vmin=20, vmax=150, add_colorbar=False)
    ax.plot(table.lon, table.lat, "k.", markersize=3)
    ax.set(title=f"{day.day} {day:%B}, {label}", xlabel="longitude", ylabel="")
axes[0].set_ylabel("latitude")
figure.colorbar(image, ax=axes, label="ozone (ppb)")

# sphinx_gallery_thumbnail_number = 2
