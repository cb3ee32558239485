"""What `update` promises for every estimator that has it."""

import copy
import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from estimators import ALL, UPDATABLE, network, outputs, quick
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError

import skewspatial as ss

pytestmark = [
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning"),
    pytest.mark.parametrize("kind", UPDATABLE),
]
X, Y = network(12, 8)
IS_FIRST = (
    (X[:, 0] >= 2) & (X[:, 0] < 9) & (np.arange(len(X)) % 8 > 0) & (np.arange(len(X)) % 11 > 0)
)
# The rest are earlier, later, in gaps, and at a new station. Here they follow the first rows.
ORDER = np.argsort(~IS_FIRST, kind="stable")
X, Y, N = X[ORDER], Y[ORDER], IS_FIRST.sum()
NEW = np.array([X[0], X[-1], [13, *X[3, 1:]], [5, 0.5, 0.5, 1]])
CONDITIONED = ("intercept", "coef")


def fitted(kind, X=X, y=Y, **options):
    return quick(kind, **{"time": 0, "coords": [1, 2], "warp": None} | options).fit(X[:N], y[:N])


def frame(**columns):
    days = pd.Timestamp("2020-03-01") + pd.to_timedelta(X[:, 0], unit="D")
    return pd.DataFrame({"time": days, "x": X[:, 1], "y": X[:, 2], "height": X[:, 3]} | columns)


def measured():
    """Return a table with detection limits and errors, and values with a floor."""
    y = np.maximum(Y, 3.5)
    is_below = (np.arange(len(y)) % 3 == 0) & (y < 5)
    return frame(below=is_below, se=0.2 * (X[:, 0] % 3)), np.where(is_below, 5, y)


MEASURED = {"censored": "below", "error": "se", "lower_bound": 3.5, "warp": "box-cox"}


def assert_same_model(first, second, rows=NEW, tolerance=1e-6):
    assert_allclose(first.predict(rows, True), second.predict(rows, True), atol=tolerance)
    assert first.log_likelihood_ == pytest.approx(second.log_likelihood_, abs=tolerance)


def test_every_estimator_with_update_is_listed(kind):
    assert [other for other in ALL if hasattr(other, "update")] == sorted(UPDATABLE, key=ALL.index)
    with pytest.raises(NotFittedError):
        kind().update(X, Y)


def test_only_the_trend_is_estimated_again(kind):
    model = fitted(kind, warp="box-cox")
    before, (_, old_std) = model.estimates(), model.predict(X[N:], True, noise=False)
    old_error = model.predict(X[N:]) - Y[N:]
    assert model.update(X[N:], Y[N:]) is model
    for name, value in model.estimates().items():
        assert (value != before[name]) == name.startswith(CONDITIONED), name
    assert np.nanstd(model.predict(X[N:]) - Y[N:]) < 0.8 * np.nanstd(old_error)
    assert model.predict(X[N:], True, noise=False)[1].mean() < old_std.mean()


def test_neither_batches_nor_order_matter(kind):
    model = fitted(kind)
    at_once = copy.deepcopy(model).update(X[N:], Y[N:])
    for batch in np.array_split(np.random.default_rng(0).permutation(np.arange(N, len(X))), 5):
        model.update(X[batch], Y[batch])
    assert_same_model(model, at_once)


def test_nor_do_they_with_limits_and_errors(kind):
    table, y = measured()
    model = fitted(kind, table, y, **MEASURED)
    at_once = copy.deepcopy(model).update(table[N:], y[N:])
    for batch in np.array_split(np.arange(len(y) - 1, N - 1, -1), 3):
        model.update(table.iloc[batch], y[batch])
    assert_same_model(model, at_once, table, tolerance=0.02)
    assert f"{np.sum(table.below)} values are censored" in model.summary()
    assert f"{np.mean(y[~table.below & ~np.isnan(y)] == 3.5):.1%} of the values" in model.summary()


