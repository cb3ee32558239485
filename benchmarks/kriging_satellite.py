"""Two satellite data sets: the split of Heaton and others beside GPBoost, and the date line.

The seed of AutoKriging decides where its validation's holes fall, so two seeds are shown.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from common import options, publish, target
from kriging_peers import GPBOOST_DEFAULT_TOLERANCE, GPBoost
from scoring import Summary, normal_scores, scores
from sources import external
from timing import N_LONG_ROUNDS, race, timed

from skewspatial import AutoKriging, GaussianKriging

CONFIDENCE = 0.95  # as in the competition
HEADER = ["RMSE", "CRPS", "95% coverage"]
PEER = GPBoost(nu=0.5, n_neighbors=20, tolerance=1e-3)


def krige(model, x, y, new):
    return model.fit(x, y).predict(new, return_std=True)


def heaton(folder):
    table = pd.read_csv(external(folder, "heaton_modis/modis.csv.gz"))
    train, test = (table[table.split == name] for name in ("train", "test"))
    new = test[["lon", "lat"]].to_numpy()
    truth = test.temp.to_numpy()
    data = train[["lon", "lat"]].to_numpy(), train.temp.to_numpy(), new

    rows = []
    for seed in (0, 1):
        auto = AutoKriging(n_jobs=2, random_state=seed)
        seconds, _ = timed(krige, auto, *data)
        found = Summary.of(scores(truth, auto.predict_distribution(new), CONFIDENCE))
        print(auto.summary(), end="\n\n")
        rows.append([f"AutoKriging, seed {seed}", *found.cells(), seconds])
        target("seconds", seconds, at_most=300)
        target("RMSE", found.rmse, at_most=1.45)
        target("CRPS", found.crps, at_most=0.76)
        target("coverage", found.coverage, at_least=0.93, at_most=0.97)

    plain = GaussianKriging(n_neighbors=PEER.n_neighbors, n_jobs=2)
    rivals = {"GaussianKriging": partial(krige, plain, *data), PEER.label: partial(PEER, *data)}
    raced = race(rivals, N_LONG_ROUNDS, warm_up=False)
    for name, (mean, std, *_) in raced.results.items():
        found = Summary.of(normal_scores(truth, mean, std, CONFIDENCE))
        rows.append([name, *found.cells(), raced.time(name)])
    thorough = GPBoost(PEER.nu, PEER.n_neighbors, GPBOOST_DEFAULT_TOLERANCE)
    seconds, (mean, std, _) = timed(thorough, *data)
    found = Summary.of(normal_scores(truth, mean, std, CONFIDENCE))
    rows.append([thorough.label, *found.cells(), seconds])
    publish("kriging_heaton", ["model", *HEADER, "seconds"], rows)


def jason(folder):
    """Hold out a strip on one side of the date line, so that only the other side is near."""
    table = pd.read_csv(external(folder, "jason3/jason3.csv"))
    east = table[["lon", "lat"]].to_numpy()
    west = east - np.outer(east[:, 0] > 180, [360, 0])
    y = table.windspeed.to_numpy()
    test = (east[:, 0] > 180) & (east[:, 0] < 183)
    cases = {
        "0 to 360": ("lonlat", east),
        "−180 to 180": ("lonlat", west),
        "a plane, cut there": ("euclidean", west),
    }
    found = {}
    for name, (metric, X) in cases.items():
        model = GaussianKriging(metric=metric, n_jobs=2).fit(X[~test], y[~test])
        found[name] = Summary.of(scores(y[test], model.predict_distribution(X[test]), CONFIDENCE))
    rows = [[name, *summary.cells()] for name, summary in found.items()]
    publish("kriging_date_line", ["longitudes", *HEADER], rows)
    first, second, plane = (summary.crps for summary in found.values())
    target("CRPS, one convention / the other", second / first, at_least=0.999, at_most=1.001)
    target("CRPS, globe / plane", second / plane, at_most=1)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder = options(__doc__, data=True).data
    jason(folder)
    heaton(folder)
