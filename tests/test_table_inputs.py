"""Awkward inputs, for every estimator of a table: kriging with both solvers, and networks."""

import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
from estimators import IN_TIME, KRIGING, SAMPLERS, hasty, quick
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.compose import ColumnTransformer
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from skewspatial import (
    AutoKriging,
    CoKriging,
    GaussianKriging,
    LeZidekKriging,
    SkewDynamicKriging,
    load,
    save,
)
from skewspatial.datasets import load_meuse

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

MEUSE = load_meuse()
# The last column is a network's time, and for kriging one more covariate.
X = np.column_stack([np.rint(MEUSE.data[::3, :3] * [1, 1, 1000]), np.arange(52) % 2])
Y, NEW = MEUSE.target[::3], X[:8] + np.array([40, 0, 0, 0])
CASES = [(kind, {}) for kind in KRIGING] + [(GaussianKriging, {"n_neighbors": 10})]
CASES += [(kind, {"time": 3}) for kind in IN_TIME] + [(CoKriging, {}), (AutoKriging, {})]


@pytest.fixture(scope="module", params=CASES, ids=lambda case: case[0].__name__)
def make(request):
    kind, own = request.param
    return lambda **options: quick(kind, **{"coords": [0, 1]} | own | options)


@pytest.fixture(scope="module")
def fitted(make):
    return make().fit(X, Y)


def close(model, first, second):
    """Rounding sends Markov chains different ways, so they agree within their error only."""
    assert_allclose(first, second, rtol=0.15 if isinstance(model, SAMPLERS) else 2e-3)


def test_containers_do_not_matter(make):
    frozen = X.astype(int)
    frozen.flags.writeable = False
    frames = pd.DataFrame(X).astype("Int64"), pl.DataFrame(X)
    expected = hasty(make()).fit(X, Y).predict(X)
    for table in [frozen, np.asfortranarray(X, np.float32), X.tolist(), *frames]:
        model = hasty(make()).fit(table, pd.Series(Y, dtype="Float64"))
        assert_allclose(model.predict(table), expected)


def test_row_order_does_not_matter(make, fitted):
    close(fitted, make().fit(X[::-1], Y[::-1]).predict(NEW[::-1])[::-1], fitted.predict(NEW))


@pytest.mark.parametrize("unit", [1e-10, 1e6])
def test_units_do_not_matter(make, fitted, unit):
    def move(x):
        return x * [1e-3, 1e-3, 1e5, 1] + [5e6, -5e6, 1e9, 7]

    mean, std = make().fit(move(X), Y * unit).predict(move(NEW), return_std=True)
    close(make(), np.array([mean, std]) / unit, fitted.predict(NEW, return_std=True))


def test_longitude_conventions_agree(make):
    east = (X - np.rint(X.mean(axis=0))) * [1e-4, 1e-4, 1, 1] + [180, 60, 0, 0]
    west = east - np.outer(east[:, 0] > 180, [360, 0, 0, 0])
    model = hasty(make(metric="lonlat")).fit(east, Y)
    assert_allclose(model.predict(west), model.predict(east))


def test_gaps_and_redundant_covariates_change_nothing(make, fitted):
    expected = fitted.predict(NEW)
    close(
        make(), make().fit(np.vstack([X, NEW]), np.append(Y, [np.nan] * 8)).predict(NEW), expected
    )
    wide, new = (np.column_stack([x, np.full(len(x), 0.1), 3 - 2 * x[:, 2]]) for x in (X, NEW))
    model = make().fit(wide, Y)
    close(model, model.predict(new), expected)
    assert_array_equal(model.coef_[-2:], 0)


def test_replicates_go_through_the_nugget(make):
    x, y = np.vstack([X, X[3]]), np.append(Y, 1.2 * Y[3])
    model = make().fit(x, y)
    mean, std = model.predict(x[[3]], return_std=True)
    draws = model.sample(x[[3]], 4000, random_state=0)
    assert draws.std() == pytest.approx(std[0], rel=0.15)
    assert draws.mean() == pytest.approx(mean[0], abs=4 * std[0] / 4000**0.5)
    if "nugget" in model.get_params():
        with pytest.raises(ValueError, match=r"Rows \[3, 52\]"):
            make(nugget=0).fit(x, y)


