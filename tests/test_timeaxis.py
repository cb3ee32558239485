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
        (np.random.default_rng(0).uniform(0, 100, 50), "off the regular step"),
    ],
)
def test_bad_times(values, message):
    with pytest.raises(ValueError, match=message):
        steps_of(values)
