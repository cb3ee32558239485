"""Predictions as rasters: their values, and where they land."""

import runpy
import tracemalloc
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import rioxarray
import xarray as xr
from estimators import REGRESSORS, case
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import ColumnTransformer
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

import skewspatial as ss
from skewspatial._inputs import rasters
from skewspatial.datasets import load_meuse
from skewspatial.grids import _raster, flatten, predict_grid
from skewspatial.metrics import predict_distribution

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
UTM = "EPSG:32631"
WEST, SOUTH = 500_000, 5_700_000
RNG = np.random.default_rng(0)
XY = [WEST, SOUTH] + RNG.random((40, 2)) * [3000, 2000]
HEIGHT = RNG.normal(size=40)
Y = np.sin(XY[:, 0] / 500) + (XY[:, 1] - SOUTH) / 1000 + HEIGHT + RNG.normal(0, 0.1, 40)


def points(x, y, crs=UTM, **columns):
    return gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(x, y), crs=crs)


def cells(grid):
    x, y = np.meshgrid(grid[grid.rio.x_dim], grid[grid.rio.y_dim])
    return points(x.ravel(), y.ravel(), grid.rio.crs)


def raster(step=200, crs=UTM, west=WEST, north=SOUTH + 2000, shape=(10, 15)):
    x = west + step * (np.arange(shape[1]) + 0.5)
    y = north - step * (np.arange(shape[0]) + 0.5)
    values = xr.DataArray(np.random.default_rng(1).normal(size=shape), {"y": y, "x": x})
    return values if crs is None else values.rio.write_crs(crs)


def read_at(path, places):
    """Ask GDAL for each band's value under some points."""
    with rasterio.open(path) as file:
        xy = places.to_crs(file.crs).get_coordinates().to_numpy()
        return pd.DataFrame(list(file.sample(xy)), columns=file.descriptions)


@pytest.fixture(scope="module")
def model():
    return ss.GaussianKriging().fit(points(*XY.T), Y)


@pytest.fixture(scope="module")
def with_height():
    return ss.GaussianKriging().fit(points(*XY.T, height=HEIGHT), Y)


@pytest.fixture(autouse=True)
def small_batches(monkeypatch, request):
    if "memory" not in request.node.name and "gallery" not in request.node.name:
        monkeypatch.setattr(_raster, "_CELLS_PER_BATCH", 64)
        monkeypatch.setattr(rasters, "_MOST_CELLS_READ", 50)


def test_the_gallery_tutorial_writes_a_geotiff_that_lands_in_the_right_place(tmp_path, monkeypatch):
    def search_last_choice(pipeline, choices, **options):  # the manual's build tries them all
        last = {name: values[-1:] for name, values in choices.items()}
        return GridSearchCV(pipeline, last, **options)

    monkeypatch.setattr("sklearn.model_selection.GridSearchCV", search_last_choice)
    monkeypatch.chdir(tmp_path)
    script = Path(__file__).parents[1] / "doc" / "tutorials" / "plot_2_contamination.py"
    made = runpy.run_path(str(script))
    cells = made["cells"].iloc[[10, 1500, 3000]].reset_index()
    centres = points(cells.x, cells.y, "EPSG:28992", dist=cells.dist, below_limit=False)
    found = read_at("cadmium.tif", centres)
    expected = predict_distribution(made["search"], centres[made["X"].columns])
    assert_allclose(found["mean"], expected.mean())
    assert_allclose(found["std"], expected.std())
    assert_allclose(found["quantile_0.95"], expected.ppf(0.95))
    assert_allclose(found["exceedance_5"], expected.sf(5))

    # Independently of the model: by longitude and latitude, the map shows the measurements.
    meuse = load_meuse(target="cadmium")
    samples = points(*meuse.data[:, :2].T, "EPSG:28992").to_crs(4326)
    assert np.corrcoef(read_at("cadmium.tif", samples)["mean"], meuse.target)[0, 1] > 0.8


