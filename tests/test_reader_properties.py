"""Any valid spelling of times or columns reads the same, and any other is refused by name."""

import datetime as dt

import cftime
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from skewspatial import StateSpaceKriging
from skewspatial._inputs.columns import Columns
from skewspatial._inputs.timeaxis import TimeAxis
from skewspatial._inputs.times import read_times

SEEDED = settings(max_examples=150, deadline=None, database=None)
NAME = "column 'when'"


def as_cftime(dates, calendar):
    return [cftime.datetime(*date.timetuple()[:6], calendar=calendar) for date in dates]


# Each takes a DatetimeIndex, and says which steps it can show.
SPELLINGS = {
    "index": (lambda t: t, "hDM"),
    "seconds": (lambda t: t.to_numpy().astype("M8[s]"), "hDM"),
    "nanoseconds": (lambda t: pd.Series(t.as_unit("ns")), "hDM"),
    "datetimes": (lambda t: list(t.to_pydatetime()), "hDM"),
    "polars": (lambda t: pl.Series(t.to_numpy("M8[us]")), "hDM"),
    "category": (lambda t: pd.Series(t, dtype="category"), "hDM"),
    "UTC": (lambda t: t.tz_localize("UTC"), "hDM"),
    "shown in Chicago": (lambda t: t.tz_localize("UTC").tz_convert("America/Chicago"), "hD"),
    "Paris": (lambda t: t.tz_localize("Europe/Paris"), "DM"),
    "ISO": (lambda t: t.strftime("%Y-%m-%dT%H:%M:%S"), "hDM"),
    "ISO with an offset": (lambda t: t.strftime("%Y-%m-%d %H:%M+05:30"), "hDM"),
    "bytes": (lambda t: np.array(t.strftime("%Y-%m-%d %H:%M").tolist(), "S"), "hDM"),
    "month names": (lambda t: t.strftime(" %d %b %Y "), "DM"),
    "dates": (lambda t: t.date, "DM"),
    "periods": (lambda t: t.to_period("D"), "DM"),
    "monthly periods": (lambda t: t.to_period("M"), "M"),
    "month ends": (lambda t: t + pd.offsets.MonthEnd(0), "M"),
    "YYYYMM": (lambda t: t.strftime("%Y%m").astype(int), "M"),
    "YYYYMM as text": (lambda t: t.strftime("%Y%m"), "M"),
    "YYYYDDD": (lambda t: t.strftime("%Y%j").astype(int), "DM"),
    "YYYYMMDD": (lambda t: pd.array(t.strftime("%Y%m%d").astype(int), "Int64"), "DM"),
    "YYYYMMDD as floats": (lambda t: t.strftime("%Y%m%d").astype(float), "DM"),
    "YYYYMMDDHH": (lambda t: t.strftime("%Y%m%d%H").astype(int), "hDM"),
    "hours 1 to 24": (lambda t: t.strftime("%Y%m%d%H").astype(int) + 1, "h"),
    "YYYYMMDDHHMM": (lambda t: t.strftime("%Y%m%d%H%M").astype(int).astype(object), "hDM"),
    "durations": (lambda t: t - t.min(), "hD"),
    "cftime": (lambda t: as_cftime(t, "standard"), "hDM"),
    "proleptic": (lambda t: as_cftime(t, "proleptic_gregorian"), "hDM"),
}


@st.composite
def series(draw):
    """Draw a kind of step, and shuffled steps with gaps and repeats that begin 0, 1."""
    unit = draw(st.sampled_from("hDM"))
    later = draw(st.lists(st.integers(0, 40), min_size=1, max_size=25))
    steps = np.array(draw(st.permutations([0, 1, *later])))
    start = pd.Timestamp(draw(st.dates(dt.date(1985, 1, 1), dt.date(2030, 1, 1))))
    if unit == "M":
        return unit, steps, pd.date_range(start, periods=41, freq="MS")[steps]
    return unit, steps, pd.date_range(start, periods=41, freq=unit)[steps]


@seed(0)
@settings(SEEDED, max_examples=50)  # each tries all the spellings
@given(series())
def test_every_spelling_gives_the_same_axis(drawn):
    unit, steps, dates = drawn
    for name, (spell, units) in SPELLINGS.items():
        if unit in units:
            times = read_times(spell(dates), NAME)
            assert_array_equal(TimeAxis.fit(times).steps(times), steps, err_msg=name)


