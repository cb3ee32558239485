"""The cost of updating a network model with one more day, beside that of its fit."""

import time
import warnings

from common import options, show, target

from skewspatial import SeparableKriging, StateSpaceKriging
from skewspatial.datasets import load_midwest_ozone

MODELS = {
    "state space": StateSpaceKriging(metric="lonlat"),
    "with site effects and a warp": StateSpaceKriging(
        metric="lonlat", site_effects=True, warp="auto"
    ),
    "separable": SeparableKriging(metric="lonlat"),
}


def cpu_seconds(method, X, y):
    start = time.process_time()
    method(X, y)
    return time.process_time() - start


if __name__ == "__main__":
    options(__doc__)
    warnings.simplefilter("ignore")
    ozone = load_midwest_ozone(as_frame=True)
    X, y = ozone.data, ozone.target
    is_new = X.time == X.time.max()
    StateSpaceKriging(metric="lonlat").fit(X, y)  # compiles
    rows = []
    for name, model in MODELS.items():
        for floor, lower_bound in [("none", -float("inf")), ("found", None)]:
            model.set_params(lower_bound=lower_bound)
            fit = cpu_seconds(model.fit, X[~is_new], y[~is_new])
            update = cpu_seconds(model.update, X[is_new], y[is_new])
            rows.append([name, floor, fit, update, fit / update])
    show(["model", "floor", "fit, CPU seconds", "update", "ratio"], rows)
    target("least ratio", min(row[-1] for row in rows), at_least=3)