@pytest.mark.parametrize("kind", REGRESSORS)
def test_every_estimator_gives_its_distribution_on_a_grid(kind):
    estimator, (X, y) = case(kind, coords=None)
    estimator.fit(points(*X[:, 1:3].T, time=X[:, 0], height=X[:, 3]), y)
    constants = {"time": 0, "height": 0.5}
    grid = predict_grid(estimator, spacing=0.3, covariates=constants, quantiles=0.9, thresholds=5)
    expected = estimator.predict_distribution(cells(grid).assign(**constants))
    assert_allclose(grid["mean"].values.ravel(), expected.mean())
    assert_allclose(grid["std"].values.ravel(), expected.std())
    assert_allclose(grid["quantile"].sel(probability=0.9).values.ravel(), expected.ppf(0.9))
    assert_allclose(grid["exceedance"].sel(threshold=5).values.ravel(), expected.sf(5))


@pytest.mark.parametrize(
    ("crs", "spacing"), [(UTM, 250), (4326, 0.004), (4807, 0.004), (3035, 250)]
)
def test_a_spacing_covers_the_data_and_gdal_finds_each_value(crs, spacing, tmp_path):
    samples = points(*XY.T).to_crs(crs)
    model = ss.GaussianKriging().fit(samples, Y)
    grid = predict_grid(model, spacing=spacing, quantiles=[0.1, 0.9], noise=False)
    margins = (samples.total_bounds - grid.rio.bounds()) * [1, 1, -1, -1]
    assert np.all((margins >= 0) & (margins <= spacing))
    flatten(grid).rio.to_raster(tmp_path / "map.tif")
    found = read_at(tmp_path / "map.tif", cells(grid))
    expected = model.predict_distribution(cells(grid), noise=False)
    assert list(found) == ["mean", "std", "quantile_0.1", "quantile_0.9"]
    assert_allclose(found.T, [expected.mean(), expected.std(), *expected.ppf([[0.1], [0.9]])])
    with rasterio.open(tmp_path / "map.tif") as file:
        assert file.crs == rasterio.CRS.from_user_input(crs)


def test_parts_of_a_result_and_netcdf_keep_their_place(model, tmp_path):
    grid = predict_grid(model, spacing=500, quantiles=[0.1, 0.9])
    parts = [grid["mean"], grid["quantile"], grid["quantile"][0], grid[["mean", "std"]]]
    grid.to_netcdf(tmp_path / "map.nc")
    parts.append(xr.load_dataset(tmp_path / "map.nc", decode_coords="all")["std"])
    for part in parts:
        part.rio.to_raster(tmp_path / "part.tif")
        with rasterio.open(tmp_path / "part.tif") as file:
            assert file.crs == UTM
            assert np.isnan(file.nodata)
            assert tuple(file.bounds) == (WEST, SOUTH, WEST + 3000, SOUTH + 2000)


@pytest.mark.parametrize("height", [100, 250])
def test_bounds_start_at_their_corner_even_for_one_row(model, height, tmp_path):
    bounds = WEST + 7, SOUTH + 3, WEST + 307, SOUTH + 3 + height
    grid = predict_grid(model, spacing=100, bounds=bounds)
    grid.rio.to_raster(tmp_path / "map.tif")
    with rasterio.open(tmp_path / "map.tif") as file:
        assert file.shape == (np.ceil(height / 100), 3)
        assert file.transform == rasterio.Affine(100, 0, bounds[0], 0, -100, bounds[3])
    xr.testing.assert_identical(predict_grid(model, like=grid), grid)


@pytest.mark.parametrize("masked", [False, True])
def test_a_template_in_another_crs_keeps_its_cells_and_its_gaps(model, masked, tmp_path):
    template = raster(0.004, 4326, west=3, north=51.47)
    is_empty = template.values < 0
    is_empty[:5] = True  # a whole batch
    template = template.copy(data=np.where(is_empty, 255, 0).astype("uint8"))
    template.rio.write_nodata(255).rio.to_raster(tmp_path / "template.tif")
    with rioxarray.open_rasterio(tmp_path / "template.tif", masked=masked) as like:
        grid = predict_grid(model, like, thresholds=[1])
        assert grid.rio.crs == like.rio.crs
        assert grid.rio.transform().almost_equals(like.rio.transform(), 1e-12)
    expected = model.predict(cells(grid)).reshape(is_empty.shape)
    assert_allclose(grid["mean"], np.where(is_empty, np.nan, expected))
    assert_array_equal(grid["exceedance"][0].isnull(), is_empty)


