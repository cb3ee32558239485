"""What a careful user would do without a model in space and time.

Each function takes a training and a test table, and returns scores for each of its set-ups. Ours
fit a warp, so these get the usual scales, and day-by-day kriging our own warped model too.
"""

import numpy as np
from networks import PLACE
from scipy.spatial import KDTree
from scoring import scores, usual_scales

from skewspatial import GaussianKriging, TransGaussianKriging
from skewspatial._inputs.geometry import embed_sites

OLDEST_AGE = 6  # days; an older value is taken to be as good


def on_usual_scales(method, train, test):
    """Score a method that returns means and standard deviations."""
    found = {}
    for name, scale in usual_scales(train.y.to_numpy()).items():
        mean, std = method(train.assign(y=scale.forward(train.y.to_numpy())), test)
        found[name] = scale.scores(test.y.to_numpy(), mean, std)
    return found


def daily_kriging(train, test):
    """Krige each day alone."""
    found = on_usual_scales(_gaussian_by_day, train, test)
    if test.day.max() <= train.day.max():
        found["fitted warp"] = _warped_by_day(train, test)
    return found


def _gaussian_by_day(train, test):
    """A forecast is the last day's map, widened by the past changes of the day's mean."""
    mean, std = np.empty((2, len(test)))
    last_day = train.day.max()
    for day, rows in test.groupby("day").indices.items():
        own = train[train.day == min(day, last_day)]
        model = GaussianKriging(metric="lonlat").fit(own[PLACE], own.y)
        mean[rows], std[rows] = model.predict(test.iloc[rows][PLACE], return_std=True)
        if day > last_day:
            std[rows] = np.hypot(std[rows], train.groupby("day").y.mean().diff().std())
    return mean, std


def _warped_by_day(train, test):
    found = np.empty((3, len(test)))
    for day, rows in test.groupby("day").indices.items():
        own = train[train.day == day]
        wanted = test.iloc[rows]
        model = TransGaussianKriging(metric="lonlat").fit(own[PLACE], own.y)
        found[:, rows] = scores(wanted.y.to_numpy(), model.predict_distribution(wanted[PLACE]))
    return found


def persistence(train, test):
    """Repeat the last earlier value of the nearest station, with the spread of such errors."""
    return on_usual_scales(_last_value, train, test)


def _last_value(train, test):
    days = range(max(train.day.max(), test.day.max()) + 1)
    grid = train.pivot_table("y", "day", "station").reindex(days)
    places = train.groupby("station")[PLACE].first().loc[grid.columns]
    points = embed_sites(np.vstack([places, test[PLACE]]), "lonlat")
    tree = KDTree(points[: len(places)])
    distance, nearest = tree.query(points[len(places) :])
    last = grid.ffill().shift().fillna(train.y.mean()).to_numpy()

    day_seen = grid.notna().mul(grid.index, axis=0).where(grid.notna())
    ages = day_seen.ffill().shift().rsub(grid.index, axis=0)
    age = ages.fillna(OLDEST_AGE).clip(upper=OLDEST_AGE).to_numpy(int)[test.day, nearest]
    std_by_age = np.array([grid.diff(lag).stack().std() for lag in range(OLDEST_AGE + 1)])
    _, next_door = tree.query(tree.data, [2])
    std_next_door = np.nanstd(grid.to_numpy() - last[:, next_door[:, 0]])
    return last[test.day, nearest], np.where(distance > 0, std_next_door, std_by_age[age])
