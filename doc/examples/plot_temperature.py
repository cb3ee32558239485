"""
Is monthly temperature skewed?
==============================

Six years of monthly maxima at twelve Colorado stations, with the last five months held out. A skew
per site also shifts each site's mean, so the fair rival is the Gaussian model with site effects.
The chains are short, to keep the example quick.
"""

import matplotlib.pyplot as plt
import numpy as np

from skewspatial import SkewDynamicKriging, metrics, plotting
from skewspatial.datasets import load_colorado_monthly

data = load_colorado_monthly(as_frame=True)
recent = (data.data.time >= "1992") & data.target.notna()
names, counts = np.unique(data.stations[recent], return_counts=True)
rows = recent & np.isin(data.stations, names[counts == 72][::6][:12])
X, y = data.data[rows], data.target[rows]
train = X.time < "1997-08"

variants = {
    "Gaussian": {"skew": "none"},
    "Gaussian, site effects": {"skew": "none", "site_effects": True},
    "skew per site": {"skew": "site"},
}
short = {"n_chains": 2, "n_warmup": 300, "effective_size": 40, "random_state": 0}
print(f"{'':24}{'in-sample D':>12}{'held-out CRPS (°C)':>20}")
for name, settings in variants.items():
    model = SkewDynamicKriging(coords=["lon", "lat"], metric="lonlat", **short, **settings)
    model.fit(X[train], y[train])
    loss = metrics.predictive_loss(y[train], model.replicate_distribution(X[train]))
    crps = metrics.crps(y[~train], model.predict_distribution(X[~train]))
    print(f"{name:24}{loss.D:12.0f}{crps:20.2f}")

# %%
# The last model's skews, and some of its chains.

plotting.MapDisplay.from_estimator(model, X, kind="skew", unit="°C", s=120, edgecolors="black")
plotting.TraceDisplay.from_estimator(model, ["coef[elev]", "nugget", "skew_mean"])
plt.show()
