"""SpaceTimeKriging beside GPBoost's space-time model, on floats and on a satellite's track.

A random tenth of the rows is held out. Both run on one thread. GPBoost has its Matérn space-time
covariance with the better of two smoothnesses, its default 20 neighbours, and a loose tolerance.
Ours fits a warp, so GPBoost gets whichever of the usual scales it scores best on.
"""

from functools import partial

import gpboost
import numpy as np
import pandas as pd
from common import options, publish, target
from networks import COLUMNS, PLACE
from scoring import Summary, scores, usual_scales
from sources import external
from threadpoolctl import threadpool_limits
from timing import N_LONG_ROUNDS, race

from skewspatial import SpaceTimeKriging
from skewspatial._inputs.geometry import embed_sites


def tables(folder):
    argo = pd.read_csv(external(folder, "argo_floats/argo.csv.gz"), parse_dates=["time"])
    yield "Argo", argo[COLUMNS], argo.temp100.to_numpy()
    jason = pd.read_csv(external(folder, "jason3/jason3.csv"))
    jason["time"] = pd.Timestamp("2016-08-04") + pd.to_timedelta(jason.time, "s")
    yield "Jason-3", jason[COLUMNS], jason.windspeed.to_numpy()


def ours(X, y, is_test):
    model = SpaceTimeKriging(metric="lonlat").fit(X[~is_test], y[~is_test])
    law = model.predict_distribution(X[is_test])
    law.mean()
    return lambda: scores(y[is_test], law)


def peer(X, y, is_test, nu, scale_name):
    scale = usual_scales(y[~is_test])[scale_name]
    days = (X.time - X.time.min()) / pd.Timedelta("1D")
    points = np.column_stack([days, embed_sites(X[PLACE], "lonlat") / 1000])
    model = gpboost.GPModel(
        gp_coords=points[~is_test],
        cov_function="matern_space_time",
        cov_fct_shape=nu,
        gp_approx="vecchia",
        num_neighbors=20,
        num_parallel_threads=1,
    )
    ones = np.ones((len(y), 1))
    model.fit(scale.forward(y[~is_test]), X=ones[~is_test], params={"delta_rel_conv": 1e-3})
    found = model.predict(gp_coords_pred=points[is_test], X_pred=ones[is_test], predict_var=True)
    return lambda: scale.scores(y[is_test], found["mu"], np.sqrt(found["var"]))


def best_peer(*data):
    """Choose GPBoost's smoothness on raw values, and then its scale, by the test's CRPS."""
    crps = {}

    def best(set_ups):
        for set_up in set_ups:
            if set_up not in crps:
                crps[set_up] = Summary.of(peer(*data, *set_up)()).crps
        return min(set_ups, key=crps.get)

    nu, _ = best([(nu, "raw") for nu in (0.5, 1.5)])
    return best([(nu, scale) for scale in ("raw", "square root", "log")])


def compare(name, X, y, seed):
    is_test = np.random.default_rng(seed).random(len(y)) < 0.1
    ours(X[:1500], y[:1500], is_test[:1500])  # compiles the loops
    nu, scale = best_peer(X, y, is_test)
    label = f"GPBoost, ν = {nu}, {scale}"
    rivals = {"ours": partial(ours, X, y, is_test), label: partial(peer, X, y, is_test, nu, scale)}
    found = race(rivals, N_LONG_ROUNDS, warm_up=False)
    own, theirs = (Summary.of(found.results[rival]()) for rival in rivals)
    ratio = found.ratio(label, "ours")
    target(f"{name}: CRPS / GPBoost's", own.crps / theirs.crps, at_most=1)
    target(f"{name}: GPBoost's time / ours", ratio.median, at_least=5)
    if name == "Argo":
        target("Argo: RMSE", own.rmse, at_most=0.94)
    return [
        [name, "ours", *own.cells(), found.time("ours"), 1],
        [name, label, *theirs.cells(), found.time(label), ratio],
    ]


if __name__ == "__main__":
    given = options(__doc__, data=True, seed=0)
    threadpool_limits(1)
    rows = [row for table in tables(given.data) for row in compare(*table, given.seed)]
    header = ["data", "model", "RMSE", "CRPS", "90% coverage", "seconds", "times ours"]
    publish("space_time_tracks", header, rows)
