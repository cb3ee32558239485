"""The generator on records that pile up on a floor or a ceiling."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from estimators import BARE
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, signal, stats
from sklearn.mixture import GaussianMixture

from skewspatial import MultiResolutionGaussian, SeasonalVAR, StochasticGenerator, load, save
from skewspatial._inputs.bounds import Bounds
from skewspatial.bootstrap import parametric_bootstrap
from skewspatial.diagnostics import fidelity
from skewspatial.fields._generator.observing.censoring import Opening
from skewspatial.fields._generator.observing.imputation import impute_censored
from skewspatial.fields._variables import FieldColumns

SITES = np.array([[0.0, 0], [1, 0], [0, 1], [1, 1]])
PERSISTENCE = 0.6
CORRELATION = 0.7
N_ERRORS = 4  # standard errors


def latent(n_times, seed=0, n_sites=4):
    """Return standard normal series with a known persistence and correlation."""
    covariance = CORRELATION + (1 - CORRELATION) * np.eye(n_sites)
    shocks = np.random.default_rng(seed).multivariate_normal(np.zeros(n_sites), covariance, n_times)
    return signal.lfilter([np.sqrt(1 - PERSISTENCE**2)], [1, -PERSISTENCE], shocks, axis=0)


def rain(n_times=2000, seed=0, n_sites=4):
    times = pd.date_range("2001-01-01", periods=n_times)
    threshold = 0.5 + 0.6 * np.cos(2 * np.pi * np.arange(n_times) / 365.25)[:, None]
    amounts = 5 * np.maximum(latent(n_times, seed, n_sites) - threshold, 0) ** 1.5
    return pd.DataFrame(amounts, times).round(3)


def fit(X, **options):
    sites = SITES[: X.shape[1]]
    return StochasticGenerator(**{"sites": sites, "random_state": 0} | options).fit(X)


@pytest.fixture(scope="module")
def wet():
    record = rain()
    return fit(record), record


def describe_rain(values):
    is_wet = values > 0
    is_winter = np.cos(2 * np.pi * np.arange(len(values)) / 365.25) > 0
    return [
        is_wet[is_winter].mean(),
        is_wet[~is_winter].mean(),
        values[is_wet].mean(),
        np.quantile(values[is_wet], 0.99),
        np.corrcoef(is_wet.T).mean(),
        np.corrcoef(is_wet[1:].ravel(), is_wet[:-1].ravel())[0, 1],
    ]


@pytest.mark.parametrize("calibrate", [True, False])
def test_runs_have_the_seasons_amounts_and_coherence_of_the_rain(wet, calibrate):
    generator, record = wet
    runs = (generator if calibrate else fit(record, calibrate=False)).sample(20)
    found = np.array([describe_rain(run) for run in runs])
    assert runs.min() == 0
    # The runs' spread is the standard error of one record.
    errors = np.abs(found.mean(axis=0) - describe_rain(record.to_numpy())) / found.std(axis=0)
    assert errors.max() < N_ERRORS / 2


def test_imputation_restores_the_hidden_dependence():
    truth = latent(4000)
    sides = -(truth < 0.5).astype(np.int8)
    anomalies = np.maximum(truth, 0.5).astype(np.float32)
    anomalies[100:200, 0] = np.nan
    sides[100:200, 0] = 0
    columns = FieldColumns.of(np.arange(4), 4, sites=SITES, metric="euclidean")
    impute_censored(anomalies, sides, columns=columns, n_steps=2000, n_lags=1)
    assert np.isnan(anomalies).sum() == 100
    series = anomalies[:, 1:]
    error = 1 / np.sqrt(np.count_nonzero(sides[:, 1] == 0))  # of a correlation of the free values
    assert abs(np.corrcoef(series.T)[0, 1] - CORRELATION) < 2 * error
    assert abs(np.mean(series[1:] * series[:-1]) - PERSISTENCE) < 2 * error


def test_nights_are_dark_and_sunrise_follows_the_season():
    times = pd.date_range("2001-01-01", periods=8760, freq="h")
    steps = np.arange(len(times))[:, None]
    elevation = -np.cos(2 * np.pi * steps / 24) - 0.5 * np.cos(2 * np.pi * steps / 8766)
    sunshine = np.maximum(elevation, 0) * stats.norm.cdf(latent(len(times), n_sites=2) + 1)
    sunshine[[1200, 4800], 0] = 0.01  # a sensor's blips at midnight
    runs = fit(pd.DataFrame(sunshine, times)).sample(3)
    hour = 2 * np.pi / 24  # the most that the elevation changes in one
    assert runs[:, elevation[:, 0] < -hour].max() == 0
    assert runs[:, elevation[:, 0] > hour].min() > 0


@pytest.mark.parametrize("bounds", [(0, 100), (-np.inf, 100)])
def test_a_ceiling_has_a_mass_with_or_without_a_floor(bounds):
    record = np.clip(60 + 50 * latent(1500), *bounds)
    generator = fit(record)
    assert (generator.lower_bound_, generator.upper_bound_) == bounds
    runs = generator.sample(20)
    assert bounds[0] <= runs.min() < runs.max() == 100
    for bound in bounds:
        shares = np.mean(runs == bound, axis=(1, 2))
        assert abs(shares.mean() - np.mean(record == bound)) <= 2 * shares.std()
    assert generator.predict(record).max() <= 100
    assert f"{np.mean(record == 100):.1%} of the values lie on the upper" in generator.summary()


def test_a_bound_without_a_pile_reflects():
    record = 50 + 10 * latent(300)
    generator = fit(record, upper_bound=record.max() + 0.01)
    runs = generator.sample(50)
    assert record.max() - 1 < runs.max() < generator.upper_bound_
    assert "approximate" not in generator.summary()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_tail_that_thins_out_at_zero_is_no_pile():
    generator = fit(latent(1000) ** 2, modulate=False)
    assert generator.lower_bound_ == 0
    assert generator.sample(2).min() > 0


def test_infinite_bounds_turn_the_masses_off():
    runs = fit(
        rain(400), lower_bound=-np.inf, upper_bound=np.inf, innovations=GaussianMixture(), **BARE
    ).sample(1)
    assert runs.min() < 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"upper_bound": 150}, r"rows \[7, 30\] lie above upper_bound=150"),
        ({"lower_bound": 0}, r"rows \[12\] lie below lower_bound=0"),
        ({"upper_bound": "high"}, "upper_bound"),
    ],
)
def test_bad_bounds_are_named(options, message):
    record = 100 + latent(100)
    record[[7, 30, 12], [0, 2, 1]] = [200, 200, -1]
    with pytest.raises(ValueError, match=message):
        fit(record, **options)


@pytest.mark.parametrize("limits", [(0, np.inf), (-np.inf, 9), (0, 9)])
def test_opening_has_its_inverse_and_its_slope(limits):
    opening = Opening(Bounds(*limits, *limits), width=2.0)
    values = np.linspace(0.01, 8.99, 50)
    opened, log_slopes = opening.open(values)
    assert_allclose(opening.close(opened), values)
    rises = opening.open(values + 1e-6)[0] - opening.open(values - 1e-6)[0]
    assert_allclose(np.exp(log_slopes), rises / 2e-6, rtol=1e-6)


@pytest.mark.parametrize("ceiling", [np.inf, 3.0])
def test_masses_and_density_sum_to_one_and_give_the_forecast(ceiling):
    record = rain(1500, n_sites=1).clip(upper=ceiling)
    generator = fit(record, innovations=GaussianMixture())
    past = record.iloc[: np.flatnonzero(record[0] > 2)[3] + 2]
    grid = np.geomspace(1e-8, min(ceiling, 200) - 1e-8, 400)
    candidates = np.tile(past.to_numpy(), (len(grid) + 2, 1, 1))
    candidates[:, -1, 0] = [0, min(ceiling, 200), *grid]
    members = xr.DataArray(candidates, {"time": past.index}, ["member", "time", "site"])
    chances = np.exp(generator.score_samples(members).reshape(len(members), -1)[:, -1])
    density = chances[2:]
    total = chances[:2].sum() + integrate.trapezoid(density, grid)
    assert total == pytest.approx(1, abs=0.02)
    mean = chances[1] * candidates[1, -1, 0] + integrate.trapezoid(grid * density, grid)
    assert generator.predict(past)[-1, 0] == pytest.approx(mean, rel=0.1)


def test_the_chance_of_a_dry_field_is_near_the_normal_one():
    rng = np.random.default_rng(0)
    covariance = CORRELATION + (1 - CORRELATION) * np.eye(4)
    record = np.maximum(rng.multivariate_normal(np.zeros(4), covariance, 3000), 0)
    is_dry = (record == 0).all(axis=1)
    chances = np.exp(fit(record, n_harmonics=0).score_samples(record))[is_dry]
    error = np.sqrt(is_dry.var() / len(record))
    assert chances.mean() == pytest.approx(is_dry.mean(), abs=N_ERRORS * error)


def test_an_innovation_model_that_takes_no_gaps_scores_alike(wet):
    generator, record = wet
    held_out = rain(seed=1)
    differences = fit(record, innovations=GaussianMixture()).score_samples(held_out)
    differences -= generator.score_samples(held_out)
    assert abs(differences.mean()) < N_ERRORS * stats.sem(generator.score_samples(held_out))


def test_dry_rows_count_in_the_likelihood(wet):
    generator, record = wet
    scores = generator.score_samples(record)
    assert scores[(record == 0).all(axis=1)].max() < 0
    assert generator.score(record) == pytest.approx(scores.mean())
    assert generator.log_likelihood_ == pytest.approx(scores.sum(), rel=1e-4)


def test_forecasts_are_unbiased_and_beat_the_mean(wet):
    record = rain(seed=1).to_numpy()
    forecasts = wet[0].predict(rain(seed=1).mask(np.arange(2000)[:, None] % 10 == np.arange(4)))
    errors = (forecasts - record).mean(axis=1)
    assert forecasts.min() >= 0
    # The fit and the held-out record each have this error.
    assert abs(errors.mean()) < N_ERRORS * np.sqrt(2) * stats.sem(errors)
    assert np.mean((forecasts - record) ** 2) < 0.9 * record.var()


def test_innovations_give_the_record_back(wet):
    generator, record = wet
    innovations = generator.var_.transform(record)
    assert_allclose(generator.var_.inverse_transform(innovations), record, atol=1e-6)


def test_saving_and_workers_change_nothing(wet, tmp_path):
    generator, record = wet
    save(generator, tmp_path / "rain")
    for other in (load(tmp_path / "rain"), fit(record, n_jobs=2)):
        assert_array_equal(other.sample(2), generator.sample(2))
        assert_array_equal(other.score_samples(record), generator.score_samples(record))
        assert other.summary() == generator.summary()


def test_fidelity_compares_the_share_on_a_bound(wet):
    generator, record = wet
    result = fidelity(generator, record, 3, random_state=0)
    assert result.table()["share on a bound"]["observed"] == pytest.approx(np.mean(record == 0))
    assert_array_equal(result.observed["quantiles"][:, 0], 0)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.filterwarnings("error:.*replicates failed")
def test_bootstrap_refits_rain():
    record = rain(500)
    generator = fit(record, innovations=MultiResolutionGaussian(regions=1))
    assert "spectral_radius" in repr(
        parametric_bootstrap(generator, record, n_replicates=2, random_state=0)
    )


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_deserts_gaps_and_members():
    values = np.stack([rain(500, seed, n_sites=6).to_numpy(np.float32) for seed in (0, 1)])
    values[..., 0] = 0  # never wet
    values[..., 1] = 0
    values[0, 100, 1] = 2  # wet once
    values[..., 2] += 1  # never dry
    values[:, 150:, 3] = np.nan
    values[:, 300:320] = np.nan
    coords = {"time": pd.date_range("2001-01-01", periods=500)}
    record = xr.DataArray(values, coords, dims=["member", "time", "site"])
    generator = StochasticGenerator(random_state=0).fit(record)
    shares = (generator.sample(20) > 0).mean(["run", "time"]).to_numpy()
    assert np.isfinite(generator.log_likelihood_)
    assert shares[0] == 0
    assert shares[1] < 0.01
    assert shares[2] == 1
    assert 0.1 < shares[3] < 0.6


def test_the_transformer_gives_no_mass():
    assert "censoring.floor" not in SeasonalVAR().fit(rain(400)).get_state()


@pytest.mark.filterwarnings("error")
def test_a_wild_value_is_named_but_a_storm_is_not():
    record = rain(600).to_numpy(copy=True)
    record[40] = 1000
    SeasonalVAR().fit(record)
    record[40, 1:] = 0
    with pytest.warns(UserWarning, match=r"Rows \[40\] of X hold a value far beyond"):
        SeasonalVAR().fit(record)
