"""Time and memory of the field models on a large simulated grid."""

import warnings
from typing import Any

import numpy as np
from common import in_fresh_process, options, peak_bytes, show, target, timed

from skewspatial import MultiResolutionSkewT, StochasticGenerator
from skewspatial.datasets import make_wind_field


def _fit(name: str, n_sites: int, n_times: int, n_jobs: int) -> tuple[float, Any, int]:
    rows = round(n_sites**0.5 / 1.265)
    persistence = 0.6 if name == "generator" else 0.0
    wind = make_wind_field(
        n_times, (rows, n_sites // rows), persistence=persistence, random_state=0
    )
    kind = StochasticGenerator if name == "generator" else MultiResolutionSkewT
    model = kind(sites=wind.sites, n_jobs=n_jobs, random_state=0)
    return timed(model.fit, wind.data)[0], model, wind.data.nbytes


def measure(name: str, n_sites: int, n_times: int, n_jobs: int) -> tuple[float, float, int, float]:
    """Return the fit's seconds, peak memory over the data's, iterations, and the cost of draws."""
    warnings.simplefilter("ignore")
    _fit(name, 300, 300, 1)[1].sample(1)  # compiles
    seconds, model, size = _fit(name, n_sites, n_times, n_jobs)
    peak, field = peak_bytes() / size, getattr(model, "innovations_", model).set_params(n_jobs=1)
    shape = 512, model.n_features_in_
    normals = timed(np.random.default_rng(0).standard_normal, shape, repeat=3)[0]
    return seconds, peak, model.n_iter_, timed(field.sample, shape[0], repeat=3)[0] / normals


if __name__ == "__main__":
    given = options(__doc__, n_sites=100_000, n_times=1000, models="generator,SKT")
    n, t = given.n_sites, given.n_times
    cases = [(n, t, 2), (n // 10, t, 2), (n, t, 1), (n // 50, t, 2), (n // 50, 10 * t, 2)]
    for name in given.models.split(","):
        full, small, serial, short, long = results = [
            in_fresh_process(measure, name, *c) for c in cases
        ]
        header = [
            f"{name}: sites",
            "times",
            "threads",
            "seconds",
            "peak/data",
            "iterations",
            "draw",
        ]
        show(header, [case + result for case, result in zip(cases, results, strict=True)])
        target("seconds to fit", full[0], at_most=300)
        target("peak memory of the process / data", full[1], at_most=3)
        target("cost of ten times the sites", full[0] / small[0], at_most=15)
        target("cost of ten times the times", long[0] / short[0], at_most=15)
        target("draws / NumPy's normals, one thread", full[3], at_most=3 if name == "SKT" else 8)
        target("speed of two threads", serial[0] / full[0], at_least=1.7)