@pytest.mark.parametrize(
    "change",
    [
        lambda like: like.transpose(),
        lambda like: like.sortby("y"),
        lambda like: like.rio.write_transform()[::2, 1::3],  # its stored transform is stale
        lambda like: like.to_dataset(name="height"),
    ],
)
def test_any_layout_of_a_raster_lands_alike(with_height, change, tmp_path):
    height = raster()
    height = height.where(height < 1)
    whole = predict_grid(with_height, covariates={"height": height})
    changed = change(height)
    covariates = changed if isinstance(changed, xr.Dataset) else {"height": changed}
    grid = predict_grid(with_height, changed, covariates=covariates)
    grid.rio.to_raster(tmp_path / "map.tif")
    expected = whole["mean"].sel(x=grid.x, y=grid.y).values.ravel()
    assert_allclose(read_at(tmp_path / "map.tif", cells(grid))["mean"], expected)


@pytest.mark.parametrize(
    "height",
    [raster(130, west=WEST + 407, shape=(12, 30)), raster(0.003, 4326, west=3.01, north=51.467)],
)
def test_covariates_on_other_grids_are_read_under_each_centre(with_height, height, tmp_path):
    path = tmp_path / "height.tif"
    height.where(height < 1, -9999).rio.write_nodata(-9999).rio.to_raster(path)
    with rioxarray.open_rasterio(path) as opened:
        grid = predict_grid(with_height, spacing=100, covariates={"height": opened})
    table = cells(grid).assign(height=read_at(path, cells(grid)).iloc[:, 0])
    is_known = table["height"] != -9999  # GDAL says so outside the raster too
    assert 0.2 < is_known.mean() < 0.8
    found = grid["mean"].values.ravel()
    assert_array_equal(np.isnan(found), ~is_known)
    assert_allclose(found[is_known], with_height.predict(table[["height", "geometry"]][is_known]))


def test_a_map_crosses_the_date_line():
    lon = (178 + (XY[:, 0] - WEST) / 750 + 180) % 360 - 180
    lat = (XY[:, 1] - SOUTH) / 1000
    model = ss.GaussianKriging().fit(points(lon, lat, 4326, height=HEIGHT), Y)
    world = raster(1, 4326, west=-180, north=5, shape=(10, 360)).rename(x="lon", y="lat")
    grid = predict_grid(model, spacing=1, covariates={"height": world})
    assert_array_equal(grid.x, [178.5, 179.5, 180.5, 181.5])
    height = world.sel(lon=[178.5, 179.5, -179.5, -178.5], lat=[1.5, 0.5]).values.ravel()
    table = cells(grid).assign(height=height)[["height", "geometry"]]
    assert_allclose(grid["mean"].values.ravel(), model.predict(table))


def test_a_search_over_a_pipeline_takes_classes_and_needs_no_dropped_column():
    soil = (raster() > 0).astype("int16").rio.write_crs(UTM)
    samples = points(*XY.T, note="unused", soil=(HEIGHT > 0).astype(int), value=Y)
    samples = samples.rename_geometry("geom")
    steps = [
        ("codes", OneHotEncoder(sparse_output=False), ["soil"]),
        ("at", "passthrough", ["geom"]),
    ]
    pipeline = make_pipeline(
        ColumnTransformer(steps).set_output(transform="pandas"), ss.GaussianKriging()
    )
    search = GridSearchCV(pipeline, {"gaussiankriging__kernel": [None]}, cv=2).fit(samples, Y)
    grid = predict_grid(search, spacing=200, covariates={"soil": soil})
    table = cells(grid).rename_geometry("geom").assign(soil=soil.values.ravel())
    assert_allclose(grid["mean"].values.ravel(), search.predict(table))
    with pytest.raises(ValueError, match=r"fitted with the columns .*'soil'"):
        predict_grid(search, spacing=200)


