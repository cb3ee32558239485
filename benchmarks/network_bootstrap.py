"""The bootstrap study of Fassò and Cameletti: 22 stations, 366 days, and 4, 6 or 8 states.

The loadings are principal components of the Stem example. The truth is the paper's for four
states, and further states repeat its last. Fresh simulations use no code of the estimator.
"""

import warnings

import numpy as np
from common import options, publish, show, target
from joblib import Parallel, delayed
from network_speed import stem
from scipy.spatial.distance import cdist
from sklearn.base import clone
from timing import Spread, timed

from skewspatial import StateSpaceKriging, parametric_bootstrap

G, INNOVATION = np.array([0.97, 0.94, 0.72, 0.93]), np.array([0.05, 0.14, 0.20, 0.15])


def simulate(X, loadings, seed):
    rng, (n, p) = np.random.default_rng(seed), loadings.shape
    own, places = np.minimum(np.arange(p), 3), X[["x_km", "y_km"]][:n]
    states = [rng.standard_normal(p)]
    for _ in range(len(X) // n):
        states.append(G[own] * states[-1] + INNOVATION[own] ** 0.5 * rng.standard_normal(p))
    root = np.linalg.cholesky(0.1 * np.exp(-cdist(places, places) / 100) + 0.01 * np.eye(n))
    field = states[1:] @ loadings.T + rng.standard_normal((len(X) // n, n)) @ root.T
    return 3.9 - 0.626 * X.altitude.to_numpy() + field.ravel()


def refit(model, X, seed):
    warnings.simplefilter("ignore")
    return list(clone(model).fit(X, simulate(X, model.loadings, seed)).estimates().values())


if __name__ == "__main__":
    given = options(__doc__, data=True, n_replicates=500, n_fresh=300)
    X, y = stem(given.data)
    components = np.linalg.eigh(np.cov(y.reshape(366, -1).T))[1][:, ::-1]
    rows = []
    for p in (4, 6, 8):
        model = StateSpaceKriging(
            coords=["x_km", "y_km"], loadings=components[:, :p], initial_variance=1.0
        )
        model.fit(X, simulate(X, model.loadings, 0))
        seconds, result = timed(parametric_bootstrap, model, X, given.n_replicates, 2, 0)
        fresh = Parallel(n_jobs=2)(delayed(refit)(model, X, k + 1) for k in range(given.n_fresh))
        table, spread = result.table(), np.std(fresh, axis=0, ddof=1)
        show([*table, "fresh spread"], zip(*table.values(), spread, strict=True))
        costs = result.cost_table()
        show(list(costs), zip(*costs.values(), strict=True))
        ratios = table["standard error"] / spread
        target(f"p = {p}: failed replicates", result.n_failed, at_most=0)
        target(f"p = {p}: seconds", seconds, at_most=60 if p == 4 else np.inf)
        target(
            f"p = {p}: median standard error / fresh spread",
            np.median(ratios),
            at_least=0.85,
            at_most=1.15,
        )
        rows.append([p, seconds, result.n_failed, Spread.of(ratios)])
    header = ["states", "seconds", "failed", "standard error over the fresh spread"]
    publish("network_bootstrap", header, rows)
