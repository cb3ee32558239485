"""The network models beside day-by-day kriging and persistence, by CRPS and coverage.

Three tasks: a fifth of the stations held out; gaps of five days; and one-step forecasts of 45
days spread over the second half. Every model has the same settings on both networks, and is fitted
anew for each split. In each task a rival is credited with the best of its set-ups.
"""

import warnings

import numpy as np
from common import options, publish, target
from joblib import Parallel, delayed
from network_peers import daily_kriging, persistence
from networks import COLUMNS, ozone, read_network
from scoring import Summary, best_of, scores

from skewspatial import LeZidekKriging, SeparableKriging, SpaceTimeKriging, StateSpaceKriging

SETTINGS = {"metric": "lonlat", "warp": "auto"}
OURS = {
    "space-time": SpaceTimeKriging(metric="lonlat"),
    "state space": StateSpaceKriging(loadings=4, site_effects=True, **SETTINGS),
    "separable": SeparableKriging(site_effects=True, **SETTINGS),
    "Le-Zidek": LeZidekKriging(**SETTINGS),
}
PEERS = {"daily kriging": daily_kriging, "persistence": persistence}
N_FOLDS = 5
GAP_DAYS = 5
SHARE_IN_GAPS = 0.15


def networks(folder):
    """Yield each name with the rows that have a value, and their day's number."""
    tables = {"ozone": ozone()}
    if folder:
        tables["PM2.5"] = read_network(folder, "epa_minnesota_pm25", "pm25")
    for name, table in tables.items():
        table = table.dropna(subset="y")
        yield name, table.assign(day=(table.time - table.time.min()).dt.days)


def tasks(table, n_forecasts):
    """Return each task's splits, as the rows to train on and those to test."""
    rng = np.random.default_rng(0)
    station, names = table.station.factorize()
    day = table.day.to_numpy()
    fold = rng.permutation(len(names))[station] % N_FOLDS
    chances = rng.random((len(names), day.max() // GAP_DAYS + 1))
    is_lost = chances[station, day // GAP_DAYS] < SHARE_IN_GAPS
    days = np.unique(day)
    ahead = days[np.linspace(len(days) // 2, len(days) - 1, n_forecasts).astype(int)]
    return {
        "new stations": [(fold != k, fold == k) for k in range(N_FOLDS)],
        "gaps": [(~is_lost, is_lost)],
        "forecasts": [(day < last, day == last) for last in ahead],
    }


def judge(train, test):
    """Return the scores of each method's set-ups."""
    warnings.simplefilter("ignore")
    found = {}
    for name, model in OURS.items():
        law = model.fit(train[COLUMNS], train.y).predict_distribution(test[COLUMNS])
        found[name] = {"": scores(test.y.to_numpy(), law)}
    return found | {name: peer(train, test) for name, peer in PEERS.items()}


def best_set_up(results, method):
    """Pool a method's scores over a task's splits; return its best set-up and their means."""
    pooled = {
        set_up: np.hstack([result[method][set_up] for result in results])
        for set_up in results[0][method]
    }
    set_up, best = best_of(pooled)
    return set_up, Summary.of(best)


def report(label, results):
    """Check the targets of one task, and return its row of the table."""
    best = [best_set_up(results, method) for method in (*OURS, *PEERS)]
    ours, *others = (summary for _, summary in best)
    ratio = ours.crps / min(other.crps for other in others)
    target(f"{label}: space-time CRPS / the best other's", ratio, at_most=1.01)
    target(f"{label}: its coverage", ours.coverage, at_least=0.87, at_most=0.93)
    return [label, *(f"{summary.brief()} {set_up}".strip() for set_up, summary in best)]


if __name__ == "__main__":
    given = options(__doc__, data=True, n_forecasts=45)
    rows = []
    for name, table in networks(given.data):
        by_task = tasks(table, given.n_forecasts)
        splits = [split for own in by_task.values() for split in own]
        results = iter(Parallel(2)(delayed(judge)(table[a], table[b]) for a, b in splits))
        for task, own in by_task.items():
            rows.append(report(f"{name}, {task}", [next(results) for _ in own]))
    publish("network_accuracy", ["task", *OURS, *PEERS], rows)
