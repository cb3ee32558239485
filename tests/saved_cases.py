"""The models in ``tests/saved``: every estimator, in every variant that stores something different.

Running this file writes the fixtures of the current format. Those of a released format are never
written again, and a case that they hold keeps its name and its data.
"""

import json
import sys
import warnings
import zipfile
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Product

import skewspatial as ss
from skewspatial.kernels import Exponential, Kernel, Matern, Spherical, SquaredExponential
from skewspatial.warps import Warp

SAVED = Path(__file__).parent / "saved"
N_DRAWS = 200
FIELDS = (ss.MultiResolutionSkewT, ss.MultiResolutionGaussian, ss.SkewTCopulaField)


class Cauchy(Kernel):
    """A user's kernel with a parameter of its own."""

    shape_bounds = {"decay": (0.2, 5.0)}  # noqa: RUF012

    def __init__(self, length_scale=None, decay=1.0):
        self.length_scale = length_scale
        self.decay = decay

    def correlation(self, distance):
        return (1 + distance**2) ** -self.decay


class Arcsinh(Warp):
    """A user's warp."""

    def function(self, u):
        return np.arcsinh(u)


FOREIGN = {"kernels": [Cauchy, RBF, ConstantKernel, Product], "warps": [Arcsinh]}


@dataclass
class Case:
    """An estimator and its data, of which the last `n_added` rows come by an update."""

    model: object
    X: object
    y: object = None
    n_added: int = 0

    def fit(self):
        if not self.n_added:
            return self.model.fit(self.X, self.y)
        cut = -self.n_added
        return self.model.fit(self.X[:cut], self.y[:cut]).update(self.X[cut:], self.y[cut:])


@cache
def inputs():
    """The data lie in a file, because NumPy does not promise its random streams."""
    with np.load(SAVED / "inputs.npz") as arrays:
        return dict(arrays)


def kriging_cases():
    X, y = inputs()["sample_X"], inputs()["sample_y"]
    frame = pd.DataFrame(X, columns=["lon", "lat", "height"]).assign(twice=2 * X[:, 2])
    named = {"coords": ["lon", "lat"], "metric": "lonlat"}
    turned = Matern((None, None), angle=None)
    gaussian = {
        "vecchia": {"n_neighbors": 5},
        "sum": {"kernel": Matern(nu=None) + Spherical()},
        "anisotropy": {"kernel": turned},
        "anisotropic-vecchia": {"kernel": Exponential() + turned, "n_neighbors": 5},
        "fixed": {"kernel": SquaredExponential(0.2), "intercept": 1.0, "nugget": 0.1},
        "no-nugget": {"nugget": 0},
        "reml": {"method": "reml"},
        "own-kernel": {"kernel": Cauchy(decay=None)},
        "sklearn-kernel": {"kernel": ConstantKernel() * RBF(0.3)},
        "sklearn-kernel-in-sum": {"kernel": Exponential() + RBF(0.3), "n_neighbors": 5},
    }
    warps = [None, "box-cox", "log", "sqrt", "yeo-johnson", "sinh-arcsinh", "shifted-box-cox"]
    warped = {str(name).lower(): {"warp": name} for name in warps} | {
        "auto": {},
        "mode": {"n_draws": 1},
        "fixed-variance": {"warp": "log", "variance": 0.5},
        "anisotropic-vecchia": {"kernel": Exponential((None, None)), "n_neighbors": 5},
    }
    skew = {
        "fixed-scale": {"skew_scale": 1.0},
        "power": {"skew_scale": 1.0, "power": None, "skew_kernel": Matern(), "intercept": 0.5},
        "vecchia": {"skew_scale": 1.0, "n_neighbors": 5, "random_state": np.random.RandomState(0)},
        "anisotropic-vecchia": {"skew_scale": 1.0, "kernel": turned, "n_neighbors": 5},
        "fall-back": {"skew_scale": 0.0},
    }
    quick = {"max_iter": 12, "n_draws": 16, "random_state": 0}
    yield "GaussianKriging-frame", Case(ss.GaussianKriging(**named), frame, y)
    yield "GaussianKriging-constant", Case(ss.GaussianKriging(), X, np.full(len(X), 3.0))
    for kind, common, variants in [
        (ss.GaussianKriging, {}, gaussian),
        (ss.TransGaussianKriging, {"n_draws": 6}, warped),
        (ss.SkewGaussianKriging, quick, skew),
    ]:
        for name, options in variants.items():
            yield f"{kind.__name__}-{name}", Case(kind(coords=[0, 1], **common | options), X, y)


