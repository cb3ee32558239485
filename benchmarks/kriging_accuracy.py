"""Five-fold cross-validation on skewed samples, beside three peers.

The samples are meuse's four metals and, from each external network, days or months evenly spaced
among those with at least 20 values and a skewness above one. Ours fit a warp, so a peer is fitted
to the raw values, their square roots and their logarithms. On each sample it is credited with the
best of the three.
"""

import warnings
from functools import partial

import kriging_peers as peers
import numpy as np
from common import options, publish, target
from joblib import Parallel, delayed
from networks import PLACE, read_network
from scipy.stats import gmean, skew
from scoring import Summary, best_of, scores, usual_scales
from sklearn.model_selection import KFold
from timing import race

from skewspatial import (
    AutoKriging,
    GaussianKriging,
    RobustKriging,
    SkewGaussianKriging,
    TransGaussianKriging,
)
from skewspatial._inputs.geometry import embed_sites
from skewspatial.datasets import load_meuse
from skewspatial.kernels import Exponential

OURS = {
    "Gaussian": GaussianKriging(),
    "auto": AutoKriging(random_state=0),
    "trans": TransGaussianKriging(),
    "robust": RobustKriging(random_state=0),
    "skew": SkewGaussianKriging(random_state=0),
}
PEERS = {"PyKrige": peers.pykrige, "GSTools": peers.gstools, "sklearn": peers.scikit_learn}
NETWORKS = [
    ("epa_california_pm10", "observations.csv", "pm10"),
    ("epa_minnesota_pm25", "observations.csv", "pm25"),
    ("uk_monthly", "observations_1991_2020.csv", "rain"),
]
FEWEST_VALUES = 20
BASELINE = "Gaussian"


def samples(folder, count):
    """Yield each sample's name, planar coordinates and values."""
    for metal in ("cadmium", "copper", "lead", "zinc"):
        meuse = load_meuse(target=metal)
        yield f"meuse {metal}", meuse.data[:, :2], meuse.target
    for name, file, value in NETWORKS if folder else []:
        table = read_network(folder, name, value, file).dropna(subset="y")
        days = [
            (time, day)
            for time, day in table.groupby("time")
            if len(day) >= FEWEST_VALUES and skew(day.y) > 1
        ]
        for index in ((np.arange(count) + 0.5) * len(days) / count).astype(int):
            time, day = days[index]
            places = embed_sites(day[PLACE], "lonlat")[:, :2]
            yield f"{value} {time.date()}", places, day.y.to_numpy()


def validate(x, y):
    """Return the mean scores of every method."""
    warnings.simplefilter("ignore")
    folds = list(KFold(5, shuffle=True, random_state=0).split(x))

    def ours(model, train, test):
        return scores(y[test], model.fit(x[train], y[train]).predict_distribution(x[test]))

    def theirs(peer, name, train, test):
        scale = usual_scales(y[train])[name]
        return scale.scores(y[test], *peer(x[train], scale.forward(y[train]), x[test]))

    def over_folds(method, *arguments):
        return np.hstack([method(*arguments, train, test) for train, test in folds])

    found = {name: over_folds(ours, model) for name, model in OURS.items()}
    for name, peer in PEERS.items():
        by_scale = {scale: over_folds(theirs, peer, scale) for scale in usual_scales(y)}
        _, found[name] = best_of(by_scale)
    return {name: Summary.of(own) for name, own in found.items()}


def seconds_for_200_points():
    """Time `AutoKriging` on one core, on a simulated log-normal field."""
    rng = np.random.default_rng(0)
    x = rng.random((200, 2))
    covariance = Exponential(0.2)(x) + 0.1 * np.eye(len(x))
    y = np.exp(np.linalg.cholesky(covariance) @ rng.standard_normal(len(x)))
    return race({"auto": partial(AutoKriging(random_state=0).fit, x, y)}).time("auto")


def report(cases, results):
    """Print the tables; return each method's ratios of CRPS to the baseline's."""
    methods = [*OURS, *PEERS]

    def ratios(score):
        baseline = np.array([getattr(result[BASELINE], score) for result in results])
        return {
            method: [getattr(result[method], score) for result in results] / baseline
            for method in methods
        }

    crps = ratios("crps")
    rmse = ratios("rmse")
    rows = [
        [name, len(y), result[BASELINE].crps, *(f"{crps[one][k]:.2f}" for one in methods[1:])]
        for k, ((name, _, y), result) in enumerate(zip(cases, results, strict=True))
    ]
    publish("kriging_accuracy_samples", ["sample", "n", *methods], rows)
    rows = [
        [
            method,
            *(f"{value:.3f}" for value in (gmean(crps[method]), crps[method].max())),
            f"{gmean(rmse[method]):.3f}",
            f"{np.mean([result[method].coverage for result in results]):.0%}",
        ]
        for method in methods
    ]
    publish("kriging_accuracy", ["model", "CRPS", "worst CRPS", "RMSE", "90% coverage"], rows)
    return crps


if __name__ == "__main__":
    given = options(__doc__, data=True, per_network=6)
    cases = list(samples(given.data, given.per_network))
    ratios = report(cases, Parallel(n_jobs=2)(delayed(validate)(x, y) for _, x, y in cases))
    best_peer = min(gmean(ratios[peer]) for peer in PEERS)
    target("CRPS, auto / Gaussian", gmean(ratios["auto"]), at_most=0.89)
    target("worst CRPS, auto / Gaussian", ratios["auto"].max(), at_most=1.03)
    target("CRPS, auto / best peer", gmean(ratios["auto"]) / best_peer, at_most=1)
    target("seconds for auto on 200 points", seconds_for_200_points().median, at_most=10)
    target("CRPS, trans / Gaussian", gmean(ratios["trans"]), at_most=0.9)
    target("CRPS, skew / Gaussian", gmean(ratios["skew"]), at_most=1)
    target("worst CRPS, skew / Gaussian", ratios["skew"].max(), at_most=1.02)
