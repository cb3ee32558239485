"""Trends that differ by season or follow a covariate, and how runs extend them."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from sklearn.base import clone

from skewspatial import SeasonalVAR, StochasticGenerator
from skewspatial._inputs.timeaxis import TimeAxis
from skewspatial._inputs.times import read_times
from skewspatial.datasets import load_irish_wind
from skewspatial.fields._generator.trends.covariate import CovariatePath
from skewspatial.persistence import load, save

N_SITES = 3
PERSISTENCE = 0.5
N_ERRORS = 4  # standard errors
TIMES = pd.date_range("2001-01-01", "2010-12-31")
FUTURE = pd.date_range("2030-01-01", "2030-12-31")
YEARS = np.arange(2001, 2031)
WARMING = pd.Series(np.minimum(YEARS - 2001, 9) ** 2 / 81 + np.maximum(YEARS - 2010, 0) / 20, YEARS)
RISE = np.linspace(0, 1, len(TIMES))[:, None]


def noise(seed=0, persistence=PERSISTENCE):
    shocks = np.random.default_rng(seed).standard_normal((len(TIMES), N_SITES))
    values = lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], shocks, axis=0)
    return pd.DataFrame(values, TIMES)


def winter(times):
    return np.cos(2 * np.pi * times.day_of_year.to_numpy() / 365.25)[:, None]


def standard_error(n_times):
    """Return that of the mean over all sites."""
    return np.sqrt((1 + PERSISTENCE) / (1 - PERSISTENCE) / (n_times * N_SITES))


def fit(X, **options):
    defaults = {"warp": None, "calibrate": False, "random_state": 0}
    return StochasticGenerator(**defaults | options).fit(X)


def labelled(frame):
    return xr.DataArray(frame.to_numpy(), {"time": frame.index}, ("time", "site"))


def mean_of(model, times):
    """Return the seasonal mean of a model without a warp, averaged over the sites."""
    return model.inverse_transform(np.zeros((len(times), N_SITES)), times=times).mean(axis=1)


@pytest.fixture(scope="module")
def warmed():
    path = np.interp(2001 + np.arange(len(TIMES)) / 365.25, YEARS + 0.5, WARMING)
    record = noise() + 3 * path[:, None]
    return fit(record, trend=WARMING), record


@pytest.mark.parametrize("trend", [True, "seasonal", None])
def test_winters_can_warm_faster_than_summers(trend):
    generator = fit(noise() + RISE * (2 + 2 * winter(TIMES)), trend=trend)
    errors = mean_of(generator.var_, TIMES) - (RISE * (2 + 2 * winter(TIMES)))[:, 0]
    n_coefficients = 10
    assert np.sqrt(np.mean(errors**2)) < 2 * standard_error(len(TIMES) / n_coefficients)
    assert "differs by season" in generator.summary()


def test_an_even_trend_gets_seasons_only_on_request():
    for seed in range(3):
        assert "same in all seasons" in fit(noise(seed) + RISE, trend=True).summary()
    assert "differs by season" in fit(noise() + RISE, trend="seasonal").summary()


def test_no_trend_is_found_in_noise_or_in_slow_swings():
    assert SeasonalVAR(trend=None).fit(load_irish_wind(as_frame=True).data).trend_ is None
    for seed in range(5):
        slow = noise(seed + 10, 0.998)
        for record in (noise(seed, 0.0), noise(seed, 0.9), slow, 0.3 * slow + noise(seed)):
            assert SeasonalVAR(trend=None).fit(record).trend_ is None


def test_a_found_trend_is_held_and_warns():
    generator = fit(labelled(noise() + 2 * RISE), trend=None)
    assert generator.var_.trend_ == "linear"
    with pytest.warns(UserWarning, match="outside the record.*held"):
        runs = generator.sample(20, times=FUTURE)
    assert abs(runs.mean() - 2) < N_ERRORS * 2 * standard_error(len(TIMES))
    assert "held" in runs.attrs["trend"]


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_given_line_goes_on_and_runs_say_so():
    record = noise() + 2 * RISE
    plain = fit(record, trend=True)
    plain.sample(1)
    with pytest.warns(UserWarning, match="outside the record.*straight line"):
        runs = plain.sample(20, times=FUTURE)
    leverage = 2.45 * np.sqrt(12)  # the distance from the record's middle, in its deviations
    assert abs(runs.mean() - 5.9) < N_ERRORS * leverage * standard_error(len(TIMES))
    runs = fit(labelled(record), trend=True).sample(1, times=FUTURE)
    assert "straight line" in runs.attrs["trend"]


@pytest.mark.filterwarnings("error::UserWarning")
def test_runs_follow_the_covariate_and_any_other_path(warmed):
    generator, _ = warmed
    slope_error = standard_error(len(TIMES)) / WARMING[:10].std()
    runs = generator.sample(20, times=FUTURE)
    assert abs(runs.mean() - 3 * WARMING[2030]) < N_ERRORS * 2 * slope_error
    difference = generator.sample(20, times=FUTURE, covariate=WARMING + 1) - runs
    assert_allclose(difference.std(axis=(0, 1)), 0, atol=1e-9)
    assert abs(difference.mean() - 3) < N_ERRORS * slope_error
    steady = generator.sample(20, times=FUTURE, covariate=WARMING[2030])
    assert_allclose(steady[:, -100:], runs[:, -100:])
    pieces = generator.iter_sample(20, times=FUTURE, n_times=100, covariate=WARMING[2030])
    assert_array_equal(np.concatenate(list(pieces), axis=1), steady)


def test_the_covariates_units_do_not_matter(warmed):
    generator, record = warmed
    assert_allclose(fit(record, trend=288 - 5 * WARMING).score(record), generator.score(record))


def test_a_covariate_can_change_the_chance_of_rain():
    record = (noise() + RISE - 1).clip(lower=0)
    generator = fit(record, trend=pd.Series(RISE[:, 0], TIMES))
    wet = [np.mean(generator.sample(5, covariate=level) > 0) for level in (0, 1)]
    assert_allclose(wet, [0.159, 0.5], atol=N_ERRORS * standard_error(len(TIMES)))


YEARLY = {
    "years": YEARS,
    "starts": pd.date_range("2001", periods=30, freq="YS"),
    "ends": pd.date_range("2001", periods=30, freq="YE"),
    "periods": pd.period_range("2001", periods=30, freq="Y"),
    "zoned": pd.date_range("2001", periods=30, freq="YS", tz="Asia/Tokyo"),
    "decimal years": YEARS + 0.5,
    "months": pd.date_range("2001", periods=360, freq="MS"),
    "days": pd.date_range("2001", "2030-12-31"),
}


@pytest.mark.parametrize("index", YEARLY.values(), ids=YEARLY)
@pytest.mark.parametrize("step", ["D", "6h", "MS"])
def test_a_covariate_is_placed_in_the_middle_of_its_periods(index, step):
    series = pd.Series((np.arange(len(index)) + 0.5) * 30 / len(index), index)
    times = pd.date_range("2001-01-01", "2030-12-31", freq=step)
    axis = TimeAxis.fit(read_times(times))
    steps = np.arange(len(times))
    path = CovariatePath.read(series[::-1], axis, "trend")
    path.check_covers(steps, axis)
    years = (steps + 0.5) * 30 / len(steps)
    is_inner = (years > 0.5) & (years < 29.5)
    assert_allclose(path.at(steps)[is_inner], years[is_inner], atol=3 / 365)


def test_rows_without_dates_take_a_covariate_by_number():
    steps = pd.Series([0.0, 1.0], [0, len(TIMES) - 1])
    record = (noise() + 2 * RISE).to_numpy()
    assert_allclose(fit(record, trend=steps).score(record), fit(record, trend=True).score(record))


def test_uncovered_times_are_refused(warmed):
    generator, record = warmed
    later = record.set_axis(TIMES + pd.Timedelta(days=9000))
    for call in (
        lambda: generator.iter_sample(1, times=["2031-01-10"]),
        lambda: generator.sample(1, covariate=WARMING[5:]),
        lambda: generator.score(later),
        lambda: generator.predict(later),
        lambda: generator.var_.inverse_transform(later),
        lambda: fit(record, trend=WARMING[1:]),
    ):
        with pytest.raises(ValueError, match=r"covariate runs from 20.* does not cover"):
            call()


BAD_TRENDS = {
    "must be one of": "linear",
    "without times": WARMING.to_numpy(),
    "Select one series": pd.DataFrame({"a": WARMING, "b": WARMING}),
    "constant": 0 * WARMING,
    "none infinite": WARMING.replace(0, np.inf),
    "several values": pd.concat([WARMING, WARMING[:1]]),
    "must hold numbers": pd.Series("warm", YEARS),
    "dates or years": pd.Series([0.0, 1.0], [0, 50_000]),
    "needs 2 years": "seasonal",
}


@pytest.mark.parametrize(("message", "trend"), BAD_TRENDS.items(), ids=BAD_TRENDS)
def test_a_bad_trend_is_refused(message, trend):
    with pytest.raises(ValueError, match=message):
        fit(noise()[:400], trend=trend)


def test_a_covariate_needs_dates_and_a_fit_to_one():
    with pytest.raises(ValueError, match="has dates, but X has none"):
        fit(noise().to_numpy(), trend=WARMING.set_axis(YEARLY["starts"]))
    with pytest.raises(ValueError, match="there was none"):
        fit(noise()[:400], trend=True).sample(1, covariate=WARMING)


@pytest.mark.parametrize("is_labelled", [False, True])
def test_a_covariate_is_cloned_pickled_and_saved(warmed, is_labelled, tmp_path):
    generator, record = warmed
    expected = generator.sample(1, times=FUTURE)
    if is_labelled:
        generator = fit(record, trend=xr.DataArray(WARMING.to_numpy(), {"time": YEARLY["starts"]}))
    save(generator, tmp_path / "model")
    loaded = load(tmp_path / "model")
    for twin in (loaded, clone(loaded).fit(record), pickle.loads(pickle.dumps(generator))):
        assert_allclose(twin.sample(1, times=FUTURE), expected)


def test_each_variable_has_its_own_trend(warmed, tmp_path):
    record = xr.Dataset({"heat": labelled(warmed[1]), "wind": labelled(noise(1))})
    save(fit(record, trend={"heat": WARMING, "wind": False}), tmp_path / "model")
    generator = load(tmp_path / "model")
    assert generator.var_.trend_ == {"heat": "covariate", "wind": None}
    low, high = (generator.sample(1, times=10, covariate=level) for level in (0, 1))
    assert_array_equal(low["wind"], high["wind"])
    assert "1 throughout" in high["heat"].attrs["trend"]
    assert "trend" not in high["wind"].attrs
