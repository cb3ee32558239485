"""The dynamic model with a kernel and with a free-form covariance, on the bundled networks.

One Gaussian fit with site effects is scored on three tasks: a random tenth of the cells, every
fifth station, and the last five times at the other stations.
"""

import numpy as np
import pandas as pd
from common import options, publish
from dynamic_data import colorado
from scoring import Summary, scores

from skewspatial import SkewDynamicKriging
from skewspatial.datasets import load_irish_wind, load_midwest_ozone

SETTINGS = {"coords": ["lon", "lat"], "metric": "lonlat", "skew": "none", "site_effects": True}
N_DAYS = 365


def western_ozone():
    ozone = load_midwest_ozone(as_frame=True)
    is_west = ozone.data.lon < -88.5
    return ozone.data[is_west], ozone.target[is_west].to_numpy()


def irish_wind():
    wind = load_irish_wind()
    X = pd.DataFrame(np.tile(wind.sites, (N_DAYS, 1)), columns=["lon", "lat"])
    X["time"] = np.repeat(wind.times[:N_DAYS], len(wind.sites))
    return X, wind.data[:N_DAYS].ravel()


def tasks(X):
    times = X.select_dtypes("datetime").iloc[:, 0].to_numpy()
    is_new = X.groupby(["lon", "lat"]).ngroup().to_numpy() % 5 == 2
    is_ahead = times >= np.unique(times)[-5]
    is_gap = np.random.default_rng(0).random(len(X)) < 0.1
    return {
        "gaps": is_gap & ~is_new & ~is_ahead,
        "new stations": is_new & ~is_ahead,
        "forecasts": is_ahead & ~is_new,
    }, ~(is_gap | is_new | is_ahead)


def score(X, y, covariance, max_iter):
    tests, train = tasks(X)
    model = SkewDynamicKriging(covariance=covariance, max_iter=max_iter, random_state=0, **SETTINGS)
    model.fit(X[train], y[train])
    row = []
    for test in tests.values():
        test = test & ~np.isnan(y)
        law = model.predict_distribution(X[test])
        row.append(Summary.of(scores(y[test], law)).brief())
    return [*row, f"{model.r_hat_:.2f}"]


if __name__ == "__main__":
    given = options(__doc__, max_iter=1000)
    networks = {"Colorado": colorado(), "ozone": western_ozone(), "Irish wind": irish_wind()}
    rows = [
        [name, covariance, *score(X, y, covariance, given.max_iter)]
        for name, (X, y) in networks.items()
        for covariance in ("kernel", "inverse-wishart")
    ]
    header = ["network", "covariance", "gaps", "new stations", "forecasts", "R-hat"]
    publish("dynamic_free_form", header, rows)
