"""SpaceTimeKriging with its defaults on three more networks, each beside its natural rival.

The data are NYdata of the R package spTimer, NOAA_df_1990 of STRbook, and Camp_Fire of AirMonitor.
"""

import warnings

import numpy as np
import pandas as pd
from common import options, show, target
from joblib import Parallel, delayed
from scoring import scores

from skewspatial import SpaceTimeKriging, TransGaussianKriging

COLUMNS = ["time", "lon", "lat"]
PUBLISHED_RMSE = 6.36  # Bakar and Sahu, spTimer: Spatio-Temporal Bayesian Modeling Using R
LEADS = (1, 3, 6, 12, 24)
LEVELS = (np.arange(200) + 0.5) / 200


def model():
    return SpaceTimeKriging(coords=["lon", "lat"], metric="lonlat")


def summarise(rows):
    square, crps, covered = rows.mean(axis=1)
    return square**0.5, crps, f"{covered:.0%}"


def new_york(folder):
    """Predict the eight stations that the spTimer paper holds out."""
    table = pd.read_csv(folder / "new_york_ozone/ozone.csv", parse_dates=["time"])
    table = table.dropna(subset="ozone")
    train, test = table[table.split != "test"], table[table.split == "test"]
    rows = []
    for covariates in (["tmax", "wind", "humidity"], []):
        columns = COLUMNS + covariates
        law = model().fit(train[columns], train.ozone).predict_distribution(test[columns])
        rows.append([len(covariates), *summarise(scores(test.ozone.to_numpy(), law))])
    show(["New York ozone: covariates", "RMSE", "CRPS", "90% coverage"], rows)
    target(f"RMSE with the covariates (spTimer: {PUBLISHED_RMSE})", rows[0][1], at_most=6.0)


def noaa(folder):
    """Predict each fifth of the stations in turn, on every tenth day."""
    table = pd.read_csv(folder / "noaa_daily/observations.csv.gz", parse_dates=["time"])
    table = table.merge(pd.read_csv(folder / "noaa_daily/stations.csv")).dropna(subset="tmax")
    stations = np.random.default_rng(0).permutation(table.station.unique())
    joint = []
    daily = []
    for fold in range(5):
        is_new = table.station.isin(stations[fold::5])
        train = table[~is_new]
        test = table[is_new & table.time.isin(np.unique(table.time)[::10])]
        law = model().fit(train[COLUMNS], train.tmax).predict_distribution(test[COLUMNS])
        joint.append(scores(test.tmax.to_numpy(), law))
        for time, rows in test.groupby("time"):
            own = train[train.time == time]
            rival = TransGaussianKriging(metric="lonlat", n_draws=1).fit(own[COLUMNS[1:]], own.tmax)
            law = rival.predict_distribution(rows[COLUMNS[1:]])
            daily.append(scores(rows.tmax.to_numpy(), law))
    ours = summarise(np.hstack(joint))
    rival = summarise(np.hstack(daily))
    header = ["NOAA maxima, new stations", "RMSE", "CRPS", "90% coverage"]
    show(header, [["space-time", *ours], ["day by day, with a warp", *rival]])
    target("CRPS / day-by-day kriging's", ours[1] / rival[1], at_most=1)


def repeated_value(wide, origin, lead, lag):
    """Return quantiles for each station: the value `lag` hours before, changed as in the past.

    The changes are those of log(1 + y), which serves these rivals far better than y's.
    """
    logs = np.log1p(wide)
    changes = logs.iloc[: origin + 1].diff(lag).stack().dropna()
    last = logs.iloc[origin + lead - lag].to_numpy()
    return np.expm1(np.add.outer(np.quantile(changes, LEVELS), last)).clip(0)


def crps_of_quantiles(y, quantiles):
    return 2 * np.mean(((quantiles > y) - LEVELS[:, None]) * (quantiles - y), axis=0)


def camp_fire(folder):
    """Fit eight days, and forecast a day ahead every eleven hours, with updates between."""
    wide = pd.read_csv(folder / "camp_fire_pm25/hourly_wide.csv", parse_dates=["time"])
    wide = wide.set_index("time")
    places = pd.read_csv(folder / "camp_fire_pm25/stations.csv")
    table = wide.melt(var_name="station", ignore_index=False).reset_index().merge(places)
    table = table.dropna(subset="value")
    origins = range(8 * 24, len(wide) - 24, 11)
    fitted = None
    results = {lead: [] for lead in LEADS}
    held_until = wide.index[0] - pd.Timedelta("1h")
    for origin in origins:
        new = table[(table.time > held_until) & (table.time <= wide.index[origin])]
        held_until = wide.index[origin]
        fitted = (fitted.update if fitted else model().fit)(new[COLUMNS], new.value)
        for lead in LEADS:
            needed = wide.iloc[[origin + lead, origin, origin + lead - 24]]
            is_scored = needed.notna().all().to_numpy()  # by all three
            y = needed.iloc[0].to_numpy()[is_scored]
            X = places.set_index("station").loc[wide.columns[is_scored], COLUMNS[1:]]
            law = fitted.predict_distribution(X.assign(time=needed.index[0])[COLUMNS])
            rivals = [
                crps_of_quantiles(y, repeated_value(wide, origin, lead, lag)[:, is_scored])
                for lag in (lead, 24)
            ]
            results[lead].append(np.vstack([*scores(y, law)[1:], *rivals]))
    rows = [[lead, *np.hstack(parts).mean(axis=1)] for lead, parts in results.items()]
    show(["Camp Fire: hours ahead", "CRPS", "90% coverage", "persistence", "day before"], rows)
    ratios = [crps / min(rivals) for _, crps, _, *rivals in rows]
    target("the worst CRPS / the better rival's", max(ratios), at_most=1)


def run(task, folder):
    warnings.simplefilter("ignore")
    task(folder)


if __name__ == "__main__":
    given = options(__doc__, data=True, n_jobs=2)
    Parallel(given.n_jobs)(delayed(run)(task, given.data) for task in (camp_fire, noaa, new_york))
