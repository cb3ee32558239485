"""Kriging with neighbours beside GPBoost: Matérn 1.5 with a nugget, 20 neighbours, two threads."""

import warnings

import numpy as np
from common import in_fresh_process, normal_scores, options, peak_bytes, scores, show, target, timed
from kriging_peers import gpboost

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


def ours(n, kind=GaussianKriging, skewed=False, n_neighbors=20):
    """Return the seconds, RMSE, CRPS, coverage, three estimates, and the peak memory in GB."""
    warnings.simplefilter("ignore")
    x, y, new, truth = simulate(n, skewed)
    model = kind(Matern(), n_neighbors=n_neighbors, n_jobs=2)
    if kind is SkewGaussianKriging:
        model.set_params(random_state=0)
    kind(Matern(), n_neighbors=10, max_iter=2).fit(x[:200], y[:200]).predict(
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
        "skewed data: skew-Gaussian": (ours, n, SkewGaussianKriging, True),
        "skewed data: Gaussian": (ours, n, GaussianKriging, True),
        "3,000 points: default": (ours, 3000, GaussianKriging, False, "auto"),
        "3,000 points: dense": (ours, 3000, GaussianKriging, False, None),
    }
    rows = [[name, *in_fresh_process(*case)] for name, case in cases.items()]
    show(["", "seconds", "RMSE", "CRPS", "coverage", "nugget", "variance", "length", "GB"], rows)
    base, peer, large, skew, _, sparse, dense = rows
    target("GPBoost's time / ours", peer[1] / base[1], at_least=5)
    target("CRPS, ours / GPBoost's", base[3] / peer[3], at_most=1.001)
    target("cost of ten times the points", large[1] / base[1], at_most=13)
    target("GB at ten times the points", large[-1], at_most=4)
    target("skew-Gaussian time / GPBoost's", skew[1] / peer[1], at_most=1)
    target("CRPS, default / dense", sparse[3] / dense[3], at_most=1.01)
