"""Metrics, splitters and displays."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.spatial.distance import cdist
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skewspatial import GaussianKriging, metrics, plotting
from skewspatial.datasets import load_meuse
from skewspatial.kernels import Exponential
from skewspatial.model_selection import SpatialBlockKFold

MEUSE = load_meuse()
X, Y = MEUSE.data[:, :2], np.log(MEUSE.target)


@pytest.fixture(scope="module")
def model():
    return GaussianKriging().fit(X[::2], Y[::2])


def test_scores_match_their_definitions(model):
    x, y = X[1:20:2], Y[1:20:2] + np.linspace(-1, 1, 10)
    found, law = model.predict_distribution(x), stats.norm(*model.predict(x, return_std=True))
    levels = np.linspace(0, 1, 20_001)[1:-1, None]
    gaps = y - law.ppf(levels)
    pinball = np.maximum(levels * gaps, (levels - 1) * gaps).mean(axis=1)
    assert metrics.crps(y, found) == pytest.approx(
        2 * integrate.trapezoid(pinball, levels[:, 0]), rel=1e-4
    )
    assert metrics.interval_score(y, found) == pytest.approx(20 * (pinball[999] + pinball[18999]))
    assert metrics.log_score(y, found) == pytest.approx(-law.logpdf(y).mean())
    assert metrics.coverage(y, found, 0.5) == np.mean(np.abs(law.cdf(y) - 0.5) < 0.25)
    assert metrics.pit_scorer(model, x, y) == pytest.approx(
        -stats.kstest(law.cdf(y), "uniform").statistic
    )
    assert metrics.coverage_scorer(model, x, y) == -abs(metrics.coverage(y, found) - 0.9)
    assert metrics.crps(np.append(np.nan, y[1:]), found) == pytest.approx(found.crps(y)[1:].mean())


def test_scorers_see_through_pipelines_and_searches():
    pipeline = make_pipeline(FunctionTransformer(lambda x: x / 1000), GaussianKriging())
    grid = {"gaussiankriging__kernel": [Exponential(0.01), Exponential(1.0)]}
    search = GridSearchCV(pipeline, grid, scoring=metrics.crps_scorer, cv=SpatialBlockKFold(3)).fit(
        X, Y
    )
    direct = GaussianKriging(Exponential(1000)).fit(X, Y)
    assert metrics.log_score_scorer(search, X + 50, Y) == pytest.approx(
        metrics.log_score_scorer(direct, X + 50, Y), rel=1e-3
    )
    with pytest.raises(TypeError, match="no predictive distribution"):
        metrics.crps_scorer(Ridge(), X, Y)


def test_blocks_are_whole_and_buffered():
    folds = list(SpatialBlockKFold(4, block_size=500, buffer=150, coords=[0, 1]).split(MEUSE.data))
    assert sorted(np.concatenate([test for _, test in folds])) == list(range(155))
    cells = (X - X.min(axis=0)) // 500 @ [1, 100]
    for train, test in folds:
        assert cdist(X[train], X[test]).min() > 150
        assert not set(cells[test]) & set(np.delete(cells, test))


def test_buffer_reaches_across_the_date_line():
    places = np.column_stack([[179.9, -179.9, 170, -170], np.zeros(4)])
    for train, test in SpatialBlockKFold(4, block_size=1, buffer=50, metric="lonlat").split(places):
        assert len(train) == (2 if test[0] < 2 else 3)


def test_displays_hold_the_right_numbers(model):
    grid = MEUSE.grid[:, :2]
    shown = plotting.MapDisplay.from_estimator(model, grid, kind="exceedance", threshold=6.5)
    assert_allclose(shown.values, stats.norm(*model.predict(grid, True)).sf(6.5))
    assert shown.artist_.get_array().count() == len(grid)
    variogram = plotting.VariogramDisplay.from_estimator(model, X, Y, n_bins=1)
    near = (cdist(X, X) <= cdist(X, X).max() / 2) & ~np.eye(155, dtype=bool)
    assert variogram.empirical[0] == pytest.approx(np.mean(np.subtract.outer(Y, Y)[near] ** 2) / 2)
    assert_allclose(
        variogram.fitted,
        model.nugget_
        + model.variance_ * (1 - np.exp(-variogram.grid / model.kernel_.length_scale)),
    )
    assert_allclose(
        plotting.ResidualDisplay.from_estimator(model, X, Y).residuals, Y - model.intercept_
    )
    curve = plotting.CalibrationDisplay.from_estimator(model, X[1::2], Y[1::2], name="held out")
    assert_allclose(
        curve.ax_.lines[1].get_xdata(), np.sort(model.predict_distribution(X[1::2]).cdf(Y[1::2]))
    )


@pytest.mark.parametrize("metric", ["euclidean", "lonlat"])
def test_an_anisotropic_variogram_is_shown_by_direction(metric):
    rng = np.random.default_rng(0)
    points = rng.random((600, 2))
    root = np.linalg.cholesky(Exponential([0.2, 0.02], angle=30)(points) + 0.1 * np.eye(600))
    y = root @ rng.standard_normal(600)
    lengths = np.array([0.2, 0.02]) * (111.2 if metric == "lonlat" else 1)
    kernel = Exponential(tuple(lengths), angle=30)
    model = GaussianKriging(kernel, metric=metric, variance=1.0, nugget=0.1).fit(points, y)
    shown = plotting.VariogramDisplay.from_estimator(model, points, y)
    assert [text.get_text() for text in shown.ax_.get_legend().get_texts()] == ["30°", "120°"]
    assert_allclose(shown.fitted, 1.1 - np.exp(-shown.grid / lengths[:, None]), atol=1e-3)
    assert shown.empirical[0, 0] < 0.6 * shown.empirical[1, 0]
    with pytest.raises(ValueError, match="direction"):
        model.variogram(1.0, direction=30)
