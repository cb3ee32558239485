"""Networks of the lecture's size: 21 stations and 120 months."""

import numpy as np
import pandas as pd
from networks import read_network

from skewspatial.datasets import load_colorado_monthly
from skewspatial.kernels import Exponential

COLUMNS = ["time", "lon", "lat", "elev"]


def _excerpt(table, value):
    """Keep the last ten years at 21 stations, evenly spaced among those 95% complete."""
    table = table[table.time.isin(np.unique(table.time)[-120:])]
    counts = table.groupby("station")[value].count()
    full = counts.index[counts >= 114]
    table = table[table.station.isin(full[np.linspace(0, len(full) - 1, 21).astype(int)])]
    return table[COLUMNS], table[value].to_numpy()


def colorado():
    """Return monthly means of the daily maximum temperature, in °C."""
    data = load_colorado_monthly(as_frame=True)
    return _excerpt(data.data.assign(station=data.stations, tmax=data.target), "tmax")


def uk_rain(folder):
    """Return monthly rain in mm; a dry month gets half the gauge's step, for the logarithm."""
    table = read_network(folder, "uk_monthly", "rain", "observations_1991_2020.csv")
    return _excerpt(table.assign(rain=table.y.clip(lower=0.05)), "rain")


def simulated(seed, n_stations=21, n_times=120):
    """Return draws of the model with a skew per site, and those skews."""
    rng = np.random.default_rng(seed)
    places = rng.uniform([-3, 50], [3, 54], (n_stations, 2))
    elevation = rng.random(n_stations)
    kilometres = places * [68, 111]

    def draw_field(length_scale):
        root = np.linalg.cholesky(Exponential(length_scale)(kilometres))
        return rng.standard_normal((n_times, n_stations)) @ root.T

    field = draw_field(100)
    noise = draw_field(200)
    skews = rng.normal(1.5, 0.6, n_stations)
    months = np.arange(n_times)
    level = 0.1 * rng.standard_normal(n_times).cumsum() + 3 * np.cos(2 * np.pi * months / 12)
    y = 20 + level[:, None] - 2 * elevation + skews * np.abs(field) + 0.7 * noise
    y += 0.3 * rng.standard_normal(y.shape)
    stations = np.column_stack([places, elevation])
    X = pd.DataFrame(np.tile(stations, (n_times, 1)), columns=COLUMNS[1:])
    X.insert(0, "time", pd.date_range("2001-01", periods=n_times, freq="MS").repeat(n_stations))
    return X, y.ravel(), skews


def past(X):
    """Tell the rows before the last five months."""
    return (X.time < np.unique(X.time)[-5]).to_numpy()
