"""The figures of the network models' pages."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist

import skewspatial as ss
from skewspatial.datasets import load_colorado_monthly, load_irish_wind, load_midwest_ozone


def lake_ozone():
    ozone = load_midwest_ozone(as_frame=True)
    is_near = ozone.data.lon.between(-89.5, -85.5) & ozone.data.lat.between(42, 44)
    return ozone.data[is_near], ozone.target[is_near], ozone.stations[is_near]


def show_station(model, X, y, is_shown, is_hidden, unit):
    """Fit without the hidden rows, and draw their predictions at one station."""
    model.fit(X[~is_hidden], y[~is_hidden])
    law = model.predict_distribution(X[is_shown])
    times = X.time[is_shown]
    is_drawn = is_hidden[is_shown]
    _, ax = plt.subplots()
    ax.fill_between(times, *law.interval(0.9), where=is_drawn, alpha=0.25, label="90% interval")
    ax.plot(times, np.where(is_drawn, law.mean(), np.nan), label="mean")
    ax.plot(times[~is_drawn], y[is_shown & ~is_hidden], "k.", label="observed")
    ax.plot(times[is_drawn], y[is_shown & is_hidden], "kx", markersize=4, label="held out")
    ax.set(ylabel=unit)
    ax.margins(y=0.2)
    ax.legend(ncols=4, loc="upper center")


def space_time():
    X, y, _ = lake_ozone()
    model = ss.SpaceTimeKriging(metric="lonlat").fit(X, y)
    variances = pd.Series(model.variances_ | {"nugget": model.nugget_})
    _, ax = plt.subplots()
    ax.barh(variances.index, 100 * variances / variances.sum())
    ax.invert_yaxis()
    ax.set(xlabel="share of the variance (%)")


def state_space():
    X, y, _ = lake_ozone()
    model = ss.StateSpaceKriging(metric="lonlat").fit(X, y)
    _, ax = plt.subplots()
    ax.plot(X.time, y, ".", color="grey", markersize=2, label="stations")
    ax.plot(
        model.times_, model.intercept_ + model.smoothed_states_[:, 0], label="intercept + state"
    )
    ax.set(ylabel="ozone (ppb)")
    ax.legend(ncols=2)


def separable():
    X, y, stations = lake_ozone()
    is_shown = stations == stations[0]
    is_in_gap = is_shown & X.time.between("1987-07-01", "1987-07-14")
    model = ss.SeparableKriging(metric="lonlat", site_effects=True)
    show_station(model, X, y, is_shown, is_in_gap | (X.time > "1987-08-20"), "ozone (ppb)")


def le_zidek():
    wind = load_irish_wind()
    n_days = 60
    values = wind.data[:n_days]
    days = np.arange(n_days).repeat(len(wind.sites))
    X = np.column_stack([days, np.tile(wind.sites, (n_days, 1))])
    model = ss.LeZidekKriging(time=0, metric="lonlat").fit(X, values.ravel())
    km = pdist(wind.sites * [111 * np.cos(np.radians(53.5)), 111])
    pairs = np.triu_indices(len(wind.sites), 1)
    std = np.sqrt(model.covariance_.diagonal())
    _, ax = plt.subplots()
    ax.plot(km, np.corrcoef(values.T)[pairs], "k.", label="sample")
    ax.plot(km, (model.covariance_ / np.outer(std, std))[pairs], "+", label="posterior")
    distances = np.linspace(30, km.max())
    prior = (1 - model.nugget_share_) * model.kernel_(distances, [0.0])[:, 0]
    ax.plot(distances, prior, label="kernel")
    ax.set(xlabel="distance (km)", ylabel="correlation")
    ax.legend()


def dynamic():
    data = load_colorado_monthly(as_frame=True)
    is_recent = (data.data.time >= "1993") & data.target.notna()
    names, counts = np.unique(data.stations[is_recent], return_counts=True)
    chosen = names[counts == counts.max()][::12][:6]
    rows = is_recent & np.isin(data.stations, chosen)
    X = data.data[rows]
    model = ss.SkewDynamicKriging(coords=["lon", "lat"], metric="lonlat", random_state=0)
    model.set_params(skew="none", site_effects=True, n_chains=2, effective_size=50)
    is_shown = data.stations[rows] == chosen[0]
    show_station(model, X, data.target[rows], is_shown, X.time >= "1997", "daily maximum (°C)")
