import datetime as dt

import cftime
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from skewspatial._inputs.timeaxis import TimeAxis
from skewspatial._inputs.times import read_times

STEPS = np.random.default_rng(0).permutation(np.delete(np.arange(60), [3, 4, 40]))
DAYS = pd.date_range("2020-03-01", periods=60)


def steps_of(values):
    times = read_times(values)
    return TimeAxis.fit(times).steps(times)


def model_dates(calendar, hours=24):
    return cftime.num2date(np.arange(60) * hours, "hours since 0850-02-01", calendar)


FORMS = {
    "integers": np.arange(60) * 5 + 100,
    "decimal years": 1990 + np.arange(60) / 12,
    "days": DAYS.to_numpy().astype("M8[D]"),
    "nanoseconds": DAYS.as_unit("ns"),
    "clock change": DAYS.tz_localize("Europe/Dublin"),
    "UTC days shown locally": DAYS.tz_localize("UTC").tz_convert("Europe/Dublin"),
    "hours over a clock change": pd.date_range("2020-10-24", periods=60, freq="h", tz="CET"),
    "dates": DAYS.date,
    "periods": DAYS.to_period("D"),
    "monthly periods": pd.period_range("2001-01", periods=60, freq="M"),
    "month starts": pd.date_range("2001-01-01", periods=60, freq="MS"),
    "month ends": pd.date_range("2001-01-01", periods=60, freq="ME"),
    "quarters": pd.date_range("2001-01-01", periods=60, freq="QS"),
    "every four weeks": pd.date_range("2001-01-01", periods=60, freq="28D"),
    "ISO": DAYS.strftime("%Y-%m-%d"),
    "ISO months": pd.date_range("2001-01-01", periods=60, freq="MS").strftime("%Y-%m"),
    "day first": DAYS.strftime("%d/%m/%Y"),
    "month first": DAYS.strftime("%m/%d/%Y"),
    "month names": DAYS.strftime("%d %b %Y"),
    "no leap": model_dates("noleap"),
    "360 days": model_dates("360_day"),
    "360-day months": model_dates("360_day", 720),
    "model hours": model_dates("noleap", 6),
    "polars": pl.Series(DAYS.to_numpy()).dt.replace_time_zone("Europe/Dublin"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_steps(form):
    assert_array_equal(steps_of(FORMS[form][STEPS]), STEPS)


@pytest.mark.parametrize("form", ["days", "month ends", "month starts", "no leap", "integers"])
def test_labels_continue_the_series(form):
    axis = TimeAxis.fit(read_times(FORMS[form][:30]))
    assert_array_equal(axis.labels(np.arange(60)), np.asarray(FORMS[form]))


@pytest.mark.parametrize(
    ("form", "year", "day"),
    [("days", 365.2425, None), ("month ends", 12, None), ("model hours", 1460, 4)],
)
def test_cycle_lengths(form, year, day):
    axis = TimeAxis.fit(read_times(FORMS[form]))
    assert (axis.steps_per_year, axis.steps_per_day) == (pytest.approx(year), day)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["03/04/2020", "04/04/2020", "05/04/2020"], "ambiguous"),
        (["13/04/2020", "04/14/2020"], "No single date format"),
        ([*DAYS, pd.Timestamp("2200-03-05")], "widest gap.*2200-03-05"),
        ([*DAYS, pd.NaT], "Row 60.*missing"),
        ([DAYS[0], 3], "mixes kinds"),
        (
            DAYS + pd.to_timedelta(np.random.default_rng(0).uniform(0, 9, 60), "D"),
            "SpaceTimeKriging",
        ),
        ([*DAYS.strftime("%Y%m%d").astype(int), 20200431], "20200431 is none"),
        (DAYS.strftime("%y%m%d").astype(int), "without a century"),
        (DAYS.strftime("%Y%m%d").astype(np.float32), "lost their last digits"),
        (np.ma.masked_equal(np.arange(9), 4), "Row 4.*missing"),
        ([cftime.datetime(2000, 1, k, calendar="") for k in (1, 2)], "calendar '' .* not known"),
        (np.random.default_rng(0).uniform(0, 100, 50), "off the regular step"),
    ],
)
def test_bad_times(values, message):
    with pytest.raises(ValueError, match=message):
        steps_of(values)


def long_table(stamps, offsets):
    """Return the times and the series of stations whose stamps are late by `offsets`."""
    offsets = np.broadcast_to(offsets, (len(stamps), np.shape(offsets)[-1]))
    times = stamps.to_numpy()[:, None] + offsets
    return read_times(times.ravel()), np.indices(times.shape)[1].ravel()


def minutes(values):
    return np.asarray(values).astype("m8[m]")


