"""Values that are recorded in whole units."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.signal import lfilter
from sklearn.mixture import GaussianMixture

from skewspatial import SeasonalVAR, StochasticGenerator
from skewspatial.fields._generator.autoregression import SeasonalAutoregression
from skewspatial.fields._generator.observing import dequantisation
from skewspatial.fields._generator.observing.gibbs import _draw
from skewspatial.fields._generator.weather import filtering
from skewspatial.persistence import load, save

N_SITES = 4
SITES = np.arange(N_SITES)[:, None]
PERSISTENCE = 0.95
CORRELATION = 0.6
KNOT = 1852 / 3600
N_ERRORS = 4  # standard errors


def latent(n_times, seed=0, n_sites=N_SITES):
    """Return standard normal series with a known persistence and correlation."""
    covariance = CORRELATION + (1 - CORRELATION) * np.eye(n_sites)
    shocks = np.random.default_rng(seed).multivariate_normal(np.zeros(n_sites), covariance, n_times)
    return lfilter([np.sqrt(1 - PERSISTENCE**2)], [1, -PERSISTENCE], shocks, axis=0)


def fit(X, **options):
    defaults = {"sites": SITES, "n_harmonics": 0, "random_state": 0}
    return StochasticGenerator(**defaults | options).fit(X)


def quick_fit(X, **options):
    return fit(X, calibrate=False, **options)


@pytest.fixture(scope="module")
def wind():
    record = np.rint(4 + 2.5 * latent(4000)).clip(0)
    return fit(record), record


def describe_steps(values):
    steps = np.diff(values, axis=0)
    return [np.mean(steps == 0), steps.std(), np.corrcoef(steps.T)[0, 1:].mean()]


@pytest.mark.parametrize(("mean", "std"), [(-20, 1.0), (-20, 2.5), (4, 2.5)])
def test_runs_have_the_steps_of_the_record(mean, std):
    record = np.rint(mean + std * latent(4000))
    if mean > 0:
        record = record.clip(0)
    found = np.array([describe_steps(run) for run in quick_fit(record).sample(20)])
    # The runs' spread is the standard error of one record.
    errors = (found.mean(axis=0) - describe_steps(record)) / found.std(axis=0)
    assert np.abs(errors).max() < N_ERRORS


def test_calms_keep_their_share_and_the_summary_tells_the_unit(wind):
    generator, record = wind
    runs = generator.sample(20)
    assert_array_equal(runs, np.rint(runs))
    for level in (0, 1, 2):
        shares = np.mean(runs == level, axis=(1, 2))
        assert abs(shares.mean() - np.mean(record == level)) < 2 * shares.std()
    assert_array_equal(generator.resolution_, 1)
    assert "recorded in steps of 1," in generator.summary()


GRIDS = {
    "halves": (0.5, lambda k: k / 2),
    "tenths": (0.1, lambda k: np.round(k / 10, 1)),
    "tens": (10, lambda k: 10 * k),
    "kelvin in single precision": (0.1, lambda k: (k / 10 + 273.15).astype(np.float32)),
    "knots": (KNOT, lambda k: k * KNOT),
    "knots in tenths of m/s": (KNOT, lambda k: np.round(k * KNOT, 1)),
    "Fahrenheit in tenths of Celsius": (5 / 9, lambda k: np.round((k - 32) * 5 / 9, 1)),
    "tiny": (1e-14, lambda k: k * 1e-14),
}


@pytest.mark.parametrize(("unit", "write"), GRIDS.values(), ids=GRIDS)
def test_the_grid_is_found_and_runs_lie_on_it(unit, write):
    record = write(np.rint(40 + 6 * latent(1000)))
    generator = quick_fit(record)
    assert_allclose(generator.resolution_, unit, rtol=0.005)
    runs = generator.sample(2)
    low, high = np.quantile(record, [0.1, 0.9])
    drawn = np.unique(runs[(runs > low) & (runs < high)])
    assert np.abs(drawn[:, None] - np.unique(record)).min(axis=1).max() < 1e-3 * unit


def test_each_site_has_its_own_unit():
    record = 30 + 5 * latent(1000, n_sites=6)
    record[:, [0, 3, 5]] = np.rint(record[:, [0, 3, 5]])
    record[:, 1] = np.rint(2 * record[:, 1]) / 2
    record[np.arange(1000) % 200 > 0, 3] = np.nan  # too few values to show a grid
    record[:, 4] = 7.0
    record[::50, 5] += 0.37  # a few interpolated values
    generator = quick_fit(record, sites=None)
    assert_array_equal(generator.resolution_, [1, 0.5, 0, 1, 0, 1])
    assert "0.5 or 1 at 4 of 5 sites" in generator.summary()
    assert len(np.unique(generator.sample(1)[0, :, 2])) == len(record)


UNROUNDED = {
    "continuous": lambda values: values,
    "fine": lambda values: values.round(2),
    "stuck": lambda values: np.repeat(values[::2], 2, axis=0),
}


@pytest.mark.parametrize("write", UNROUNDED.values(), ids=UNROUNDED)
def test_fine_and_continuous_records_are_taken_as_exact(write):
    record = write(30 + 5 * latent(600))
    generator = quick_fit(record)
    assert not generator.resolution_.any()
    assert_array_equal(generator.sample(1), quick_fit(record, resolution=0).sample(1))


def test_a_number_fixes_the_unit():
    record = 30 + 5 * latent(600)
    assert np.all(quick_fit(np.rint(record), resolution=0).sample(1) % 1)
    assert_array_equal(quick_fit(np.rint(record) + 0.25, resolution=1).sample(1) % 1, 0.25)
    # Data that are finer than the given unit stay exact, and only the runs are rounded.
    exact = quick_fit(record).sample(1)
    runs = quick_fit(record, resolution=[2, 2, 2, 0]).sample(1)
    assert_array_equal(runs[..., :3], 2 * np.rint(exact[..., :3] / 2))
    assert_array_equal(runs[..., 3], exact[..., 3])


@pytest.mark.parametrize("resolution", [-1, np.nan, np.inf, "auto", [1, 1], True])
def test_a_bad_resolution_is_refused(resolution):
    with pytest.raises(ValueError, match="resolution must be"):
        quick_fit(latent(100), resolution=resolution)


def test_a_ceiling_keeps_its_mass():
    record = np.rint(90 + 8 * latent(2000)).clip(max=100)
    runs = fit(record).sample(20)
    shares = np.mean(runs == 100, axis=(1, 2))
    assert runs.max() == 100
    assert abs(shares.mean() - np.mean(record == 100)) < 2 * shares.std()


def test_variables_have_their_own_units():
    values = 30 + 5 * latent(500)
    dims = ("time", "site")
    record = xr.Dataset(
        {"whole": (dims, np.rint(values)), "exact": (dims, 30 + 5 * latent(500, seed=1))},
        coords={"time": xr.date_range("2001-01-01", periods=500)},
    )
    generator = quick_fit(record)
    runs = generator.sample(1)
    assert not np.any(runs["whole"] % 1)
    assert np.all(runs["exact"] % 1)
    assert np.isfinite(generator.score(record))
    assert not quick_fit(record, resolution={"whole": 0}).resolution_["whole"].any()


def test_only_runs_are_rounded(wind):
    generator, record = wind
    assert np.mean(generator.predict(record) % 1 > 0) > 0.99
    for model in (generator.var_, SeasonalVAR().fit(record)):
        assert_allclose(model.inverse_transform(model.transform(record)), record, atol=1e-6)


def test_runs_survive_saving_and_pieces(wind, tmp_path):
    generator, record = wind
    save(generator, tmp_path / "model")
    loaded = load(tmp_path / "model")
    pieces = list(loaded.iter_sample(2, times=100, n_times=30))
    assert_array_equal(np.concatenate(pieces, axis=1), generator.sample(2, times=100))
    assert loaded.score(record) == generator.score(record)


def test_the_fit_ignores_the_workers(monkeypatch):
    monkeypatch.setattr(dequantisation, "_VALUES_PER_GROUP", 1)
    record = np.rint(3 * latent(200, n_sites=70))
    runs = [quick_fit(record, sites=None, n_jobs=n_jobs).sample(1) for n_jobs in (1, 2)]
    assert_array_equal(*runs)


@pytest.mark.parametrize("ends", [(-0.2, 0.5), (-3, 2), (4, 4.1), (-9, -5), (1, np.inf)])
def test_draws_follow_the_truncated_law(ends):
    rng = np.random.default_rng(0)
    lower, upper = 1 + 2 * np.array(ends, float)
    draws = [_draw(rng, 1.0, 2.0, lower, upper) for _ in range(2000)]
    assert stats.kstest(draws, stats.truncnorm(*ends, loc=1, scale=2).cdf).pvalue > 1e-3


@pytest.mark.parametrize("unit", [1.0, 0.1])
@pytest.mark.parametrize("floor", [-np.inf, -3])
def test_the_score_of_independent_values_is_their_entropy(unit, floor):
    levels = np.rint(1.5 * np.random.default_rng(0).standard_normal((6000, N_SITES))).clip(floor)
    is_free = levels > floor
    below = np.where(is_free, stats.norm.cdf(levels - 0.5, scale=1.5), 0)
    chances = stats.norm.cdf(levels + 0.5, scale=1.5) - below
    exact = np.log(chances / unit**is_free).sum(axis=1)[3000:]
    generator = quick_fit(unit * levels[:3000])
    shortfall = exact - generator.score_samples(unit * levels)[3000:]
    error = shortfall.std() / np.sqrt(len(exact))
    estimation = generator.n_parameters_ / 3000  # twice what so many estimates cost on average
    assert -N_ERRORS * error < shortfall.mean() < estimation + N_ERRORS * error


@pytest.mark.parametrize("innovations", [None, GaussianMixture()])
def test_intervals_score_better_than_their_middles(innovations, monkeypatch):
    record = np.rint(2.5 * latent(6000))
    if innovations is None:
        record[::17, 0] = np.nan
    generator = quick_fit(record[:3000], innovations=innovations)
    of_intervals = generator.score_samples(record)
    monkeypatch.setattr(SeasonalAutoregression, "with_intervals", lambda _, grid, __: grid)
    gains = (of_intervals - generator.score_samples(record))[3000:]
    assert gains.mean() > N_ERRORS * gains.std() / np.sqrt(len(gains))


def test_a_row_scores_the_same_whatever_follows(wind, monkeypatch):
    generator, record = wind
    whole = generator.score_samples(record)
    monkeypatch.setattr(filtering, "_VALUES_PER_BLOCK", 7 * N_SITES)
    assert_allclose(generator.score_samples(record[:100]), whole[:100])
    assert_allclose(generator.log_likelihood_, whole.sum(), rtol=1e-5)
