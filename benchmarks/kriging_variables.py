"""Co-kriging against kriging alone: on meuse, on unrelated variables, and on a large sample."""

import warnings

import numpy as np
from common import options, publish, target
from scoring import scores
from timing import cpu_timed, peak_bytes

from skewspatial import CoKriging, TransGaussianKriging
from skewspatial.datasets import load_meuse
from skewspatial.kernels import Exponential

METALS = ["cadmium", "copper", "lead", "zinc"]
HEADER = ["variable", "CRPS ratio", "worst ratio", "90% coverage", "linked"]
OWN_LENGTHS = (0.08, 0.3, 0.15, 0.5)
COMMON_LENGTH = 0.3
NOISE_STD = 0.35
N_WAVES = 2000  # of a large simulated field


def compare(X, y, test_X, truth):
    """Return the first variable's CRPS alone and together, its coverage, and if it was linked."""
    model = CoKriging().fit(X, y)
    alone = TransGaussianKriging().fit(X, y[:, 0]).predict_distribution(test_X)
    _, crps_alone, _ = scores(truth, alone).mean(axis=1)
    _, crps, coverage = scores(truth, model.predict_distribution(test_X)[0]).mean(axis=1)
    return crps_alone, crps, coverage, 0 not in model.estimators_


def summarise(name, results):
    """Return the table's row for some repeats."""
    results = np.array(results, float)
    crps_alone, crps, coverage, linked = results.mean(axis=0)
    worst = np.max(results[:, 1] / results[:, 0])
    return [name, crps / crps_alone, worst, f"{coverage:.0%}", f"{linked:.0%}"]


def meuse(seed):
    """Hide cadmium at two thirds of the places."""
    frame = load_meuse(as_frame=True).frame
    X = frame[["x", "y"]].to_numpy(float)
    y = frame[METALS].to_numpy(float, copy=True)
    hidden = np.random.default_rng(seed).permutation(len(y))[: 2 * len(y) // 3]
    truth = y[hidden, 0]
    y[hidden, 0] = np.nan
    return compare(X, y, X[hidden], truth)


def field(places, length, rng):
    """Draw an exponential field with noise; a large one as a sum of random waves."""
    if len(places) <= N_WAVES:
        values = np.linalg.cholesky(Exponential(length)(places)) @ rng.standard_normal(len(places))
    else:
        values = np.zeros(len(places))
        for _ in range(N_WAVES):
            frequency = rng.standard_normal(2) / (length * abs(rng.standard_normal()))
            values += np.sqrt(2 / N_WAVES) * np.cos(places @ frequency + rng.uniform(0, 2 * np.pi))
    return values + NOISE_STD * rng.standard_normal(len(places))


def simulate(seed, n_places, n_known, n_variables, correlation):
    """Return the arguments of `compare` for log-normal variables; the first is seldom known."""
    rng = np.random.default_rng(seed)
    X = rng.random((n_places, 2))
    common = field(X, COMMON_LENGTH, rng)
    own = np.column_stack([field(X, length, rng) for length in OWN_LENGTHS[:n_variables]])
    y = np.exp(0.7 * (np.sqrt(correlation) * common[:, None] + np.sqrt(1 - correlation) * own))
    truth = y[n_known:, 0].copy()
    y[n_known:, 0] = np.nan
    return X, y, X[n_known:], truth


def large_sample(n_places):
    """Two variables, of which the first is known at a tenth of the places."""
    X, y, test_X, truth = simulate(0, n_places, n_places // 10, 2, 0.8)
    seconds, model = cpu_timed(CoKriging().fit, X, y)
    alone = TransGaussianKriging().fit(X, y[:, 0]).predict_distribution(test_X)
    _, crps_alone, _ = scores(truth, alone).mean(axis=1)
    _, crps, coverage = scores(truth, model.predict_distribution(test_X)[0]).mean(axis=1)
    header = ["places", "CPU seconds", "GB", "CRPS ratio", "90% coverage", "converged"]
    cells = [seconds, peak_bytes() / 1e9, crps / crps_alone, f"{coverage:.0%}", model.converged_]
    publish("kriging_variables_large", header, [[f"{n_places:,}", *cells]])


def main():
    settings = options(__doc__, repeats=10, places=30_000)
    warnings.simplefilter("ignore")
    seeds = range(settings.repeats)
    rows = [summarise("meuse, cadmium", [meuse(seed) for seed in seeds])]
    for n_known, correlation in [(12, 0.9), (30, 0.8), (30, 0.5)]:
        results = [compare(*simulate(seed, 100, n_known, 4, correlation)) for seed in seeds]
        rows.append(summarise(f"{n_known} values, correlation {correlation}", results))
    results = [compare(*simulate(seed, 100, 30, 4, 0.0)) for seed in range(4 * settings.repeats)]
    rows.append(summarise("30 values, unrelated", results))
    publish("kriging_variables", HEADER, rows)
    cadmium, *_, unrelated = (ratio for _, ratio, *_ in rows)
    target("cadmium's CRPS over that of kriging it alone", cadmium, at_most=0.75)
    target("CRPS of an unrelated variable over that alone", unrelated, at_most=1.01)
    large_sample(settings.places)


if __name__ == "__main__":
    main()
