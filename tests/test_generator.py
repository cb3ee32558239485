import inspect
import pickle
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from estimators import BARE
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import TimeSeriesSplit, cross_val_score

from skewspatial import MultiResolutionGaussian, SeasonalVAR, StochasticGenerator, load, save
from skewspatial.datasets import make_wind_field
from skewspatial.diagnostics import animate, relative_frobenius
from skewspatial.warps import BoxCox

PLAIN = {"warp": None, "n_components": 0}


@pytest.fixture(scope="module")
def small():
    wind = make_wind_field(800, (3, 2), length_scale=2, random_state=0)
    return pd.DataFrame(wind.data, index=wind.times), wind.sites


def autoregression(n_times, seed=0):
    """Three sites in a row; the first drives the second."""
    rng = np.random.default_rng(seed)
    x = np.zeros((n_times + 2, 3))
    first = np.array([[0.6, 0, 0], [0.3, 0.4, 0], [0, 0, 0.5]])
    shocks = rng.multivariate_normal([0, 0, 0], 0.3 * np.eye(3) + 0.7, n_times)
    for t, shock in enumerate(shocks, 2):
        x[t] = first @ x[t - 1] - 0.2 * x[t - 2] + shock
    return x[2:], shocks


def stencil_weights(model):
    return model.get_state()["dynamics.stencil_weights"]


def test_plain_form_finds_the_innovations_under_seasons_and_trend():
    x, shocks = autoregression(6000)
    angle = 2 * np.pi * np.arange(6000)[:, None] / 365.25
    data = 3 * np.sin(angle) + angle / 30 + np.exp(0.4 * np.cos(angle)) * x
    model = SeasonalVAR([[0], [1], [2]], trend=True, **PLAIN)
    found = model.fit_transform(data)
    assert model.n_harmonics_ in (1, 2)
    assert all(np.corrcoef(found[2:, j], shocks[2:, j])[0, 1] > 0.997 for j in range(3))


def test_gaps_do_not_weaken_persistence():
    x, _ = autoregression(8000)
    gappy = np.where(np.random.default_rng(1).random(x.shape) < 0.25, np.nan, x)
    whole, part = (SeasonalVAR([[0], [1], [2]], n_harmonics=0, **PLAIN).fit(X) for X in (x, gappy))
    assert_allclose(
        stencil_weights(part).sum(axis=1), stencil_weights(whole).sum(axis=1), atol=0.04
    )
    assert_allclose(
        np.nanstd(part.transform(gappy), axis=0), whole.transform(x).std(axis=0), rtol=0.04
    )


@pytest.mark.parametrize(
    "options", [{}, PLAIN, {"order": 1, "n_neighbors": 0}, {"order": 4}], ids=str
)
def test_inverse_transform_restores_the_field(small, options):
    frame = small[0].mask(np.random.default_rng(0).random(small[0].shape) < 0.1)
    model = SeasonalVAR(small[1], **options).fit(frame)
    assert_allclose(model.inverse_transform(model.transform(frame)), frame, atol=1e-8)
    later = frame[500:]
    assert_allclose(model.inverse_transform(model.transform(later), later.index), later, atol=1e-8)


def test_explosive_data_give_a_stable_model():
    walk = np.random.default_rng(0).standard_normal((300, 4)).cumsum(axis=0).cumsum(axis=0)
    generator = StochasticGenerator(warp=None, calibrate=False).fit(walk)
    assert generator.var_.spectral_radius_ < 0.9951
    assert (
        np.abs(generator.sample(1, times=20_000, random_state=0)).max() < 100 * np.abs(walk).max()
    )


def test_score_is_a_density_with_predict_as_its_mean(small):
    series = small[0][[0]]
    generator = StochasticGenerator().fit(series)
    grid = np.linspace(-10, 45, 551)
    histories = np.tile(series.to_numpy()[:20], (len(grid), 1, 1))
    histories[:, -1, 0] = grid
    members = xr.DataArray(histories, {"time": series.index[:20]}, ["member", "time", "site"])
    density = np.exp(generator.score_samples(members).reshape(len(grid), -1)[:, -1]) * 0.1
    assert density.sum() == pytest.approx(1, abs=1e-3)
    assert generator.predict(series[:20])[-1, 0] == pytest.approx(density @ np.abs(grid), rel=0.01)


