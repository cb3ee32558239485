"""
Filling, mapping and forecasting ozone
======================================

Daily ozone at the stations around Lake Michigan in the summer of 1987. We compare two models at
new stations and one day ahead, then fill a long gap and map a day.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.model_selection import GroupKFold, cross_val_score

from skewspatial import SeparableKriging, StateSpaceKriging, parametric_bootstrap, plotting
from skewspatial.datasets import load_midwest_ozone
from skewspatial.metrics import crps_scorer
from skewspatial.model_selection import ForwardTimeSplit

ozone = load_midwest_ozone(as_frame=True)
near = ozone.data.lon.between(-89.5, -85.5) & ozone.data.lat.between(41, 44)
X, y, stations = ozone.data[near], ozone.target[near], ozone.stations[near]

models = {
    "state space": StateSpaceKriging(metric="lonlat", site_effects=True),
    "separable": SeparableKriging(metric="lonlat", site_effects=True),
}
tasks = {
    "new stations": list(GroupKFold(3).split(X, groups=stations)),
    "next day": ForwardTimeSplit(4, test_size=1),
}
print("CRPS in ppb")
for name, model in models.items():
    for task, folds in tasks.items():
        crps = -cross_val_score(model, X, y, scoring=crps_scorer, cv=folds).mean()
        print(f"{name:12} {task:13} {crps:.2f}")

# %%
# Hide three weeks of one station and fill them. Then map the day with the highest mean.

own = stations == stations[0]
hidden = own & X.time.between("1987-07-01", "1987-07-21")
model = models["separable"].fit(X, y.mask(hidden))
filled, days = model.predict_distribution(X[hidden]), X.time[hidden]

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), width_ratios=[3, 2], layout="constrained")
left.fill_between(days, *filled.interval(0.9), alpha=0.25, label="90% interval")
left.plot(days, filled.mean(), label="filled")
left.plot(X.time[own], y[own], ".", color="black", label="observed")
left.set(ylabel="ozone (ppb)", title="A station with three weeks hidden")
left.tick_params(axis="x", rotation=30)
left.margins(y=0.18)
left.legend(loc="upper center", frameon=False, ncols=3)

day = y.groupby(X.time).mean().idxmax()
lon, lat = np.meshgrid(np.linspace(-89.5, -85.5, 60), np.linspace(41, 44, 60))
grid = pd.DataFrame({"time": day, "lon": lon.ravel(), "lat": lat.ravel()})
plotting.MapDisplay.from_estimator(model, grid, unit="ppb", ax=right)
right.plot(X.lon, X.lat, ".", color="white", ms=3)
right.set_title(f"{day:%d %B %Y}")

# %%
# Standard errors of the state-space model, from a short bootstrap.

result = parametric_bootstrap(models["state space"].fit(X, y), X, 40, random_state=0)
print(result)
result.plot()
plt.show()
