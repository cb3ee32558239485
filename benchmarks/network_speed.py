"""The state-space fit beside statsmodels, and at the size of a national network."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from common import options, publish, target
from scipy.spatial.distance import cdist
from sources import external
from statsmodels.tsa.statespace.mlemodel import MLEModel
from timing import N_LONG_ROUNDS, race

from skewspatial import StateSpaceKriging
from skewspatial.kernels import Exponential

MAXIMUM = -3813.122695  # of stem_pm10, by direct maximisation


def stem(folder):
    """Return the PM10 example of the R package Stem, sorted by time and station."""
    table = pd.read_csv(external(folder, "stem_pm10/observations.csv"))
    places = pd.read_csv(external(folder, "stem_pm10/stations.csv")).drop(columns="altitude")
    table = table.merge(places, on="station").sort_values(["time", "station"])
    return table[["time", "x_km", "y_km", "emissions", "altitude"]], table.log_pm10.to_numpy()


class Peer(MLEModel):
    """The same model, with standardised covariates, log-scale variances and a sensible start."""

    def __init__(self, X, y):
        n = int((X.time == X.time.min()).sum())
        super().__init__(y.reshape(-1, n), k_states=1)
        covariates = X[["emissions", "altitude"]]
        self.design_matrix = np.column_stack(
            [y * 0 + 1, (covariates - covariates.mean()) / covariates.std()]
        )
        self.distance = cdist(*[X[["x_km", "y_km"]][:n]] * 2)
        self["design"], self["selection"] = np.ones((n, 1)), [[1.0]]
        self.ssm.filter_collapsed = True  # its fast route for many series and few states
        plain, third = np.linalg.lstsq(self.design_matrix, y)[0], np.log(y.var() / 3)
        self._start_params = np.array(
            [*plain, third, third, np.log(self.distance.max() / 5), 0.5, third, 0]
        )

    def update(self, params, **options):
        params = super().update(params, **options)
        variance, nugget, length = np.exp(params[3:6])
        transition = params[6]
        step = np.exp(params[7])
        self.ssm.bind(
            (self.data.endog - (self.design_matrix @ params[:3]).reshape(self.nobs, -1)).T.copy("F")
        )
        self.ssm._representations, self.ssm._statespaces = {}, {}
        self["obs_cov"] = variance * np.exp(-self.distance / length) + nugget * np.eye(self.k_endog)
        self["transition"], self["state_cov"] = np.array([[transition]]), np.array([[step]])
        self.ssm.initialize_known(
            np.array([transition * params[8]]), np.array([[transition**2 + step]])
        )


def beside_statsmodels(folder):
    X, y = stem(folder)
    model = StateSpaceKriging(coords=["x_km", "y_km"], initial_variance=1.0)
    peer = Peer(X, y)
    settings = {"disp": False, "maxiter": 500, "return_params": True, "optim_complex_step": False}
    found = race({"ours": partial(model.fit, X, y), "statsmodels": partial(peer.fit, **settings)})
    ratio = found.ratio("statsmodels", "ours")
    reached = peer.loglike(found.results["statsmodels"])
    rows = [
        ["ours", found.time("ours"), 1, f"{model.log_likelihood_:.4f}"],
        ["statsmodels", found.time("statsmodels"), ratio, f"{reached:.4f}"],
    ]
    publish("network_speed", ["Stem's PM10", "seconds", "times ours", "log-likelihood"], rows)
    target("short of the maximum", MAXIMUM - model.log_likelihood_, at_most=0.01)
    target("statsmodels' time / ours", ratio.median, at_least=15)


def large_fit(n_stations, n_days):
    """Return the fit of a simulated network with 30% of its values missing, ready to call."""
    rng = np.random.default_rng(0)
    places, state = rng.random((n_stations, 2)), rng.standard_normal(n_days)
    for t in range(1, n_days):
        state[t] = 0.8 * state[t - 1] + 0.6 * state[t]
    root = np.linalg.cholesky(Exponential(0.2)(places) + 0.3 * np.eye(n_stations))
    y = (state[:, None] + rng.standard_normal((n_days, n_stations)) @ root.T).ravel()
    X = np.column_stack([np.arange(n_days).repeat(n_stations), np.tile(places, (n_days, 1))])
    y[rng.random(len(y)) < 0.3] = np.nan
    return partial(StateSpaceKriging(time=0).fit, X, y)


def national_network():
    large_fit(20, 50)()  # compiles
    fits = {f"{n_days:,}": large_fit(300, n_days) for n_days in (365, 3650)}
    found = race(fits, N_LONG_ROUNDS, warm_up=False)
    rows = [
        [
            days,
            found.time(days),
            model.kernel_.length_scale,
            model.nugget_,
            model.transition_.item(),
        ]
        for days, model in found.results.items()
    ]
    publish("network_large", ["days", "seconds", "length (0.2)", "nugget (0.3)", "G (0.8)"], rows)
    short, long = fits
    target("seconds for 300 stations × 3,650 days", found.time(long).median, at_most=70)
    target("cost of ten times the days", found.ratio(long, short).median, at_most=12)


if __name__ == "__main__":
    given = options(__doc__, data=True)
    warnings.simplefilter("ignore")
    if given.data:
        beside_statsmodels(given.data)
    national_network()
