"""The gain from a second thread, and whether it changes the result."""

import warnings
from functools import partial

import numpy as np
from common import options, publish, target
from large_sample import simulate
from threadpoolctl import threadpool_limits
from timing import N_LONG_ROUNDS, N_ROUNDS, race

from skewspatial import (
    GaussianKriging,
    MultiResolutionSkewT,
    StochasticGenerator,
    TransGaussianKriging,
)
from skewspatial.datasets import make_wind_field
from skewspatial.kernels import Matern

N_TIMES = 1000
FIELD_SHAPE = (110, 180)


def krige(kind, sample, n_jobs):
    model = kind(Matern(), n_neighbors=20, n_jobs=n_jobs).fit(sample.x, sample.y)
    return model.predict(sample.new, return_std=True)


def fit_field(kind, wind, n_jobs):
    model = kind(sites=wind.sites, n_jobs=n_jobs, random_state=0).fit(wind.data)
    return model.score_samples(wind.data[:20])


def cases(n_points):
    """Yield each name, a function of the threads, one that compiles it, and the rounds."""
    small = simulate(3000)
    sample = simulate(n_points)
    for kind in (GaussianKriging, TransGaussianKriging):
        name = f"{kind.__name__}, {n_points:,} points"
        yield name, partial(krige, kind, sample), partial(krige, kind, small), N_ROUNDS
    for kind, persistence in [(StochasticGenerator, 0.6), (MultiResolutionSkewT, 0.0)]:
        small = make_wind_field(300, (15, 20), persistence=persistence, random_state=0)
        wind = make_wind_field(N_TIMES, FIELD_SHAPE, persistence=persistence, random_state=0)
        name = f"{kind.__name__}, {len(wind.sites):,} sites × {N_TIMES:,} times"
        yield name, partial(fit_field, kind, wind), partial(fit_field, kind, small), N_LONG_ROUNDS


if __name__ == "__main__":
    given = options(__doc__, n_points=100_000)
    warnings.simplefilter("ignore")
    threadpool_limits(1)  # or BLAS would lend the single thread a second core
    rows = []
    for name, work, warm_up, n_rounds in cases(given.n_points):
        warm_up(2)
        found = race({"one": partial(work, 1), "two": partial(work, 2)}, n_rounds, warm_up=False)
        gain = found.ratio("one", "two")
        rows.append([name, found.time("one"), found.time("two"), gain])
        difference = np.abs(np.subtract(found.results["one"], found.results["two"])).max()
        target(f"{name}: speed of two threads", gain.median, at_least=1.7)
        target("largest difference in the result", difference, at_most=0)
    publish("threads", ["fit", "one thread, seconds", "two threads", "gain"], rows)