def test_repeated_rows_count_once(make, tmp_path):
    y = np.log(Y) + np.random.default_rng(0).normal(0, 0.3, len(Y))
    twice = np.append(y, y[::2].astype(np.float32))
    if isinstance(make(), SkewDynamicKriging):  # 64 draws leave a tenth of error in a spread
        make = partial(make, n_draws=256, max_iter=256)
    expected = make().fit(X, y).predict(NEW, True)
    for offset in (0, 0.01):  # at the same place, and a centimetre away
        x = np.vstack([X, X[::2] + np.array([offset, 0, 0, 0])])
        with pytest.warns(UserWarning, match=r"26 row\(s\) repeat.*rows \[\d+, \d+\]"):
            save(make().fit(x, twice), tmp_path / "model")
        model = load(tmp_path / "model")
        close(model, model.predict(NEW, True), expected)
        assert "52 rows" in model.summary()
        if not isinstance(model, SkewDynamicKriging):
            assert model.aic(x, twice) == model.aic()
        if hasattr(model, "leave_one_out"):
            left_out = model.leave_one_out().mean()
            assert_allclose(left_out[52:], left_out[:52:2], rtol=1e-14)  # BLAS rounds by position


@pytest.mark.filterwarnings("error:.*repeat another")
def test_rounded_replicates_that_tie_by_chance_all_count(make):
    noise = np.random.default_rng(0).normal(0, 0.8, (2, len(Y)))
    y = np.rint(Y / 100 + noise)
    assert np.count_nonzero(y[0] == y[1]) > 10
    assert "104 rows" in hasty(make()).fit(np.vstack([X, X]), y.ravel()).summary()


def test_a_join_of_rounded_values_is_no_chance(make):
    with pytest.warns(UserWarning, match="52 row"):
        hasty(make()).fit(np.vstack([X, X]), np.tile(np.rint(Y / 100), 2))


def test_a_duration_is_the_same_covariate_in_any_unit(make):
    frame = pd.DataFrame(X, columns=["x", "y", "hours", "time"])
    in_days = frame.assign(hours=frame.hours / 24)
    timed = frame.assign(hours=frame.hours.to_numpy(int).astype("m8[h]").astype("m8[s]"))
    model = hasty(make()).fit(timed, Y)
    plain = hasty(make()).fit(in_days, Y)
    assert_allclose(model.coef_, plain.coef_)
    nanoseconds = timed.astype({"hours": "m8[ns]"})
    polars = pl.DataFrame({name: nanoseconds[name].to_numpy() for name in frame})
    for table in (nanoseconds, timed.astype({"hours": object}), polars):
        assert_allclose(model.predict(table), plain.predict(in_days))
    with pytest.raises(ValueError, match="'hours' of X held durations"):
        model.predict(frame)


def test_latitude_before_longitude_is_refused(make):
    degrees = X * [1e-4, 1e-4, 1, 1]
    with pytest.raises(ValueError, match="swapped"):
        make(metric="lonlat").fit(pd.DataFrame(degrees, columns=["lat", "lon", "z", "time"]), Y)
    with pytest.raises(ValueError, match="swapped"):
        make(metric="lonlat").fit(degrees + np.array([0, 90, 0, 0]), Y)


def test_the_signal_has_the_mean_of_an_observation(make):
    if "warp" not in make().get_params():
        pytest.skip("it has no warp")
    y = Y * np.exp(np.random.default_rng(0).standard_normal(len(Y)))
    model = make(warp="log")
    if isinstance(model, SkewDynamicKriging):
        model.set_params(skew="none")  # with a skew, so few components only approximate the draws
    model.fit(X, y)
    signal = model.predict_distribution(NEW, noise=False)
    observation = model.predict_distribution(NEW)
    assert np.all(np.abs(signal.mean() - observation.mean()) < 0.05 * observation.std())
    assert np.all(signal.std() < observation.std())
    assert_allclose(signal.cdf(signal.ppf(0.3)), 0.3)
    if not isinstance(model, LeZidekKriging):
        draws = model.sample(NEW[:1], 1000, random_state=0, noise=False)
        assert stats.kstest(signal.cdf(draws)[:, 0], "uniform").pvalue > 1e-3


