"""Surrogate rain, sunshine, humidity and calms, beside the records that they were fitted to."""

import numpy as np
import pandas as pd
import xarray as xr
from common import number, options, publish, show, target
from sources import external
from timing import timed

from skewspatial import StochasticGenerator

N_RUNS = 10
N_HOURLY_RUNS = 3
NIGHT_HOURS = [22, 23, 0, 1, 2, 3]  # UTC, at the hour's end; dark even in June
SHARE = "share wet"
CORRELATION = "correlation of wet steps"
RELATIVE = ["mean wet spell", "mean dry spell", "99th percentile of wet steps", "annual maximum"]


def mean_spell(inside, is_seen):
    """Return each site's mean spell, from how often one ends; so gaps cut none short."""
    continued = inside[:-1] & is_seen[:-1] & is_seen[1:]
    return continued.sum(axis=0) / (continued & ~inside[1:]).sum(axis=0)


def mean_correlation(table):
    correlations = pd.DataFrame(table).corr().to_numpy()
    return np.nanmean(correlations[np.triu_indices(len(correlations), 1)])


def describe_rain(rain, years):
    """Return statistics of a times × stations table, averaged over the stations."""
    is_seen = ~np.isnan(rain)
    is_wet = rain > 0
    return {
        SHARE: np.mean(is_wet.sum(axis=0) / is_seen.sum(axis=0)),
        "mean wet spell": mean_spell(is_wet, is_seen).mean(),
        "mean dry spell": mean_spell(~is_wet, is_seen).mean(),
        "99th percentile of wet steps": pd.DataFrame(rain).where(is_wet).quantile(0.99).mean(),
        "annual maximum": pd.DataFrame(rain).groupby(years).max().mean().mean(),
        CORRELATION: mean_correlation(np.where(is_seen, is_wet, np.nan)),
        "correlation of amounts": mean_correlation(rain),
    }


def simulate(name, record, n_runs):
    """Return runs with the record's gaps."""
    seconds, generator = timed(StochasticGenerator(random_state=0).fit, record)
    print(f"{name}: {record.shape[0]:,} x {record.shape[1]} values, fitted in {seconds:.1f} s")
    return generator.sample(n_runs).where(record.notnull()).to_numpy()


def compare_rain(name, record, n_runs):
    years = record.time.dt.year.to_numpy()
    observed = pd.Series(describe_rain(record.to_numpy(), years))
    runs = simulate(name, record, n_runs)
    found = pd.DataFrame([describe_rain(run, years) for run in runs]).mean()
    show(["", "observed", "runs"], zip(observed.index, observed, found, strict=True))
    return observed, found


def trentino(folder):
    rain = xr.load_dataset(external(folder, "trentino_daily/daily.nc")).rain
    observed, found = compare_rain("Trentino", rain, N_RUNS)
    errors = (found - observed).abs()
    target(f"error of the {SHARE}", errors[SHARE], at_most=0.01)
    for name in RELATIVE:
        target(f"relative error of the {name}", errors[name] / observed[name], at_most=0.1)
    target(f"error of the {CORRELATION}", errors[CORRELATION], at_most=0.05)
    return observed, found


def noaa(folder):
    rows = pd.read_csv(external(folder, "noaa_daily/observations.csv.gz"), parse_dates=["time"])
    rain = rows.set_index(["time", "station"]).rain.to_xarray().dropna("station", how="all")
    stations = pd.read_csv(
        external(folder, "noaa_daily/stations.csv"), index_col="station"
    ).to_xarray()
    return compare_rain("NOAA", rain.assign_coords(lon=stations.lon, lat=stations.lat), N_RUNS)


def other_bounds(weather):
    rows = []
    for name, bound in [("radiation", 0), ("humidity", 100), ("wind", 0)]:
        record = weather[name]
        runs = simulate(f"KNMI {name}", record, N_HOURLY_RUNS)
        observed = float((record == bound).sum() / record.count())
        found = np.sum(runs == bound) / np.sum(~np.isnan(runs))
        rows.append([f"{name} of {bound}", f"{observed:.2%}", f"{found:.2%}"])
        target("relative error of that share", abs(found / observed - 1), at_most=0.2)
        if name == "humidity":
            target("highest humidity", np.nanmax(runs), at_most=100)
        if name == "radiation":
            is_night = record.time.dt.hour.isin(NIGHT_HOURS).to_numpy()
            target("most sun at night", np.nanmax(runs[:, is_night]), at_most=0)
    publish("field_bounds", ["KNMI, share of hours", "observed", "runs"], rows)


if __name__ == "__main__":
    folder = options(__doc__, data=True).data
    weather = xr.load_dataset(external(folder, "knmi_hourly/hourly.nc"))
    records = {
        "Trentino, daily": trentino(folder),
        "NOAA, daily": noaa(folder),
        "KNMI, hourly": compare_rain("KNMI rain", weather.rain, N_HOURLY_RUNS),
    }
    columns = {
        name: {key: f"{number(observed[key], 3)}, {number(found[key], 3)}" for key in found.index}
        for name, (observed, found) in records.items()
    }
    publish("field_rain", ["rain", *columns], pd.DataFrame(columns).itertuples())
    other_bounds(weather)
