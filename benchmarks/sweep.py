"""The time of every estimator's fit, predict and sample, from 30 rows to the largest stated size.

Times are CPU seconds on one thread, after compilation. Between two sizes, a time should neither
fall nor grow faster than its algorithm needs. For a quick look:

    python benchmarks/sweep.py --only GaussianKriging,CoKriging --most-seconds 2

Each sweep then ends with the first size at which a call takes longer than that.
"""

import itertools
import math
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

from common import options, publish, show, target
from joblib import Parallel, delayed
from numba.core import event
from sweep_cases import CUBIC, SWEEPS, Sweep
from threadpoolctl import threadpool_limits

REPEATED_FOR = 0.5  # seconds; a brief call is repeated, and its least time counts
MOST_REPEATS = 5
LEAST_JUDGED = 0.02  # seconds; shorter times count as this, since nobody waits for them
MOST_FALL = 1.5  # what the machine's noise can do
MOST_EXCESS = 2.0  # a fit's iterations vary too, and so does the share of its data in the cache
WIDE_STEP = 2  # the least ratio of two sizes that shows an exponent


class Curve(NamedTuple):
    """The `seconds` of one call, by size."""

    estimator: str
    axis: str
    call: str
    seconds: dict[int, float]


class Verdict(NamedTuple):
    """The worst of a curve.

    `fall` is the greatest ratio of a time to that at any larger size, and `unexplained_fall` the
    same beyond what fewer posterior draws explain. `exponent` is that of the steepest step, and
    `excess` the greatest ratio of a step's growth to what its algorithm needs.
    """

    fall: float
    unexplained_fall: float
    exponent: float
    excess: float


def cpu_seconds(call: Callable[[], Any]) -> float:
    """Return the least time of a call, among runs that compiled nothing."""
    times: list[float] = []
    while sum(times) < REPEATED_FOR and len(times) < MOST_REPEATS:
        with event.install_recorder("numba:compile") as compilations:
            start = time.process_time()
            call()
            seconds = time.process_time() - start
        if not compilations.buffer:
            times.append(seconds)
    return min(times)


def measure(sweep: Sweep, most_seconds: float) -> list[Curve]:
    """Time the sweep's calls at one size after another."""
    warnings.simplefilter("ignore")
    curves = {call: Curve(sweep.kind.__name__, sweep.axis, call, {}) for call in sweep.growth}
    with threadpool_limits(1):
        calls = sweep.prepare(sweep.kind, sweep.sizes[0])
        for name in curves:
            calls[name]()  # loads most of the compiled loops
        for size in sweep.sizes:
            calls = sweep.prepare(sweep.kind, size)
            for name, curve in curves.items():
                curve.seconds[size] = cpu_seconds(calls[name])
            if max(curve.seconds[size] for curve in curves.values()) > most_seconds:
                break
    return list(curves.values())


def judge(sweep: Sweep, curve: Curve) -> Verdict:
    """Compare a curve with the growth that is expected of it."""
    growth = sweep.growth[curve.call]
    points = [(size, max(seconds, LEAST_JUDGED)) for size, seconds in curve.seconds.items()]
    fall = unexplained_fall = excess = 1.0
    exponents = []
    for (size, seconds), (larger, later) in itertools.combinations(points, 2):
        fall = max(fall, seconds / later)
        unexplained_fall = max(unexplained_fall, seconds / later * (larger / size) ** growth.least)
    for (size, seconds), (larger, later) in itertools.pairwise(points):
        most = CUBIC.most if larger <= sweep.most_dense else growth.most
        excess = max(excess, later / seconds / (larger / size) ** most)
        if larger >= WIDE_STEP * size:
            exponents.append(math.log(later / seconds, larger / size))
    return Verdict(fall, unexplained_fall, max(exponents, default=math.nan), excess)


def report(measured: list[tuple[Sweep, Curve]]) -> None:
    """Publish the times and each curve's verdict, and name the curves that miss."""
    times = [(*curve[:3], *point) for _, curve in measured for point in curve.seconds.items()]
    publish("sweep", ["estimator", "axis", "call", "size", "seconds"], times)
    verdicts = [judge(sweep, curve) for sweep, curve in measured]
    rows = []
    for (sweep, curve), verdict in zip(measured, verdicts, strict=True):
        growth = sweep.growth[curve.call]
        expected = f"{growth.least:g} to {growth.most:g}"
        figures = [f"{value:.1f}" for value in (verdict.fall, verdict.exponent, verdict.excess)]
        rows.append((*curve[:3], max(curve.seconds), expected, *figures))
    header = ["estimator", "axis", "call", "largest size", "expected exponent"]
    publish("sweep_growth", [*header, "largest fall", "steepest exponent", "largest excess"], rows)

    n_missed = 0
    for (_, curve), verdict in zip(measured, verdicts, strict=True):
        name = f"{curve.estimator}.{curve.call} by {curve.axis}"
        if verdict.unexplained_fall > MOST_FALL:
            target(f"fall of {name}", verdict.unexplained_fall, at_most=MOST_FALL)
        if verdict.excess > MOST_EXCESS:
            target(f"excess growth of {name}", verdict.excess, at_most=MOST_EXCESS)
        n_missed += verdict.unexplained_fall > MOST_FALL or verdict.excess > MOST_EXCESS
    target(f"curves with a cliff, of {len(measured)}", n_missed, at_most=0)


def main() -> None:
    """Run the chosen sweeps, each in one of `n_jobs` processes."""
    given = options(__doc__, only="", axis="", most_seconds=math.inf, n_jobs=2)
    names = {sweep.kind.__name__ for sweep in SWEEPS}
    chosen = set(given.only.split(",")) if given.only else names
    if unknown := chosen - names:
        raise SystemExit(f"--only has {', '.join(unknown)}, of which there is no sweep.")
    sweeps = [one for one in SWEEPS if one.kind.__name__ in chosen and given.axis in one.axis]
    pool = Parallel(given.n_jobs, batch_size=1, return_as="generator")
    results = pool(delayed(measure)(sweep, given.most_seconds) for sweep in sweeps)
    measured = []
    for sweep, curves in zip(sweeps, results, strict=True):
        print(sweep.kind.__name__)
        columns = [curve.seconds.values() for curve in curves]
        show([sweep.axis, *sweep.growth], zip(curves[0].seconds, *columns, strict=True))
        measured += [(sweep, curve) for curve in curves]
    report(measured)


if __name__ == "__main__":
    main()