def network_cases():
    X, y = inputs()["network_X"], inputs()["network_y"]
    steps = X[:, 0].astype(int)
    frame = pd.DataFrame(X, columns=["date", "lon", "lat", "height"])
    calendars = {
        "dates": pd.date_range("2021-03-26", periods=8),
        "zoned-hours": pd.date_range("2021-03-28", periods=8, freq="h", tz="Europe/Rome"),
        "months": pd.date_range("2021-01", periods=8, freq="ME"),
        "cftime": xr.date_range("2021-02-26", periods=8, calendar="360_day").to_numpy(),
    }
    state_space = {
        "site-effects": {"site_effects": True},
        "loadings": {"loadings": 2, "warp": "log", "coords": range(1, 3)},
        "full": {"loadings": 2, "transition": "full", "innovation_variance": "full"},
        "initial": {"initial_variance": 1.0, "transition": 0.9, "innovation_variance": 0.3},
        "warp": {"warp": "auto", "kernel": Matern((None, None))},
        "own-kernel": {"kernel": Cauchy() + Exponential(0.1), "nugget": 0.2},
        "sklearn-kernel": {"kernel": RBF(0.3)},
    }
    separable = {
        "site-effects": {"site_effects": True, "warp": "yeo-johnson"},
        "fixed": {"persistence": 0.5, "variance": 1.0, "nugget": 0.0},
        "unstructured": {"temporal": "unstructured", "warp": "sqrt", "max_iter": 10},
    }
    le_zidek = {
        "warp": {"warp": "box-cox"},
        "fixed": {"confidence": 5.0, "strength": 2.0, "kernel": Matern((0.3, 0.6), angle=20.0)},
    }
    dynamic = {
        "gaussian": {"skew": "none", "volatility": "random-walk", "priors": {"coef": (0, 1)}},
        "constant": {"skew": "constant", "skew_kernel": "shared", "warp": "log"},
        "states": {"trend": True, "period": 4, "dynamic_coef": [3], "site_effects": True},
        "fixed": {"kernel": Cauchy(0.3), "variance": 0.5, "nugget": 0.2, "state_variance": 0.1},
        "kernels": {"kernel": Exponential((None, None)), "skew_kernel": RBF(0.3), "warp": "sqrt"},
    }
    quick = {"n_chains": 2, "n_warmup": 20, "n_draws": 8, "max_iter": 16, "effective_size": 0}
    for name, times in calendars.items():
        model = ss.StateSpaceKriging(coords=["lon", "lat"], metric="lonlat")
        yield f"StateSpaceKriging-{name}", Case(model, frame.assign(date=times[steps]), y)
    twice = np.r_[: len(X), 0, 9]
    for kind, common, variants in [
        (ss.StateSpaceKriging, {}, state_space),
        (ss.SeparableKriging, {}, separable),
        (ss.LeZidekKriging, {}, le_zidek),
        (ss.SkewDynamicKriging, quick | {"random_state": 0}, dynamic),
    ]:
        common = {"time": 0, "coords": [1, 2]} | common
        for name, options in variants.items():
            yield f"{kind.__name__}-{name}", Case(kind(**common | options), X, y)
        replicated = np.append(y, y[[0, 9]] + 0.3)
        yield f"{kind.__name__}-replicates", Case(kind(**common), X[twice], replicated)


def with_gaps(wind):
    """Lose some values, one whole site, and make another site constant."""
    wind = wind.copy()
    wind[::7, 0] = np.nan
    wind[:, 1] = np.nan
    wind[:, 4] = 2.0
    return wind