def test_constant_target(make):
    mean, std = make().fit(X, np.full(len(X), 7.0)).predict(NEW, return_std=True)
    assert_allclose([mean, std], [[7] * 8, [0] * 8], atol=1e-9)


def test_categories_need_a_pipeline(make):
    frame = pd.DataFrame(X, columns=["x", "y", "dist", "time"]).assign(
        soil=["clay"] * 26 + ["sand"] * 26
    )
    for kind in ("str", "category", object):
        with pytest.raises(ValueError, match=r"'soil'.*ColumnTransformer"):
            make().fit(frame.astype({"soil": kind}), Y)
    codes = ColumnTransformer(
        [("codes", OneHotEncoder(sparse_output=False), ["soil"])],
        remainder="passthrough",
        verbose_feature_names_out=False,
    )
    model = make(coords=["x", "y"])
    model.set_params(**{"time": "time"} if hasattr(model, "time") else {})
    pipeline = make_pipeline(codes.set_output(transform="pandas"), model).fit(frame, Y)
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
    ],
)
def test_bad_input_is_named(make, options, x, y, message):
    with pytest.raises(ValueError, match=message):
        make(**options).fit(x, y)


def test_suspicious_input_warns(make):
    with pytest.warns(UserWarning, match="-9999 2 times"):
        hasty(make()).fit(X, np.append(Y[:-2], [-9999] * 2))
    with pytest.warns(UserWarning, match='metric="lonlat"'):
        hasty(make()).fit(pd.DataFrame(X, columns=["lon", "lat", "dist", "time"]), Y)


@pytest.mark.parametrize("kind", KRIGING + IN_TIME)
def test_pure_nugget_warns(kind):
    model = kind() if kind in KRIGING else quick(kind, time=0)
    grid = np.indices((12, 12) if kind in KRIGING else (12, 5, 5))
    grid = grid.reshape(len(grid), -1).T
    y = (-1.0) ** grid.sum(axis=1) + np.random.default_rng(0).standard_normal(len(grid))
    with pytest.warns(ConvergenceWarning, match="flat"):
        model.fit(grid, y)


def test_warps_name_those_that_take_negative_values():
    for kind, own in CASES:
        if "warp" in kind().get_params():
            with pytest.raises(ValueError, match=r"yeo-johnson|YeoJohnson"):
                quick(kind, coords=[0, 1], warp="log", **own).fit(X, Y - 500)


@pytest.mark.parametrize("kind", KRIGING)
def test_more_neighbours_than_rows(kind):
    def make(**options):
        return quick(kind, coords=[0, 1], **options)

    close(
        make(),
        make(n_neighbors=100).fit(X, Y).predict(NEW),
        make(n_neighbors=None).fit(X, Y).predict(NEW),
    )


def test_refits_and_n_jobs_change_nothing(make, fitted):
    workers = {"n_jobs": 2} if "n_jobs" in fitted.get_params() else {}
    grid = np.repeat(NEW, 700, axis=0)
    with parallel_config(backend="threading"):  # test_parallel.py starts the processes
        assert_array_equal(make(**workers).fit(X, Y).predict(grid), fitted.predict(grid))


@pytest.mark.parametrize("kind", KRIGING)
def test_dense_solver_refuses_a_large_sample(kind):
    x = np.random.default_rng(0).random((200_000, 2))
    with pytest.raises(ValueError, match="n_neighbors"):
        kind(n_neighbors=None).fit(x, x[:, 0])


@pytest.mark.parametrize(("kind", "own"), [CASES[0], CASES[4]])
def test_large_grid_takes_memory_like_its_output(kind, own):
    model, grid = quick(kind, coords=[0, 1], **own).fit(X, Y), np.repeat(NEW, 60_000, axis=0)
    tracemalloc.start()
    model.predict(grid, return_std=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5 * grid.nbytes
