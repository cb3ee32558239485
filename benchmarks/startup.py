"""The cost of importing and of compiling, and how soon Ctrl-C stops long work."""

import os
import signal
import subprocess
import sys
import time
from functools import partial
from tempfile import TemporaryDirectory

import numpy as np
from common import options, publish, target
from timing import N_LONG_ROUNDS, Spread, race, timed

SETUP = """
import numpy as np, skewspatial as ss
from skewspatial.datasets import make_wind_field
rng = np.random.default_rng(0)
def wind(n): return make_wind_field(500, (n // 50, 50), random_state=0)
def field(kind, n): return kind(sites=wind(n).sites, n_jobs=2).fit, wind(n).data
def table(n):
    X = np.column_stack([np.arange(n) // 20, np.tile(rng.random((20, 2)), (n // 20, 1))])
    return X, X[:, 1] + rng.exponential(size=n)
def sample(model, n):
    x = rng.random((n, 2))
    return model.fit, x, np.abs(np.sin(9 * x).sum(axis=1)) + 0.1 * rng.random(n)
"""
# Each is a call and its arguments, and the sizes of a warm-up and of a long run.
WORK = {
    "generator": ("field(ss.StochasticGenerator, n)", 100, 20_000),
    "SKT": ("field(ss.MultiResolutionSkewT, n)", 100, 10_000),
    "Gaussian kriging": ("sample(ss.GaussianKriging(n_neighbors=30, n_jobs=2), n)", 100, 10**6),
    "skew kriging": ("sample(ss.SkewGaussianKriging(n_neighbors=9, n_jobs=2), n)", 100, 50_000),
    "dynamic model": (
        "ss.SkewDynamicKriging(time=0, n_jobs=2, n_warmup=n, max_iter=1).fit, *table(n)",
        100,
        4000,
    ),
    "bootstrap": (
        "ss.parametric_bootstrap, ss.SeparableKriging(time=0).fit(*table(n)), table(n)[0], n, 2",
        40,
        4000,
    ),
}


def python(*arguments, **options):
    subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL, **options)


def seconds_to_stop(call, small, large):
    code = f"""{SETUP}
for n in ({small}, {large}):
    function, *arguments = {call}
    print(flush=True)
    try: function(*arguments)
    except KeyboardInterrupt: print("stopped", flush=True)
"""
    with subprocess.Popen(
        [sys.executable, "-W", "ignore", "-c", code],
        stdout=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as child:
        child.stdout.readline()  # the warm-up starts
        child.stdout.readline()  # the long run starts
        time.sleep(4)
        child.send_signal(signal.SIGINT)
        seconds, line = timed(child.stdout.readline)
    assert line == b"stopped\n", "the work ended before the signal"
    return seconds


def import_cost():
    imports = {name: partial(python, "-c", f"import {name}") for name in ("skewspatial", "sklearn")}
    seconds = race(imports).seconds
    return Spread.of(seconds["skewspatial"] - seconds["sklearn"])


def main_job_seconds():
    """Time the main job with an empty cache, and then with the cache that it leaves."""
    with TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": folder}
        main_job = partial(python, "-m", "skewspatial", cwd=folder, env=environment)
        return [timed(main_job)[0] for _ in ("cold", "warm")]


if __name__ == "__main__":
    options(__doc__)
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    added = import_cost()
    cold, warm = np.transpose([main_job_seconds() for _ in range(N_LONG_ROUNDS)])
    compiling = Spread.of(cold - warm)
    stops = {name: seconds_to_stop(*work) for name, work in WORK.items()}
    figures = {
        "the import, beyond scikit-learn's": added,
        "the main job's first run": Spread.of(cold),
        "its later runs": Spread.of(warm),
        "the difference, which is compilation": compiling,
        f"from Ctrl-C to the stop, over {len(stops)} long jobs": Spread.of(list(stops.values())),
    }
    publish("startup", ["wait", "seconds"], figures.items())
    target("seconds that the import adds to scikit-learn's", added.median, at_most=1)
    target("seconds that the main job spends compiling", compiling.median, at_most=10)
    for name, seconds in stops.items():
        target(f"seconds to stop the {name}", seconds, at_most=2)
