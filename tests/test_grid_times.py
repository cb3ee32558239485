"""Maps and polygon means over several times."""

import tracemalloc

import cftime
import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from estimators import IN_TIME, network, quick
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import make_pipeline
from test_grids import UTM, cells, points

import skewspatial as ss
from skewspatial.grids import _raster, flatten, predict_grid, predict_polygons

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
X, Y = network(6, 7)
STEP = X[:, 0].astype(int)
DAYS = pd.date_range("2020-01-01", periods=9)
WANTED = DAYS[[7, 2, 3]]
AXES = {"time": DAYS, "y": [0.9, 0.7, 0.5, 0.3], "x": [0.1, 0.3, 0.5, 0.7, 0.9]}
HEIGHT = xr.DataArray(np.random.default_rng(0).normal(size=(9, 4, 5)), AXES).rio.write_crs(UTM)
HEIGHT[2, 0, :2] = HEIGHT[3] = np.nan


def fitted(times=DAYS, kind=ss.StateSpaceKriging, **options):
    table = points(*X[:, 1:3].T, day=times[STEP], height=X[:, 3])
    return quick(kind, time="day", **options).fit(table, Y)


@pytest.fixture(scope="module")
def model():
    return fitted()


@pytest.mark.parametrize("batch", [10, 64])
@pytest.mark.parametrize("kind", IN_TIME)
def test_each_time_is_predicted_with_its_own_layer(kind, batch, monkeypatch):
    monkeypatch.setattr(_raster, "_CELLS_PER_BATCH", batch)
    model = fitted(kind=kind)
    height = HEIGHT.transpose("x", "time", "y")
    grid = predict_grid(model, covariates={"height": height}, quantiles=[0.9], times=WANTED)
    assert grid["quantile"].dims == ("probability", "time", "y", "x")
    assert_array_equal(grid.time, WANTED)
    assert_array_equal(grid["mean"].isnull(), HEIGHT.sel(time=WANTED).isnull())
    for day in WANTED[:2]:
        table = cells(grid).assign(day=day, height=HEIGHT.sel(time=day).values.ravel()).dropna()
        found = grid["quantile"].sel(time=day).values.ravel()[table.index]
        assert_allclose(found, model.predict_distribution(table).ppf(0.9), rtol=1e-5)


def test_covariates_may_vary_in_time_or_in_space_alone(model):
    in_time, in_space = HEIGHT[:, 1, 1].drop_vars(["x", "y"]).fillna(0), HEIGHT[0].drop_vars("time")
    for given, same in [
        (in_time, in_time),
        (in_time.to_series(), in_time),
        (in_space, in_space),
        (2, 2),
    ]:
        whole = (xr.zeros_like(HEIGHT) + same).rio.write_crs(UTM)
        found, expected = (
            predict_grid(model, in_space, None, {"height": one}, times=WANTED)
            for one in (given, whole)
        )
        xr.testing.assert_identical(found, expected)


def test_covariates_bring_their_times(model):
    expected = predict_grid(model, covariates={"height": HEIGHT}, times=DAYS)
    for covariates in [
        {"height": HEIGHT},
        {"height": HEIGHT, "day": DAYS},
        HEIGHT.rename(time="day").to_dataset(name="height"),
        HEIGHT.rename(time="valid").to_dataset(name="height"),
    ]:
        xr.testing.assert_identical(predict_grid(model, covariates=covariates), expected)


NO_LEAP = np.array([cftime.DatetimeNoLeap(2020, 1, day) for day in range(1, 10)])
TIMES = {
    "dates": (DAYS, DAYS),
    "strings": (DAYS.strftime("%Y-%m-%d"), DAYS),
    "zoned": (DAYS.tz_localize("CET"), DAYS - pd.Timedelta("1h")),
    "numbers": (np.arange(9) / 2, np.arange(9) / 2),
    "no leap": (NO_LEAP, NO_LEAP),
}


