"""Time and memory of the field models on a large simulated grid."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from common import options, show, target
from timing import in_fresh_process, peak_bytes, timed

from skewspatial import MultiResolutionSkewT, StochasticGenerator
from skewspatial.datasets import make_wind_field

N_DRAWN_ROWS = 512


class Size(NamedTuple):
    n_sites: int
    n_times: int
    n_jobs: int


class Cost(NamedTuple):
    """`peak` is memory over that of the data, and `draw` time over that of NumPy's normals."""

    seconds: float
    peak: float
    n_iter: int
    draw: float


def _fit(name: str, size: Size) -> tuple[float, Any, int]:
    """Return the seconds, the fitted model, and the bytes of its data."""
    n_rows = round(size.n_sites**0.5 / 1.265)  # the grid is 1.6 times as wide as it is high
    shape = (n_rows, size.n_sites // n_rows)
    persistence = 0.6 if name == "generator" else 0.0
    wind = make_wind_field(size.n_times, shape, persistence=persistence, random_state=0)
    kind = StochasticGenerator if name == "generator" else MultiResolutionSkewT
    model = kind(sites=wind.sites, n_jobs=size.n_jobs, random_state=0)
    seconds, _ = timed(model.fit, wind.data)
    return seconds, model, wind.data.nbytes


def measure(name: str, size: Size) -> Cost:
    """Fit and draw once to compile, and then at the given size."""
    warnings.simplefilter("ignore")
    _, model, _ = _fit(name, Size(n_sites=300, n_times=300, n_jobs=1))
    model.sample(n_samples=1)

    seconds, model, data_bytes = _fit(name, size)
    peak = peak_bytes() / data_bytes
    field = getattr(model, "innovations_", model).set_params(n_jobs=1)
    shape = (N_DRAWN_ROWS, model.n_features_in_)
    normal_seconds, _ = timed(np.random.default_rng(0).standard_normal, shape, repeat=3)
    draw_seconds, _ = timed(field.sample, N_DRAWN_ROWS, repeat=3)
    return Cost(seconds, peak, model.n_iter_, draw_seconds / normal_seconds)


def report(name: str, n_sites: int, n_times: int) -> None:
    """Print the costs of one model at several sizes, and its targets."""
    sizes = [
        Size(n_sites, n_times, n_jobs=2),
        Size(n_sites // 10, n_times, n_jobs=2),
        Size(n_sites, n_times, n_jobs=1),
        Size(n_sites // 50, n_times, n_jobs=2),
        Size(n_sites // 50, 10 * n_times, n_jobs=2),
    ]
    costs = [in_fresh_process(measure, name, size) for size in sizes]
    header = [f"{name}: sites", "times", "threads", "seconds", "peak/data", "iterations", "draw"]
    show(header, [(*size, *cost) for size, cost in zip(sizes, costs, strict=True)])

    full, small, serial, short, long = costs
    target("seconds to fit", full.seconds, at_most=300 if name == "SKT" else 120)
    target("peak memory of the process / data", full.peak, at_most=3)
    target("cost of ten times the sites", full.seconds / small.seconds, at_most=15)
    target("cost of ten times the times", long.seconds / short.seconds, at_most=15)
    target("draws / NumPy's normals, one thread", full.draw, at_most=3 if name == "SKT" else 8)
    target("speed of two threads", serial.seconds / full.seconds, at_least=1.7)


if __name__ == "__main__":
    given = options(__doc__, n_sites=100_000, n_times=1000, models="generator,SKT")
    for name in given.models.split(","):
        report(name, given.n_sites, given.n_times)
