"""The figures of the field models' pages, from Irish wind."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import skewspatial as ss
from skewspatial.datasets import load_irish_wind

WIND = load_irish_wind(as_frame=True)
PLACES = {"sites": WIND.sites, "metric": "lonlat"}


def monthly_means(table):
    return table.mean(axis=1).groupby(table.index.month).mean()


def generator():
    record = WIND.data[:"1966"]
    model = ss.StochasticGenerator(**PLACES, random_state=0).fit(record)
    runs = [pd.DataFrame(run, record.index, record.columns) for run in model.sample(10)]
    _, (left, right) = plt.subplots(1, 2)
    bins = np.arange(0, 42, 1.5)
    left.hist(record["MAL"], bins, density=True, color="lightgrey", label="observed")
    left.hist(pd.concat(runs)["MAL"], bins, density=True, histtype="step", label="runs")
    left.set(xlabel="wind at Malin Head (knots)", ylabel="density")
    left.legend()
    for run in runs:
        right.plot(monthly_means(run), color="tab:blue", alpha=0.4)
    right.plot(monthly_means(record), color="black")
    right.set(xlabel="month", ylabel="mean of all stations (knots)")


def weather():
    def spread_of_means(table, n_days):
        anomalies = table - table.groupby(table.index.month).transform("mean")
        return anomalies.rolling(n_days).mean().std().mean()

    spans = [1, 3, 10, 30, 100, 365, 1000]
    _, ax = plt.subplots()
    ax.loglog(spans, [spread_of_means(WIND.data, span) for span in spans], "ko", label="observed")
    for memory in (True, False):
        model = ss.StochasticGenerator(**PLACES, memory=memory, random_state=0).fit(WIND.data)
        runs = [pd.DataFrame(run, WIND.data.index) for run in model.sample(10)]
        spreads = [np.mean([spread_of_means(run, span) for run in runs]) for span in spans]
        ax.loglog(spans, spreads, label=f"memory={memory}")
    ax.set_xticks(spans, spans)
    ax.set_yticks([0.5, 1, 2, 4], [0.5, 1, 2, 4])
    ax.set(xlabel="days in the mean", ylabel="standard deviation (knots)")
    ax.minorticks_off()
    ax.legend()


def copula():
    days = WIND.data[::4]
    model = ss.SkewTCopulaField(**PLACES).fit(days)
    drawn = pd.DataFrame(model.sample(len(days), random_state=0), columns=days.columns)
    _, axes = plt.subplots(1, 2, sharex=True, sharey=True)
    for ax, (title, table) in zip(axes, {"observed": days, "drawn": drawn}.items(), strict=True):
        ax.plot(table["DUB"], table["MAL"], ".", markersize=2)
        ax.set(title=title, xlabel="Dublin (knots)")
    axes[0].set_ylabel("Malin Head (knots)")


def multiresolution():
    days = WIND.data[::4]
    model = ss.MultiResolutionSkewT(**PLACES, regions=2, random_state=0).fit(days)
    order = np.argsort(model.regions_, kind="stable")
    covariances = {"observed": days.cov().to_numpy(), "fitted": model.covariance()}
    figure, axes = plt.subplots(1, 2)
    for ax, (title, covariance) in zip(axes, covariances.items(), strict=True):
        std = np.sqrt(covariance.diagonal())
        image = ax.imshow((covariance / np.outer(std, std))[np.ix_(order, order)], vmin=0.4, vmax=1)
        ax.set(title=title, xticks=[], yticks=[], xlabel="stations, by region")
    figure.colorbar(image, ax=axes, label="correlation")