@pytest.mark.parametrize("order", [["x", "y", "height"], ["height", "y", "x"]])
@pytest.mark.parametrize("form", ["frame", "array", "scaled frame", "scaled array"])
def test_plain_tables_are_mapped_too(form, order):
    table = pd.DataFrame({"x": XY[:, 0], "y": XY[:, 1], "height": HEIGHT})[order]
    height = raster()
    new = cells(height).get_coordinates().assign(height=height.values.ravel())[order]
    estimator = ss.GaussianKriging(coords=[name for name in order if name != "height"])
    key = "height"
    if form == "array":
        table, new, key = table.to_numpy(), new.to_numpy(), order.index("height")
        estimator.set_params(coords=[order.index("x"), order.index("y")])
    elif form == "scaled frame":
        estimator = make_pipeline(StandardScaler().set_output(transform="pandas"), estimator)
    elif form == "scaled array":
        estimator.set_params(coords=[order.index("x"), order.index("y")])
        estimator = make_pipeline(StandardScaler(), estimator)
    grid = predict_grid(estimator.fit(table, Y), spacing=200, covariates={key: height})
    assert grid.rio.crs == UTM
    assert_allclose(grid["mean"].values.ravel(), estimator.predict(new))


def test_a_pipeline_that_turns_the_axes_needs_bounds():
    pipeline = make_pipeline(PCA(), ss.GaussianKriging()).fit(XY, Y)
    with pytest.raises(ValueError, match="Pass `bounds`"):
        predict_grid(pipeline, spacing=200)
    grid = predict_grid(pipeline, spacing=200, bounds=raster().rio.bounds())
    assert grid.rio.crs is None
    assert_allclose(
        grid["mean"].values.ravel(), pipeline.predict(cells(grid).get_coordinates().values)
    )


@pytest.mark.parametrize("has_geometry", [False, True])
def test_degrees_without_a_crs_are_wgs84(has_geometry):
    lonlat = points(*XY.T).to_crs(4326)
    known = ss.GaussianKriging().fit(lonlat, Y)
    plain = lonlat.get_coordinates().to_numpy()
    model = ss.GaussianKriging(metric="lonlat")
    model.fit(points(*plain.T, None) if has_geometry else plain, Y)
    for cells_given in ({"spacing": 0.01}, {"like": raster()}):
        grid = predict_grid(model, **cells_given)
        xr.testing.assert_identical(grid, predict_grid(known, **cells_given))


def test_a_network_is_mapped_at_a_date_without_its_stations_or_errors():
    estimator, (X, y) = case(ss.StateSpaceKriging, time="day", coords=None)
    day = pd.Timestamp("2020-01-01") + pd.to_timedelta(X[:, 0], "D")
    table = points(*X[:, 1:3].T, day=day, name=X[:, 1].astype(str), error=0.1)
    estimator.set_params(station="name", error="error").fit(table, y)
    for date in ("2020-01-03", pd.Timestamp("2020-01-03"), np.datetime64("2020-01-03")):
        grid = predict_grid(estimator, spacing=0.3, covariates={"day": date})
        expected = estimator.predict(cells(grid).assign(day=pd.Timestamp("2020-01-03")))
        assert_allclose(grid["mean"].values.ravel(), expected)
    with pytest.raises(ValueError, match=r"columns \['day'\] too"):
        predict_grid(estimator, spacing=0.3)


def test_a_saved_model_knows_its_extent(model, tmp_path):
    ss.save(model, tmp_path / "model")
    grid = predict_grid(ss.load(tmp_path / "model"), spacing=500)
    xr.testing.assert_identical(grid, predict_grid(model, spacing=500))


