"""Kriging of zeros, detection limits and known errors: held-out scores, and a pile's cost."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from common import options, publish, target
from scipy.ndimage import gaussian_filter
from sklearn.model_selection import KFold
from sources import external
from timing import N_LONG_ROUNDS, race

from skewspatial import GaussianKriging, TransGaussianKriging

HEADER = ["data", "model", "CRPS", "log score", "mean", "share of zeros"]
SHARE_AT_BOUND = 0.4
GRID_SIDE = 1000


def validate(model, X, y, test_X=None, test_y=None):
    """Return the mean CRPS, log score, prediction and chance of zero; the test rows may differ."""
    test_X = X if test_X is None else test_X
    test_y = y if test_y is None else test_y
    parts = []
    for train, test in KFold(5, shuffle=True, random_state=0).split(X):
        found = model.fit(X.iloc[train], y[train]).predict_distribution(test_X.iloc[test])
        crps = found.crps(test_y[test], censored=found.censored)
        log_density = found.logpdf(test_y[test], censored=found.censored)
        parts.append([crps, -log_density, found.mean(), found.mass(0)])
    return np.hstack(parts).mean(axis=1)


def fulmar(folder):
    birds = pd.read_csv(external(folder, "fulmar/fulmar.csv"))
    X = birds[["x", "y"]]
    y = birds["fulmar"].to_numpy()
    plain = validate(GaussianKriging(), X, y)
    warped = validate(TransGaussianKriging(), X, y)
    observed = ["observed", np.nan, np.nan, y.mean(), np.mean(y == 0)]
    target("fulmar: CRPS over Gaussian kriging's", warped[0] / plain[0], at_most=0.85)
    target("fulmar: relative error of the mean", abs(warped[2] / y.mean() - 1), at_most=0.1)
    target("fulmar: error in the share of zeros", abs(warped[3] - np.mean(y == 0)), at_most=0.03)
    return [["fulmar", *row] for row in (["Gaussian", *plain], ["warped", *warped], observed)]


def dioxin(folder):
    soil = pd.read_csv(external(folder, "missouri_dioxin/dioxin.csv"))
    X = soil[["x", "y", "below_limit"]]
    y = soil["tcdd"].to_numpy()
    model = TransGaussianKriging(censored="below_limit")
    censored = validate(model, X, y)
    halved = validate(model, X.assign(below_limit=0), np.where(X["below_limit"], y / 2, y), X, y)
    target("dioxin: log score less that of half the limit", censored[1] - halved[1], at_most=0)
    return [["dioxin", "warped, its own limits", *censored], ["dioxin", "half the limit", *halved]]


def rain_trend(folder):
    rain = pd.read_csv(external(folder, "north_american_rain/rain.csv"))
    y = rain["trend"].to_numpy()
    rows = []
    for name, kind in [("Gaussian", GaussianKriging), ("warped", TransGaussianKriging)]:
        without = validate(kind(metric="lonlat"), rain[["lon", "lat"]], y)
        model = kind(metric="lonlat", error="trend_se")
        with_errors = validate(model, rain[["lon", "lat", "trend_se"]], y)
        rows.append(["rain trends", name, *without])
        rows.append(["rain trends", f"{name}, with errors", *with_errors])
        target(f"{kind.__name__}: change in the log score", with_errors[1] - without[1], at_most=0)
    return rows


def cost_of_a_pile(n):
    rng = np.random.default_rng(0)
    white = rng.standard_normal((GRID_SIDE, GRID_SIDE))
    field = sum(width * gaussian_filter(white, width, mode="wrap") for width in (2, 6, 18))
    X = rng.uniform(0, GRID_SIDE, (n, 2))
    z = field[tuple(X.astype(int).T)]
    y = np.exp((z / z.std() + 0.3 * rng.standard_normal(n)) / 2)
    piled = np.maximum(y, np.quantile(y, SHARE_AT_BOUND))
    TransGaussianKriging().fit(X[:2000], piled[:2000])  # compiles
    cases = {"no pile": y, f"{SHARE_AT_BOUND:.0%} on a floor": piled}
    fits = {name: partial(TransGaussianKriging().fit, X, values) for name, values in cases.items()}
    found = race(fits, N_LONG_ROUNDS, warm_up=False)
    rows = [[name, found.time(name), found.ratio(name, "no pile")] for name in cases]
    publish("kriging_pile", [f"{n:,} points", "seconds", "ratio"], rows)
    target("time with a pile over without", rows[-1][-1].median, at_most=10)


if __name__ == "__main__":
    given = options(__doc__, data=True, n=100_000)
    warnings.simplefilter("ignore")
    if given.data:
        rows = [*fulmar(given.data), *dioxin(given.data), *rain_trend(given.data)]
        publish("kriging_bounds", HEADER, rows)
    if given.n:
        cost_of_a_pile(given.n)
