"""The generator's memory, and dependence that follows the level and the season."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from estimators import BARE
from scipy import signal, stats

from skewspatial import StochasticGenerator
from skewspatial.fields._generator.weather.demodulation import Demodulator
from skewspatial.fields._generator.weather.memory import Memory, recall_along
from skewspatial.fields._generator.weather.memory_bank import Pole, transition_of
from skewspatial.fields._generator.weather.modulation import N_TERMS, Modulation, modulate_row
from skewspatial.fields._generator.weather.pooling import Pooling
from skewspatial.fields._generator.weather.waves import evaluate_waves

N_SITES = 6
SITES = np.random.default_rng(0).random((N_SITES, 2))
YEAR = 365


def ar1(rng, persistence, shape):
    """Return columns of variance one that start in their stationary state."""
    noise = rng.standard_normal(shape)
    noise[1:] *= np.sqrt(1 - persistence**2)
    return signal.lfilter([1], [1, -persistence], noise, axis=0)


def shared_and_local(rng, persistence, n_times):
    return ar1(rng, persistence, (n_times, 1)), ar1(rng, persistence, (n_times, N_SITES))


def dated(values, step="D"):
    return pd.DataFrame(values, pd.date_range("1990-01-01", periods=len(values), freq=step))


def fit(X, **options):
    return StochasticGenerator(**{"sites": SITES, "random_state": 0} | options).fit(X)


def weather_of(generator):
    return generator._autoregression.weather


def annual_means(values):
    n_years = len(values) // YEAR
    return values[: n_years * YEAR].reshape(n_years, YEAR, -1).mean(axis=1)


def assert_among_runs(statistic, record, runs):
    """The runs' spread is the statistic's standard error."""
    found = np.array([statistic(run) for run in runs])
    errors = (statistic(np.asarray(record)) - found.mean(axis=0)) / found.std(axis=0)
    assert np.all(np.abs(errors) < 3.5), errors


def slow_record(shared_swing, local_swing, n_years=25):
    rng = np.random.default_rng(1)
    shared, local = shared_and_local(rng, 0.5, n_years * YEAR)
    slow_shared, slow_local = shared_and_local(rng, 0.995, n_years * YEAR)
    return dated(shared + 0.6 * local + shared_swing * slow_shared + local_swing * slow_local)


def random_memory(rng):
    poles = [Pole(0), Pole(3), Pole(5, period=8)]
    patterns = np.linalg.qr(rng.standard_normal((4, 2)))[0].T.copy()
    memory = Memory(
        transition=transition_of(poles),
        filters=0.1 * rng.standard_normal((1, 4)),
        filter_of=np.zeros(4, np.intp),
        coupling=0.1 * rng.standard_normal((2, 4, 2)),
        anchors=np.arange(4),
        patterns=patterns,
        loadings=patterns.T.copy(),
    )
    return memory, poles


def test_a_memory_forecasts_by_explicit_weighted_sums():
    rng = np.random.default_rng(0)
    memory, poles = random_memory(rng)
    rows = rng.standard_normal((30, 4))
    found = recall_along(memory, memory.zero_means(), rows)

    ages = np.arange(29)[::-1]
    weights = [(1 - pole.decay) * complex(pole.root) ** ages for pole in poles]
    means = np.array([weights[0].real, weights[1].real, weights[2].real, weights[2].imag])
    means = means @ rows[:-1]
    of_components = means @ memory.patterns.T
    local = memory.filters[0] @ (means - of_components @ memory.patterns)
    shared = np.einsum("pkq,kq->p", memory.coupling, of_components) @ memory.patterns
    np.testing.assert_allclose(found[-1], local + shared)


def random_modulation(rng):
    periods = np.array([365.25, 24.0])
    n_waves = evaluate_waves(periods, np.zeros(1)).shape[1]
    return Modulation(
        order=np.array([2, 0, 3, 1]),
        parents=np.array([[2, -1], [3, 0], [-1, -1], [0, 2]], np.int32),
        parent_weights=rng.uniform(0.2, 0.6, (4, 2)),
        units=rng.uniform(0.5, 1, (4, 4)),
        classes=np.array([0, 1, 1, 0]),
        coefficients=0.05 * rng.standard_normal((2, N_TERMS, n_waves)),
        periods=periods,
    )


@pytest.mark.parametrize("gaps", [[], [0], [2, 3]])
def test_the_modulation_has_an_exact_inverse_and_jacobian(gaps):
    rng = np.random.default_rng(0)
    modulation = random_modulation(rng)
    [waves] = evaluate_waves(modulation.periods, np.array([100]))
    forecasts, errors = rng.standard_normal((2, 4))
    errors[gaps] = np.nan
    backgrounds = rng.uniform(-0.5, 0.5, 4)

    def apply(row, inverse):
        row = row.copy()
        return row, modulate_row(modulation, waves, forecasts, backgrounds.copy(), row, inverse)

    innovations, log_jacobian = apply(errors, True)
    np.testing.assert_allclose(apply(innovations, False)[0], errors)
    seen = np.delete(np.arange(4), gaps)
    slopes = [(apply(errors + 1e-7 * np.eye(4)[k], True)[0] - innovations) / 1e-7 for k in seen]
    expected = np.linalg.slogdet(np.array(slopes)[:, seen])[1]
    assert abs(log_jacobian) > 100 * 1e-5  # or the tolerance would hide a wrong one
    assert log_jacobian == pytest.approx(expected, abs=1e-5)


def test_demodulation_ignores_the_blocks_and_starts_each_member_afresh():
    rng = np.random.default_rng(0)
    modulation = random_modulation(rng)
    forecasts, errors = rng.standard_normal((2, 10, 4))
    whole = errors.copy()
    Demodulator(modulation, np.arange(10)).to_innovations(slice(0, 10), forecasts, whole)
    demodulator = Demodulator(modulation, np.arange(10))
    for start in (0, 10):
        parts = errors.copy()
        for first, last in [(0, 3), (3, 10)]:
            rows = slice(start + first, start + last)
            demodulator.to_innovations(rows, forecasts[first:last], parts[first:last])
        np.testing.assert_allclose(parts, whole)


def test_pooled_regressions_beat_separate_ones_and_their_test_is_calibrated():
    rng = np.random.default_rng(0)
    covariate = rng.random(40)
    pooling = Pooling(covariate=covariate, groups=np.arange(5))
    information = np.tile(100 * np.eye(5), (40, 1, 1))
    truth = np.outer(covariate, [0.3, 0, 0, 0.2, 0]) + 0.03 * rng.standard_normal((40, 5))
    separate = truth + 0.1 * rng.standard_normal((40, 5))
    pooled = pooling.fit(information, 100 * separate).coefficients
    assert np.std(pooled - truth) < np.std(separate - truth) / 2
    noise = 10 * rng.standard_normal((100, 40, 5))
    p_values = [pooling.fit(information, scores).p_value for scores in noise]
    assert stats.kstest(p_values, "uniform").pvalue > 1e-3


@pytest.mark.parametrize(("shared", "local"), [(0.4, 0.0), (0.0, 0.3), (0.3, 0.3)])
def test_years_vary_as_in_the_record(shared, local):
    def spreads(values):
        means = annual_means(values)
        area = means.mean(axis=1)
        return np.log([area.std(), (means - area[:, None]).std()])

    record = slow_record(shared, local)
    assert_among_runs(spreads, record, fit(record, trend=False).sample(30))
    with pytest.raises(AssertionError):
        assert_among_runs(spreads, record, fit(record, trend=False, **BARE).sample(30))


@pytest.mark.parametrize("persistence", [0.0, 0.6, 0.9])
@pytest.mark.parametrize("step", ["D", "h"])
def test_no_swings_or_regimes_are_invented(persistence, step):
    shared, local = shared_and_local(np.random.default_rng(2), persistence, 20 * YEAR)
    generator = fit(dated(shared + local, step), calibrate=False)
    weather = weather_of(generator)
    assert not weather.slow.n_means
    assert not weather.quick.n_means
    assert not weather.modulation.is_active
    assert "memory" not in generator.summary()


def test_a_short_run_starts_amid_a_slow_swing():
    generator = fit(slow_record(0.6, 0.4), trend=False, calibrate=False)
    n_runs = 300
    means = generator.sample(n_runs, times=4 * YEAR).reshape(n_runs, -1, 73, N_SITES).mean(axis=2)
    first, last = means[:, 0], means[:, -5]  # in the same season
    assert abs(first.mean() - last.mean()) < 4 * (first - last).mean(axis=1).std() / n_runs**0.5
    assert first.std() / last.std() == pytest.approx(1, abs=4 / n_runs**0.5)


def joint_extremes(values):
    ranks = stats.rankdata(values, axis=0) / len(values)
    counts = np.array([(ranks < 0.1).sum(axis=1), (ranks > 0.9).sum(axis=1)])
    return (counts * (counts - 1)).sum(axis=1) / counts.sum(axis=1) / (values.shape[1] - 1)


def assert_most_of_the_asymmetry(record, generator):
    """A model with symmetric tails would have none of it."""
    lows, highs = joint_extremes(np.asarray(record))
    found = np.array([np.diff(joint_extremes(run)) for run in generator.sample(10)])
    assert abs(found.mean() - (highs - lows)) < abs(highs - lows) / 4 + 2 * found.std()
    assert abs(highs - lows) > 8 * found.std()


def test_the_lower_tail_can_be_more_coherent():
    shared, local = shared_and_local(np.random.default_rng(3), 0.5, 15 * YEAR)
    record = dated(-np.exp(0.4 * shared) - 0.25 * local)
    assert_most_of_the_asymmetry(record, fit(record))


def test_so_can_the_upper_tail_of_a_large_field_which_is_tuned_through_a_pilot():
    rng = np.random.default_rng(7)
    sites = rng.random((300, 2))
    shared = ar1(rng, 0.5, (1200, 1))
    record = np.exp(0.4 * shared) + 0.25 * ar1(rng, 0.5, (1200, 300))
    generator = fit(record, sites=sites, n_harmonics=0)
    assert len(weather_of(generator).modulation.coefficients) < 20
    assert_most_of_the_asymmetry(record, generator)


def test_persistence_and_coherence_follow_the_season():
    rng = np.random.default_rng(4)
    winter = np.cos(2 * np.pi * np.arange(15 * YEAR) / 365.25)
    values = np.zeros((len(winter), N_SITES))
    for t, phase in enumerate(winter):
        persistence = 0.5 + 0.25 * phase
        share = 0.55 + 0.25 * phase
        shock = np.sqrt(share) * rng.normal() + np.sqrt(1 - share) * rng.normal(size=N_SITES)
        values[t] = persistence * values[t - 1] + np.sqrt(1 - persistence**2) * shock

    def by_season(field):
        found = []
        for season in (np.flatnonzero(winter > 0.7), np.flatnonzero(winter < -0.7)):
            found.append(np.corrcoef(field[season].ravel(), field[season - 1].ravel())[0, 1])
            found.append(np.corrcoef(field[season].T).mean())
        return np.array(found)

    assert_among_runs(by_season, values, fit(dated(values)).sample(30))
    with pytest.raises(AssertionError):
        assert_among_runs(by_season, values, fit(dated(values), **BARE).sample(30))


def test_a_strong_daily_cycle_lasts_for_days():
    rng = np.random.default_rng(5)
    n_times = 24 * 300
    shared, local = shared_and_local(rng, 0.9, n_times)
    cycle = np.cos(2 * np.pi * np.arange(n_times) / 24)[:, None]
    record = dated(shared + 0.3 * local + ar1(rng, 0.99, (n_times, 1)) * cycle, "h")

    def autocorrelations(values):
        area = values.mean(axis=1)
        return np.array([np.corrcoef(area[lag:], area[:-lag])[0, 1] for lag in (12, 24, 36)])

    assert_among_runs(autocorrelations, record, fit(record).sample(30))
    with pytest.raises(AssertionError):
        assert_among_runs(autocorrelations, record, fit(record, **BARE).sample(30))


def test_variables_keep_a_correlation_that_differs_by_time_scale():
    rng = np.random.default_rng(8)
    shape = (12 * YEAR, N_SITES)
    slow = ar1(rng, 0.97, shape)
    quick = ar1(rng, 0.2, shape)
    series = {"heat": slow + quick, "damp": slow - 0.6 * quick + 0.5 * ar1(rng, 0.2, shape)}
    record = xr.Dataset({name: (["time", "site"], values) for name, values in series.items()})

    def correlation(pair):
        return np.corrcoef(pair.reshape(2, -1))[0, 1]

    runs = fit(record).sample(20).to_dataarray().transpose("run", ...).to_numpy()
    found = [correlation(run) for run in runs]
    harmless = 0.02
    error = np.mean(found) - correlation(record.to_dataarray().to_numpy())
    assert abs(error) < harmless + 3 * np.std(found)


@pytest.mark.filterwarnings("ignore")
def test_runs_from_a_random_walk_stay_bounded():
    steps = np.random.default_rng(6).standard_t(4, (6000, N_SITES))
    walk = np.cumsum(steps + np.cumsum(steps, axis=0) / 300, axis=0)
    generator = fit(walk, trend=False, calibrate=False, n_harmonics=0)
    generator._autoregression.limits.anomalies = None
    run = generator.sample(1, times=100_000)[0]
    assert np.abs(run - walk.mean(axis=0)).max() < 20 * np.ptp(walk, axis=0).max()


@pytest.mark.parametrize("name", ["memory", "modulate"])
def test_a_stage_is_switched_by_a_boolean(name):
    with pytest.raises(ValueError, match=name):
        fit(np.random.default_rng(0).random((50, N_SITES)), **{name: "yes"})
