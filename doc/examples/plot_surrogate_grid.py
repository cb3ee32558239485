"""
Surrogate runs of a gridded field
=================================

A generator is fitted to a DataArray of simulated wind with a land mask. The figure compares its
runs with the data, and the film shows a surrogate month beside the observed one.
"""

import numpy as np
import xarray as xr

from skewspatial import StochasticGenerator
from skewspatial.datasets import make_wind_field
from skewspatial.diagnostics import animate, fidelity

field = make_wind_field(1461, (12, 16), random_state=0)
coords = {"time": field.times, "lat": 50 + np.arange(12) / 2, "lon": -10 + np.arange(16) * 0.75}
wind = xr.DataArray(field.data.reshape(-1, 12, 16), coords)
wind = wind.where((wind.lat < 54) | (wind.lon < -2))

generator = StochasticGenerator(random_state=0).fit(wind)
report = fidelity(generator, wind, n_samples=10, random_state=0)
print(report)
report.plot(unit="wind (m/s)")

# %%
film = animate(generator, wind, unit="wind (m/s)", random_state=0)