@pytest.mark.parametrize(
    "model", [GaussianMixture(2), MultiResolutionGaussian(large_scale=False)], ids=str
)
def test_any_innovation_model(small, model):
    frame = small[0].copy()
    frame[2] = np.nan
    generator = StochasticGenerator(model, sites=small[1], modulate=False, random_state=0)
    generator.fit(frame)
    runs = generator.sample(10)
    assert_allclose(runs.mean(axis=(0, 1)), frame.mean(), rtol=0.05)
    assert not np.array_equal(runs[0], runs[1], equal_nan=True)
    assert np.isfinite(cross_val_score(generator, frame, cv=TimeSeriesSplit(2))).all()


TIMES = {
    "shuffled": lambda frame: frame.sample(frac=1, random_state=0),
    "column": lambda frame: frame.rename(columns=str).reset_index(names="day"),
    "strings": lambda frame: frame.set_axis(frame.index.strftime("%d/%m/%Y")),
    "digits": lambda frame: frame.set_axis(frame.index.strftime("%Y%m%d").astype(int)),
    "zoned": lambda frame: frame.tz_localize("Europe/Dublin"),
    "periods": lambda frame: frame.to_period("D"),
    "polars": lambda f: pytest.importorskip("polars").DataFrame(
        {"when": f.index.to_numpy().astype("datetime64[ms]")} | {str(c): f[c].to_numpy() for c in f}
    ),
}


@pytest.mark.parametrize("change", TIMES.values(), ids=TIMES)
def test_forms_of_time_give_the_same_fit(small, change):
    frame = small[0].drop(small[0].index[100:130])
    sites = small[1]
    expected = SeasonalVAR(sites).fit(
        small[0].mask(~small[0].index.isin(frame.index)[:, None] & [True] * 6)
    )
    assert_allclose(
        stencil_weights(SeasonalVAR(sites).fit(change(frame))), stencil_weights(expected), atol=1e-9
    )


def test_bad_times_and_bounds_are_named(small, fitted):
    frame = small[0]
    with pytest.raises(ValueError, match="more than once: 2000-01-03"):
        SeasonalVAR().fit(pd.concat([frame, 2 * frame[2:300]]))
    with pytest.raises(ValueError, match="below lower_bound"):
        SeasonalVAR(lower_bound=5).fit(frame)
    with pytest.raises(ValueError, match="increasing order"):
        fitted.sample(times=["1990-01-02", "1990-01-01"])
    with pytest.warns(UserWarning, match="X has no times"):
        SeasonalVAR(n_harmonics=1).fit(frame).transform(frame.to_numpy()[100:])


def climate_file(calendar="noleap", freq="D", n_times=400, names=("lat", "lon")):
    values = make_wind_field(2 * n_times, (4, 3), dtype=np.float32, random_state=0).data
    values[:, 4] = np.nan
    times = xr.date_range("2001-01-01", periods=n_times, freq=freq, calendar=calendar)
    coords = {"time": times, names[0]: [53.0, 52, 51, 50], names[1]: [359.0, 0, 1], "height": 10.0}
    dims = ["member", "time", *names]
    return xr.DataArray(values.reshape(2, -1, 4, 3), coords, dims, "sfcWind", {"units": "m s-1"})


