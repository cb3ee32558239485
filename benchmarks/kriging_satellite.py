"""Two satellite data sets: the split of Heaton and others beside GPBoost, and the date line."""

import warnings

import numpy as np
import pandas as pd
from common import options, show, target
from kriging_peers import gpboost
from scoring import normal_scores, scores
from timing import timed

from skewspatial import AutoKriging, GaussianKriging


def judge(model, X, y, train, test):
    """Return the seconds of fit and prediction, the RMSE, the CRPS and the 95% coverage."""
    seconds = timed(lambda: model.fit(X[train], y[train]).predict(X[test], return_std=True))[0]
    found = scores(y[test], model.predict_distribution(X[test]), 0.95)
    return [seconds, *found.mean(axis=1) ** [0.5, 1, 1]]


def heaton(folder):
    table = pd.read_csv(folder / "heaton_modis/modis.csv.gz")
    places, y = table[["lon", "lat"]].to_numpy(), table.temp.to_numpy()
    train, test = ((table.split == name).to_numpy() for name in ("train", "test"))
    auto = AutoKriging(n_jobs=2, random_state=0)
    plain = GaussianKriging(n_neighbors=20, n_jobs=2)
    rows = [
        ["AutoKriging", *judge(auto, places, y, train, test)],
        ["GaussianKriging", *judge(plain, places, y, train, test)],
    ]
    print(auto.summary(), end="\n\n")
    seconds, (mean, std, _) = timed(gpboost, places[train], y[train], places[test], 0.5, 20)
    rows.append(
        [
            "GPBoost, exponential",
            seconds,
            *normal_scores(y[test], mean, std, 0.95).mean(axis=1) ** [0.5, 1, 1],
        ]
    )
    show(["test cells", "seconds", "RMSE", "CRPS", "95% coverage"], rows)
    target("seconds", rows[0][1], at_most=300)
    target("RMSE", rows[0][2], at_most=min(1.45, rows[2][2]))
    target("CRPS", rows[0][3], at_most=min(0.76, rows[2][3]))
    target("coverage", rows[0][4], at_least=0.93, at_most=0.97)


def jason(folder):
    """Hold out all of one side of the date line, so that only the other side is near."""
    table = pd.read_csv(folder / "jason3/jason3.csv")
    east, y = table[["lon", "lat"]].to_numpy(), table.windspeed.to_numpy()
    west = east - np.outer(east[:, 0] > 180, [360, 0])
    test = (east[:, 0] > 180) & (east[:, 0] < 183)
    rows = [
        [name, *judge(GaussianKriging(metric=metric, n_jobs=2), X, y, ~test, test)]
        for name, metric, X in [
            ("0 to 360", "lonlat", east),
            ("−180 to 180", "lonlat", west),
            ("planar, cut", "euclidean", west),
        ]
    ]
    show(["jason3, longitudes", "seconds", "RMSE", "CRPS", "95% coverage"], rows)
    target(
        "CRPS, one convention / the other", rows[1][3] / rows[0][3], at_least=0.999, at_most=1.001
    )
    target("CRPS, globe / plane", rows[1][3] / rows[2][3], at_most=1)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder = options(__doc__, data=True).data
    jason(folder)
    heaton(folder)
