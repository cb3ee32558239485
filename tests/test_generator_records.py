"""Ordinary records, whose runs must look right to their owner."""

import warnings
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from estimators import BARE
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.signal import lfilter

from skewspatial import (
    MultiResolutionGaussian,
    MultiResolutionSkewT,
    SeasonalVAR,
    SkewTCopulaField,
    StochasticGenerator,
    load,
    save,
)
from skewspatial._numerics.gaps import fill_gaps
from skewspatial.datasets import load_colorado_monthly, load_irish_wind
from skewspatial.diagnostics import fidelity
from skewspatial.fields._generator.calibration.tilt import _Tilt
from skewspatial.fields._generator.climate.season import Cycles
from skewspatial.fields._generator.trends.trend import TrendRegressor

SITES = np.array([[0.0, 0], [1, 0.1], [2, 0], [0.1, 1], [1, 1.2], [2.1, 1]])
N_SITES = len(SITES)


@contextmanager
def no_warning():
    with warnings.catch_warnings(action="error"):
        yield


def weather(n_times, persistence=0.7, correlation=0.8, seed=0):
    """Stationary anomalies of variance one."""
    rng = np.random.default_rng(seed)
    shocks = correlation**0.5 * rng.standard_normal((n_times + 500, 1))
    shocks = shocks + (1 - correlation) ** 0.5 * rng.standard_normal((n_times + 500, N_SITES))
    return lfilter([(1 - persistence**2) ** 0.5], [1, -persistence], shocks, axis=0)[500:]


def standard_error(n_values, persistence=0.7):
    """Of the mean of such anomalies."""
    return np.sqrt((1 + persistence) / (1 - persistence) / n_values)


def temperatures(n_times, freq="D", persistence=0.7):
    """Return the record, with its true mean and standard deviation; winters vary most."""
    times = pd.date_range("2001-01-01", periods=n_times, freq=freq)
    winter = np.cos(2 * np.pi * times.day_of_year.to_numpy() / 365.25)[:, None]
    night = np.cos(2 * np.pi * times.hour.to_numpy() / 24)[:, None]
    mean = np.arange(N_SITES) + 10 - 9 * winter - 4 * night
    std = np.exp(0.7 + 0.3 * winter) * np.ones(N_SITES)
    return pd.DataFrame(mean + std * weather(n_times, persistence), times), mean, std


def fit(X, **options):
    return StochasticGenerator(**{"sites": SITES, "random_state": 0} | options).fit(X)


def lag_one(runs):
    return stats.pearsonr(runs[:, 1:], runs[:, :-1], axis=1).statistic.mean(axis=0)


@pytest.fixture(scope="module")
def irish():
    return load_irish_wind(as_frame=True)


@pytest.mark.parametrize("calibrate", [True, False])
@pytest.mark.parametrize("shift", [-20, 273])
def test_no_warp_keeps_the_mean_and_the_spread(shift, calibrate):
    record = temperatures(2000)[0] + shift
    runs = fit(record, warp=None, calibrate=calibrate).sample(20)
    error = 4 * 2.2 * standard_error(2000 * 10)  # of the runs and of the calibration
    assert_allclose(runs.mean(axis=(0, 1)), record.mean(), atol=error)
    assert_allclose(runs.std(axis=(0, 1)), record.std(), atol=error)


