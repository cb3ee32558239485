"""Kriging with neighbours beside GPBoost: Matérn 1.5 with a nugget, 20 neighbours, two threads."""

import time
import warnings

import numpy as np
from common import options, show, target
from kriging_peers import gpboost
from scoring import normal_scores, scores
from sklearn.base import clone
from timing import in_fresh_process, peak_bytes, timed

from skewspatial import GaussianKriging, SkewGaussianKriging
from skewspatial.kernels import Matern

LENGTH, NUGGET, N_TEST = 0.03, 0.05, 10_000


def field(x, rng):
    """Interpolate a Matérn field from a fine periodic grid; no estimator's code is used."""
    from scipy.ndimage import map_coordinates

    frequency = np.hypot(
        *np.meshgrid(
            np.fft.fftfreq(2048, 1.25 / 2048), np.fft.rfftfreq(2048, 1.25 / 2048), indexing="ij"
        )
    )
    amplitude = (3 + (2 * np.pi * LENGTH * frequency) ** 2) ** -1.25
    amplitude /= np.sqrt(np.fft.irfft2(amplitude**2)[0, 0])
    grid = np.fft.irfft2(amplitude * np.fft.rfft2(rng.standard_normal((2048, 2048))))
    return map_coordinates(grid, x.T * 2048 / 1.25, order=1, mode="grid-wrap")


def simulate(n, skewed=False):
    rng = np.random.default_rng(0)
    x = rng.random((n + N_TEST, 2))
    y = field(x, rng) + NUGGET**0.5 * rng.standard_normal(len(x))
    y += 3 * np.abs(field(x, rng)) if skewed else 0
    return x[:n], y[:n], x[n:], y[n:]


def ours(n, n_neighbors=20):
    """Return the seconds, RMSE, CRPS, coverage, three estimates, and the peak memory in GB."""
    warnings.simplefilter("ignore")
    x, y, new, truth = simulate(n)
    model = GaussianKriging(Matern(), n_neighbors=n_neighbors, n_jobs=2)
    GaussianKriging(Matern(), n_neighbors=10, max_iter=2).fit(x[:200], y[:200]).predict(
        new[:1], True
    )  # compiles
    seconds = timed(lambda: model.fit(x, y).predict(new, return_std=True))[0]
    summary = scores(truth[:3000], model.predict_distribution(new[:3000])).mean(axis=1) ** [
        0.5,
        1,
        1,
    ]
    return [
        seconds,
        *summary,
        model.nugget_,
        model.variance_,
        model.kernel_.length_scale,
        peak_bytes() / 1e9,
    ]


def skew_recovery(n):
    """Fit both models to data from the skewed one, whose scale is 3 and whose power is 1."""
    warnings.simplefilter("ignore")
    x, y, new, truth = simulate(n, skewed=True)
    settings = {"kernel": Matern(), "n_neighbors": 20, "n_jobs": 2}
    skewed = SkewGaussianKriging(**settings, random_state=0)
    plain = GaussianKriging(**settings).fit(x, y)
    clone(skewed).set_params(max_iter=2).fit(x[:500], y[:500]).predict(new[:1], True)  # compiles
    cpu_start = time.process_time()
    seconds, _ = timed(lambda: skewed.fit(x, y).predict(new, return_std=True))
    cpu_seconds = time.process_time() - cpu_start
    print(skewed.summary(), end="\n\n")
    (_, crps, coverage), (_, plain_crps, _) = (
        scores(truth, model.predict_distribution(new)).mean(axis=1) for model in (skewed, plain)
    )
    gain = skewed.log_likelihood_ - plain.log_likelihood_
    show(
        ["seconds", "CPU seconds", "GB", "log-likelihood gained", "CRPS", "coverage"],
        [[seconds, cpu_seconds, peak_bytes() / 1e9, gain, crps, coverage]],
    )
    target("skewed data: skew_scale (3)", skewed.skew_scale_, at_least=2.4, at_most=3.6)
    target("skewed data: CRPS, skew / Gaussian", crps / plain_crps, at_most=1)
    return seconds


def theirs(n):
    x, y, new, truth = simulate(n)
    seconds, (mean, std, estimates) = timed(gpboost, x, y, new, 1.5, 20)
    summary = normal_scores(truth, mean, std)[:, :3000].mean(axis=1) ** [0.5, 1, 1]
    return [seconds, *summary, *estimates, peak_bytes() / 1e9]


if __name__ == "__main__":
    n = options(__doc__, n=100_000).n
    cases = {
        "Gaussian": (ours, n),
        "GPBoost": (theirs, n),
        "Gaussian, 10 × the points": (ours, 10 * n),
        "3,000 points: default": (ours, 3000, "auto"),
        "3,000 points: dense": (ours, 3000, None),
    }
    rows = [[name, *in_fresh_process(*case)] for name, case in cases.items()]
    show(["", "seconds", "RMSE", "CRPS", "coverage", "nugget", "variance", "length", "GB"], rows)
    base, peer, large, sparse, dense = rows
    target("GPBoost's time / ours", peer[1] / base[1], at_least=5)
    target("CRPS, ours / GPBoost's", base[3] / peer[3], at_most=1.001)
    target("cost of ten times the points", large[1] / base[1], at_most=13)
    target("GB at ten times the points", large[-1], at_most=4)
    target("CRPS, default / dense", sparse[3] / dense[3], at_most=1.01)
    skew_seconds = in_fresh_process(skew_recovery, n)
    target("skew-Gaussian time / GPBoost's", skew_seconds / peer[1], at_most=1)