@pytest.mark.parametrize(
    ("options", "period"),
    [
        ({}, 365),
        ({"calendar": "360_day", "freq": "6h", "names": ("latitude", "longitude")}, 1440),
        ({"calendar": "standard", "freq": "MS", "names": ("nav_lat", "nav_lon")}, 12),
    ],
)
def test_climate_files_give_labelled_runs(options, period, tmp_path):
    data = climate_file(**options)
    generator = StochasticGenerator(**BARE).fit(
        data.transpose(*data.dims[::-1]).transpose(*data.dims)
    )
    assert (generator.var_.period_, generator.var_.metric_) == (period, "lonlat")
    runs = generator.sample(3, random_state=0)
    assert (runs.dims, runs.dtype) == (("run", *data.dims[1:]), np.float32)
    xr.testing.assert_identical(runs[0].drop_vars("run").isnull(), data[0].isnull())
    assert (runs.name, runs.attrs) == (data.name, data.attrs)
    longer = generator.sample(1, times=500)
    assert_array_equal(longer.time[:400], data.time)
    longer.to_netcdf(tmp_path / "runs.nc", engine="scipy")
    assert_array_equal(xr.load_dataarray(tmp_path / "runs.nc", engine="scipy"), longer)
    turned = data.transpose(*data.dims[::-1])
    xr.testing.assert_allclose(
        generator.predict(turned).transpose(*data.dims), generator.predict(data)
    )
    with pytest.raises(ValueError, match="not on the fitted grid"):
        generator.score(data[:, :, ::-1])


def test_members_share_no_lag():
    data = climate_file()
    generator = StochasticGenerator(calibrate=False).fit(data)
    assert_allclose(
        generator.score_samples(data)[400:], generator.score_samples(data[1]), rtol=1e-5
    )


@pytest.fixture(scope="module")
def fitted(small):
    frame, sites = small
    return StochasticGenerator(sites=sites, random_state=0).fit(frame)


@pytest.mark.parametrize("method", ["sample", "iter_sample"])
@pytest.mark.parametrize("number", [42, np.int64(42)], ids=repr)
def test_a_count_where_other_models_take_a_seed_warns(fitted, method, number):
    draw = getattr(fitted, method)
    message = rf"not as a seed.* {method}\(5, times=42\).* {method}\(5, random_state=42\)"
    with pytest.warns(UserWarning, match=message) as caught:
        runs = draw(5, number)
    assert [warning.filename for warning in caught] == [__file__]
    assert_array_equal(list(runs), list(draw(5, times=42)))
    assert list(inspect.signature(draw).parameters)[:3] == ["n_samples", "times", "random_state"]


@pytest.mark.parametrize("method", ["sample", "iter_sample"])
def test_unambiguous_calls_do_not_warn(fitted, method):
    draw = getattr(fitted, method)
    with warnings.catch_warnings(action="error"):
        draw(2)
        draw(2, times=42)
        draw(2, 42, 0)
        draw(2, 42, random_state=0)
        draw(2, 42, random_state=None)
        draw(2, None)
        draw(2, ["2000-01-01", "2000-01-02"])


def test_auto_warp_is_the_spline(small):
    frame, sites = small
    auto, spline = (
        StochasticGenerator(sites=sites, warp=warp, modulate=False, random_state=0).fit(frame)
        for warp in ("auto", "spline")
    )
    assert_array_equal(auto.sample(2), spline.sample(2))
    assert auto.summary() == spline.summary()
    assert_array_equal(
        SeasonalVAR(warp="auto").fit_transform(frame), SeasonalVAR().fit_transform(frame)
    )


@pytest.mark.parametrize("kind", [SeasonalVAR, StochasticGenerator])
@pytest.mark.parametrize("warp", [BoxCox(), "box-cox", "log", "none"], ids=str)
def test_other_warps_are_refused_with_the_choices(small, kind, warp):
    with pytest.raises(ValueError, match=r"\['spline', 'auto', None\].*its own spline per site"):
        kind(warp=warp).fit(small[0])


RECORDS = {
    "array": lambda frame: frame.to_numpy(),
    "absent times": lambda frame: frame.drop(frame.index[100:130]).sample(frac=1, random_state=0),
    "empty rows": lambda frame: frame.drop(frame.index[100:130]).reindex(frame.index),
    "ensemble": lambda _: climate_file(),
    "ensemble with absent times": lambda _: climate_file().drop_isel(time=range(50, 70)),
}


@pytest.mark.parametrize("make_record", RECORDS.values(), ids=RECORDS)
def test_criteria_without_arguments_are_those_of_the_training_data(small, make_record):
    X = make_record(small[0])
    generator = StochasticGenerator(calibrate=False, random_state=0).fit(X)
    assert generator.aic() == pytest.approx(generator.aic(X), rel=1e-6)
    assert generator.bic() == pytest.approx(generator.bic(X), rel=1e-6)


