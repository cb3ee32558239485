"""Which rows are one station, and what a new place learns from the stations' levels."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from estimators import IN_TIME, quick
from numpy.testing import assert_allclose

from skewspatial import load, save
from skewspatial.kernels import Exponential

pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning"),
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning"),
]


def count_stations(model):
    return len((model._panel if hasattr(model, "_panel") else model._sample.layout).roster)


@pytest.fixture(params=IN_TIME)
def make(request):
    own = {"site_effects": True} if "site_effects" in request.param().get_params() else {}
    own |= {"skew": "none"} if "skew" in request.param().get_params() else {}
    return lambda **options: quick(request.param, **own | {"metric": "lonlat"} | options)


def table(n_stations=10, n_times=15, slope=0.0, own_std=3.0):
    """Return a table with names, and values with a level that has a `slope` in latitude."""
    rng = np.random.default_rng(0)
    places = rng.uniform([5, 50], [8, 53], (n_stations, 2))
    root = np.linalg.cholesky(Exponential(2.0)(places) + 0.05 * np.eye(n_stations))
    levels = slope * places[:, 1] + own_std * rng.standard_normal(n_stations)
    y = levels + rng.standard_normal((n_times, n_stations)) @ root.T
    time, station = np.divmod(np.arange(y.size), n_stations)
    X = pd.DataFrame({"time": time, "lon": places[station, 0], "lat": places[station, 1]})
    return X, y.ravel(), np.array([f"S{k}" for k in station])


ROUNDINGS = [np.float32, lambda degrees: degrees.round(4), lambda degrees: degrees.round(5)]


def rounded(X, rounding, rows=slice(None)):
    X = X.copy()
    X.loc[rows, ["lon", "lat"]] = rounding(X.loc[rows, ["lon", "lat"]].to_numpy())
    return X


def test_coordinates_of_any_precision_find_their_station(make):
    X, y, _ = table()
    model = make().fit(X[:-10], y[:-10])
    expected = model.predict(X, True)
    for rounding in ROUNDINGS:
        assert_allclose(model.predict(rounded(X, rounding), True), expected)
        mixed = rounded(X, rounding, X.time % 4 == 1)
        found = make().fit(mixed[:-10], y[:-10]).predict(X, True)
        assert_allclose(found, expected, atol=0.3 if hasattr(model, "traces") else 1e-3)


def test_a_second_feed_with_rounded_coordinates_counts_once(make):
    X, y, _ = table()
    both = pd.concat([X, rounded(X, ROUNDINGS[1])])
    with pytest.warns(UserWarning, match="150 row"):
        model = make().fit(both, np.tile(y, 2))
    assert count_stations(model) == 10
    assert "150 rows" in model.summary()


def test_near_stations_that_report_side_by_side_stay_apart(make):
    X, y, names = table()
    X.loc[names == "S1", ["lon", "lat"]] = X.loc[0, ["lon", "lat"]].to_numpy() + 3e-5
    assert count_stations(make().fit(X, y)) == 10


def test_names_settle_stations_at_one_place(make, tmp_path):
    X, y, names = table()
    X.loc[names == "S1", ["lon", "lat"]] = X.loc[0, ["lon", "lat"]].to_numpy()
    y[names == "S1"] = y[names == "S0"] + 8 + np.random.default_rng(0).normal(0, 0.3, 15)
    X["name"] = names
    save(make(station="name").fit(X[:-10], y[:-10]), tmp_path / "model")
    model = load(tmp_path / "model")
    (first, second), std = model.predict(X[-10:-8], True)
    assert second - first == pytest.approx(8, abs=1.5)
    _, as_new = model.predict(X[-10:-8].assign(name="new"), True)
    assert np.all(as_new > std)


def test_a_named_station_may_move(make):
    X, y, names = table()
    X["name"] = [int(name[1:]) for name in names]
    expected = make(station="name").fit(X, y)
    moved = X.assign(lon=X.lon + 0.02 * ((X.name == 3) & (X.time > 10)))
    model = make(station="name").fit(moved, y)
    tolerance = 0.3 if hasattr(model, "traces") else 1e-3
    assert_allclose(model.predict(moved), expected.predict(X), atol=tolerance)
    assert_allclose(model.predict(X.astype({"name": str})), model.predict(X))
    with pytest.warns(UserWarning, match=r"\['3'\].*new name"):
        model.predict(X.assign(lon=X.lon + 2 * (X.name == 3)))


def test_new_rows_need_no_names(make):
    X, y, names = table()
    named = X.assign(name=names)[["time", "name", "lon", "lat"]]
    model = make(station="name").fit(named, y)
    polars = pl.DataFrame({name: X[name].to_numpy() for name in X})
    for unnamed in (X, polars, named.assign(name=None)):
        assert_allclose(model.predict(unnamed), model.predict(named))
    array = named.assign(name=np.arange(150) % 10).to_numpy()
    model = make(time=0, station=1).fit(array, y)
    assert_allclose(model.predict(X.to_numpy()), model.predict(array))


def test_bad_names_are_refused(make):
    X, y, names = table()
    with pytest.raises(ValueError, match="Row 4 has a value but no name"):
        make(station="name").fit(X.assign(name=np.where(X.index == 4, None, names)), y)
    with pytest.raises(ValueError, match=r"'name'.*`station`"):
        make().fit(X.assign(name=names), y)
    with pytest.raises(ValueError, match="not the time"):
        make(station="time").fit(X, y)


def test_a_new_place_has_the_level_of_its_neighbours(make):
    X, y, names = table(n_stations=30, slope=5.0, own_std=0.3)
    is_new = np.isin(names, [f"S{k}" for k in range(0, 30, 5)])
    mean, std = make().fit(X[~is_new], y[~is_new]).predict(X[is_new], True)
    errors = mean - y[is_new]
    assert np.sqrt(np.mean(errors**2)) < 0.3 * y.std()
    assert np.mean(np.abs(errors) < 2 * std) > 0.85
