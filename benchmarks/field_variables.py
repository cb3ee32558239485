"""Surrogates of several variables at once, beside their records and beside fits to each alone.

--cases lists some of wind, humidity, trentino and safran, with commas.
"""

from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr
from common import options, publish, show, target
from sources import external
from timing import timed

from skewspatial import StochasticGenerator

CASES = {
    "wind": ("knmi_hourly/hourly.nc", ["wind", "radiation"]),
    "humidity": ("knmi_hourly/hourly.nc", ["temperature", "humidity"]),
    "trentino": ("trentino_daily/daily.nc", ["rain", "tmax", "tmin"]),
    "safran": ("safran_wind_220/wind.nc", ["wind_speed", "tmax", "precip"]),
}
HEADER = ["statistic", "observed", "runs' mean", "lowest", "highest"]
TOLERANCE = 0.05  # of a correlation
SPELL_DAYS = 3
LITTLE = 1 / 3  # the quantile of the record's daily means below which a day has little
N_RUNS_ALONE = 5  # the statistics of one variable vary little from run to run


def correlations(first, second, lag=0):
    """Correlate each site of `first` with each of `second`, `lag` steps later."""
    tables = [first.to_numpy()[: len(first) - lag], second.to_numpy()[lag:]]
    x, y = (np.nan_to_num(table - np.nanmean(table, axis=0)) for table in tables)
    has_x, has_y = (np.isfinite(table).astype(float) for table in tables)
    with np.errstate(invalid="ignore"):  # two sites may share no time
        return x.T @ y / np.sqrt((np.square(x).T @ has_y) * (has_x.T @ np.square(y)))


def between_sites(matrix):
    return np.nanmean(matrix[~np.eye(len(matrix), dtype=bool)])


def anomalies(table):
    """Take off the mean of each half month and hour."""
    times = table.index
    return table - table.groupby([times.month, times.day > 15, times.hour]).transform("mean")


def views(table):
    """Return a times × sites table as it is, without its cycles and, if hourly, by the day."""
    found = {"raw": table, "anomalies": anomalies(table)}
    if table.index.hour.nunique() > 1:
        found["daily means"] = table.resample("D").mean()
        found["daily anomalies"] = anomalies(found["daily means"])
    return found


def describe_pairs(variables):
    """Return the cross-correlations, averaged over the sites and over their pairs."""
    found = {}
    for a, b in combinations(variables, 2):
        for view in variables[a]:
            for first, second, lag in [(a, b, 0), (a, b, 1), (b, a, 1)]:
                matrix = correlations(variables[first][view], variables[second][view], lag)
                name = f"{view}: {first}, {second} at lag {lag}"
                found[f"{name}, same site"] = np.nanmean(matrix.diagonal())
                found[f"{name}, between sites"] = between_sites(matrix)
    return found


def describe_alone(variable):
    """Return statistics of one variable, averaged over the sites."""
    raw = variable["raw"]
    found = {"mean": raw.mean().mean(), "99th percentile": raw.quantile(0.99).mean()}
    for view in [view for view in variable if "anomalies" in view]:
        table = variable[view]
        found[f"{view}: standard deviation"] = table.std().mean()
        found[f"{view}: lag 1"] = np.nanmean(correlations(table, table, 1).diagonal())
        found[f"{view}: between sites"] = between_sites(correlations(table, table))
    return found


def count_spells(is_low):
    """Return the spells of at least SPELL_DAYS in a year, averaged over the columns."""
    is_inside = is_low.rolling(SPELL_DAYS).sum() == SPELL_DAYS
    starts = is_inside & ~is_inside.shift(fill_value=False)
    return float(np.mean(starts.sum())) / len(is_low) * 365.25


def describe_spells(variables, record):
    """Count the spells with little of all variables; `record` says how much is little."""
    found = {}
    places = {"at a site": lambda table: table, "of the area": lambda table: table.mean(axis=1)}
    for view in ["daily means", "daily anomalies"]:
        for place, pool in places.items():
            is_low = True
            for name in variables:
                is_low &= pool(variables[name][view]) < pool(record[name][view]).quantile(LITTLE)
            found[f"spells a year {place}, by {view}"] = count_spells(is_low)
    return found


def read(dataset):
    return {name: views(part.to_pandas()) for name, part in dataset.data_vars.items()}


def simulate(record, n_runs):
    """Yield runs with the record's gaps, one at a time."""
    seconds, generator = timed(StochasticGenerator(random_state=0).fit, record)
    print(f"{', '.join(record.data_vars)}: fitted in {seconds:.1f} s", flush=True)
    for seed in range(n_runs):
        run = generator.sample(random_state=seed).isel(run=0, drop=True)
        yield read(run.where(record.notnull()))


def compare(observed, runs):
    """Return the observed statistics beside those of the runs."""
    table = pd.DataFrame(runs).agg(["mean", "min", "max"]).T
    table.insert(0, "observed", pd.Series(observed))
    return table


def compare_with_single_fits(record, observed, together):
    for name in record.data_vars:
        alone = [describe_alone(run[name]) for run in simulate(record[[name]], N_RUNS_ALONE)]
        columns = {
            "observed": pd.Series(describe_alone(observed[name])),
            "together": pd.DataFrame(together[name]).mean(),
            "alone": pd.DataFrame(alone).mean(),
        }
        show([name, *columns], pd.DataFrame(columns).itertuples())


def share_reversed(variables):
    """Return the share of the days with both temperatures on which the minimum is the greater."""
    excess = variables["tmin"]["raw"] - variables["tmax"]["raw"]
    return {"share with tmin > tmax": (excess > 0).sum().sum() / excess.count().sum()}


def study(case, record, n_runs):
    observed = read(record)

    def describe_events(variables):
        if "radiation" in variables:
            return describe_spells(variables, observed)
        return share_reversed(variables) if "tmin" in variables else {}

    pairs = []
    events = []
    together = {name: [] for name in observed}
    for run in simulate(record, n_runs):
        pairs.append(describe_pairs(run))
        events.append(describe_events(run))
        for name, described in together.items():
            described.append(describe_alone(run[name]))

    table = compare(describe_pairs(observed), pairs)
    show(HEADER, table.itertuples())
    errors = (table["mean"] - table["observed"]).abs()
    by_view = errors.groupby(lambda name: name.split(":")[0], sort=False).max()
    publish(f"field_variables_{case}", ["correlations of", "largest error"], by_view.items())
    for view, largest in by_view.items():
        target(f"largest error of a cross-correlation, {view}", largest, at_most=TOLERANCE)
    if events[0]:
        table = compare(describe_events(observed), events)
        publish(f"field_events_{case}", HEADER, table.itertuples())
        for name, row in table.filter(like="spells", axis=0).iterrows():
            target(name, row["observed"], at_least=row["min"], at_most=row["max"])
    compare_with_single_fits(record, observed, together)


if __name__ == "__main__":
    chosen = options(__doc__, data=True, cases="wind", runs=100)
    for case in chosen.cases.split(","):
        file, names = CASES[case]
        study(case, xr.load_dataset(external(chosen.data, file))[names], chosen.runs)