def test_var_is_the_calibrated_autoregression(small, fitted):
    frame = small[0]
    var = fitted.var_
    assert_allclose(var.inverse_transform(var.transform(frame)), frame, atol=1e-8)

    # The change of variables holds only if both estimators have the same warp and dynamics.
    step = 1e-6
    innovations = var.transform(frame)[-1]
    slopes = []
    for axis in np.eye(frame.shape[1]):
        nudged = frame.copy()
        nudged.iloc[-1] += step * axis
        slopes.append((var.transform(nudged)[-1] - innovations) / step)
    expected = fitted.innovations_.score([innovations]) + np.linalg.slogdet(slopes)[1]
    assert fitted.score_samples(frame)[-1] == pytest.approx(expected, abs=1e-4)


def test_files_hold_the_autoregression_once(fitted, tmp_path):
    weights = stencil_weights(fitted.var_).tobytes()
    save(fitted, tmp_path / "saved")
    joblib.dump(fitted, tmp_path / "dumped")
    pickled = pickle.dumps(fitted)
    for content in ((tmp_path / "saved").read_bytes(), (tmp_path / "dumped").read_bytes(), pickled):
        assert content.count(weights) == 1
    for copy in (load(tmp_path / "saved"), joblib.load(tmp_path / "dumped"), pickle.loads(pickled)):
        assert copy._autoregression.weather.dynamics.stencil_weights is stencil_weights(copy.var_)


@pytest.mark.parametrize(("kind", "options"), [(SeasonalVAR, {}), (StochasticGenerator, BARE)])
def test_nothing_survives_a_refit(small, kind, options):
    frame = small[0].rename(columns=str)
    model = kind(**options).fit(frame).fit(frame.to_numpy())
    assert not hasattr(model, "feature_names_in_")
    with pytest.raises(ValueError, match="too few"):
        model.fit(frame[:4])
    with pytest.raises(NotFittedError):
        model.get_state()


def test_daily_cycle_is_kept():
    data = climate_file(freq="6h")
    data = data * xr.where(data.time.dt.hour == 12, 1.5, 1.0)
    cycles = [
        v.groupby("time.hour").mean(...)
        for v in (StochasticGenerator().fit(data).sample(20, random_state=0), data)
    ]
    assert_allclose(*cycles, rtol=0.04)


def test_relative_frobenius(small):
    one, other = (
        MultiResolutionGaussian(regions=r, large_scale=False).fit(small[0]) for r in (1, 6)
    )
    full = small[0].cov(ddof=0).to_numpy()
    expected = np.linalg.norm(full - np.diag(full.diagonal())) / np.linalg.norm(full.diagonal())
    assert relative_frobenius(one, other) == pytest.approx(expected, rel=1e-3)


def test_animation_shows_the_data(tmp_path):
    data = climate_file()
    film = animate(StochasticGenerator(**BARE).fit(data), data, 3, random_state=0)
    film.save(tmp_path / "month.gif", writer="pillow")
    shown = film._fig.axes[0].collections[0].get_array().filled(np.nan)
    assert_array_equal(shown, data[0, 2, ::-1])


def test_a_foreign_model_gets_the_places_of_the_columns_that_it_sees(small):
    class WithSites(BaseEstimator):
        def __init__(self, sites=None):
            self.sites = sites

        def fit(self, X):
            self.rows_ = X
            return self

        def sample(self, n_samples, random_state):
            return np.random.default_rng(random_state).choice(self.rows_, n_samples)

    frame, sites = small[0].copy(), small[1]
    frame[[0, 3]] = [np.nan, 1.0]
    for generator in (
        StochasticGenerator(WithSites(), sites=sites, **BARE),
        StochasticGenerator(WithSites(pd.DataFrame(sites)), **BARE),
    ):
        model = generator.fit(frame).innovations_
        assert model.rows_.shape[1] == 4
        assert_array_equal(model.sites, sites[[1, 2, 4, 5]])
