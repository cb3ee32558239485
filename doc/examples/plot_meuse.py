"""
Where does zinc exceed its limit?
=================================

Zinc in the soil beside the Meuse is strongly skewed. We choose a model and a kernel by CRPS on
held-out blocks, with distance to the river and flood class as covariates.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.compose import ColumnTransformer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder

from skewspatial import GaussianKriging, SkewGaussianKriging, TransGaussianKriging, plotting
from skewspatial.datasets import load_meuse
from skewspatial.kernels import Exponential, Matern
from skewspatial.metrics import crps_scorer
from skewspatial.model_selection import SpatialBlockKFold

meuse = load_meuse(as_frame=True)
X, y, coords = meuse.data, meuse.target, ["x", "y"]
steps = [
    ("place", "passthrough", coords),
    ("river", FunctionTransformer(np.sqrt), ["dist"]),
    ("floods", OneHotEncoder(sparse_output=False, handle_unknown="ignore"), ["ffreq"]),
]
columns = ColumnTransformer(steps, verbose_feature_names_out=False).set_output(transform="pandas")
models = [
    GaussianKriging(coords=coords),
    SkewGaussianKriging(coords=coords, random_state=0),
    TransGaussianKriging(coords=coords),
]
folds = SpatialBlockKFold(4, coords=coords)
search = GridSearchCV(
    Pipeline([("columns", columns), ("model", models[0])]),
    {"model": models, "model__kernel": [Exponential(), Matern(nu=1.5)]},
    scoring=crps_scorer,
    cv=folds,
).fit(X, y)

results = pd.DataFrame(search.cv_results_)
results["model"] = [type(model).__name__ for model in results.param_model]
results["CRPS"] = -results.mean_test_score.round(1)
print(results[["model", "param_model__kernel", "CRPS"]])

# %%
# The best model's maps.

_, (left, right) = plt.subplots(1, 2, figsize=(9, 4.6), layout="constrained")
plotting.MapDisplay.from_estimator(search, meuse.grid, unit="mg/kg", ax=left)
plotting.MapDisplay.from_estimator(
    search, meuse.grid, kind="exceedance", threshold=500, unit="mg/kg", ax=right
)

# %%
# Its variogram and residuals on the warped scale, and its calibration on held-out blocks.

_, axes = plt.subplots(1, 3, figsize=(11, 3.4), layout="constrained")
plotting.VariogramDisplay.from_estimator(search, X, y, ax=axes[0])
plotting.ResidualDisplay.from_estimator(search, X, y, ax=axes[1])
train, test = next(folds.split(X))
held_out = search.best_estimator_.fit(X.iloc[train], y.iloc[train])
plotting.CalibrationDisplay.from_estimator(held_out, X.iloc[test], y.iloc[test], ax=axes[2])
plt.show()
