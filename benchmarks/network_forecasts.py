"""One-day forecasts of every day in the second half, which network_accuracy.py samples 45 of.

A day's errors are shared by all stations, so the standard error of a difference is taken over days.
The models are updated daily, and fitted anew every 30 days.
"""

import warnings

import pandas as pd
from common import options, publish
from joblib import Parallel, delayed
from network_accuracy import OURS, networks
from networks import COLUMNS

from skewspatial.model_selection import rolling_forecast

MODELS = ("space-time", "separable")


def daily_scores(name, table):
    warnings.simplefilter("ignore")
    n_days = table.time.nunique()
    scores = rolling_forecast(
        OURS[name], table[COLUMNS], table.y, "1D", origins=n_days // 2, every="D", refit=30
    )
    return pd.DataFrame(scores.rows).groupby("origin")[["crps", "covered"]].mean()


if __name__ == "__main__":
    given = options(__doc__, data=True)
    rows = []
    for network, table in networks(given.data):
        ours, rival = Parallel(2)(delayed(daily_scores)(name, table) for name in MODELS)
        cells = [f"{one.crps.mean():.3f} ({one.covered.mean():.0%})" for one in (ours, rival)]
        rows.append([network, len(ours), *cells, (ours.crps - rival.crps).sem()])
    header = ["network", "days", *MODELS, "standard error of the difference"]
    publish("network_forecasts", header, rows)
