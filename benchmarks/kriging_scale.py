"""Kriging with neighbours beside GPBoost: Matérn 1.5 with a nugget, 20 neighbours, two threads.

Each fits simulated points and predicts 10,000. Our fit first searches on 4,000 of the likelihood's
terms, so GPBoost also gets a start from 4,000 points. It is tried at several tolerances, and raced
in the quickest set-up that keeps its accuracy.
"""

import time
import warnings
from functools import partial

import numpy as np
from common import options, publish, target
from kriging_peers import GPBOOST_DEFAULT_TOLERANCE, GPBoost
from large_sample import simulate
from scoring import Summary, normal_scores, scores
from sklearn.base import clone
from timing import N_LONG_ROUNDS, in_fresh_process, peak_bytes, race, timed

from skewspatial import GaussianKriging, SkewGaussianKriging
from skewspatial.kernels import Matern

N_NEIGHBORS = 20
N_START = 4000
SET_UPS = [
    GPBoost(1.5, N_NEIGHBORS, GPBOOST_DEFAULT_TOLERANCE),
    GPBoost(1.5, N_NEIGHBORS, 1e-3),
    GPBoost(1.5, N_NEIGHBORS, 1e-2),
    GPBoost(1.5, N_NEIGHBORS, 1e-1),
    GPBoost(1.5, N_NEIGHBORS, 1e-2, N_START),
]
# A set-up keeps its accuracy if its CRPS, and its estimates, are this near to the default's.
CRPS_MARGIN = 0.001
ESTIMATE_MARGIN = 0.1


def ours(x, y, new, n_neighbors=N_NEIGHBORS):
    """Return what `GPBoost` does."""
    model = GaussianKriging(Matern(), n_neighbors=n_neighbors, n_jobs=2).fit(x, y)
    mean, std = model.predict(new, return_std=True)
    return mean, std, np.array([model.nugget_, model.variance_, model.kernel_.length_scale])


def measure(method, n):
    """Return the seconds, the peak memory in GB, the CRPS and the estimates."""
    warnings.simplefilter("ignore")
    x, y, new, truth = simulate(n)
    ours(x[:200], y[:200], new[:1])  # compiles
    seconds, (mean, std, estimates) = timed(method, x, y, new)
    crps = Summary.of(normal_scores(truth, mean, std)).crps
    return seconds, peak_bytes() / 1e9, crps, estimates


def quickest_accurate(results):
    """Return the set-up that a user of GPBoost would settle on."""
    _, _, best_crps, best_estimates = results[SET_UPS[0]]
    accurate = [
        set_up
        for set_up, (_, _, crps, estimates) in results.items()
        if crps <= (1 + CRPS_MARGIN) * best_crps
        and np.allclose(estimates, best_estimates, rtol=ESTIMATE_MARGIN)
    ]
    return min(accurate, key=lambda set_up: results[set_up][0])


def beside_gpboost(n):
    """Return GPBoost's seconds at its defaults."""
    own = in_fresh_process(measure, ours, n)
    large = in_fresh_process(measure, ours, 10 * n)
    theirs = {set_up: in_fresh_process(measure, set_up, n) for set_up in SET_UPS}
    cases = [("ours", n, own), ("ours", 10 * n, large)]
    cases += [(set_up.label, n, found) for set_up, found in theirs.items()]
    rows = [[name, f"{size:,}", *costs, *estimates] for name, size, (*costs, estimates) in cases]
    header = ["model", "points", "seconds", "GB", "CRPS", "nugget", "variance", "length"]
    publish("kriging_scale", header, rows)

    rival = quickest_accurate(theirs)
    x, y, new, _ = simulate(n)
    ours(x[:200], y[:200], new[:1])  # compiles
    rivals = {"ours": partial(ours, x, y, new), "theirs": partial(rival, x, y, new)}
    found = race(rivals, N_LONG_ROUNDS, warm_up=False)
    ratio = found.ratio("theirs", "ours")
    rows = [["ours", found.time("ours"), 1], [rival.label, found.time("theirs"), ratio]]
    publish("kriging_scale_race", [f"{n:,} points", "seconds", "times ours"], rows)

    own_seconds, _, own_crps, _ = own
    large_seconds, large_gb, *_ = large
    default_seconds, _, default_crps, _ = theirs[SET_UPS[0]]
    target("GPBoost's time / ours", ratio.median, at_least=20)
    target("CRPS, ours / GPBoost's", own_crps / default_crps, at_most=1.001)
    target("cost of ten times the points", large_seconds / own_seconds, at_most=13)
    target("GB at ten times the points", large_gb, at_most=4)
    return default_seconds


def beside_the_exact_solver(n=3000):
    x, y, new, truth = simulate(n)
    crps = {}
    for name, n_neighbors in [("default neighbours", "auto"), ("exact", None)]:
        mean, std, _ = ours(x, y, new, n_neighbors)
        crps[name] = Summary.of(normal_scores(truth, mean, std)).crps
    publish("kriging_scale_exact", [f"{n:,} points", "CRPS"], crps.items())
    target("CRPS, default / exact", crps["default neighbours"] / crps["exact"], at_most=1.01)


def skew_recovery(n):
    """Fit both models to data from the skewed one; return the skewed model's seconds."""
    warnings.simplefilter("ignore")
    x, y, new, truth = simulate(n, skewed=True)
    settings = {"kernel": Matern(), "n_neighbors": N_NEIGHBORS, "n_jobs": 2}
    skewed = SkewGaussianKriging(**settings, random_state=0)
    plain = GaussianKriging(**settings).fit(x, y)
    clone(skewed).set_params(max_iter=2).fit(x[:500], y[:500]).predict(new[:1], True)  # compiles
    cpu_start = time.process_time()
    seconds, _ = timed(lambda: skewed.fit(x, y).predict(new, return_std=True))
    cpu_seconds = time.process_time() - cpu_start
    found, rival = (
        Summary.of(scores(truth, model.predict_distribution(new))) for model in (skewed, plain)
    )
    figures = {
        "skew (3)": skewed.skew_scale_,
        "power (1)": skewed.power_,
        "length of the folded field (0.03)": skewed.skew_kernel_.length_scale,
        "length of the other (0.03)": skewed.kernel_.length_scale,
        "CRPS over Gaussian kriging's": found.crps / rival.crps,
        "90% intervals cover": f"{found.coverage:.1%}",
        "seconds": seconds,
        "CPU seconds": cpu_seconds,
        "GB": peak_bytes() / 1e9,
    }
    publish("kriging_scale_skew", [f"{n:,} skewed points", "value"], figures.items())
    target("skewed data: skew_scale (3)", skewed.skew_scale_, at_least=2.4, at_most=3.6)
    target("skewed data: CRPS, skew / Gaussian", found.crps / rival.crps, at_most=1)
    return seconds


if __name__ == "__main__":
    n = options(__doc__, n=100_000).n
    warnings.simplefilter("ignore")
    peer_seconds = beside_gpboost(n)
    beside_the_exact_solver()
    skew_seconds = in_fresh_process(skew_recovery, n)
    target("skew-Gaussian time / GPBoost's", skew_seconds / peer_seconds, at_most=1)