NO_TIMES = [None, np.nan, np.inf, pd.NaT, pd.NA, "", "soon", "2020-02-30", 1j, True, (1, 2), {}]
KINDS = {
    "date": lambda k: dt.datetime(2020, 1, 1) + dt.timedelta(k),
    "zoned": lambda k: dt.datetime(2020, 1, 1, tzinfo=dt.UTC) + dt.timedelta(k),
    "text": lambda k: f"2020-01-{k + 1:02}",
    "count": int,
    "duration": dt.timedelta,
    "no leap": lambda k: cftime.DatetimeNoLeap(2020, 1, 1 + k),
    "360 days": lambda k: cftime.Datetime360Day(2020, 1, 1 + k),
}


@seed(0)
@SEEDED
@given(st.sampled_from(list(KINDS)), st.integers(0, 9), st.data())
def test_one_foreign_item_is_refused_by_the_name_of_its_column(kind, row, data):
    others = [make(row) for name, make in KINDS.items() if name != kind]
    items = np.fromiter(map(KINDS[kind], range(10)), object)
    items[row] = data.draw(st.sampled_from(NO_TIMES + others))
    with pytest.raises(ValueError, match=NAME):
        read_times(items, NAME)


@seed(0)
@SEEDED
@given(
    st.lists(st.integers(), min_size=1)
    | st.lists(st.floats(), min_size=1)
    | st.lists(st.text("0123456789-/:T. "), min_size=1)
    | st.lists(st.datetimes(), min_size=1)
)
def test_any_column_is_placed_in_order_or_refused_by_name(items):
    try:
        times = read_times(np.fromiter(items, object), NAME)
        steps = TimeAxis.fit(times).steps(times)
    except ValueError as error:
        message = str(error)
    else:
        message = NAME
        assert steps.min() == 0
        assert np.all(np.diff(steps[np.argsort(times.clock)]) >= 0)
    assert NAME in message


TABLE = pd.DataFrame(np.random.default_rng(0).integers(1, 99, (12, 3)), columns=["e", "n", "z"])
TABLE["when"] = np.arange(12) % 4
TABLE["id"] = np.arange(12) % 3
Y = np.arange(12.0)


def read(X, **roles):
    _, rows, _ = Columns.fit(StateSpaceKriging(**roles), X, Y)
    return rows


@seed(0)
@SEEDED
@given(
    st.permutations(list(TABLE)),
    st.sampled_from(["int8", "uint64", "float32", "float64", "Int64", "Float32", "object"]),
    st.sampled_from(["pandas", "polars", "array", "list"]),
    st.sampled_from(["name", "position", "from the end"]),
)
def test_every_spelling_of_the_columns_gives_the_same_rows(order, dtype, container, key):
    X = TABLE[order].astype(dtype)
    plain = X.to_numpy(dtype.lower())
    X = {
        "pandas": X,
        "polars": pl.DataFrame({name: X[name].to_list() for name in order}),
        "array": plain,
        "list": plain.tolist(),
    }[container]

    def point_at(name):
        if key == "name" and container in ("pandas", "polars"):
            return name
        return order.index(name) - (len(order) if key == "from the end" else 0)

    coords = [point_at("e"), point_at("n")]
    found = read(X, time=point_at("when"), coords=coords, station=point_at("id"))
    expected = read(TABLE, time="when", coords=["e", "n"], station="id")
    assert_allclose(found.points, expected.points)
    assert_allclose(found.design, expected.design)
    assert_array_equal(found.times.clock, expected.times.clock)
    assert_array_equal(found.names, expected.names)


NO_NUMBERS = [None, np.nan, -np.inf, pd.NA, "3", "n/a", b"3", 1j, (1,), {}, dt.date(2020, 1, 1)]


@seed(0)
@SEEDED
@given(st.sampled_from(["e", "n", "z"]), st.integers(0, 11), st.sampled_from(NO_NUMBERS))
def test_a_cell_that_is_no_number_is_refused_by_the_name_of_its_column(name, row, item):
    cells = TABLE[name].to_numpy(object)
    cells[row] = item
    with pytest.raises(ValueError, match=f"Column '{name}'"):
        read(TABLE.assign(**{name: cells}), time="when", coords=["e", "n"], station="id")
