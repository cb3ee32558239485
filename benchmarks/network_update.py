"""The cost of updating a network model with one more day, beside that of its fit."""

import warnings

import numpy as np
from common import options, publish, target
from timing import N_LONG_ROUNDS, Spread, timed

from skewspatial import SeparableKriging, StateSpaceKriging
from skewspatial.datasets import load_midwest_ozone

MODELS = {
    "state space": StateSpaceKriging(metric="lonlat"),
    "with site effects and a warp": StateSpaceKriging(
        metric="lonlat", site_effects=True, warp="auto"
    ),
    "separable": SeparableKriging(metric="lonlat"),
}


if __name__ == "__main__":
    options(__doc__)
    warnings.simplefilter("ignore")
    ozone = load_midwest_ozone(as_frame=True)
    X, y = ozone.data, ozone.target
    is_new = X.time == X.time.max()
    StateSpaceKriging(metric="lonlat").fit(X, y)  # compiles
    rows = []
    for name, model in MODELS.items():
        for floor, lower_bound in [("found", None), ("none", -np.inf)]:
            model.set_params(lower_bound=lower_bound)
            fits, updates = np.empty((2, N_LONG_ROUNDS))
            for index in range(N_LONG_ROUNDS):
                fits[index], _ = timed(model.fit, X[~is_new], y[~is_new])
                updates[index], _ = timed(model.update, X[is_new], y[is_new])
            rows.append([name, floor, *map(Spread.of, (fits, updates, fits / updates))])
    publish("network_update", ["model", "floor", "seconds to fit", "to update", "ratio"], rows)
    target("least ratio", min(ratio.median for *_, ratio in rows), at_least=3)