def field_cases():
    wind, sites = inputs()["wind"][:120], inputs()["sites"]
    frame = pd.DataFrame(wind, columns=list("abcdef"))
    regional = {
        "independent": {"large_scale": False},
        "unstructured": {"sites": None, "regions": pd.Series(list("aaabbb"))},
        "matrices": {"kernel": 0.5 + np.eye(6) / 2, "large_scale_kernel": 0.3 + 0.7 * np.eye(2)},
        "own-kernel": {"kernel": Cauchy(), "loading": "region", "nugget": 0.1},
    }
    copula = {
        "no-sites": {"sites": None},
        "fixed": {"kernel": Cauchy(), "n_neighbors": 2, "df": 5.0, "skew": 0.3, "copula_df": 8.0},
    }
    regions = {"regions": [0, 0, 0, 1, 1, 1]}
    for kind, common, variants in [
        (ss.MultiResolutionSkewT, regions, regional),
        (ss.MultiResolutionGaussian, regions, regional),
        (ss.SkewTCopulaField, {}, copula),
    ]:
        common = {"sites": sites, "random_state": 0} | common
        for name, options in variants.items():
            yield f"{kind.__name__}-{name}", Case(kind(**common | options), wind)
        yield f"{kind.__name__}-gaps", Case(kind(**common), with_gaps(wind))
        yield f"{kind.__name__}-frame", Case(kind(**common, metric="lonlat"), frame)


def generator_cases():
    wind, sites = inputs()["wind"], inputs()["sites"]
    short = wind[:120]
    places = pd.DataFrame(sites, list("abcdef"), ["x", "y"])

    def frame(times):
        return pd.DataFrame(wind[: len(times)], times, places.index)

    def grid(times):
        coords = {"time": times, "lat": [50, 51, 52], "lon": [3.0, 4.0]}
        attrs = {"units": "m/s", "range": np.float32([0, 9]), "level": np.int16(10)}
        values = wind[: len(times)].reshape(-1, 3, 2).astype(np.float32)
        return xr.DataArray(values, coords, name="wind", attrs=attrs)

    days = pd.date_range("2000-02", periods=len(wind))
    halves = [grid(days[:120]), grid(days[:240])[120:].assign_coords(time=days[:120])]
    stations = {"station": places.index, "lon": ("station", sites[:, 0])}
    stations["lat"] = ("station", sites[:, 1])
    records = {
        "seasons": (frame(days), {"sites": places, "n_harmonics": 2, "trend": True}),
        "hourly": (frame(pd.date_range("2000", periods=200, freq="h", tz="Europe/Rome")), {}),
        "periods": (frame(pd.period_range("2000", periods=120, freq="M")), {"sites": places}),
        "grid": (grid(days[:120]), {}),
        "stations": (xr.DataArray(short, {"time": days[:120]} | stations, ("time", "station")), {}),
        "cftime": (grid(xr.date_range("2000", periods=120, calendar="360_day")), {}),
        "ensemble": (xr.concat(halves, "member"), {}),
        "plain": (short, {"sites": sites, "warp": None, "order": 1, "lower_bound": -np.inf}),
        "gaps": (with_gaps(wind), {"sites": sites}),
    }
    innovations = {
        "skew-t": ss.MultiResolutionSkewT(regions=2),
        "gaussian": ss.MultiResolutionGaussian(regions=2, kernel=Cauchy()),
        "copula": ss.SkewTCopulaField(n_neighbors=2),
    }
    for name, (record, options) in records.items():
        model = ss.StochasticGenerator(random_state=0, **options)
        yield f"StochasticGenerator-{name}", Case(model, record)
        if name in ("seasons", "cftime", "plain", "gaps"):
            yield f"SeasonalVAR-{name}", Case(ss.SeasonalVAR(**options), record)
    for name, inner in innovations.items():
        seed = np.random.default_rng(0)
        model = ss.StochasticGenerator(inner, sites=sites, calibrate=False, random_state=seed)
        yield f"StochasticGenerator-{name}", Case(model, short)