def test_gaps_change_nothing(kind):
    model = fitted(kind)
    updated = copy.deepcopy(model).update(X[N:], np.full(len(X) - N, np.nan))
    assert_same_model(updated, model)
    assert updated.bic() == pytest.approx(model.bic())
    assert_array_equal(updated.extent_, model.extent_)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_rows_that_are_sent_again_count_once(kind, dtype):
    model = fitted(kind)
    once = copy.deepcopy(model).update(X[N:], Y[N:])
    with pytest.warns(UserWarning, match=f"^{np.sum(~np.isnan(Y[:N]))} row.* counted once"):
        model.update(np.vstack([X[:N].astype(dtype), X[N:]]), np.append(Y[:N].astype(dtype), Y[N:]))
    assert_same_model(model, once)
    assert model.bic() == pytest.approx(once.bic())


def test_so_does_a_single_rounded_one(kind):
    model = fitted(kind, y=Y.round())
    row = np.flatnonzero(~np.isnan(Y))[:1]
    with pytest.warns(UserWarning, match="such as row 0 of the update"):
        assert_same_model(copy.deepcopy(model).update(X[row], Y[row].round()), model)


def test_a_wild_value_is_left_out_and_listed(kind):
    y = Y.copy()
    y[[3, N + 4]] = 900, 5000
    with pytest.warns(UserWarning, match=r"rows \[3\] are wild"):
        model = fitted(kind, y=y, outliers="drop")
    expected = copy.deepcopy(model).update(X[N:], np.where(y > 1000, np.nan, y)[N:])
    with pytest.warns(UserWarning, match=r"rows \[4\] are wild: 5000"):
        model.update(X[N:], y[N:])
    assert_array_equal(model.outliers_, [3, N + 4])
    assert "2 wild value(s)" in model.summary()
    assert model.aic(X, y) == pytest.approx(expected.aic())
    assert_same_model(model, expected)


def test_reports_describe_all_rows(kind):
    far = np.vstack([X, [11, 3.0, -2.0, 0]]), np.append(Y, 5.0)
    model = fitted(kind).update(far[0][N:], far[1][N:])
    n_values, n_first = np.sum(~np.isnan(far[1])), np.sum(~np.isnan(Y[:N]))
    assert f": {n_values} rows" in model.summary()
    assert f"{n_values - n_first} of the values came by update" in model.summary()
    assert_allclose(model.extent_, [far[0][:, 1:3].min(axis=0), far[0][:, 1:3].max(axis=0)])
    expected = np.log(n_values) * model.n_parameters_ - 2 * model.log_likelihood_
    with warnings.catch_warnings(action="error"):
        assert model.bic(*far) == pytest.approx(expected)
    with pytest.warns(UserWarning, match="not this different X"):
        model.bic(X[:N])
    with pytest.raises(ValueError, match="this y is different"):
        model.bic(far[0], np.append(Y, 5.1))


def test_the_extent_may_grow_across_the_date_line(kind):
    table = frame(x=175 + 4 * X[:, 1])
    model = fitted(kind, table, metric="lonlat").update(table[-1:].assign(x=-178.0), [5.0])
    assert_allclose(model.extent_[:, 0], [table.x[:N].min(), 182])


def test_new_rows_may_be_in_another_zone_and_crs(kind):
    points = gpd.points_from_xy(5e5 + 1e4 * X[:, 1], 57e5 + 1e4 * X[:, 2], crs=32631)
    table = gpd.GeoDataFrame({"time": frame().time.dt.tz_localize("CET")}, geometry=points)
    model = fitted(kind, table, coords=None)
    expected = copy.deepcopy(model).update(table[N:], Y[N:])
    other = table.assign(time=table.time.dt.tz_convert("UTC")).to_crs(4326)
    assert_same_model(model.update(other[N:], Y[N:]), expected, table)


def test_a_covariate_that_begins_to_vary_gets_its_coefficient(kind):
    is_holiday = X[:, 0] == 10
    table = frame(holiday=is_holiday)
    model = fitted(kind, table)
    n_parameters = model.n_parameters_
    model.update(table[N:], (Y + 20 * is_holiday)[N:])
    assert model.n_parameters_ == n_parameters + 1
    assert model.estimates()["coef[holiday]"] == pytest.approx(20, abs=3)


