"""Awkward inputs, for every kriging estimator and both solvers."""

import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import ColumnTransformer
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from skewspatial import GaussianKriging, SkewGaussianKriging, TransGaussianKriging
from skewspatial.datasets import load_meuse

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

MEUSE = load_meuse()
X, Y = np.rint(MEUSE.data[::3, :3] * [1, 1, 1000]), MEUSE.target[::3]
NEW = X[:8] + np.array([40, 0, 0])
KINDS = [GaussianKriging, TransGaussianKriging, SkewGaussianKriging]


@pytest.fixture(params=[(kind, None) for kind in KINDS] + [(GaussianKriging, 10)], ids=str)
def make(request):
    kind, n_neighbors = request.param
    quick = {
        SkewGaussianKriging: {"random_state": 0, "max_iter": 12, "n_draws": 128},
        TransGaussianKriging: {"n_draws": 8},
    }
    return lambda **options: kind(
        **{"coords": [0, 1], "n_neighbors": n_neighbors} | quick.get(kind, {}) | options
    )


def close(model, first, second):
    """Rounding sends Markov chains different ways, so they agree within their error only."""
    assert_allclose(first, second, rtol=0.15 if isinstance(model, SkewGaussianKriging) else 2e-3)


def test_containers_and_row_order_do_not_matter(make):
    expected, frozen, back = make().fit(X, Y).predict(NEW), X.copy(), slice(None, None, -1)
    frozen.flags.writeable = False
    frames = pd.DataFrame(X).astype("Int64"), pl.DataFrame(X)
    fitted = make().fit(X, Y).predict(X)
    for table in [X.astype(int), np.asfortranarray(X, np.float32), frozen, X.tolist(), *frames]:
        assert_allclose(make().fit(table, pd.Series(Y, dtype="Float64")).predict(table), fitted)
    close(make(), make().fit(X[back], Y[back]).predict(NEW[back])[back], expected)


@pytest.mark.parametrize("unit", [1e-10, 1e6])
def test_units_do_not_matter(make, unit):
    def move(x):
        return x * [1e-3, 1e-3, 1e5] + [5e6, -5e6, 1e9]

    mean, std = make().fit(move(X), Y * unit).predict(move(NEW), return_std=True)
    close(make(), np.array([mean, std]) / unit, make().fit(X, Y).predict(NEW, return_std=True))


def test_longitude_conventions_agree(make):
    east = (X - X.mean(axis=0)) * [1e-4, 1e-4, 1] + [180, 60, 0]
    west = east - np.outer(east[:, 0] > 180, [360, 0, 0])
    model = make(metric="lonlat").fit(east, Y)
    assert_allclose(model.predict(west), model.predict(east))


def test_gaps_and_redundant_covariates_change_nothing(make):
    expected = make().fit(X, Y).predict(NEW)
    close(
        make(), make().fit(np.vstack([X, NEW]), np.append(Y, [np.nan] * 8)).predict(NEW), expected
    )
    wide, new = (np.column_stack([x, np.full(len(x), 0.1), 3 - 2 * x[:, 2]]) for x in (X, NEW))
    model = make().fit(wide, Y)
    close(model, model.predict(new), expected)
    assert_array_equal(model.coef_[1:], 0)


def test_replicates_go_through_the_nugget(make):
    x, y = np.vstack([X, X[3]]), np.append(Y, 1.2 * Y[3])
    model = make().fit(x, y)
    mean, std = model.predict(x[[3]], return_std=True)
    draws = model.sample(x[[3]], 4000, random_state=0)
    assert draws.std() == pytest.approx(std[0], rel=0.15)
    assert draws.mean() == pytest.approx(mean[0], abs=4 * std[0] / 4000**0.5)
    with pytest.raises(ValueError, match=r"Rows \[3, 52\]"):
        make(nugget=0).fit(x, y)


def test_constant_target(make):
    mean, std = make().fit(X, np.full(len(X), 7.0)).predict(NEW, return_std=True)
    assert_allclose([mean, std], [[7] * 8, [0] * 8], atol=1e-9)


def test_categories_need_a_pipeline(make):
    frame = pd.DataFrame(X, columns=["x", "y", "dist"]).assign(soil=["clay", "sand"] * 26)
    for kind in ("str", "category", object):
        with pytest.raises(ValueError, match=r"'soil'.*ColumnTransformer"):
            make().fit(frame.astype({"soil": kind}), Y)
    codes = ColumnTransformer(
        [("codes", OneHotEncoder(sparse_output=False), ["soil"])],
        remainder="passthrough",
        verbose_feature_names_out=False,
    )
    pipeline = make_pipeline(codes.set_output(transform="pandas"), make(coords=["x", "y"])).fit(
        frame, Y
    )
    assert pipeline.score(frame, Y) > 0.5
    with pytest.raises(ValueError, match="same order"):
        pipeline[-1].predict(pipeline[0].transform(frame).iloc[:, ::-1])


@pytest.mark.parametrize(
    ("options", "x", "y", "message"),
    [
        ({}, np.where(X[4, 2] == X, np.nan, X), Y, "Column 2 of X is NaN"),
        ({}, X, np.where(Y.max() == Y, np.inf, Y), "infinity"),
        ({}, X[:3], Y[:3], "only 3 samples"),
        ({"metric": "lonlat"}, X, Y, "projected"),
        ({"coords": ["east", "north"]}, X, Y, "names the column 'east'"),
        ({"n_neighbors": 0}, X, Y, "n_neighbors"),
    ],
)
def test_bad_input_is_named(make, options, x, y, message):
    with pytest.raises(ValueError, match=message):
        make(**options).fit(x, y)


def test_suspicious_input_warns(make):
    with pytest.warns(UserWarning, match="-9999 2 times"):
        make().fit(X, np.append(Y[:-2], [-9999] * 2))
    with pytest.warns(UserWarning, match='metric="lonlat"'):
        make().fit(pd.DataFrame(X, columns=["lon", "lat", "dist"]), Y)


@pytest.mark.parametrize("kind", KINDS)
def test_pure_nugget_warns(kind):
    grid = np.indices((12, 12)).reshape(2, -1).T
    y = (-1.0) ** grid.sum(axis=1) + np.random.default_rng(0).standard_normal(144)
    with pytest.warns(ConvergenceWarning, match="flat"):
        kind().fit(grid, y)


def test_more_neighbours_than_rows(make):
    close(
        make(),
        make(n_neighbors=100).fit(X, Y).predict(NEW),
        make(n_neighbors=None).fit(X, Y).predict(NEW),
    )


def test_n_jobs_does_not_matter(make):
    one, two = (make(n_jobs=n_jobs).fit(X, Y) for n_jobs in (1, 2))
    grid = np.repeat(NEW, 700, axis=0)
    assert_array_equal(one.predict(grid), two.predict(grid))


@pytest.mark.parametrize("kind", KINDS)
def test_dense_solver_refuses_a_large_sample(kind):
    x = np.random.default_rng(0).random((200_000, 2))
    with pytest.raises(ValueError, match="n_neighbors"):
        kind(n_neighbors=None).fit(x, x[:, 0])


def test_large_grid_takes_memory_like_its_output():
    model, grid = GaussianKriging().fit(X[:, :2], Y), np.repeat(NEW[:, :2], 125_000, axis=0)
    tracemalloc.start()
    model.predict(grid, return_std=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6 * grid.nbytes
