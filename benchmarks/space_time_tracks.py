"""SpaceTimeKriging beside GPBoost's space-time model, on floats and on a satellite's track.

A random tenth of the rows is held out. Both run on one thread. GPBoost has its Matérn space-time
covariance with each of two smoothnesses, its default 20 neighbours, and a loose tolerance.
The data are argo2016 and jason3 of the R package GpGp.
"""

import time

import gpboost
import numpy as np
import pandas as pd
from common import options, show, target
from scoring import normal_scores, scores

from skewspatial import SpaceTimeKriging
from skewspatial._inputs.geometry import embed_sites

COLUMNS = ["time", "lon", "lat"]


def tables(folder):
    argo = pd.read_csv(folder / "argo_floats/argo.csv.gz", parse_dates=["time"])
    yield "Argo", argo[COLUMNS], argo.temp100.to_numpy()
    jason = pd.read_csv(folder / "jason3/jason3.csv")
    jason["time"] = pd.Timestamp("2016-08-04") + pd.to_timedelta(jason.time, "s")
    yield "Jason-3", jason[COLUMNS], jason.windspeed.to_numpy()


def ours(X, y, is_test):
    model = SpaceTimeKriging(metric="lonlat").fit(X[~is_test], y[~is_test])
    law = model.predict_distribution(X[is_test])
    law.mean()
    return lambda: scores(y[is_test], law)


def peer(X, y, is_test, nu):
    days = (X.time - X.time.min()) / pd.Timedelta("1D")
    points = np.column_stack([days, embed_sites(X[COLUMNS[1:]], "lonlat") / 1000])
    model = gpboost.GPModel(
        gp_coords=points[~is_test],
        cov_function="matern_space_time",
        cov_fct_shape=nu,
        gp_approx="vecchia",
        num_neighbors=20,
        num_parallel_threads=1,
    )
    ones = np.ones((len(y), 1))
    model.fit(y[~is_test], X=ones[~is_test], params={"delta_rel_conv": 1e-3})
    found = model.predict(gp_coords_pred=points[is_test], X_pred=ones[is_test], predict_var=True)
    return lambda: normal_scores(y[is_test], found["mu"], np.sqrt(found["var"]))


def measure(method, *arguments):
    """Return the RMSE, the CRPS, the coverage, and the CPU seconds to fit and to predict."""
    start = time.process_time()
    score = method(*arguments)
    seconds = time.process_time() - start
    square, crps, covered = score().mean(axis=1)
    return square**0.5, crps, covered, seconds


if __name__ == "__main__":
    given = options(__doc__, data=True, seed=0)
    for name, X, y in tables(given.data):
        is_test = np.random.default_rng(given.seed).random(len(y)) < 0.1
        ours(X[:1500], y[:1500], is_test[:1500])  # compiles the loops
        own = measure(ours, X, y, is_test)
        peers = {nu: measure(peer, X, y, is_test, nu) for nu in (0.5, 1.5)}
        rows = [["ours", *own], *([f"GPBoost, nu {nu}", *one] for nu, one in peers.items())]
        show([name, "RMSE", "CRPS", "90% coverage", "CPU seconds"], rows)
        best = min(peers.values(), key=lambda one: one[1])
        target("CRPS / the better GPBoost's", own[1] / best[1], at_most=1)
        target("time / its time", own[3] / best[3], at_most=0.2)
        if name == "Argo":
            target("RMSE", own[0], at_most=0.94)