def test_memory_beyond_the_output_does_not_grow_with_the_grid():
    model = ss.GaussianKriging().fit(XY[:10], Y[:10])

    def overhead(spacing):
        tracemalloc.start()
        grid = predict_grid(model, spacing=spacing)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return peak - grid.nbytes, grid.nbytes

    overhead(500)
    small, _ = overhead(6)
    large, output = overhead(2)
    assert large - small < 0.1 * output


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "`spacing`, or a template"),
        ({"like": raster(), "spacing": 10}, "`like` fixes the cells"),
        ({"like": "template.tif"}, "open_rasterio"),
        ({"like": raster(crs=None)}, "none for the grid"),
        ({"like": raster() * np.nan}, "No cell can be predicted"),
        ({"like": raster().isel(x=[0, 1, 5])}, "uneven along 'x'"),
        ({"like": raster().drop_vars("x")}, "needs dimensions x and y"),
        ({"spacing": 0}, "spacing must be"),
        ({"spacing": 5000}, "exceeds the extent"),
        ({"spacing": 1e-4}, "GiB of memory"),
        ({"spacing": 100, "bounds": (1, 1, 0, 2)}, "west < east"),
        ({"spacing": 100, "quantiles": [5, 95]}, "quantiles must"),
        ({"spacing": 100, "thresholds": [1, 1]}, "distinct"),
        ({"spacing": 100, "covariates": {"depth": 1}}, r"covariates has \['depth'\]"),
        ({"spacing": 100, "covariates": raster()}, "must be a Dataset, or a dict"),
    ],
)
def test_bad_arguments_are_named(model, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        predict_grid(model, **arguments)


def test_bad_covariates_and_models_are_named(with_height):
    for height, message in [
        (raster(130, crs=None), "none for the covariate 'height'"),
        (raster().expand_dims(band=2), "several layers"),
        (raster().values, "must be an xarray DataArray"),
        (raster(west=0), "Check that the rasters overlap"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            predict_grid(with_height, spacing=200, covariates={"height": height})
    with pytest.raises(ValueError, match=r"columns \['height'\] too"):
        predict_grid(with_height, spacing=200)
    with pytest.warns(UserWarning, match="mask_and_scale=True"):
        predict_grid(with_height, covariates={"height": raster().assign_attrs(scale_factor=0.1)})
    with pytest.raises(NotFittedError):
        predict_grid(ss.GaussianKriging(), spacing=200)
    with pytest.raises(ValueError, match="none for the training data"):
        predict_grid(ss.GaussianKriging().fit(points(*XY.T, None), Y), raster())
    with pytest.raises(ValueError, match="lie far apart"):
        predict_grid(ss.GaussianKriging().fit(XY, Y), raster(0.004, 4326, west=3, north=51.47))
    with pytest.raises(ValueError, match="A map needs two coordinates"):
        predict_grid(ss.GaussianKriging().fit(np.c_[XY, HEIGHT], Y), spacing=200)
    with_errors = ss.GaussianKriging(coords=[0, 1], error=2).fit(np.c_[XY, Y * 0, HEIGHT], Y)
    with pytest.raises(ValueError, match=r"columns \[3\] too"):
        predict_grid(with_errors, spacing=200)


def test_several_variables_get_an_axis_and_their_own_bands():
    table = load_meuse(as_frame=True).frame[::3]
    points = gpd.GeoSeries.from_xy(table.x, table.y, crs=28992)
    model = ss.CoKriging(warp="log").fit(points, table[["lead", "zinc"]])
    grid = predict_grid(model, spacing=500, quantiles=[0.9])
    x, y = np.meshgrid(grid.x, grid.y)
    expected = model.predict_distribution(gpd.GeoSeries.from_xy(x.ravel(), y.ravel(), crs=28992))
    for name in ("lead", "zinc"):
        found = grid["quantile"].sel(probability=0.9, variable=name)
        assert_allclose(found.to_numpy().ravel(), expected[name].ppf(0.9), rtol=1e-5)
    assert len(flatten(grid)) == 6
