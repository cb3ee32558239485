"""Folds keep stations and steps whole, in whatever form the table comes."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from skewspatial.model_selection import ForwardTimeSplit, SpatialBlockKFold

pytestmark = pytest.mark.filterwarnings("error")

N_STATIONS, N_TIMES = 30, 24
RNG = np.random.default_rng(0)
STEP, STATION = np.divmod(np.arange(N_STATIONS * N_TIMES), N_STATIONS)
X, Y = RNG.uniform(0, 10, (N_STATIONS, 2))[STATION].T
COVARIATE = RNG.normal(0, 50, len(STEP))
NAMES = np.char.add("NL", STATION.astype(str))
DATES = np.datetime64("2020-01-01T00:00", "ms") + STEP * np.timedelta64(1, "h")


def folds_of(splitter, table):
    fold = np.full(len(table), -1)
    for number, (train, test) in enumerate(splitter.split(table)):
        assert not np.intersect1d(train, test).size
        fold[test] = number
    return fold


def is_whole(fold, groups):
    return pd.Series(fold).groupby(groups).nunique().max() == 1


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (pd.DataFrame({"time": STEP, "x": X, "y": Y}), {}),
        (pd.DataFrame({"day": STEP, "Easting": X, "Northing": Y, "wind": COVARIATE}), {}),
        (pd.DataFrame({"when": DATES, "name": NAMES, "a": X, "b": Y, "c": COVARIATE}), {}),
        (pl.DataFrame({"when": DATES, "name": NAMES, "a": X, "b": Y}), {}),
        (pd.DataFrame({"id": STATION**2, "t": STEP, "a": X, "b": Y}), {"station": "id"}),
        (np.column_stack([STEP, X, Y]), {}),
        (np.column_stack([X, COVARIATE, STATION, Y, 2000 + STEP / 12]), {}),
        (np.column_stack([STEP**2, X, Y]), {"time": 0}),
    ],
)
def test_only_coordinates_make_the_blocks(table, options):
    expected = folds_of(SpatialBlockKFold(), np.column_stack([X, Y]))
    assert_array_equal(folds_of(SpatialBlockKFold(**options), table), expected)
    assert is_whole(expected, STATION)


def test_a_grid_without_names_asks_for_its_coordinates():
    table = np.column_stack([STEP, *np.divmod(STATION, 6)])
    with pytest.warns(UserWarning, match=r"\[0, 1, 2\].*Pass `coords`"):
        folds_of(SpatialBlockKFold(), table)
    assert is_whole(folds_of(SpatialBlockKFold(time=0), table), STATION)


ROUNDINGS = {"float32": np.float32, "four decimals": lambda values: values.round(4)}


@pytest.mark.parametrize("rounding", ROUNDINGS.values(), ids=ROUNDINGS)
@pytest.mark.parametrize("block_size", [None, 1 / 3])
def test_no_border_runs_between_a_stations_roundings(rounding, block_size):
    on_borders = np.column_stack(np.divmod(STATION, 6)) / 3
    table = np.where(STEP[:, None] % 2, on_borders, rounding(on_borders))
    assert is_whole(folds_of(SpatialBlockKFold(block_size=block_size), table), STATION)


@pytest.mark.parametrize("width", [0.02, 10])
def test_a_few_stations_across_the_date_line_stay_whole(width):
    few = STATION < 8  # too few for the usual number of blocks, so these become tiny
    lon = 180 + width * (X[few] / 10 - 0.5)
    lat = 50 + width * Y[few] / 10
    is_other_feed = STEP[few] % 2 == 1
    table = pd.DataFrame(
        {
            "time": STEP[few],
            "lon": np.where(is_other_feed, ((lon + 180) % 360 - 180).round(4), lon),
            "lat": np.where(is_other_feed, lat.round(4), lat),
        }
    )
    assert is_whole(folds_of(SpatialBlockKFold(metric="lonlat"), table), STATION[few])


def test_a_named_station_stays_whole_after_a_move():
    table = pd.DataFrame({"name": NAMES, "x": X + 0.5 * (STEP > 10), "y": Y})
    assert not is_whole(folds_of(SpatialBlockKFold(), table), STATION)
    table.loc[:5, "name"] = None
    assert is_whole(folds_of(SpatialBlockKFold(station="name"), table), STATION)


def test_a_dense_survey_is_not_one_station():
    fold = folds_of(SpatialBlockKFold(), np.linspace(0, 1, 30_000)[:, None])
    assert np.bincount(fold).min() > 5000


@pytest.mark.parametrize("minutes", [RNG.integers(-4, 5, len(STEP)), STATION % 7 - 3])
@pytest.mark.parametrize("options", [{}, {"step": "h"}, {"station": "name"}])
def test_stamps_off_their_step_are_one_time(minutes, options):
    times = DATES + minutes * np.timedelta64(1, "m")
    table = pd.DataFrame({"time": times, "name": NAMES, "x": X, "y": Y})
    folds = list(ForwardTimeSplit(3, test_size=1, gap=1, **options).split(table))
    for step, (train, test) in enumerate(folds, N_TIMES - 3):
        assert_array_equal(test, np.flatnonzero(step == STEP))
        assert_array_equal(train, np.flatnonzero(step - 1 > STEP))


def test_times_on_no_step_are_split_in_their_order():
    times = np.random.default_rng(1).lognormal(0, 4, (40, 1))
    for train, test in ForwardTimeSplit(3, time=0).split(times):
        assert times[train].max() < times[test].min()
    with pytest.raises(ValueError, match="step must be"):
        next(ForwardTimeSplit(time=0, step="soon").split(times))
