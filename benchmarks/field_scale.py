"""Time and memory of the field models on a large simulated grid, with two threads.

The cost of drawing is that of the whole `sample` call on one thread, beside NumPy's normals of
the same shape.
"""

import warnings
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from common import options, publish, target
from timing import N_LONG_ROUNDS, Spread, in_fresh_process, peak_bytes, race, timed

from skewspatial import MultiResolutionSkewT, StochasticGenerator
from skewspatial.datasets import make_wind_field

N_DRAWN_ROWS = 512
MOST_SECONDS = {"generator": 120, "SKT": 300}
MOST_DRAW_COST = {"generator": 8, "SKT": 3}


class Size(NamedTuple):
    n_sites: int
    n_times: int


class Cost(NamedTuple):
    """`peak` is memory over that of the data, and `draw` time over that of NumPy's normals."""

    seconds: float
    peak: float
    draw: Spread


def _fit(name: str, size: Size) -> tuple[float, Any, int]:
    """Return the seconds, the fitted model, and the bytes of its data."""
    n_rows = round(size.n_sites**0.5 / 1.265)  # the grid is 1.6 times as wide as it is high
    shape = (n_rows, size.n_sites // n_rows)
    persistence = 0.6 if name == "generator" else 0.0
    wind = make_wind_field(size.n_times, shape, persistence=persistence, random_state=0)
    kind = StochasticGenerator if name == "generator" else MultiResolutionSkewT
    model = kind(sites=wind.sites, n_jobs=2, random_state=0)
    seconds, _ = timed(model.fit, wind.data)
    return seconds, model, wind.data.nbytes


def measure(name: str, size: Size) -> Cost:
    """Fit and draw once to compile, and then at the given size."""
    warnings.simplefilter("ignore")
    _, model, _ = _fit(name, Size(n_sites=300, n_times=300))
    model.sample(n_samples=1)

    seconds, model, data_bytes = _fit(name, size)
    peak = peak_bytes() / data_bytes
    model.set_params(n_jobs=1)
    if name == "generator":
        model.innovations_.set_params(n_jobs=1)
    draw = partial(model.sample, 1 if name == "generator" else N_DRAWN_ROWS)  # one whole run
    normals = partial(np.random.default_rng(0).standard_normal, draw().shape)
    found = race({"sample": draw, "normals": normals}, N_LONG_ROUNDS, warm_up=False)
    return Cost(seconds, peak, found.ratio("sample", "normals"))


def report(name: str, n_sites: int, n_times: int) -> list[list[Any]]:
    """Check the targets of one model, and return its costs at several sizes."""
    sizes = [
        Size(n_sites, n_times),
        Size(n_sites // 10, n_times),
        Size(n_sites // 50, n_times),
        Size(n_sites // 50, 10 * n_times),
    ]
    costs = [in_fresh_process(measure, name, size) for size in sizes]
    full, small, short, long = costs
    target(f"{name}: seconds to fit", full.seconds, at_most=MOST_SECONDS[name])
    target(f"{name}: peak memory of the process / data", full.peak, at_most=3)
    target(f"{name}: cost of ten times the sites", full.seconds / small.seconds, at_most=15)
    target(f"{name}: cost of ten times the times", long.seconds / short.seconds, at_most=15)
    target(f"{name}: sample / NumPy's normals", full.draw.median, at_most=MOST_DRAW_COST[name])
    return [[name, *map(float, size), *cost] for size, cost in zip(sizes, costs, strict=True)]


if __name__ == "__main__":
    given = options(__doc__, n_sites=100_000, n_times=1000, models="generator,SKT")
    rows = []
    for name in given.models.split(","):
        rows += report(name, given.n_sites, given.n_times)
    header = ["model", "sites", "times", "seconds to fit", "memory / data", "sample / normals"]
    publish("field_scale", header, rows)
