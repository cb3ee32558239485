"""The lecture's comparison of models, with the last five months held out.

In-sample scores are of replicated data: the fitted states and skews, with new fields and noise.
"""

import warnings

import numpy as np
from common import options, publish
from dynamic_data import colorado, past, uk_rain
from joblib import Parallel, delayed

from skewspatial import SkewDynamicKriging, metrics

MODELS = {
    "MVT": {"volatility": "random-walk"},
    **{f"MA1, ρ = {rho}": {"skew_correlation": rho} for rho in (0.99, 0.95, 0.9, 0.33)},
    "MA2": {"skew_kernel": "shared"},
    "MA3": {"skew": "constant"},
    "MA4": {"skew": "constant", "skew_kernel": "shared"},
    "MS": {"skew": "none"},
    "MSVT": {"skew": "none", "volatility": "random-walk"},
    "MSL": {"skew": "none", "warp": "log"},
    "MSR": {"skew": "none", "warp": "sqrt"},
    "MS, site effects": {"skew": "none", "site_effects": True},
    "MA1, site effects": {"site_effects": True},
    "MSR, site effects": {"skew": "none", "warp": "sqrt", "site_effects": True},
}


def judge(y, distribution):
    seen = ~np.isnan(y)
    errors = (y - distribution.mean())[seen]
    loss = metrics.predictive_loss(y, distribution)
    return [metrics.crps(y, distribution), np.mean(errors**2), np.abs(errors).mean(), *loss]


def compare(X, y, settings, max_iter):
    warnings.simplefilter("ignore")
    train = past(X)
    model = SkewDynamicKriging(coords=["lon", "lat"], metric="lonlat", random_state=0, **settings)
    model.set_params(max_iter=max_iter, effective_size=100).fit(X[train], y[train])
    inside = judge(y[train], model.replicate_distribution(X[train]))
    return model.r_hat_, inside, judge(y[~train], model.predict_distribution(X[~train]))


if __name__ == "__main__":
    given = options(__doc__, data=True, max_iter=5000)
    X, y = colorado()
    # The logarithm needs positive values; a shift changes no other model.
    cases = {"colorado": (X, y - min(np.nanmin(y) - 1, 0))}
    cases |= {"uk_rain": uk_rain(given.data)} if given.data else {}
    for name, (X, y) in cases.items():
        fits = Parallel(n_jobs=2)(
            delayed(compare)(X, y, m, given.max_iter) for m in MODELS.values()
        )
        for k, part in [(1, "in_sample"), (2, "held_out")]:
            rows = [[model, *fit[k], fit[0]] for model, fit in zip(MODELS, fits, strict=True)]
            header = ["model", "CRPS", "MSE", "MAE", "D", "G", "P", "R-hat"]
            print(name, part)
            publish(f"dynamic_{name}_{part}", header, rows)