def measured(frame, y):
    """Add columns of detection limits and known errors; return the table and the reported y."""
    limit = np.nanquantile(y, 0.2)
    errors = 0.05 * np.nanstd(y) * (1 + np.arange(len(y)) % 3)
    return frame.assign(below=y < limit, error=errors), np.maximum(y, limit)


def later_kriging_cases():
    """Yield what format 1 could not hold; so do the next two."""
    X, y = inputs()["sample_X"], inputs()["sample_y"]
    frame = pd.DataFrame(X, columns=["lon", "lat", "height"])
    named = {"coords": ["lon", "lat"]}
    roles = named | {"censored": "below", "error": "error"}
    points = gpd.points_from_xy(frame.lon, frame.lat, crs=4326)
    wild = np.where(np.arange(len(y)) == 7, 9999.0, y)
    twice = np.r_[: len(X), 3]
    warped = partial(ss.TransGaussianKriging, n_draws=6)
    yield "GaussianKriging-points", Case(ss.GaussianKriging(), gpd.GeoDataFrame(geometry=points), y)
    aged = frame.assign(height=pd.to_timedelta(frame.height, "D"))
    yield "GaussianKriging-durations", Case(ss.GaussianKriging(**named), aged, y)
    yield "GaussianKriging-drift", Case(ss.GaussianKriging(**named, drift=True), frame, y)
    yield "GaussianKriging-measured", Case(ss.GaussianKriging(**roles), *measured(frame, y))
    yield "TransGaussianKriging-measured", Case(warped(**roles), *measured(frame, y))
    yield "TransGaussianKriging-bounds", Case(warped(**named), frame, y.clip(0.9, 2.3))
    yield "TransGaussianKriging-wild", Case(warped(**named), frame.iloc[twice], wild[twice])
    yield "TransGaussianKriging-own-warp", Case(warped(**named, warp=Arcsinh()), frame, y)
    yield "RobustKriging-default", Case(ss.RobustKriging(**named, random_state=0), frame, y)
    yield "AutoKriging-default", Case(ss.AutoKriging(**named, random_state=0), frame, y)
    members = [ss.GaussianKriging(Matern()), warped()]
    yield "AutoKriging-members", Case(ss.AutoKriging(members, **named, random_state=0), frame, y)

    related = np.where(np.arange(len(y)) % 4, y**0.5 + 0.1 * X[:, 2] ** 2, np.nan)
    variables = pd.DataFrame({"first": y, "second": related, "apart": np.exp(X[::-1, 2])})
    together = {"groups": ["a", "a", "b"]}
    for name, options, values in [
        ("default", {}, variables),
        ("vecchia", together | {"n_neighbors": 5, "kernel": Exponential((None, None))}, variables),
        ("bounds", together, variables.clip(lower=0.9)),
        ("one", {}, y),
    ]:
        yield f"CoKriging-{name}", Case(ss.CoKriging(**named, **options), frame, values)


def later_network_cases():
    X, y = inputs()["network_X"], inputs()["network_y"]
    steps = X[:, 0].astype(int)
    frame = pd.DataFrame(X, columns=["date", "lon", "lat", "height"])
    frame["date"] = pd.date_range("2021-03-26", periods=8, tz="Europe/Rome")[steps]
    frame["name"] = [f"station {row % 9}" for row in range(len(X))]
    named = {"coords": ["lon", "lat"], "station": "name"}
    roles = named | {"censored": "below", "error": "error"}
    quick = {"n_chains": 2, "n_warmup": 20, "n_draws": 8, "max_iter": 16, "effective_size": 0}
    dynamic = partial(ss.SkewDynamicKriging, **quick, random_state=0)
    kinds = [ss.SpaceTimeKriging, ss.StateSpaceKriging, ss.SeparableKriging, ss.LeZidekKriging]
    for model in (kind(**roles) for kind in [*kinds, dynamic]):
        yield f"{type(model).__name__}-measured", Case(model, *measured(frame, y))
    for kind in kinds[:3]:
        yield f"{kind.__name__}-updated", Case(kind(**named), frame, y, n_added=9)
    free_form = dynamic(**named, covariance="inverse-wishart", site_effects=True)
    yield "SkewDynamicKriging-free-form", Case(free_form, frame, y)

    model = ss.SpaceTimeKriging(**named, periods=["3D"], n_neighbors=8)
    yield "SpaceTimeKriging-vecchia", Case(model, frame, y)
    moving = X + 0.01 * np.outer(np.cos(np.arange(len(X))), [1, 1, 1, 0])
    yield "SpaceTimeKriging-moving", Case(ss.SpaceTimeKriging(time=0, coords=[1, 2]), moving, y)

    # A longer record, in which correlations, local scales and long gaps can be learnt.
    wind, sites = inputs()["wind"], inputs()["sites"]
    step, site = np.divmod(np.arange(wind.size), len(sites))
    X = np.column_stack([step, sites[site]])
    y = wind.ravel() * np.where(site == 2, 3.0, 1.0)
    y[(site == 0) & (step > 100) & (step < 300)] = np.nan
    for kind in (ss.SpaceTimeKriging, ss.LeZidekKriging):
        yield f"{kind.__name__}-long", Case(kind(time=0), X, y)


