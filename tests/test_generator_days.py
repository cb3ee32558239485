"""The daily cycle of hourly records, and its change through the year."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy.signal import lfilter

from skewspatial import SeasonalVAR, StochasticGenerator
from skewspatial.persistence import load, save

N_SITES = 3
PERSISTENCE = 0.8


def hours(n_days):
    return pd.date_range("2001-01-01", periods=24 * n_days, freq="h")


def noise(times, seed=0):
    shocks = np.random.default_rng(seed).standard_normal((len(times), N_SITES))
    return lfilter([np.sqrt(1 - PERSISTENCE**2)], [1, -PERSISTENCE], shocks, axis=0)


def daylight(times):
    """Return a bump at noon, which is high and wide in summer and nearly absent in winter."""
    summer = -np.cos(2 * np.pi * times.day_of_year.to_numpy() / 365.25)
    height = 0.7 * summer - np.cos(2 * np.pi * times.hour.to_numpy() / 24)
    return np.maximum(height, 0)[:, None]


def climate_of(model):
    return model._autoregression.climate


def moments(model, n_steps):
    """Return the mean and the scale that a model without a warp gives each time and site."""
    steps = np.arange(n_steps)
    zeros = np.zeros((n_steps, N_SITES))
    mean = climate_of(model).to_field(zeros, steps, np.float64)
    return mean, climate_of(model).to_field(zeros + 1, steps, np.float64) - mean


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.fixture(scope="module")
def sunny():
    times = hours(3 * 365)
    mean = 5 * daylight(times)
    scale = np.exp(0.4 * daylight(times))
    return pd.DataFrame(mean + scale * noise(times), times), mean, scale


def test_the_day_follows_the_season_in_mean_and_scale(sunny):
    record, mean, scale = sunny
    fitted_mean, fitted_scale = moments(SeasonalVAR(warp=None).fit(record), len(record))
    # A hundred coefficients have at most this error, if each sees the noise's largest spectrum.
    error = np.sqrt(100 / len(record) * (1 + PERSISTENCE) / (1 - PERSISTENCE))
    assert rms((fitted_mean - mean) / scale) < error
    assert rms(np.log(fitted_scale / scale)) < error / 2


@pytest.mark.parametrize("n_days", [3, 20, 200, 400])
def test_noise_gets_few_harmonics_of_the_day(n_days):
    counts = []
    for seed in range(5):
        record = pd.DataFrame(noise(hours(n_days), seed), hours(n_days))
        daily = climate_of(SeasonalVAR().fit(record)).cycles.daily
        counts.append(len(daily) + sum(daily))
    assert np.median(counts) <= 2


def test_a_site_that_is_read_every_third_hour_keeps_the_cycle_between(sunny):
    record, mean, scale = sunny
    record = record[: 24 * 400].copy()
    is_unread = record.index.hour % 3 > 0
    record.loc[is_unread, 0] = np.nan
    fitted_mean, _ = moments(SeasonalVAR(warp=None).fit(record), len(record))
    errors = (fitted_mean - mean[: len(record)]) / scale[: len(record)]
    assert rms(errors[is_unread, 0]) < 2 * rms(errors[:, 1:])


def test_no_harmonics_of_the_year_leave_one_day_for_all_seasons(sunny):
    model = SeasonalVAR(n_harmonics=0).fit(sunny[0][: 24 * 400])
    assert not any(climate_of(model).cycles.daily)


def test_a_rich_day_is_saved(sunny, tmp_path):
    generator = StochasticGenerator(calibrate=False, random_state=0).fit(sunny[0][: 24 * 400])
    save(generator, tmp_path / "model")
    assert_array_equal(load(tmp_path / "model").sample(times=50), generator.sample(times=50))
