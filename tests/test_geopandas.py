"""A GeoDataFrame as the table of any estimator."""

import subprocess
import sys

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from estimators import REGRESSORS, case, outputs
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

import skewspatial as ss
from skewspatial import plotting
from skewspatial.datasets import load_meuse
from skewspatial.kernels import Exponential
from skewspatial.metrics import crps_scorer
from skewspatial.model_selection import ForwardTimeSplit, SpatialBlockKFold

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
DUTCH = "EPSG:28992"
UTM = "EPSG:32631"


def as_points(table, crs):
    points = gpd.points_from_xy(table["x"], table["y"])
    return gpd.GeoDataFrame(table.drop(columns=["x", "y"]), geometry=points, crs=crs)


def as_plain(frame):
    return frame.get_coordinates().join(pd.DataFrame(frame.drop(columns="geometry")))


@pytest.fixture(scope="module")
def meuse():
    data = load_meuse(as_frame=True)
    return as_points(data.data[["x", "y", "dist"]][::2], DUTCH), np.log(data.target[::2])


@pytest.fixture(scope="module")
def fitted(meuse):
    return ss.GaussianKriging().fit(*meuse)


@pytest.mark.parametrize("crs", [UTM, "EPSG:4326"])
@pytest.mark.parametrize("kind", REGRESSORS)
def test_points_are_coordinates_in_any_crs_and_after_saving(kind, crs, tmp_path):
    model, (X, y) = case(kind)
    is_projected = crs == UTM
    table = pd.DataFrame(X, columns=["time", "x", "y", "covariate"])
    table[["x", "y"]] = table[["x", "y"]] * (5e4 if is_projected else 1)
    table[["x", "y"]] += [5e5, 5.7e6] if is_projected else [3, 51]
    metric = "euclidean" if is_projected else "lonlat"
    expected = outputs(clone(model).set_params(metric=metric).fit(table, y), table)

    frame = as_points(table, crs)
    model.set_params(coords=None).fit(frame, y)
    assert model.metric_ == metric
    assert list(model.feature_names_in_) == list(frame.columns)
    assert_allclose(outputs(model, frame), expected, rtol=1e-9)

    ss.save(model, tmp_path / "model")
    loaded = ss.load(tmp_path / "model")
    assert loaded.crs_ == crs
    elsewhere = frame.to_crs(3857)
    assert_allclose(outputs(loaded, elsewhere, False), outputs(model, frame, False), rtol=1e-5)


@pytest.mark.parametrize("crs", [4326, "OGC:CRS84", 3035, 4807, 2263, "EPSG:7415"])
def test_new_points_are_reprojected_whatever_the_axes_and_units(fitted, meuse, crs):
    X, _ = meuse
    assert_allclose(fitted.coordinates(X.to_crs(crs)), X.get_coordinates(), atol=0.01, rtol=0)


def test_lengths_are_in_the_unit_of_the_crs_or_in_km_on_the_globe(meuse):
    X, y = meuse

    def length(crs):
        return ss.GaussianKriging().fit(X.to_crs(crs), y).kernel_.length_scale

    metres = length(UTM)
    assert length("+proj=utm +zone=31 +datum=WGS84 +units=ft") == pytest.approx(
        metres / 0.3048, rel=1e-3
    )
    assert length(4326) == pytest.approx(metres / 1000, rel=0.01)  # a sphere, not the ellipsoid
    assert length(4807) == pytest.approx(length(4326), rel=1e-3)  # grads from Paris


def test_the_globe_takes_anisotropy_variograms_and_maps(meuse):
    X, y = meuse[0].to_crs(4326), meuse[1]
    model = ss.GaussianKriging(Exponential([None, None])).fit(X, y)
    plain = clone(model).set_params(coords=["x", "y"], metric="lonlat").fit(as_plain(X), y)
    assert model.variogram(0.3, [0, 1]) == pytest.approx(plain.variogram(0.3, [0, 1]))
    assert plotting.VariogramDisplay.from_estimator(model, X, y).unit == " (km)"
    display = plotting.MapDisplay.from_estimator(model, meuse[0])
    assert display.metric == "lonlat"
    assert_allclose(display.places, X.get_coordinates())


