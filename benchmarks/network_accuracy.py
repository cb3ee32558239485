"""The network models beside day-by-day kriging and persistence, by CRPS and coverage.

Three tasks: a fifth of the stations held out; gaps of five days; and one-step forecasts of 45
days spread over the second half. Every model has the same settings on both networks, and is fitted
anew for each split.
"""

import warnings

import numpy as np
import pandas as pd
from common import options, show, target
from joblib import Parallel, delayed
from scipy.spatial import KDTree
from scoring import normal_scores, scores

from skewspatial import (
    GaussianKriging,
    LeZidekKriging,
    SeparableKriging,
    SpaceTimeKriging,
    StateSpaceKriging,
)
from skewspatial._inputs.geometry import embed_sites
from skewspatial.datasets import load_midwest_ozone

COLUMNS, SETTINGS = ["time", "lon", "lat"], {"metric": "lonlat", "warp": "auto"}
OURS = {
    "space-time": SpaceTimeKriging(metric="lonlat"),
    "state space": StateSpaceKriging(loadings=4, site_effects=True, **SETTINGS),
    "separable": SeparableKriging(site_effects=True, **SETTINGS),
    "Le-Zidek": LeZidekKriging(**SETTINGS),
}


def networks(folder):
    ozone = load_midwest_ozone(as_frame=True)
    yield "ozone", ozone.data.assign(station=ozone.stations, y=ozone.target)
    if folder:
        table = pd.read_csv(folder / "epa_minnesota_pm25/observations.csv", parse_dates=["time"])
        places = pd.read_csv(folder / "epa_minnesota_pm25/stations.csv")
        yield "PM2.5", table.merge(places, on="station").rename(columns={"pm25": "y"})


def splits(table, n_forecasts):
    """Yield each task's name, training rows and test rows."""
    rng, station, day = np.random.default_rng(0), table.station.factorize()[0], table.day
    fold = rng.permutation(station.max() + 1)[station] % 5
    for k in range(5):
        yield "new stations", table[fold != k], table[fold == k]
    lost = rng.random((station.max() + 1, day.max() // 5 + 1))[station, day // 5] < 0.15
    yield "gaps", table[~lost], table[lost]
    days = np.unique(day)
    for last in days[np.linspace(len(days) // 2, len(days) - 1, n_forecasts).astype(int)]:
        yield "forecasts", table[day < last], table[day == last]


def daily_kriging(train, test):
    """Krige each day alone; a forecast is the last day's map, widened by its past errors."""
    result = np.empty((2, len(test)))
    for day, rows in test.groupby("day").indices.items():
        own = train[train.day == min(day, train.day.max())]
        model = GaussianKriging(metric="lonlat").fit(own[COLUMNS[1:]], own.y)
        result[:, rows] = model.predict(test.iloc[rows][COLUMNS[1:]], return_std=True)
        if day > train.day.max():
            result[1, rows] = np.hypot(result[1, rows], train.groupby("day").y.mean().diff().std())
    return result


def persistence(train, test):
    """Repeat the last earlier value of the nearest station, with the spread of such errors."""
    grid = train.pivot_table("y", "day", "station").reindex(
        range(max(train.day.max(), test.day.max()) + 1)
    )
    places = train.groupby("station")[COLUMNS[1:]].first().loc[grid.columns]
    points = embed_sites(np.vstack([places, test[COLUMNS[1:]]]), "lonlat")
    tree = KDTree(points[: len(places)])
    last = grid.ffill().shift().fillna(train.y.mean()).to_numpy()
    distance, nearest = tree.query(points[len(places) :])
    age = (
        grid.notna()
        .mul(grid.index, axis=0)
        .where(grid.notna())
        .ffill()
        .shift()
        .rsub(grid.index, axis=0)
    )
    age = age.fillna(6).clip(upper=6).to_numpy(int)[test.day, nearest]
    own = np.array([grid.diff(lag).stack().std() for lag in range(7)])[age]
    other = np.nanstd(grid.to_numpy() - last[:, tree.query(tree.data, [2])[1][:, 0]])
    return last[test.day, nearest], np.where(distance > 0, other, own)


def judge(train, test):
    warnings.simplefilter("ignore")
    y = test.y.to_numpy()
    fits = (model.fit(train[COLUMNS], train.y) for model in OURS.values())
    rows = [scores(y, model.predict_distribution(test[COLUMNS])) for model in fits]
    return np.array(
        rows + [normal_scores(y, *peer(train, test)) for peer in (daily_kriging, persistence)]
    )


if __name__ == "__main__":
    given, rows = options(__doc__, data=True, n_forecasts=45), []
    for name, table in networks(given.data):
        table = table.dropna(subset="y").assign(day=lambda t: (t.time - t.time.min()).dt.days)
        tasks = list(splits(table, given.n_forecasts))
        results = Parallel(n_jobs=2)(delayed(judge)(train, test) for _, train, test in tasks)
        for task in dict.fromkeys(task for task, *_ in tasks):
            parts = [r for r, (own, *_) in zip(results, tasks, strict=True) if own == task]
            _, crps, covered = np.concatenate(parts, axis=2).mean(axis=2).T
            rows.append(
                [
                    f"{name}, {task}",
                    *(f"{c:.3f} ({p:.0%})" for c, p in zip(crps, covered, strict=True)),
                ]
            )
            label = rows[-1][0]
            target(
                f"{label}: space-time CRPS / the best other's",
                crps[0] / crps[1:].min(),
                at_most=1.01,
            )
            target(f"{label}: its coverage", covered[0], at_least=0.87, at_most=0.93)
    show(["CRPS (90% coverage)", *OURS, "daily kriging", "persistence"], rows)