@pytest.mark.parametrize("name", TIMES)
def test_any_kind_of_time_reaches_netcdf(name, model, tmp_path):
    times, stored = TIMES[name]
    covariates = {"height": HEIGHT.assign_coords(time=stored)}
    grid = predict_grid(fitted(times), covariates=covariates, thresholds=[5], times=times[6:])
    grid.to_netcdf(tmp_path / "maps.nc")
    expected = predict_grid(model, covariates={"height": HEIGHT[6:]}, thresholds=[5])
    with xr.open_dataset(tmp_path / "maps.nc", decode_coords="all") as file:
        assert_array_equal(file.time, stored[6:])
        assert_allclose(file["exceedance"], expected["exceedance"], rtol=1e-6)
        assert (file.rio.crs, file.rio.transform()) == (UTM, grid.rio.transform())
    assert flatten(grid)["exceedance_5"].dims == ("time", "y", "x")


def test_a_column_that_cannot_be_traced_is_named():
    direct = ss.StateSpaceKriging(time=0).fit(X[:, :3], Y)
    expected = predict_grid(direct, spacing=0.3, times=[1, 8])
    mover = ColumnTransformer([("time", "passthrough", [2])], remainder="passthrough")
    pipeline = make_pipeline(mover, ss.StateSpaceKriging(time=0)).fit(X[:, [1, 2, 0]], Y)
    with pytest.raises(ValueError, match=r"times=\{name"):
        predict_grid(pipeline, expected["mean"], times=[1, 8])
    found = predict_grid(pipeline, expected["mean"], times={2: [1, 8]})
    assert_allclose(found["mean"], expected["mean"])


@pytest.mark.parametrize(
    ("height", "times", "message"),
    [
        (HEIGHT[:5], WANTED, "'height' has no value at the times 2020-01-08"),
        (HEIGHT[[2, 2, 3, 7]], WANTED, "some times twice"),
        (HEIGHT.drop_vars("time"), WANTED, "no coordinate along 'time'"),
        (HEIGHT.expand_dims(band=2), WANTED, "several layers"),
        (0, DAYS[[1, 1]], "distinct"),
        (0, [], "non-empty"),
        (0, {"date": DAYS}, "must name one of"),
        (0, [1, 2], "are numbers"),
    ],
)
def test_bad_times_are_named(model, height, times, message):
    with pytest.raises(ValueError, match=message):
        predict_grid(model, spacing=0.3, covariates={"height": height}, times=times)


def test_the_time_is_given_once(model):
    with pytest.raises(ValueError, match="Drop one"):
        predict_grid(model, spacing=0.3, covariates={"height": 0, "day": DAYS[0]}, times=DAYS)


def test_memory_beyond_the_output_does_not_grow_with_the_times():
    model = ss.StateSpaceKriging(time=0).fit(X[:, :3], Y)

    def overhead(n_times):
        tracemalloc.start()
        grid = predict_grid(model, spacing=0.006, times=np.arange(n_times))
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return peak - grid.nbytes, grid.nbytes

    overhead(1)
    (small, _), (large, output) = overhead(4), overhead(40)
    assert large - small < 0.1 * output


def test_polygon_means_are_joint_across_times():
    model = fitted(transition=0.9, innovation_variance=1.0)
    centres = gpd.GeoSeries([shapely.Point(0.5, 0.5), shapely.Point(0.1, 0.9)], crs=UTM)
    days, count = DAYS[[7, 8, 2]], 4000
    options = {"times": days, "n_points": 4, "n_samples": count, "random_state": 0}
    with pytest.warns(UserWarning, match=r"rows \[1\] lack covariates"):
        means = predict_polygons(model, centres.buffer(1e-5), {"height": HEIGHT}, **options)
    assert means["draws"].dims == ("draw", "time", "polygon")
    assert_array_equal(means["coverage"], [[1, 1], [1, 1], [1, 0]])
    assert_array_equal(means["mean"].isnull(), means["coverage"] == 0)
    table = points([0.5] * 3, [0.5] * 3, day=days, height=HEIGHT.sel(time=days)[:, 2, 2].values)
    mean, std = model.predict(table, True, noise=False)
    assert np.all(np.abs(means["mean"][:, 0] - mean) < 4 * std / count**0.5)
    expected = np.corrcoef(model.sample(table, count, random_state=1, noise=False).T)
    limit = 4 * (2 / count) ** 0.5
    assert expected[0, 1] > 2 * limit
    assert_allclose(np.corrcoef(means["draws"][:, :, 0].T), expected, atol=limit)