def later_generator_cases():
    wind, sites = inputs()["wind"], inputs()["sites"]
    days = pd.date_range("2000-02", periods=len(wind))
    record = pd.DataFrame(wind, days)
    low, high = np.quantile(wind, [0.3, 0.95])
    warming = pd.Series(np.arange(12.0) ** 2, pd.date_range("2000", periods=12, freq="2MS"))
    places = {"lon": ("station", sites[:3, 0]), "lat": ("station", sites[:3, 1])}
    axes = "time", "station"
    least, greatest = np.sort([wind[:, :3], wind[:, 3:]], axis=0)
    both = xr.Dataset(
        {"least": (axes, least, {"units": "m/s"}), "greatest": (axes, greatest)},
        {"time": days} | places,
        {"title": "two variables"},
    ).assign(height=("station", [2.0, 10.0, 10.0]))
    # Nine years from shuffles of the record, with a moving average and a slow part to remember.
    shuffles = np.argsort(np.sin(np.arange(8 * len(wind)) ** 2.0)) % len(wind)
    noise = pd.DataFrame(wind[shuffles], pd.date_range("2000", periods=len(shuffles)))
    slow = noise[::-1].ewm(span=200).mean().to_numpy()
    years = noise.rolling(3, min_periods=1).mean() + 6 * slow
    hours = years.set_axis(pd.date_range("2000", periods=len(years), freq="h"))[:1000]
    for name, X, options in [
        ("bounds", record.clip(low, high), {"sites": sites}),
        ("rounded", record.round(), {"sites": sites}),
        ("covariate", record, {"sites": sites, "trend": warming}),
        ("weather", years, {"sites": sites, "memory": True, "modulate": True}),
        ("summers", years[years.index.month.isin([6, 7, 8])], {"sites": sites}),
        ("daytime", hours.between_time("08:00", "16:00"), {"sites": sites}),
        ("dataset", both, {}),
    ]:
        model = ss.StochasticGenerator(random_state=0, **options)
        yield f"StochasticGenerator-{name}", Case(model, X)


def cases():
    """Return fresh cases by name."""
    first = [*kriging_cases(), *network_cases(), *field_cases(), *generator_cases()]
    later = [*later_kriging_cases(), *later_network_cases(), *later_generator_cases()]
    return dict(first + later)


def questions(X):
    """Return some training rows, and as many at new places."""
    rows = np.r_[0:8, len(X) - 8 : len(X)]
    shift = np.r_[np.zeros(8), np.full(8, 0.05)]
    if isinstance(X, gpd.GeoDataFrame):
        return gpd.GeoDataFrame(geometry=X.iloc[rows].translate(0.05))
    if isinstance(X, pd.DataFrame):
        return X.iloc[rows].assign(lon=X.lon.iloc[rows] + shift)
    moved = X[rows]
    moved[:, 1] += shift
    return moved


def as_array(values):
    """Return values as an array; a Dataset's variables become its last axis."""
    if isinstance(values, xr.Dataset):
        values = values.to_dataarray().transpose(..., "variable")
    return np.asarray(values)