def test_a_geoseries_is_a_table(meuse):
    X, y = meuse
    expected = ss.GaussianKriging().fit(X.get_coordinates(), y).predict(X.get_coordinates())
    model = ss.GaussianKriging().fit(X.geometry, y)
    for points in (X.geometry, X.geometry.rename(None), X.geometry.array, X[["geometry"]]):
        assert_allclose(model.predict(points), expected)


def test_the_geometry_may_change_its_name_and_place(fitted, meuse):
    X, _ = meuse
    other = X.rename_geometry("geom")[["geom", "dist"]]
    assert_array_equal(fitted.predict(other), fitted.predict(X))
    assert list(other.columns) == ["geom", "dist"]


@pytest.mark.parametrize("order", [["flag", "geometry", "dist"], ["dist", "geometry", "flag"]])
def test_censoring_flags_may_be_absent_and_are_bootstrapped(meuse, order):
    X, y = meuse
    flagged = X.assign(flag=y < 5)[order]
    model = ss.GaussianKriging(censored="flag").fit(flagged, np.maximum(y, 5))
    assert_array_equal(model.predict(X), model.predict(flagged))
    assert ss.parametric_bootstrap(model, flagged, 2, random_state=0).n_failed == 0


def test_the_target_among_the_covariates_gets_a_warning(meuse):
    X, y = meuse
    with pytest.warns(UserWarning, match="Column 'zinc' of X equals y"):
        ss.GaussianKriging().fit(X.assign(zinc=y), y)


def test_heights_count_only_as_a_column(fitted, meuse):
    X, y = meuse
    z = np.random.default_rng(0).uniform(0, 100, len(X))
    raised = X.set_geometry(X.force_3d(z))
    with pytest.warns(UserWarning, match="heights, which are not used"):
        model = ss.GaussianKriging().fit(raised, y)
    assert_array_equal(model.predict(raised), fitted.predict(X))

    model = ss.GaussianKriging(coords=["geometry", "z"]).fit(raised.assign(z=z), y)
    table = as_plain(X).assign(z=z)
    plain = ss.GaussianKriging(coords=["x", "y", "z"]).fit(table, y)
    assert_allclose(model.predict(X.assign(z=z)), plain.predict(table))
    with pytest.raises(ValueError, match="cannot join longitude and latitude"):
        model.fit(X.to_crs(4326).assign(z=z), y)


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        (None, r"missing or empty in rows \[3\]"),
        (shapely.Point(), r"missing or empty in rows \[3\]"),
        (shapely.Point(np.nan, 1), r"NaN or infinity in rows \[3\]"),
        (shapely.box(0, 0, 1, 1), r"must be points, but holds Polygon in rows \[3\].*centroid"),
        (shapely.MultiPoint([(0, 0)]), "MultiPoint.*explode"),
    ],
)
def test_only_points_are_places(fitted, meuse, shape, message):
    X, y = meuse[0].copy(), meuse[1]
    X.loc[X.index[3], "geometry"] = shape
    with pytest.raises(ValueError, match=message):
        ss.GaussianKriging().fit(X, y)
    with pytest.raises(ValueError, match=message):
        fitted.predict(X)


def test_a_crs_on_one_side_only_is_refused(fitted, meuse):
    X, y = meuse
    naive = as_points(as_plain(X), None)
    with pytest.raises(ValueError, match=r"EPSG:28992 for the training data, but.*none for X"):
        fitted.predict(naive)
    with pytest.raises(ValueError, match=r"EPSG:28992 for X, but.*none for the training data"):
        ss.GaussianKriging().fit(naive, y).predict(X)
    for plain in (as_plain(X), as_plain(X).to_numpy()):
        with pytest.raises(ValueError, match="points in the CRS EPSG:28992, but X has no geometry"):
            fitted.predict(plain)
        with pytest.raises(ValueError, match="fitted on plain coordinates, without a CRS"):
            ss.GaussianKriging(coords=[0, 1]).fit(plain, y).predict(X)
    assert_array_equal(ss.GaussianKriging().fit(naive, y).predict(naive), fitted.predict(X))