def test_new_names_at_an_old_place_are_new_stations(kind):
    _, station = np.unique(X[:, 1], return_inverse=True)
    table = frame(name=[f"s{k}" for k in station])
    model = fitted(kind, table, station="name").update(table[N:], Y[N:])
    plain = fitted(kind, frame()).update(frame()[N:], Y[N:])
    assert_same_model(model, plain, table.drop(columns="name"), tolerance=1e-4)
    is_twinned = (station == station[0]) & ~np.isnan(Y)
    with warnings.catch_warnings(action="error"):  # so none is a repeat
        for name in ("twin", "a triplet with a long name"):
            model.update(table[is_twinned].assign(name=name), Y[is_twinned])
    assert f": {np.sum(~np.isnan(Y)) + 2 * is_twinned.sum()} rows" in model.summary()
    assert np.isfinite(outputs(model, table)).all()


def test_an_updated_model_is_saved_whole(kind, tmp_path):
    table, y = measured()
    model = fitted(kind, table, y, **MEASURED).update(table[N:-9], y[N:-9])
    ss.save(model, tmp_path / "model")
    loaded = ss.load(tmp_path / "model")
    assert_array_equal(outputs(loaded, table), outputs(model, table))
    for one in (model, loaded):
        one.update(table[-9:], y[-9:])
    assert_array_equal(outputs(loaded, table), outputs(model, table))
    assert loaded.summary() == model.summary()


def test_a_failed_update_says_why_and_changes_nothing(kind):
    table, y = measured()
    model = fitted(kind, table, y, **MEASURED)
    expected = outputs(model, table), model.summary(), model.extent_.copy()
    new, values = table[N:].assign(x=table.x[N:] + 1, below=False), np.full(len(y) - N, 5.0)
    for rows, given, message in [
        (new, values - 2, r"rows \[0, 1, 2.* lie below lower_bound=3.5.*fit again"),
        (new.assign(time=new.time.dt.tz_localize("UTC")), values, "time zone UTC"),
        (new.assign(time=X[N:, 0]), values, "are numbers"),
        (new.drop(columns="below"), values, r"lacks the columns \['below'\]"),
        (new.assign(se=np.nan), values, "'se'.* missing"),
        (new.assign(height=np.nan), values, "height"),
        (new, values[1:], "inconsistent numbers"),
        (new, np.inf * values, "infinity"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.update(rows, given)
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning, match="repeat"):
        model.update(pd.concat([new, table[:N]]), np.append(values, y[:N]))
    for found, kept in zip(
        (outputs(model, table), model.summary(), model.extent_), expected, strict=True
    ):
        assert_array_equal(found, kept)


def test_values_outside_the_warp_are_refused(kind):
    with pytest.raises(ValueError, match=r"rows \[1\], such as 0, lie outside .* log warp"):
        fitted(kind, warp="log").update(X[N : N + 2], [4.0, 0.0])


def test_a_fit_to_constant_values_cannot_take_others(kind):
    with warnings.catch_warnings(action="ignore"):
        model = fitted(kind, y=np.ones(len(X)))
    assert_allclose(model.update(X[N:-9], np.ones(len(X) - N - 9)).predict(NEW), 1)
    with pytest.raises(ValueError, match="Fit again"):
        model.update(X[-9:], Y[-9:])


def test_the_bootstrap_estimates_from_the_rows_that_the_model_did(kind):
    model = fitted(kind).update(X[N:], Y[N:])
    result = ss.parametric_bootstrap(model, X, 2, random_state=0)
    assert result.replicates.shape == (2, len(model.estimates()))
    _, y = model.simulate_training_data(X, 0)
    assert_array_equal(np.isnan(y), np.isnan(Y))
    replayed = model.replay(model.clone_for_refit(), X, y)
    assert_same_model(replayed, fitted(kind, y=y).update(X[N:], y[N:]), tolerance=1e-3)
    with pytest.raises(ValueError, match=f"the {len(X)} training rows"):
        ss.parametric_bootstrap(model, X[:N], 2)
