"""One small case of each estimator, for the suites that run over all of them."""

import functools

import numpy as np

import skewspatial as ss
from skewspatial.datasets import make_wind_field
from skewspatial.kernels import Exponential

FIELDS = [
    ss.MultiResolutionSkewT,
    ss.MultiResolutionGaussian,
    ss.SkewTCopulaField,
    ss.SeasonalVAR,
    ss.StochasticGenerator,
]
KRIGING = [ss.GaussianKriging, ss.TransGaussianKriging, ss.SkewGaussianKriging]
NETWORKS = [ss.StateSpaceKriging, ss.SeparableKriging, ss.LeZidekKriging, ss.SkewDynamicKriging]
IN_TIME = [ss.SpaceTimeKriging, *NETWORKS]
REGRESSORS = [*KRIGING, ss.RobustKriging, ss.AutoKriging, *IN_TIME]  # of one variable
ALL = [*FIELDS, *REGRESSORS, ss.CoKriging]
UPDATABLE = [ss.SpaceTimeKriging, ss.StateSpaceKriging, ss.SeparableKriging]
SAMPLERS = (ss.SkewGaussianKriging, ss.SkewDynamicKriging)
# A generator spends most of a fit on these stages, so tests of something else do without them.
BARE = {"memory": False, "modulate": False, "calibrate": False}
_QUICK = {
    ss.AutoKriging: {
        "estimators": [
            ss.TransGaussianKriging(warp=None, n_draws=1),
            ss.TransGaussianKriging(warp="sinh-arcsinh", n_draws=4),
        ]
    },
    ss.RobustKriging: {"n_draws": 4},
    ss.SkewGaussianKriging: {"max_iter": 12, "n_draws": 128},
    ss.TransGaussianKriging: {"n_draws": 8},
    ss.SkewDynamicKriging: {
        "n_chains": 2,
        "n_warmup": 20,
        "n_draws": 32,
        "max_iter": 32,
        "effective_size": 0,
    },
}


def network(n_times=7, n_stations=8, seed=0, lost=0.25):
    """Return a long table of time, two coordinates and a covariate, and values with gaps."""
    rng = np.random.default_rng(seed)
    places = rng.random((n_stations, 2))
    step, station = np.divmod(np.arange(n_times * n_stations), n_stations)
    X = np.column_stack([step, places[station], rng.standard_normal(len(step))])
    field = (
        rng.standard_normal((n_times, n_stations)) @ np.linalg.cholesky(Exponential(0.6)(places)).T
    )
    for t in range(1, n_times):
        field[t] += 0.7 * field[t - 1]
    y = (
        5
        + X[:, 3]
        + field.ravel()
        + rng.normal(0, 0.5, len(step))
        + rng.normal(0, 0.7, n_stations)[station]
    )
    return X, np.where((rng.random(len(y)) < lost) & (step > 0), np.nan, y)


def quick(kind, **options):
    """Return a seeded estimator that fits quickly."""
    seed = {"random_state": 0} if "random_state" in kind().get_params() else {}
    return kind(**seed | _QUICK.get(kind, {}) | options)


def hasty(model):
    """Cut an estimator's search or its chains short, for tests that need no good estimates."""
    if isinstance(model, ss.SkewDynamicKriging):
        return model.set_params(n_warmup=2, n_draws=8, max_iter=8)
    return model.set_params(max_iter=2) if "max_iter" in model.get_params() else model


def case(kind, **options):
    """Return an estimator and the arguments of its fit."""
    if kind in FIELDS:
        wind = make_wind_field(120, (3, 2), length_scale=2, random_state=0)
        regions = {"regions": 2} if kind in FIELDS[:2] else {}
        return quick(kind, **{"sites": wind.sites} | regions | options), (wind.data,)
    X, y = network(6, 7) if kind in IN_TIME else network(1, 30)
    if kind is ss.CoKriging:  # a variable that is related to the first, and one that is not
        noise = np.random.default_rng(1).standard_normal((2, len(y)))
        y = np.column_stack([y, np.where(X[:, 1] < 0.8, y + 0.3 * noise[0], np.nan), 9 + noise[1]])
    own = {"time": 0} if kind in IN_TIME else {"skew_scale": 1.0} if kind in SAMPLERS else {}
    return quick(kind, **{"coords": [1, 2]} | own | options), (X, y)


@functools.cache
def fitted_case(kind):
    """Return the `case`, fitted once for all the tests that leave it unchanged."""
    model, data = case(kind)
    return model.fit(*data), data


def outputs(model, X, draws=True):
    """Return what a fitted model says about `X`, as one vector."""
    if isinstance(model, ss.SeasonalVAR):
        return np.ravel(model.transform(X))
    if type(model) in FIELDS:
        found = [model.score_samples(X), model.sample(2, random_state=0) if draws else []]
    else:
        found = [model.predict(X, True), model.sample(X, 2, random_state=0) if draws else []]
    return np.concatenate([np.ravel(part) for part in found])
