"""Awkward times, for every network estimator."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from estimators import NETWORKS, network, quick
from numpy.testing import assert_allclose

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


@pytest.fixture(params=NETWORKS)
def make(request):
    return lambda **options: quick(request.param, **{"time": "day", "coords": ["x", "y"]} | options)


def table():
    X, y = network(20, 5)
    return pd.DataFrame(X, columns=["day", "x", "y", "z"]), y


DAYS = pd.date_range("2021-03-20", periods=20)
MONTHS = pd.date_range("2021-01", periods=20, freq="ME")
TIMES = [
    DAYS,
    DAYS.as_unit("s"),
    DAYS.tz_localize("Europe/Rome"),
    DAYS.date,
    DAYS.to_period(),
    DAYS.strftime("%Y-%m-%d"),
    MONTHS,
    xr.date_range("2021-02-20", periods=20, calendar="360_day", use_cftime=True).to_numpy(),
]


def test_forms_of_time_and_row_order_do_not_matter(make):
    frame, y = table()
    expected = make().fit(frame, y).predict(frame, True)
    order = np.random.default_rng(0).permutation(100)
    for times in TIMES:
        dated = frame.assign(day=times[frame.day.astype(int)])
        assert_allclose(
            make().fit(dated.iloc[order], y[order]).predict(dated, True), expected, rtol=1e-3
        )


def test_absent_rows_are_gaps_on_the_right_steps(make):
    frame, y = table()
    y[(frame.day == 7) | ((frame.day > 12) & (frame.x == frame.x[0]))] = np.nan
    seen = ~np.isnan(y)
    assert_allclose(
        make().fit(frame[seen], y[seen]).predict(frame), make().fit(frame, y).predict(frame)
    )


def test_bad_tables_are_named(make):
    frame, y = table()
    cases = [
        (frame.assign(day=frame.day.replace(19, 3e6)), {}, "widest gap"),
        (frame.assign(day=frame.day.replace(19, np.nan)), {}, "'day' is NaN"),
        (
            frame.assign(day=[f"0{1 + k // 20}/0{1 + k % 9}/2020" for k in range(100)]),
            {},
            "ambiguous",
        ),
        (frame.assign(day=frame.day.replace(19, 18.37)), {}, "18.37"),
        (frame.iloc[[0, *range(99)]], {"nugget": 0}, r"Rows \[0, 1\]"),
        (frame, {"time": "date"}, "names the column 'date'"),
    ]
    for X, options, message in cases:
        with pytest.raises(ValueError, match=message):
            make(**options).fit(X, y)


def test_time_column_is_found_or_its_lack_is_reported(make):
    frame, y = table()
    expected, dated = make().fit(frame, y).nugget_, frame.assign(day=DAYS.repeat(5))
    for X in (dated, frame.rename(columns={"day": "Time"})):
        assert make(time=None).fit(X, y).nugget_ == pytest.approx(expected)
    with pytest.raises(ValueError, match=r"\['day', 'end'\]"):
        make(time=None).fit(dated.assign(end=dated.day), y)
    with pytest.warns(UserWarning, match="from one time"):
        make(time=None).fit(frame[:20], y[:20])