def test_contradictions_are_refused(fitted, meuse):
    X, y = meuse
    mislabelled = X.set_crs(4326, allow_override=True)
    for options, table, message in [
        ({"metric": "lonlat"}, X, "contradicts the projected CRS"),
        ({"metric": "manhattan"}, X.to_crs(4326), "metric must be"),
        ({"coords": ["x", "y"]}, X.join(X.get_coordinates()), "Leave coords out"),
        ({}, mislabelled, "no longitude and latitude"),
        ({}, X.set_crs(4978, allow_override=True), "geocentric"),
        ({}, X.assign(plot=X.buffer(1)), "'plot' of X is a second geometry"),
        ({}, X.to_numpy(), "lost their CRS"),
    ]:
        with pytest.raises(ValueError, match=message):
            ss.GaussianKriging(**options).fit(table, y)
    with pytest.raises(ValueError, match="no longitude and latitude"):
        fitted.predict(mislabelled)
    local = 'LOCAL_CS["mine",UNIT["metre",1]]'
    with pytest.raises(ValueError, match="No transformation leads"):
        fitted.predict(X.set_crs(local, allow_override=True))
    far_side = "+proj=ortho +lat_0=51 +lon_0=6"
    antipodes = X.set_geometry(gpd.points_from_xy([-174] * len(X), [-51] * len(X), crs=4326))
    with pytest.raises(ValueError, match="no place in the model's CRS"):
        ss.GaussianKriging().fit(X.to_crs(far_side), y).predict(antipodes)


@pytest.mark.parametrize("crs", [DUTCH, 4326])
def test_pipelines_searches_splitters_and_scorers_keep_the_crs(meuse, crs):
    X, y = meuse[0].to_crs(crs), meuse[1]
    X = X.assign(bank=np.where(X["dist"] < 0.2, "near", "far"))
    roles = {"coords": ["x", "y"], "metric": "euclidean" if crs == DUTCH else "lonlat"}
    buffer = 100 if crs == DUTCH else 0.1

    def pipeline(has_prefixes, **options):
        steps = [("codes", OneHotEncoder(sparse_output=False), ["bank"])]
        columns = ColumnTransformer(
            steps, remainder="passthrough", verbose_feature_names_out=has_prefixes
        )
        return make_pipeline(columns.set_output(transform="pandas"), ss.GaussianKriging(**options))

    folds = SpatialBlockKFold(3, buffer=buffer, **roles)
    expected = cross_val_score(
        pipeline(False, **roles), as_plain(X), y, cv=folds, scoring=crps_scorer
    )
    folds = SpatialBlockKFold(3, buffer=buffer)
    grid = {"gaussiankriging__kernel": [None]}
    search = GridSearchCV(pipeline(True), grid, cv=folds, scoring=crps_scorer).fit(X, y)
    assert search.best_score_ == pytest.approx(expected.mean())
    new = X.set_geometry(meuse[0].translate(50).to_crs(crs))
    expected = crps_scorer(search, new, y)
    assert crps_scorer(search, new.to_crs(UTM), y) == pytest.approx(expected, rel=1e-3)


def test_time_splits_find_the_stations_in_the_geometry():
    _, (X, _) = case(ss.StateSpaceKriging)
    table = pd.DataFrame(X, columns=["time", "x", "y", "covariate"])
    splitter = ForwardTimeSplit(2)
    pairs = zip(splitter.split(table), splitter.split(as_points(table, UTM)), strict=True)
    for (_, expected), (_, found) in pairs:
        assert_array_equal(found, expected)


def test_a_saved_model_opens_without_the_gis_extra(fitted, tmp_path):
    ss.save(fitted, tmp_path / "model")
    code = f"""
import sys
sys.modules.update(pyproj=None, geopandas=None, shapely=None)
import skewspatial
model = skewspatial.load({str(tmp_path / "model")!r})
model.summary()
model.crs_
"""
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "needs pyproj, which comes with the 'gis' extra" in result.stderr
    assert "in crs_" in result.stderr
