"""SpaceTimeKriging's time and memory on up to a million rows: 1,000 stations, with gaps.

The field is a lasting one plus an autoregression at two scales, made skewed. A tenth of the rows
are gaps, which are predicted.
"""

import time

import numpy as np
import pandas as pd
from common import options, publish, target
from timing import in_fresh_process, peak_bytes

from skewspatial import SpaceTimeKriging
from skewspatial.kernels import Exponential


def simulate(n_stations, n_times):
    rng = np.random.default_rng(0)
    places = rng.uniform([-110, 30], [-80, 48], (n_stations, 2))

    def draws(length, count):
        root = np.linalg.cholesky(Exponential(length)(places))
        return rng.standard_normal((count, n_stations)) @ root.T

    field = draws(5.0, 1) + 0.3 * rng.standard_normal((n_times, n_stations))
    for length, persistence in [(1.0, 0.5), (8.0, 0.8)]:
        part = draws(length, n_times)
        for step in range(1, n_times):
            part[step] = persistence * part[step - 1] + np.sqrt(1 - persistence**2) * part[step]
        field += part
    step, station = np.divmod(np.arange(field.size), n_stations)
    dates = pd.date_range("2020-01-01", periods=n_times)[step]
    X = pd.DataFrame({"time": dates, "lon": places[station, 0], "lat": places[station, 1]})
    return X, np.exp(0.3 * field.ravel()), rng.random(field.size) < 0.1


def run(n_stations, n_times, n_jobs):
    """Return the seconds to fit and to predict, the peak in GB, and the 90% intervals' coverage."""
    X, y, _ = simulate(40, 30)
    SpaceTimeKriging(metric="lonlat").fit(X, y).predict(X[:5], True)  # compiles the loops
    X, y, is_gap = simulate(n_stations, n_times)
    start = time.perf_counter()
    model = SpaceTimeKriging(metric="lonlat", n_jobs=n_jobs).fit(X, np.where(is_gap, np.nan, y))
    fitted = time.perf_counter()
    levels = model.predict_distribution(X[is_gap]).cdf(y[is_gap])
    predicted = time.perf_counter()
    return fitted - start, predicted - fitted, peak_bytes() / 1e9, np.mean(abs(levels - 0.5) < 0.45)


if __name__ == "__main__":
    given = options(__doc__, n_jobs=2)
    rows = [
        (1000 * n_times, *in_fresh_process(run, 1000, n_times, given.n_jobs))
        for n_times in (250, 500, 1000)
    ]
    cells = [[f"{n_rows:,}", *costs, f"{covered:.0%}"] for n_rows, *costs, covered in rows]
    header = ["rows", "seconds to fit", "to predict", "GB", "90% coverage"]
    publish("space_time_scale", header, cells)
    seconds = [fit + predict for _, fit, predict, *_ in rows]
    target("seconds for a million rows", seconds[-1], at_most=180)
    target("its peak in GB", rows[-1][3], at_most=2)
    target("time for four times the rows", seconds[-1] / seconds[0], at_most=4.4)
