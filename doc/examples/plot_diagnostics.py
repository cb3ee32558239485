"""
Reading the diagnostics
=======================

Can a map's intervals be trusted? Three displays answer that. Here each is drawn for a poor model of
zinc beside the Meuse, on the left, and for a good one. The :doc:`fidelity report </fidelity>` does
the same job for surrogate runs.
"""

import matplotlib.pyplot as plt
from sklearn.base import clone
from sklearn.model_selection import train_test_split

from skewspatial import GaussianKriging, TransGaussianKriging, plotting
from skewspatial.datasets import load_meuse

meuse = load_meuse(as_frame=True)
X = meuse.data[["x", "y", "dist"]]
y = meuse.target
models = {
    "Gaussian": GaussianKriging(coords=["x", "y"]).fit(X, y),
    "warped": TransGaussianKriging(coords=["x", "y"]).fit(X, y),
}


def side_by_side(display, models, X, y):
    _, axes = plt.subplots(1, 2, figsize=(8, 3.3), layout="constrained")
    for ax, (name, model) in zip(axes, models.items(), strict=True):
        display.from_estimator(model, X, y, ax=ax)
        ax.set_title(name)


# %%
# Do the values have the shape that the model assumes?
# ----------------------------------------------------
# The bars are the values less the trend, after any warp, and the curve is the model's density. A
# long tail on one side, as on the left, calls for a warp. A few bars far from the rest call for
# :class:`~skewspatial.RobustKriging`, or for a look at those rows.

side_by_side(plotting.ResidualDisplay, models, X, y)

# %%
# Does the kernel fit?
# --------------------
# The :term:`variogram` is half the mean squared difference of two values, by their distance. The
# line starts at the :term:`nugget`, and levels off where values are unrelated. It need not pass
# through the points: they are noisy, most of all at long distances, and the fit weighs near pairs
# most. Points that keep rising show a trend that needs a covariate, or ``drift=True``.

side_by_side(plotting.VariogramDisplay, models, X, y)

# %%
# Are the intervals honest?
# -------------------------
# This needs values that the model has not seen. Each is placed within its own predictive
# distribution, and those levels should be uniform, which is the diagonal. Chance explains a curve
# that stays in the grey band; of few values, that is wide.
#
# =======================================  ===========================
# the curve is                             the predictions are
# =======================================  ===========================
# above the diagonal                       too high
# below it                                 too low
# steep at both ends, flat in the middle   too narrow
# flat at both ends, steep in the middle   too wide
# =======================================  ===========================

X_train, X_test, y_train, y_test = train_test_split(X, y, test_size=0.5, random_state=0)
refitted = {name: clone(model).fit(X_train, y_train) for name, model in models.items()}
side_by_side(plotting.CalibrationDisplay, refitted, X_test, y_test)

# %%
# This split is random, so it tests predictions close to the samples. To test those far from them,
# take a fold of :class:`~skewspatial.model_selection.SpatialBlockKFold`.