HOURS = pd.date_range("2020-03-01", periods=60, freq="h")
RANDOM = np.random.default_rng(0).random((60, 5))
OFF_STEP = {
    "each station late": (HOURS, minutes([0, 1, 2, 3, 4])),
    "either side of the hour": (HOURS, minutes(16 * RANDOM - 8)),
    "airports": (HOURS, minutes([-9, -7, -6, -4, 0])),
    "anywhere in the hour": (HOURS, minutes(60 * RANDOM)),
    "seconds": (pd.date_range("2020", periods=60, freq="10min"), (40 * RANDOM).astype("m8[s]")),
    "office hours": (DAYS, minutes(360 + 780 * RANDOM)),
    "any hour of the day": (DAYS, minutes(1440 * RANDOM)),
    "about midnight": (DAYS, minutes(120 * RANDOM - 60)),
    "one day in six": (pd.date_range("2020", periods=60, freq="6D"), minutes(480 + 200 * RANDOM)),
    "mid-month": (FORMS["month starts"], (10 + 10 * RANDOM).astype("m8[D]")),
    "any day of the month": (FORMS["month starts"], (28 * RANDOM).astype("m8[D]")),
}


@pytest.mark.parametrize("case", OFF_STEP)
def test_stamps_are_put_on_their_step(case):
    times, series = long_table(*OFF_STEP[case])
    axis = TimeAxis.fit(times, series)
    assert_array_equal(axis.steps(times), np.arange(60).repeat(5))
    assert "put on the step" in axis.describe_moves(times)
    assert_array_equal(axis.steps(read_times(axis.labels(np.arange(90)))), np.arange(90))


@pytest.mark.parametrize("frequency", ["12h", "36h", "7h", "50min", "1min", "28D", "30D"])
def test_an_exact_step_is_left_alone(frequency):
    times, series = long_table(pd.date_range("2020-03-28", periods=8, freq=frequency), minutes([0]))
    axis = TimeAxis.fit(times, series)
    assert_array_equal(axis.steps(times), np.arange(8))
    assert not axis.describe_moves(times)


def test_schedules_share_their_common_step():
    schedules = [np.arange(0, 120, 6), np.arange(3, 120, 3), np.array([0, 6, 13, 18])]
    days = np.concatenate(schedules)
    series = np.repeat([0, 1, 2], [len(schedule) for schedule in schedules])
    for values in (days, np.datetime64("2020-01-01") + days.astype("m8[D]")):
        times = read_times(values)
        assert_array_equal(TimeAxis.fit(times, series).steps(times), days)


def test_seconds_as_numbers_may_be_a_little_off():
    seconds = 1_600_000_000 + 3600 * STEPS + np.random.default_rng(0).integers(0, 90, len(STEPS))
    assert_array_equal(steps_of(seconds), STEPS)


@pytest.mark.parametrize(
    ("values", "step", "expected"),
    [
        (HOURS, "D", np.arange(60) // 24),
        (HOURS, dt.timedelta(minutes=30), 2 * np.arange(60)),
        (HOURS, np.timedelta64(6, "h"), np.arange(60) // 6),
        (HOURS[::6], pd.offsets.Hour(3), 2 * np.arange(10)),
        (DAYS[::6], "1 day", 6 * np.arange(10)),
        (DAYS[[0, 6, 13, 18]], "6D", [0, 1, 2, 3]),
        (DAYS, "MS", np.arange(60) >= 31),
        (FORMS["month ends"][1:], "QE", np.arange(1, 60) // 3),
        (DAYS.tz_localize("Europe/Dublin"), "D", np.arange(60)),
        ([0, 1, 2.1, 2.9, 4], 1, [0, 1, 2, 3, 4]),
        ([200112, 200201], 1, [0, 89]),
    ],
)
def test_a_given_step_takes_every_time(values, step, expected):
    times = read_times(values)
    assert_array_equal(TimeAxis.fit(times, step=step).steps(times), expected)


@pytest.mark.parametrize("step", ["m", "soon", "0h", "1.5MS", -1, True, 6])
def test_bad_steps(step):
    with pytest.raises(ValueError, match="step must be"):
        TimeAxis.fit(read_times(DAYS), step=step)


@pytest.mark.parametrize("form", ["days", "month starts"])
@pytest.mark.parametrize("zone", ["UTC", "Europe/London", "America/Denver", "Asia/Tokyo"])
def test_new_times_may_be_in_another_zone(form, zone):
    fitted = pd.DatetimeIndex(FORMS[form]).tz_localize("Europe/Paris")
    axis = TimeAxis.fit(read_times(fitted))
    assert_array_equal(axis.steps(read_times(fitted.tz_convert(zone))), np.arange(60))


def test_counts_that_look_like_dates_stay_counts():
    axis = TimeAxis.fit(read_times(np.arange(200100, 200200)))
    assert_array_equal(axis.steps(read_times([200101, 200112])), [1, 12])


def test_the_standard_calendar_is_julian_before_1582():
    starts = [cftime.DatetimeGregorian(1580 + k // 12, 1 + k % 12, 1) for k in range(60)]
    axis = TimeAxis.fit(read_times(starts[:40]))
    assert_array_equal(axis.labels(np.arange(60)), starts)
    assert_array_equal(axis.steps(read_times(starts[50:])), np.arange(50, 60))


@pytest.mark.skipif(not hasattr(cftime, "DatetimeTAI"), reason="this cftime has no TAI")
def test_atomic_time_is_read():
    dates = cftime.num2date(STEPS, "days since 2016-12-01", "tai")
    assert_array_equal(steps_of(dates), STEPS)


def test_two_feeds_of_one_station_share_their_step():
    times, _ = long_table(DAYS, minutes([0, 2]))
    assert_array_equal(TimeAxis.fit(times).steps(times), np.arange(60).repeat(2))
