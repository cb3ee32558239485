"""Awkward times, for every network estimator."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from estimators import NETWORKS, hasty, network, quick
from numpy.testing import assert_allclose

from skewspatial import SeparableKriging, StateSpaceKriging, load, save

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
    MONTHS.strftime("%Y%m").astype(int),
    xr.date_range("2021-02-20", periods=20, calendar="360_day", use_cftime=True).to_numpy(),
]


def test_forms_of_time_and_row_order_do_not_matter(make):
    frame, y = table()
    expected = hasty(make()).fit(frame, y).predict(frame, True)
    order = np.random.default_rng(0).permutation(100)
    for times in TIMES:
        dated = frame.assign(day=times[frame.day.astype(int)])
        assert_allclose(
            hasty(make()).fit(dated.iloc[order], y[order]).predict(dated, True), expected, rtol=1e-3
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


HOURS = pd.date_range("2021-03-20", periods=20, freq="h")


def test_stamps_a_little_off_give_the_same_fit_and_the_summary_says_so(make, tmp_path):
    frame, y = table()
    exact = frame.assign(day=HOURS.repeat(5))
    late = exact.assign(day=exact.day + pd.to_timedelta(np.tile([0, 1, 2, 3, -4], 20), "min"))
    clean = make().fit(exact, y)
    assert "put on" not in clean.summary()
    assert_allclose(clean.predict(late), clean.predict(exact))
    for step in (None, "h", pd.Timedelta(hours=1), pd.offsets.Hour()):
        save(make(step=step).fit(late, y), tmp_path / "model")
        model = load(tmp_path / "model")
        assert model.step == step
        assert_allclose(model.predict(late), clean.predict(exact))
        assert "80 times were put on the step of 1 h, from up to 4 min away" in model.summary()


def test_zones_must_agree(make):
    frame, y = table()
    naive = frame.assign(day=HOURS.repeat(5))
    zoned = naive.assign(day=naive.day.dt.tz_localize("America/Denver"))
    for fitted, asked in [(naive, zoned), (zoned, naive)]:
        with pytest.raises(ValueError, match=r"'day'.*zone America/Denver"):
            make().fit(fitted, y).predict(asked)


def test_a_step_far_finer_than_the_gaps_warns(make):
    frame, y = table()
    offsets = np.random.default_rng(0).integers(0, 300, 20)
    stamps = pd.Timestamp("2021-01-01") + pd.to_timedelta(60 * np.arange(20) + offsets, "min")
    with pytest.warns(UserWarning, match="step is 1 min, with mostly gaps"):
        make()._lay_out(frame.assign(day=stamps.repeat(5)), y)


@pytest.mark.parametrize("gap", [2, 3, 6])
@pytest.mark.parametrize("kind", [StateSpaceKriging, SeparableKriging])
def test_persistence_is_no_artefact_of_the_schedule(kind, gap):
    X, y = network(60, 8, lost=0)
    regular = kind(time=0, coords=[1, 2]).fit(X, y)
    X[:, 0] *= gap
    make_up = X[80] + [1, 0, 0, 0]
    for options, x, values in [
        ({"step": 1}, X, y),
        ({}, np.vstack([X, make_up]), np.append(y, y[80] - 1)),
    ]:
        model = kind(time=0, coords=[1, 2], **options).fit(x, values)
        name = "persistence" if kind is SeparableKriging else "transition[0,0]"
        assert model.estimates()[name] ** gap == pytest.approx(regular.estimates()[name], abs=0.05)
        assert model.estimates()[name] > 0


def test_drifting_platforms_are_refused_before_they_take_the_memory(make):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.random((110_000, 2)), columns=["x", "y"])
    with pytest.raises(ValueError, match=r"[0-9,]{7} stations.*SpaceTimeKriging"):
        make().fit(frame.assign(day=np.arange(110_000) % 50), frame.x)
