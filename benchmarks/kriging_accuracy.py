"""Five-fold cross-validation on skewed samples, beside three peers.

The samples are meuse's four metals and, from each external network, days or months evenly spaced
among those with at least 20 values and a skewness above one.
"""

import warnings

import kriging_peers as peers
import numpy as np
import pandas as pd
from common import normal_scores, options, scores, show, target
from joblib import Parallel, delayed
from scipy.stats import gmean, skew
from sklearn.model_selection import KFold

from skewspatial import GaussianKriging, SkewGaussianKriging, TransGaussianKriging
from skewspatial._inputs.geometry import embed_sites
from skewspatial.datasets import load_meuse

OURS = {"Gaussian": GaussianKriging(), "trans": TransGaussianKriging()}
OURS |= {"skew": SkewGaussianKriging(random_state=0)}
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


def validate(x, y):
    """Return the RMSE, CRPS and 90% coverage of every method."""
    warnings.simplefilter("ignore")
    result = np.empty((len(OURS) + len(PEERS), 3, len(y)))
    for train, test in KFold(5, shuffle=True, random_state=0).split(x):
        rows = [
            scores(y[test], m.fit(x[train], y[train]).predict_distribution(x[test]))
            for m in OURS.values()
        ]
        rows += [
            normal_scores(y[test], *peer(x[train], y[train], x[test])) for peer in PEERS.values()
        ]
        result[..., test] = rows
    return result.mean(axis=2) ** [0.5, 1, 1]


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
    target("CRPS, trans / Gaussian", gmean(ratios["trans"]), at_most=0.9)
    target(
        "CRPS, trans / best peer",
        gmean(ratios["trans"]) / min(gmean(ratios[p]) for p in PEERS),
        at_most=1,
    )
    target("CRPS, skew / Gaussian", gmean(ratios["skew"]), at_most=1)
    target("worst CRPS, skew / Gaussian", ratios["skew"].max(), at_most=1.02)
