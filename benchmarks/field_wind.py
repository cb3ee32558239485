"""Held-out scores and fidelity of the innovation models on real daily wind.

Without --data, only the bundled Irish wind is used.
"""

import warnings

from common import options, publish, target
from field_fidelity import load
from scipy.stats import multivariate_normal
from sklearn.covariance import LedoitWolf

from skewspatial import MultiResolutionGaussian, MultiResolutionSkewT, StochasticGenerator
from skewspatial.diagnostics import fidelity

RECORDS = {"Irish": "irish_wind", "MERRA-2": "merra2_taiwan_strait", "SAFRAN": "safran_wind_220"}
TRAINING_SHARE = 0.7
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


def count_training_days(wind):
    return int(TRAINING_SHARE * wind.sizes["time"])


def held_out_score(generator, wind):
    """Fit the first days, and return the mean log-density of the others."""
    cut = count_training_days(wind)
    return generator.fit(wind[:cut]).score_samples(wind)[cut:].mean()


def cost_of_calibration(name, wind):
    """Return the default generator's score without calibration and with it, and the loss."""
    without, calibrated = (
        held_out_score(StochasticGenerator(calibrate=calibrate, random_state=0), wind)
        for calibrate in (False, True)
    )
    loss = without - calibrated
    return [name, without, calibrated, loss, loss / wind[0].size]


def compare(name, wind):
    """Check the targets on one record, and return each model's scores and errors."""
    cut = count_training_days(wind)
    models = {
        "SKT": MultiResolutionSkewT(),
        "SKT-I": MultiResolutionSkewT(large_scale=False),
        "GAU": MultiResolutionGaussian(),
        "Ledoit-Wolf": FullGaussian(),
        "copula": None,
    }
    rows = []
    scores = {}  # without calibration, and with it
    tables = {}
    regions = None  # the first model's borders serve all
    for label, model in models.items():
        scores[label] = []
        for calibrate in (False, True):
            generator = StochasticGenerator(model, calibrate=calibrate, random_state=0, **BARE)
            scores[label].append(held_out_score(generator, wind))
        if regions is None:
            regions = generator.innovations_.regions_
        report = fidelity(generator, wind[:cut], n_samples=50, regions=regions, random_state=0)
        tables[label] = report.table()
        errors = [tables[label][key]["mean error"] for key in LIMITS]
        cells = [f"{score:.2f}" for score in scores[label]] + [f"{error:.3f}" for error in errors]
        rows.append([name, label, *cells])

    _, calibrated = scores.pop("copula")
    rival = max(max(pair) for pair in scores.values())
    target("score over the best rival's, calibrated or not", calibrated - rival, at_least=0)
    for key, limit in LIMITS.items():
        target(f"error of {key}", tables["copula"][key]["mean error"], at_most=limit)
    if name == "Irish":
        for label in ("copula", "SKT"):
            for key, limit in STATION_LIMITS.items():
                error = tables[label][key]["worst error"]
                target(f"{label}: worst error of {key}", error, at_most=limit)
    worst = {key: round(tables["copula"][key]["worst error"], 3) for key in STATION_LIMITS}
    print(f"copula, worst site: {worst}\n")
    return rows


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder = options(__doc__, data=True).data
    records = {
        name: load(record, folder) for name, record in RECORDS.items() if folder or name == "Irish"
    }
    rows = [row for name, wind in records.items() for row in compare(name, wind)]
    header = ["data", "innovations", "uncalibrated", "score", "correlation", "borders"]
    publish("field_wind", [*header, "area sd", "area p99"], rows)
    rows = [cost_of_calibration(name, wind) for name, wind in records.items()]
    header = ["data", "uncalibrated", "calibrated", "loss a day", "loss a value"]
    publish("field_calibration", header, rows)