def predictions(model, X):
    """Return everything that a fitted model says about `X` without drawing at random."""
    if isinstance(model, ss.SeasonalVAR):
        innovations = model.transform(X)
        return {"transform": innovations[:20], "inverse": model.inverse_transform(innovations)[:20]}
    if isinstance(model, ss.StochasticGenerator):
        forecasts = as_array(model.predict(X)).ravel()
        return {"scores": model.score_samples(X), "predict": forecasts[:120]}
    if isinstance(model, FIELDS):
        masked = X[:10].copy()
        masked[np.eye(10, 6, dtype=bool)] = np.nan
        return {
            "scores": model.score_samples(X),
            "predict": model.predict(masked),
            "covariance": model.covariance(),
        }
    X = questions(X)
    found = {
        "predict": model.predict(X, return_std=True),
        "signal": model.predict(X, return_std=True, noise=False),
        "interval": model.predict_distribution(X).interval(0.8),
    }
    if hasattr(model, "variogram"):
        found["variogram"] = model.variogram([0.1, 0.5])
    if hasattr(model, "leave_one_out"):
        found["leave_one_out"] = model.leave_one_out().mean()
    if hasattr(model, "predict_linear"):
        found["linear"] = model.predict_linear(X, return_std=True)
    if hasattr(model, "predict_skew"):
        found["skew"] = model.predict_skew(X)
        found["replicate"] = model.replicate_distribution(X).interval(0.8)
    return found


def draws(model, X):
    """Return independent draws by name, one in each row."""
    if isinstance(model, ss.SeasonalVAR):
        return {}
    if isinstance(model, ss.StochasticGenerator):
        runs = as_array(model.sample(N_DRAWS, times=5, random_state=0))
        return {"runs": runs[:, -1].reshape(N_DRAWS, -1)}
    if isinstance(model, FIELDS):
        return {"rows": model.sample(N_DRAWS, random_state=0)}
    rows = questions(X)[6:10]
    draw = partial(model.sample, rows, N_DRAWS, random_state=0)
    return {
        "conditional": draw().reshape(N_DRAWS, -1),
        "free": draw(conditional=False).reshape(N_DRAWS, -1),
    }


def attributes(value, name=""):
    """Return the public fitted attributes, with those of any inner estimators, as arrays."""
    if hasattr(value, "forward"):
        return attributes({"name": value.name, **value.estimates}, name)
    if hasattr(value, "fit"):
        public = [key for key in dir(value) if key.endswith("_") and not key.startswith("_")]
        value = {key: getattr(value, key) for key in public if hasattr(value, key)}
    elif hasattr(value, "get_params"):
        value = {"class": type(value).__name__, **value.get_params(deep=False)}
    elif isinstance(value, list):
        value = dict(enumerate(value))
    if isinstance(value, dict):
        parts = [attributes(part, f"{name}/{key}") for key, part in value.items()]
        return {key: part for found in parts for key, part in found.items()}
    array = np.asarray(value)
    return {name: array if array.dtype.kind in "biuf" else array.astype(str)}


def observe(model, X):
    """Return what a later release must reproduce, as plain values."""
    quartiles = {
        name: np.quantile(values, [0.25, 0.5, 0.75], axis=0)
        for name, values in draws(model, X).items()
    }
    groups = {
        "predictions": predictions(model, X),
        "attributes": attributes(model),
        "quartiles": quartiles,
    }
    return {
        group: {name: np.asarray(value).tolist() for name, value in values.items()}
        for group, values in groups.items()
    }


def write_fixtures(version):
    """Write one archive with each case's saved model and its expected values."""
    scratch = SAVED / "model.skewspatial"
    with zipfile.ZipFile(SAVED / f"format{version}.zip", "x", zipfile.ZIP_DEFLATED) as archive:
        for name, case in cases().items():
            ss.save(case.fit(), scratch)
            archive.writestr(f"{name}.skewspatial", scratch.read_bytes())
            archive.writestr(f"{name}.json", json.dumps(observe(case.model, case.X)))
    scratch.unlink()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    write_fixtures(int(sys.argv[1]))