@pytest.mark.parametrize(
    "options",
    [{}, {"calibrate": False}, {"warp": None}, {"innovations": MultiResolutionSkewT(max_iter=5)}],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_calm_and_stormy_hours_give_no_impossible_values(options):
    rng = np.random.default_rng(0)
    # Most hours change little, so that the shocks' tails look heavy though they are bounded.
    size = np.where(rng.random((4000, 1)) < 0.75, 0.15, 1.0)
    record = lfilter([1], [1, -0.95], size * rng.uniform(-1, 1, (4000, N_SITES)), axis=0)
    runs = fit(record, **options).sample(30)
    # So many normal values reach five standard deviations.
    assert np.abs(runs).max() < 7 * record.std()
    assert np.abs(np.diff(runs, axis=1)).max() < 3 * np.abs(np.diff(record, axis=0)).max()
    assert np.abs(runs).max() > np.abs(record).max()


def test_a_strong_cycle_leaves_each_month_its_spread():
    colorado = load_colorado_monthly(as_frame=True)
    table = colorado.data.assign(y=colorado.target)
    record = table.pivot_table(index="time", columns=["lon", "lat"], values="y").dropna(axis=1)
    record = record.iloc[:, :10].set_axis(range(10), axis=1)
    runs = StochasticGenerator(random_state=0).fit(record).sample(20)
    ratios = runs.reshape(-1, 12, 10).std(axis=0) / record.groupby(record.index.month).std()
    # A standard deviation of 30 values has a relative error of 1 / √58.
    assert np.abs(np.log(ratios.mean(axis=1))).max() < 2.5 / 58**0.5


SEEN = {
    "one summer": lambda t: (t.year == 2004) & t.month.isin([5, 6, 7, 8]),
    "every winter": lambda t: t.month.isin([12, 1, 2]),
    "a summer and stray days": lambda t: t.month.isin([6, 7, 8]) | (t.day_of_year == 20),
}


def with_unseen_seasons(is_seen):
    """Return temperatures of which one site has few, and that site's true mean and spread."""
    record, mean, std = temperatures(2200)
    record[4] += 5  # on top of what sets it apart from its neighbours
    record.loc[~is_seen(record.index), 4] = np.nan
    return record, mean[:, 4] + 5, std[:, 4]


def assert_borrows_the_seasons(generator, record, mean, std):
    anomalies = (generator.sample(20)[..., 4] - mean) / std
    for month in (1, 4, 7, 10):
        values = anomalies[:, record.index.month == month]
        assert abs(values.mean()) < 4 * standard_error(values.shape[1])
        assert abs(np.log(values.std())) < 4 * standard_error(2 * values.shape[1], 0.49)


@pytest.mark.parametrize("sites", [SITES, None], ids=["places", "no places"])
@pytest.mark.parametrize("is_seen", SEEN.values(), ids=SEEN)
def test_unseen_seasons_are_borrowed_in_mean_and_spread(is_seen, sites):
    record, mean, std = with_unseen_seasons(is_seen)
    with no_warning():
        assert_borrows_the_seasons(fit(record, sites=sites, modulate=False), record, mean, std)


def test_a_borrowing_site_does_not_mislead_the_calibration():
    record, mean, std = with_unseen_seasons(SEEN["one summer"])
    with no_warning():
        plain, calibrated = (fit(record, calibrate=flag) for flag in (False, True))
        assert_borrows_the_seasons(calibrated, record, mean, std)
    # The model is right, so tuning has only noise to follow.
    assert calibrated.log_likelihood_ > plain.log_likelihood_ - 0.01 * record.count().sum()


def test_unseen_hours_are_borrowed():
    record, mean, std = temperatures(1500, "h")
    record.loc[~record.index.hour.isin(range(9, 16)), 1] = np.nan
    anomalies = ((fit(record, modulate=False).sample(20) - mean) / std)[:, record.index.hour < 3, 1]
    assert abs(anomalies.mean()) < 4 * standard_error(len(record) / 8)


def test_a_windy_station_borrows_by_ratio(irish):
    record = irish.data[:3000].copy()
    truth = record.iloc[:, -1][record.index.month == 1]
    record.iloc[~record.index.month.isin([6, 7, 8]), -1] = np.nan
    runs = fit(record, sites=irish.sites, metric="lonlat", modulate=False).sample(10)
    january = runs[:, record.index.month == 1, -1]
    assert abs(january.mean() - truth.mean()) < 4 * truth.std() * standard_error(len(truth), 0.55)


def test_a_quiet_station_does_not_borrow_its_neighbours_storms():
    times = pd.date_range("2001", periods=1100)
    record = pd.DataFrame(np.exp(1.5 * weather(1100)), times) - 1
    record[4] = np.where(times.month.isin([6, 7, 8]), 10 + weather(1100)[:, 4], np.nan)
    assert fit(record, modulate=False).sample(5)[..., 4].max() < 10 + 4 * (record[4].max() - 10)


def test_unevenly_seen_seasons_do_not_shift_the_runs():
    record, mean, std = temperatures(3650)
    record.loc[(record.index.year > 2002) & ~record.index.month.isin([6, 7, 8]), 2] = np.nan
    anomalies = ((fit(record, modulate=False).sample(10) - mean) / std)[..., 2]
    assert abs(anomalies.mean()) < 4 * standard_error(730)


def test_most_of_a_year_keeps_its_seasons():
    record, mean, std = temperatures(260)
    anomalies = (fit(record).sample(20) - mean) / std
    assert abs(anomalies[:, :60].mean()) < 4 * standard_error(60)


@pytest.mark.parametrize("form", ["absent", "empty", "short"])
def test_a_season_that_no_site_has_seen_warns(form, tmp_path):
    record = temperatures(1100)[0]
    summers = record[record.index.month.isin([6, 7, 8])]
    X = {"absent": summers, "empty": summers.reindex(record.index), "short": summers[:60]}[form]
    save(fit(X, modulate=False), tmp_path / "model")
    generator = load(tmp_path / "model")
    with no_warning():
        runs = generator.sample(20, times=pd.date_range("2030-06-01", periods=60))
    assert abs(runs.mean() - summers[:60].mean(axis=None)) < 4 * 1.6 * standard_error(60)
    with pytest.warns(UserWarning, match="30 of the times, from 2030-01-01.* a season that no"):
        generator.sample(times=pd.date_range("2030-01-01", periods=30))


def test_an_hour_that_no_site_has_seen_warns():
    record = temperatures(500, "h")[0].between_time("08:00", "17:00")
    with pytest.warns(UserWarning, match="a time of day that no site has seen"):
        fit(record).sample(times=48)


@pytest.mark.parametrize("unit", [1, 1e-8])
@pytest.mark.parametrize(("bound", "given"), [(0, None), (0, 0), (5, 5)])
def test_rounding_noise_below_a_bound_is_the_bound(irish, bound, given, unit):
    record = unit * (bound + irish.data[:1000].mask(irish.data < 1, -1e-6))
    generator = fit(record, sites=None, lower_bound=given and unit * given, **BARE)
    assert generator.lower_bound_ == unit * bound
    assert generator.sample(5).min() >= unit * bound


def test_a_light_frost_is_no_rounding_noise():
    record = temperatures(400)[0]
    assert SeasonalVAR().fit(record - record.min(axis=None) - 0.1).lower_bound_ == -np.inf


TRENDS = {
    "rising": np.full(N_SITES, 2.0),
    "opposed": np.array([3, -3, 3, -3, 3, -3]),
    "one site": np.array([0, 0, 0, -8, 0, 0]),
}


@pytest.mark.parametrize(("kind", "options"), [(SeasonalVAR, {}), (StochasticGenerator, BARE)])
@pytest.mark.parametrize("rises", TRENDS.values(), ids=TRENDS)
def test_a_clear_trend_warns_unless_it_is_fitted(rises, kind, options):
    record = temperatures(1500)[0] + 2.2 * np.linspace(0, rises, 1500)
    with pytest.warns(UserWarning, match="clear trend.*trend=True"):
        kind(**options).fit(record)
    with no_warning():
        kind(trend=True, **options).fit(record)


def test_persistence_is_no_trend(irish):
    with no_warning():
        SeasonalVAR().fit(irish.data)
        for seed in range(10):
            slow = weather(800, persistence=0.995, correlation=0.3, seed=seed)
            SeasonalVAR().fit(slow)
            SeasonalVAR().fit(slow + weather(800, persistence=0, seed=seed + 10))


DAYS = np.arange(3000)[:, None]
MAKE_UP = np.random.default_rng(0).random((3000, N_SITES)) < 0.005
SCHEDULES = {
    "one in three": (DAYS % 3 == 0) | MAKE_UP,
    "one in six": (DAYS % 6 == 0) | MAKE_UP,
    "weekdays": (DAYS % 7 < 5) | MAKE_UP,
    "staggered": (DAYS + np.arange(N_SITES)) % 3 == 0,
    "mixed": DAYS % np.array([1, 1, 3, 3, 6, 6]) == 0,
}


@pytest.mark.parametrize("is_read", SCHEDULES.values(), ids=SCHEDULES)
def test_persistence_is_no_artefact_of_the_schedule(is_read):
    record = pd.DataFrame(weather(3000, 0.8, 0.5), pd.date_range("2000", periods=3000))
    runs = fit(record.where(is_read).dropna(how="all")).sample(3, times=3000)
    # From 500 pairs, 0.8⁶ has an error of 0.04, and so its sixth root one of 0.02.
    assert_allclose(lag_one(runs), 0.8, atol=4 * 0.02)


def test_stations_with_a_few_values_leave_the_others_their_persistence():
    record = weather(400, 0.8)
    record[5:, 3] = np.nan
    record[:5, 3] = [0.1, -0.2, 0.5, -1.1, 2.5]
    record[:-4, 4] = np.nan
    generator = fit(record)
    assert generator.var_.spectral_radius_ < 0.95
    assert_allclose(lag_one(generator.sample(10))[:3], 0.8, atol=4 * np.sqrt(0.36 / 400))


def test_a_long_gap_is_filled_from_the_neighbours_and_does_not_run_away():
    # One site has a slow offset of its own, which its neighbours' shocks say nothing about.
    record = weather(3000, 0.3, 0.98)
    record[:, 0] += 0.7 * weather(3000, 0.995, 0, seed=1)[:, 0]
    generator = fit(record, calibrate=False, n_harmonics=0)
    gappy = record.copy()
    gappy[100:, 0] = np.nan
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        errors = generator.predict(gappy) - record
    assert np.all(errors.std(axis=0) < 1.1 * record.std(axis=0))


def test_stamps_off_their_step_are_put_on_it():
    record = temperatures(300, "h")[0]
    late = pd.to_timedelta(np.random.default_rng(0).integers(-4, 5, len(record)), "min")
    generator = fit(record.set_axis(record.index + late))
    assert_allclose(generator.sample(2), fit(record).sample(2))
    assert "times were put on the step of 1 h" in generator.summary()


@pytest.mark.parametrize(("freq", "form"), [("MS", "%Y%m"), ("h", "%Y%m%d%H")])
def test_integers_are_read_as_dates(freq, form):
    record = temperatures(300, freq)[0]
    packed = record.set_axis(record.index.strftime(form).astype(int))
    assert_allclose(SeasonalVAR().fit_transform(packed), SeasonalVAR().fit_transform(record))


def test_month_ends_are_monthly():
    assert SeasonalVAR().fit(temperatures(100, "ME")[0]).period_ == 12


def test_unreadable_times_are_named():
    record = temperatures(100)[0]
    typo = record.index.to_numpy().copy()
    typo[50] = np.datetime64("2201-02-20")
    with pytest.raises(ValueError, match="2201-02-20"):
        SeasonalVAR().fit(record.set_axis(typo))
    with pytest.raises(ValueError, match="ambiguous"):
        SeasonalVAR().fit(record[:12].set_axis(record.index[:12].strftime("%d/%m/%Y")))
    with pytest.raises(ValueError, match="Europe/Dublin"):
        SeasonalVAR().fit(record.tz_localize("Europe/Dublin")).transform(record)


def test_two_feeds_are_merged_and_a_slip_is_averaged():
    record = temperatures(300)[0]
    feeds = pd.concat([record[[0, 1, 2]], record[[3, 4, 5]]])
    with pytest.warns(UserWarning, match="300 rows of X repeat"):
        assert_allclose(fit(feeds, **BARE).sample(2), fit(record, **BARE).sample(2))
    slip = pd.concat([record[:9], record[9:10] + 1, record[9:10] - 1, record[10:]])
    with pytest.warns(UserWarning, match="their mean is used: 2001-01-10"):
        assert fit(slip).bic() == pytest.approx(fit(record).bic())


@pytest.mark.parametrize("dated", [True, False])
def test_only_the_training_data_take_the_training_times_in_silence(dated):
    record = temperatures(1100)[0]
    first, second = record[:550], record[550:].to_numpy()
    model = SeasonalVAR().fit(first if dated else first.to_numpy())
    with no_warning():
        model.inverse_transform(model.transform(first.mask(first > 22).to_numpy(np.float32)))
    with pytest.warns(UserWarning, match="X has no times"):
        innovations = model.transform(second)
    with pytest.warns(UserWarning, match="X has no times"):
        model.inverse_transform(innovations)


@pytest.mark.parametrize("trend", [None, TrendRegressor(low=0, high=100, n_harmonics=2)])
@pytest.mark.parametrize("steps_per_day", [None, 2, 24])
@pytest.mark.parametrize("count", [0, 1, 3])
def test_fewer_harmonics_are_rows_of_the_fullest_design(count, steps_per_day, trend):
    fullest = Cycles(period=400, n_harmonics=3, steps_per_day=steps_per_day, trend=trend)
    fullest.daily = (2, 0, 1)[: (steps_per_day or 0) // 2]
    steps = np.arange(100)
    fewer = replace(fullest, n_harmonics=count, daily=(min(count, 1),)[: len(fullest.daily)])
    assert_array_equal(fullest.design(steps)[fewer.rows_in(fullest)], fewer.design(steps))


def test_the_tilt_starts_afresh_with_each_member():
    components = np.random.default_rng(0).standard_normal((20, 2))
    tilt = _Tilt(mixing=np.eye(2), memory=np.array([0.3, -0.2]))
    follows = np.arange(20) % 10 > 0
    assert_array_equal(
        tilt.change(components, follows)[10:], tilt.change(components[10:], follows[10:])
    )


def test_gaps_do_not_tilt_a_normal_field():
    record = weather(4000, 0.6, 0.5)
    gappy = np.where(np.random.default_rng(0).random(record.shape) < 0.18, np.nan, record)
    runs = fit(gappy).sample(10)
    pairs = np.triu_indices(N_SITES, 1)
    error = 0.75 * standard_error(4000, 0.36)
    assert np.corrcoef(runs.reshape(-1, N_SITES).T)[pairs].mean() == pytest.approx(
        0.5, abs=3 * error
    )
    assert lag_one(runs).mean() == pytest.approx(0.6, abs=3 * 0.8 / 4000**0.5)


def test_places_and_metric_given_to_the_innovations_are_not_lost_in_silence():
    record = weather(100)
    with no_warning():
        for generator in (
            fit(record, innovations=SkewTCopulaField(metric="lonlat")),
            fit(record, innovations=SkewTCopulaField(SITES), sites=None, metric="lonlat"),
        ):
            assert generator.var_.metric_ == generator.innovations_.metric == "lonlat"
    with pytest.warns(UserWarning, match="other sites than the generator"):
        fit(record, innovations=MultiResolutionGaussian(100 * SITES, regions=1))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_the_form_of_the_paper_keeps_the_mean(irish):
    record = irish.data[:1000]
    plain = {"warp": None, "n_components": 0, "calibrate": False, "lower_bound": -np.inf}
    generator = fit(
        record, innovations=MultiResolutionSkewT(), sites=irish.sites, metric="lonlat", **plain
    )
    errors = (generator.sample(10).mean(axis=(0, 1)) - record.mean()) / record.std()
    assert np.abs(errors).max() < 4 * standard_error(1000, 0.55)


def test_degrees_called_x_and_y_take_the_given_metric():
    X = xr.DataArray(
        weather(100).reshape(-1, 2, 3), {"y": [50, 51], "x": [3, 4, 5]}, ["t", "y", "x"]
    )
    assert SeasonalVAR(metric="lonlat").fit(X).metric_ == "lonlat"
    assert SeasonalVAR().fit(X).metric_ == "euclidean"


def test_fidelity_takes_rounded_values_for_their_intervals(irish):
    record = irish.data.iloc[:, :4]
    generator = fit(record, sites=None, modulate=False)
    exact = fidelity(generator, record, 5, random_state=0)
    rounded = fidelity(generator, 2 * np.rint(record / 2), 5, random_state=0)
    # Within a quarter of the step, where a plain quantile is off by up to a half.
    assert_allclose(
        rounded.observed["quantiles"][:, 2:8], exact.observed["quantiles"][:, 2:8], atol=0.3
    )
    # Spells have a spread like their mean, and each site has more than 400.
    assert rounded.table()["calm spell length"]["worst error"] < 3 / 400**0.5


def test_fidelity_finds_calms_where_a_quarter_of_the_values_are_the_lowest(irish):
    record = np.floor(irish.data.iloc[:1000, :3] / 10)
    report = fidelity(fit(record, sites=None, **BARE), record, 1, random_state=0)
    assert np.all(report.observed["spell length"] >= 1)


def test_estimates_on_a_bound_warn_where_it_matters(irish):
    rng = np.random.default_rng(0)
    with pytest.warns(UserWarning, match="margins of 6 sites.*logarithms"):
        SkewTCopulaField(SITES).fit(np.exp(2 * weather(1000, 0)))
    scales = np.exp(rng.standard_normal((1000, 1)))
    with pytest.warns(UserWarning) as caught:
        SkewTCopulaField(SITES).fit(scales * weather(1000, 0, 0.2))
    assert any("copula_df_ is on its lower bound" in str(w.message) for w in caught)
    with no_warning():
        SkewTCopulaField(SITES).fit(weather(1000, 0))
        SkewTCopulaField(SITES).fit(np.abs(weather(1000, 0, 0)))
        SkewTCopulaField(irish.sites, metric="lonlat").fit(irish.data[:1000])


def test_gaps_are_not_filled_from_an_indefinite_precision():
    precision = np.array([[1.0, 2, 0], [2, 1, 0], [0, 0, 1]])
    with pytest.raises(np.linalg.LinAlgError):
        fill_gaps(precision, np.array([[True, True, False]]), np.ones((1, 1, 3)))
