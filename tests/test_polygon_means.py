"""The mean over a polygon, against block kriging by dense algebra and against quadrature."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
import xarray as xr
from estimators import REGRESSORS, case
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from scipy.stats import norm
from shapely import affinity
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import skewspatial as ss
from skewspatial.grids import _polygons, flatten, predict_polygons
from skewspatial.grids._pieces import cut_up
from skewspatial.kernels import Exponential

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
CRS = "EPSG:3857"
LENGTH, NUGGET = 0.5, 0.2
RNG = np.random.default_rng(0)
XY = RNG.random((25, 2))
Y = 2 * np.sin(3 * XY[:, 0]) + XY[:, 1] + RNG.normal(0, 0.4, 25)
POINTS = gpd.GeoSeries.from_xy(*XY.T, crs=CRS)
RING = shapely.box(0.1, 0.1, 0.9, 0.9) - shapely.box(0.3, 0.3, 0.7, 0.7)
TRIANGLE = shapely.Polygon([(0.5, 0), (1.4, 0), (1.4, 0.9)])
AREAS = gpd.GeoSeries([RING, TRIANGLE], index=["ring", "triangle"], crs=CRS)


@pytest.fixture(scope="module")
def model():
    kernel = Exponential(LENGTH)
    return ss.GaussianKriging(kernel, intercept=1, variance=1, nugget=NUGGET).fit(POINTS, Y)


def lattice(polygon, step=0.025):
    x, y = np.meshgrid(np.arange(step / 3, 1.5, step), np.arange(step / 2, 1.5, step))
    is_inside = shapely.contains_xy(polygon, x, y)
    return np.column_stack([x[is_inside], y[is_inside]])


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("n_points", [200, 1100])  # drawn exactly, and by neighbours
def test_it_is_block_kriging_jointly_over_the_polygons(model, n_points, monkeypatch):
    monkeypatch.setattr(_polygons, "_MOST_VALUES", 3000 * n_points)  # three batches

    def covariance(first, second):
        return np.exp(-cdist(first, second) / LENGTH)

    blocks = [lattice(polygon) for polygon in AREAS]
    cross = np.array([covariance(block, XY).mean(axis=0) for block in blocks])
    weights = np.linalg.solve(covariance(XY, XY) + NUGGET * np.eye(len(XY)), cross.T).T
    mean = 1 + weights @ (Y - 1)
    prior = [[covariance(first, second).mean() for first in blocks] for second in blocks]
    posterior = prior - weights @ cross.T
    std = np.sqrt(np.diag(posterior))

    n = 4000
    options = {"n_samples": n, "n_points": n_points, "random_state": 0}
    result = predict_polygons(model, AREAS, None, [0.9], [mean[0] + std[0]], **options)
    assert list(result.polygon) == ["ring", "triangle"]
    assert len(np.unique(result["draws"][:, 0])) == n
    error = 4 / np.sqrt(n)  # four standard errors, per unit of standard deviation
    assert np.all(np.abs(result["mean"] - mean) < error * std)
    assert_allclose(result["std"], std, rtol=error / np.sqrt(2))
    correlation = np.corrcoef(result["draws"].T)[0, 1]
    assert correlation == pytest.approx(posterior[0, 1] / std.prod(), abs=error)
    assert_allclose(norm.cdf(result["quantile"][0], mean, std), 0.9, atol=error * 0.3)
    assert result["exceedance"][0, 0] == pytest.approx(norm.sf(1), abs=error * 0.37)


def test_a_warped_mean_is_the_mean_of_the_observations_not_of_their_medians():
    model = ss.TransGaussianKriging(n_draws=1).fit(POINTS, np.exp(Y))
    result = predict_polygons(model, AREAS[:1], n_samples=4000, n_points=256, random_state=0)
    expected = model.predict(gpd.GeoSeries.from_xy(*lattice(RING).T, crs=CRS)).mean()
    assert abs(result["mean"] - expected) < 4 * result["std"] / np.sqrt(4000)


@pytest.mark.filterwarnings("ignore:.*too few")
@pytest.mark.parametrize("kind", REGRESSORS)
def test_a_tiny_polygon_is_a_point_for_every_estimator(kind):
    estimator, (X, y) = case(kind, coords=None)
    places = gpd.points_from_xy(*X[:, 1:3].T, crs=CRS)
    estimator.fit(gpd.GeoDataFrame({"time": X[:, 0]}, geometry=places), y)
    point = gpd.GeoDataFrame({"time": [0]}, geometry=[shapely.Point(0.5, 0.5)], crs=CRS)
    noise = kind is ss.LeZidekKriging  # it has no signal to draw
    options = {"n_samples": 400, "n_points": 2, "noise": noise, "random_state": 0}
    result = predict_polygons(estimator, point.buffer(1e-3), {"time": 0}, **options)
    assert abs(result["mean"] - estimator.predict(point)) < 4 * result["std"] / np.sqrt(400)


@pytest.mark.parametrize(
    "polygon",
    [
        RING,
        shapely.LineString([(0, 0), (1000, 900)]).buffer(0.01),
        shapely.box(0, 0, 1, 1) | shapely.box(1e4, 1e4, 1e4 + 2, 1e4 + 1),
        shapely.box(0, 0, 2, 1) | shapely.box(0, 0, 1, 2),  # a cut runs along an edge
        shapely.force_3d(affinity.translate(TRIANGLE, 5e5, 6e6), 3),
    ],
)
def test_pieces_lie_inside_and_keep_the_area_and_the_centroid(polygon):
    xy, areas = cut_up(polygon, 100)
    assert xy.shape == (100, 2)
    assert shapely.intersects_xy(polygon, *xy.T).all()
    assert areas.sum() == pytest.approx(polygon.area)
    assert_allclose(areas @ xy / areas.sum(), polygon.centroid.coords[0], atol=1e-3, rtol=0)


def test_degrees_are_weighted_by_their_area_on_the_globe():
    lon, lat = 60 * XY.T
    table = gpd.GeoDataFrame({"lat": lat}, geometry=gpd.points_from_xy(lon, lat), crs=4326)
    model = ss.GaussianKriging().fit(table, lat + 1e-3 * Y)
    add_latitude = FunctionTransformer(lambda X: X.assign(lat=X.geometry.y)[["lat", "geometry"]])
    pipeline = make_pipeline(add_latitude, model).fit(table[["geometry"]], lat + 1e-3 * Y)
    box = gpd.GeoSeries([shapely.box(0, 0, 60, 60)], crs=4326)
    result = predict_polygons(pipeline, box, n_samples=10, n_points=256, noise=True)
    top = np.radians(60)
    expected = np.degrees((top * np.sin(top) + np.cos(top) - 1) / np.sin(top))
    assert result["mean"].item() == pytest.approx(expected, abs=0.03)  # unweighted, it is 30


def test_polygons_are_reprojected_and_the_result_joins_them(model):
    fields = gpd.GeoDataFrame({"owner": ["a", "b"]}, index=AREAS.index, geometry=AREAS)
    options = {"quantiles": [0.05], "n_points": 128, "random_state": 0}
    here = predict_polygons(model, fields, **options)
    xr.testing.assert_identical(here, predict_polygons(model, fields, **options))
    there = predict_polygons(model, fields.to_crs(4326), **options)
    assert np.all(np.abs(here["mean"] - there["mean"]) < 4 * here["std"] * np.sqrt(2 / 1000))
    joined = fields.join(flatten(here).to_dataframe())
    assert_array_equal(joined["quantile_0.05"], here["quantile"][0])


def test_parts_without_covariates_are_left_out_and_reported():
    height = RNG.normal(size=len(Y))
    table = gpd.GeoDataFrame({"height": height}, geometry=POINTS)
    model = ss.GaussianKriging().fit(table, 2 * height)
    cells = xr.DataArray([[1, 3], [np.nan, 8]], {"y": [0.75, 0.25], "x": [0.25, 0.75]})
    boxes = gpd.GeoSeries([shapely.box(0, 0, 1, 1), shapely.box(2, 2, 3, 3)], crs=CRS)
    covariates = {"height": cells.rio.write_crs(CRS)}
    with pytest.warns(UserWarning, match=r"rows \[0, 1\] lack covariates"):
        result = predict_polygons(model, boxes, covariates, [0.5], [0], n_points=16, noise=True)
    assert_allclose(result["coverage"], [0.75, 0])
    assert_allclose(result["mean"], [8, np.nan], atol=1e-6)
    assert_allclose(result["exceedance"], [[1, np.nan]])


def test_too_few_points_for_a_short_range_get_a_warning():
    model = ss.GaussianKriging(Exponential(0.01), intercept=1, variance=1, nugget=0.1)
    model.fit(POINTS, Y)
    polygons = gpd.GeoSeries([RING, shapely.box(0, 0, 0.02, 0.02)], crs=CRS)
    with pytest.warns(UserWarning, match=r"64 points are too few for the polygons in rows \[0\]"):
        predict_polygons(model, polygons, n_points=64, random_state=0)


@pytest.mark.parametrize(
    ("polygons", "message"),
    [
        (RING, "must be a GeoDataFrame"),
        (AREAS[:0], "no rows"),
        (POINTS, "must be polygons, but holds Point"),
        (gpd.GeoSeries([RING, None], crs=CRS), r"missing or empty in rows \[1\]"),
        (gpd.GeoSeries([RING]), "none for the polygons"),
        (gpd.GeoSeries([shapely.Polygon([(0, 0), (1, 1), (1, 0), (0, 1)])], crs=CRS), "make_valid"),
    ],
)
def test_bad_polygons_are_named(model, polygons, message):
    with pytest.raises((ValueError, TypeError), match=message):
        predict_polygons(model, polygons)
