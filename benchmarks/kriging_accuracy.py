"""Five-fold cross-validation on skewed samples, beside three peers.

The samples are meuse's four metals and, from each external network, days or months evenly spaced
among those with at least 20 values and a skewness above one. A peer is fitted to the raw values and
to their logarithms, and on each sample it is credited with the better of the two.
"""

import warnings

import kriging_peers as peers
import numpy as np
import pandas as pd
from common import options, show, target
from joblib import Parallel, delayed
from scipy.stats import gmean, norm, skew
from scoring import normal_scores, scores
from sklearn.model_selection import KFold
from timing import timed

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


def samples(folder, count):
    """Yield each sample's name, planar coordinates and values."""
    for metal in ("cadmium", "copper", "lead", "zinc"):
        meuse = load_meuse(target=metal)
        yield f"meuse {metal}", meuse.data[:, :2], meuse.target
    for name, file, value in NETWORKS if folder else []:
        table = pd.read_csv(folder / name / file).dropna(subset=value)
        table = table.merge(pd.read_csv(folder / name / "stations.csv"), on="station")
        days = [
            (t, day) for t, day in table.groupby("time") if len(day) >= 20 and skew(day[value]) > 1
        ]
        for k in ((np.arange(count) + 0.5) * len(days) / count).astype(int):
            time, day = days[k]
            yield (
                f"{value} {time}",
                embed_sites(day[["lon", "lat"]], "lonlat")[:, :2],
                day[value].to_numpy(),
            )


def on_logarithms(peer, x, y, new, truth):
    """Return a peer's scores from log values, which are shifted if any is not positive."""
    shift = 0.0 if y.min() > 0 else 0.1 * y.std() - y.min()
    mean, std = peer(x, np.log(y + shift), new)
    truth = truth + shift
    z = (np.log(np.maximum(truth, 1e-300)) - mean) / std
    expected = np.exp(mean + std**2 / 2)
    tails = norm.cdf(z - std) - norm.sf(std / np.sqrt(2))
    crps = truth * (2 * norm.cdf(z) - 1) - 2 * expected * tails
    return np.array([(truth - expected) ** 2, crps, np.abs(z) < norm.isf(0.05)])


def validate(x, y):
    """Return the RMSE, CRPS and 90% coverage of every method."""
    warnings.simplefilter("ignore")
    ours = np.empty((len(OURS), 3, len(y)))
    raw, logged = np.empty((2, len(PEERS), 3, len(y)))
    for train, test in KFold(5, shuffle=True, random_state=0).split(x):
        data = x[train], y[train]
        for k, model in enumerate(OURS.values()):
            ours[k][:, test] = scores(y[test], model.fit(*data).predict_distribution(x[test]))
        for k, peer in enumerate(PEERS.values()):
            raw[k][:, test] = normal_scores(y[test], *peer(*data, x[test]))
            logged[k][:, test] = on_logarithms(peer, *data, x[test], y[test])
    is_log_better = logged[:, 1].mean(axis=1) < raw[:, 1].mean(axis=1)
    theirs = np.where(is_log_better[:, None, None], logged, raw)
    return np.concatenate([ours, theirs]).mean(axis=2) ** [0.5, 1, 1]


def seconds_for_200_points():
    """Time `AutoKriging` on one core, on a simulated log-normal field."""
    rng = np.random.default_rng(0)
    x = rng.random((200, 2))
    covariance = Exponential(0.2)(x) + 0.1 * np.eye(len(x))
    y = np.exp(np.linalg.cholesky(covariance) @ rng.standard_normal(len(x)))
    seconds, _ = timed(AutoKriging(random_state=0).fit, x, y, repeat=2)
    return seconds


if __name__ == "__main__":
    given = options(__doc__, data=True, per_network=6)
    cases, methods = list(samples(given.data, given.per_network)), [*OURS, *PEERS]
    results = np.array(Parallel(n_jobs=2)(delayed(validate)(x, y) for _, x, y in cases))
    for k, score in enumerate(["RMSE", "CRPS", "coverage"]):
        rows = [
            [name, len(y), *row] for (name, _, y), row in zip(cases, results[..., k], strict=True)
        ]
        overall = (
            results[..., k].mean(axis=0) if k == 2 else gmean(results[..., k] / results[:, :1, k])
        )
        show(
            [score, "n", *methods],
            [*rows, ["mean" if k == 2 else "geometric mean ratio", "", *overall]],
        )
    ratios = dict(zip(methods, (results[..., 1] / results[:, :1, 1]).T, strict=True))
    best_peer = min(gmean(ratios[peer]) for peer in PEERS)
    target("CRPS, auto / Gaussian", gmean(ratios["auto"]), at_most=0.89)
    target("worst CRPS, auto / Gaussian", ratios["auto"].max(), at_most=1.03)
    target("CRPS, auto / best peer", gmean(ratios["auto"]) / best_peer, at_most=1)
    target("seconds for auto on 200 points", seconds_for_200_points(), at_most=10)
    target("CRPS, trans / Gaussian", gmean(ratios["trans"]), at_most=0.9)
    target("CRPS, skew / Gaussian", gmean(ratios["skew"]), at_most=1)
    target("worst CRPS, skew / Gaussian", ratios["skew"].max(), at_most=1.02)
