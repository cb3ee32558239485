"""Real station networks, each as a long table with the `COLUMNS`, a station and a value `y`."""

import pandas as pd
from sources import external

from skewspatial.datasets import load_midwest_ozone

COLUMNS = ["time", "lon", "lat"]
PLACE = ["lon", "lat"]


def read_network(folder, name, value, file="observations.csv"):
    """Join an external network's observations to its stations."""
    table = pd.read_csv(external(folder, f"{name}/{file}"), parse_dates=["time"])
    stations = pd.read_csv(external(folder, f"{name}/stations.csv"))
    return table.merge(stations, on="station").rename(columns={value: "y"})


def ozone():
    """Return daily ozone in the Midwest, in ppb."""
    data = load_midwest_ozone(as_frame=True)
    return data.data.assign(station=data.stations, y=data.target)


def camp_fire(folder):
    """Return hourly PM2.5 in California, in µg/m³, with its gaps."""
    wide = pd.read_csv(external(folder, "camp_fire_pm25/hourly_wide.csv"), parse_dates=["time"])
    stations = pd.read_csv(external(folder, "camp_fire_pm25/stations.csv"))
    return wide.melt("time", var_name="station", value_name="y").merge(stations, on="station")
