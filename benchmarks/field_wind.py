"""Held-out scores and fidelity of the innovation models on real daily wind.

Without --data, only the bundled Irish wind is used.
"""

import warnings

import xarray as xr
from common import options, show, target
from scipy.stats import multivariate_normal
from sklearn.covariance import LedoitWolf
from timing import timed

from skewspatial import MultiResolutionGaussian, MultiResolutionSkewT, StochasticGenerator
from skewspatial.datasets import load_irish_wind
from skewspatial.diagnostics import fidelity

# The models are compared behind a bare autoregression, since the other stages mend their faults.
BARE = {"memory": False, "modulate": False, "resolution": 0}
# The largest mean errors over sites or pairs, and the largest errors at any one station.
LIMITS = {
    "correlation": 0.03,
    "correlation across borders": 0.05,
    "area mean: standard deviation": 0.05,
    "area mean: 99th percentile": 0.07,
}
STATION_LIMITS = {
    "mean": 0.02,
    "standard deviation": 0.05,
    "skewness": 0.15,
    "lag-one autocorrelation": 0.05,
    "99th percentile": 0.07,
}


class FullGaussian(LedoitWolf):
    """A full-covariance Gaussian, with the methods of an innovation model."""

    def score_samples(self, X):
        return multivariate_normal(self.location_, self.covariance_).logpdf(X)

    def sample(self, n_samples, random_state):
        return multivariate_normal(self.location_, self.covariance_).rvs(n_samples, random_state)


def data_sets(folder):
    """Yield each name with its DataArray."""
    wind = load_irish_wind()
    places = {"lon": ("station", wind.sites[:, 0]), "lat": ("station", wind.sites[:, 1])}
    yield "irish_wind", xr.DataArray(wind.data, {"time": wind.times, **places}, ["time", "station"])
    for name in ["merra2_taiwan_strait", "safran_wind_220"] if folder else []:
        data = xr.load_dataset(folder / name / "wind.nc").set_coords(["lon", "lat"])
        yield name, data.wind_speed


def compare(name, wind):
    """Fit on the first 70% of days and print the scores of the rest, and the fidelity."""
    cut = int(0.7 * wind.sizes["time"])
    models = {
        "SKT": MultiResolutionSkewT(),
        "SKT-I": MultiResolutionSkewT(large_scale=False),
        "GAU": MultiResolutionGaussian(),
        "Ledoit-Wolf": FullGaussian(),
        "default": None,
    }
    rows = []
    scores = {}  # without calibration, and with it
    tables = {}
    regions = None  # the first model's borders serve all
    for label, model in models.items():
        scores[label] = []
        for calibrate in (False, True):
            generator = StochasticGenerator(model, calibrate=calibrate, random_state=0, **BARE)
            seconds, _ = timed(generator.fit, wind[:cut])
            scores[label].append(generator.score_samples(wind)[cut:].mean())
        if regions is None:
            regions = generator.innovations_.regions_
        report = fidelity(generator, wind[:cut], n_samples=50, regions=regions, random_state=0)
        tables[label] = report.table()
        errors = [tables[label][key]["mean error"] for key in LIMITS]
        rows.append([label, *(f"{score:.2f}" for score in scores[label]), *errors, seconds])
    show(
        [name, "uncalibrated", "score", "correlation", "borders", "area std", "area p99", "s"], rows
    )

    _, calibrated = scores.pop("default")
    rival = max(max(pair) for pair in scores.values())
    target("score over the best rival's, calibrated or not", calibrated - rival, at_least=0)
    for key, limit in LIMITS.items():
        target(f"error of {key}", tables["default"][key]["mean error"], at_most=limit)
    if name == "irish_wind":
        for label in ("default", "SKT"):
            for key, limit in STATION_LIMITS.items():
                error = tables[label][key]["worst error"]
                target(f"{label}: worst error of {key}", error, at_most=limit)
    worst = {key: round(tables["default"][key]["worst error"], 3) for key in STATION_LIMITS}
    print(f"default, worst site: {worst}\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name, wind in data_sets(options(__doc__, data=True).data):
        compare(name, wind)
