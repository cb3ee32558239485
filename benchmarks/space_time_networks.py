"""SpaceTimeKriging with its defaults on three more networks, each beside its natural rival."""

import warnings

import networks
import numpy as np
import pandas as pd
from common import options, publish, target
from joblib import Parallel, delayed
from network_peers import daily_kriging
from networks import COLUMNS, PLACE, read_network
from scoring import LEVELS, Summary, best_of, quantile_scores, scores
from sources import external

from skewspatial import SpaceTimeKriging

PUBLISHED_RMSE = 6.36  # Bakar and Sahu, spTimer: Spatio-Temporal Bayesian Modeling Using R
LEADS = (1, 3, 6, 12, 24)
HEADER = ["RMSE", "CRPS", "90% coverage"]


def model():
    return SpaceTimeKriging(coords=["lon", "lat"], metric="lonlat")


def new_york(folder):
    """Predict the eight stations that the spTimer paper holds out."""
    table = pd.read_csv(external(folder, "new_york_ozone/ozone.csv"), parse_dates=["time"])
    table = table.dropna(subset="ozone")
    train, test = table[table.split != "test"], table[table.split == "test"]
    rows = []
    for covariates in (["tmax", "wind", "humidity"], []):
        columns = COLUMNS + covariates
        law = model().fit(train[columns], train.ozone).predict_distribution(test[columns])
        rows.append(
            [
                ", ".join(covariates) or "none",
                *Summary.of(scores(test.ozone.to_numpy(), law)).cells(),
            ]
        )
    publish("space_time_new_york", ["covariates", *HEADER], rows)
    target(f"RMSE with the covariates (spTimer: {PUBLISHED_RMSE})", rows[0][1], at_most=6.0)


def noaa(folder):
    """Predict each fifth of the stations in turn, on every tenth day."""
    table = read_network(folder, "noaa_daily", "tmax", "observations.csv.gz").dropna(subset="y")
    table["day"] = (table.time - table.time.min()).dt.days
    stations = np.random.default_rng(0).permutation(table.station.unique())
    joint = []
    daily = []
    for fold in range(5):
        is_new = table.station.isin(stations[fold::5])
        train = table[~is_new]
        test = table[is_new & table.time.isin(np.unique(table.time)[::10])]
        law = model().fit(train[COLUMNS], train.y).predict_distribution(test[COLUMNS])
        joint.append(scores(test.y.to_numpy(), law))
        daily.append(daily_kriging(train, test))
    set_up, best = best_of({name: np.hstack([fold[name] for fold in daily]) for name in daily[0]})
    ours = Summary.of(np.hstack(joint))
    rival = Summary.of(best)
    rows = [["space-time", *ours.cells()], [f"daily kriging, {set_up}", *rival.cells()]]
    publish("space_time_noaa", ["model", *HEADER], rows)
    target("CRPS / day-by-day kriging's", ours.crps / rival.crps, at_most=1)


def repeated_value(wide, origin, lead, lag):
    """Return quantiles for each station: the value `lag` hours before, changed as in the past.

    The changes are those of log(1 + y), which serves these rivals far better than y's.
    """
    logs = np.log1p(wide)
    changes = logs.iloc[: origin + 1].diff(lag).stack().dropna()
    last = logs.iloc[origin + lead - lag].to_numpy()
    return np.expm1(np.add.outer(np.quantile(changes, LEVELS), last)).clip(0)


def camp_fire(folder):
    """Fit eight days, and forecast a day ahead every eleven hours, with updates between."""
    table = networks.camp_fire(folder)
    wide = table.pivot(index="time", columns="station", values="y")
    places = table.groupby("station")[PLACE].first()
    table = table.dropna(subset="y")
    origins = range(8 * 24, len(wide) - 24, 11)
    fitted = None
    results = {lead: [] for lead in LEADS}
    held_until = wide.index[0] - pd.Timedelta("1h")
    for origin in origins:
        new = table[(table.time > held_until) & (table.time <= wide.index[origin])]
        held_until = wide.index[origin]
        fitted = (fitted.update if fitted else model().fit)(new[COLUMNS], new.y)
        for lead in LEADS:
            needed = wide.iloc[[origin + lead, origin, origin + lead - 24]]
            is_scored = needed.notna().all().to_numpy()  # by all three
            y = needed.iloc[0].to_numpy()[is_scored]
            X = places.loc[wide.columns[is_scored]]
            law = fitted.predict_distribution(X.assign(time=needed.index[0])[COLUMNS])
            rivals = [
                quantile_scores(y, repeated_value(wide, origin, lead, lag)[:, is_scored])
                for lag in (lead, 24)
            ]
            results[lead].append([scores(y, law), *rivals])
    found = {
        lead: [Summary.of(np.hstack(own)) for own in zip(*parts, strict=True)]
        for lead, parts in results.items()
    }
    rows = [[lead, *(summary.brief() for summary in found[lead])] for lead in LEADS]
    header = ["hours ahead", "space-time", "persistence", "same hour, a day before"]
    publish("space_time_camp_fire", header, rows)
    ratios = [ours.crps / min(one.crps for one in rivals) for ours, *rivals in found.values()]
    target("the worst CRPS / the better rival's", max(ratios), at_most=1)


def run(task, folder):
    warnings.simplefilter("ignore")
    task(folder)


if __name__ == "__main__":
    given = options(__doc__, data=True, n_jobs=2)
    Parallel(given.n_jobs)(delayed(run)(task, given.data) for task in (camp_fire, noaa, new_york))
