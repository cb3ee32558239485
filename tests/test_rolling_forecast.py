"""Forecasts from a rolling origin: which rows they see, and how they are scored."""

from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
from estimators import UPDATABLE, network, quick
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skewspatial as ss
from skewspatial import metrics
from skewspatial.model_selection import ForwardTimeSplit, rolling_forecast

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
X, Y = network(16, 6)
SHUFFLE = np.random.default_rng(0).permutation(len(Y))
X, Y = X[SHUFFLE], Y[SHUFFLE]
STEP = X[:, 0].astype(int)
DAYS = pd.date_range("2021-03-15", periods=16)
MODEL = ss.StateSpaceKriging(time=0, coords=[1, 2])
NAMED = ss.StateSpaceKriging(time="time", coords=["x", "y"])


def frame(times):
    return pd.DataFrame({"time": times, "x": X[:, 1], "y": X[:, 2], "height": X[:, 3]})


class Witness(ss.GaussianKriging):
    """Takes any times, and notes which rows it holds at each forecast."""

    log: ClassVar[list] = []

    def fit(self, X, y):
        self.rows = list(X.index)
        return super().fit(X[["x", "y"]].to_numpy(), y)

    def update(self, X, y):
        self.rows += list(X.index)

    def predict_distribution(self, X):
        self.log.append((sorted(self.rows), list(X.index)))
        return super().predict_distribution(X[["x", "y"]].to_numpy())


def witnessed(table, *arguments, **options):
    Witness.log.clear()
    return rolling_forecast(Witness(), table, Y, *arguments, **options), Witness.log


@pytest.mark.parametrize("refit", [False, True, 2])
@pytest.mark.parametrize("kind", UPDATABLE)
def test_equals_a_loop_by_hand(kind, refit):
    estimator = quick(kind, time=0, coords=[1, 2], warp=None)
    scores = rolling_forecast(estimator, X, Y, 2, 3, refit=refit, confidence=0.5)
    assert not hasattr(estimator, "n_features_in_")
    assert scores.n_fits == {False: 1, True: 3, 2: 2}[refit]
    rows = pd.DataFrame(scores.rows)
    assert list(rows.origin.unique()) == [9, 11, 13]
    for number, (origin, found) in enumerate(rows.groupby("origin")):
        if number % (refit or 99) == 0:
            model = clone(estimator).fit(X[origin >= STEP], Y[origin >= STEP])
        else:
            is_new = np.isin(STEP, [origin - 1, origin])
            model.update(X[is_new], Y[is_new])
        ahead = np.flatnonzero(np.isin(STEP - origin, [1, 2]) & ~np.isnan(Y))
        expected = model.predict_distribution(X[ahead])
        assert_array_equal(found[["row", "time"]].T, [ahead, STEP[ahead]])
        assert_array_equal(found.lead, found.time - origin)
        assert_allclose(found[["mean", "std"]].T, model.predict(X[ahead], True))
        assert_allclose(found.error, expected.mean() - Y[ahead])
        assert found.crps.mean() == pytest.approx(metrics.crps(Y[ahead], expected))
        assert found.covered.mean() == metrics.coverage(Y[ahead], expected, 0.5)
    by_lead = rows.assign(square=rows.error**2).groupby("lead")
    means = by_lead[["crps", "square", "error", "covered"]].mean()
    expected = [[1, 2], by_lead.size(), means.crps, means.square**0.5, means.error, means.covered]
    assert_allclose(list(scores.table().values()), expected)
    assert scores.table([2])["crps"] == pytest.approx(rows.crps.mean())
    assert_array_equal(scores.table(1)["n"], by_lead.size()[:1])


@pytest.mark.parametrize("kind", [ss.StateSpaceKriging, ss.LeZidekKriging])
def test_later_values_change_no_forecast(kind):
    model = kind(time=0, coords=[1, 2], warp="sinh-arcsinh")
    first, second = (rolling_forecast(model, X, y, 3, [9, 12]) for y in (Y, Y + 3 * (STEP > 9)))
    assert first.n_fits == (1 if kind in UPDATABLE else 2)
    is_same = first.rows["mean"] == second.rows["mean"]
    assert_array_equal(is_same, first.rows["origin"] == 9)


RANDOM = np.random.default_rng(1).random(len(Y))
IRREGULAR = {
    "numbers": (10 * RANDOM, 0.7, 0.7),
    "instants": (DAYS[0] + pd.to_timedelta(300 * RANDOM, "D"), "20D", pd.Timedelta("20D")),
    "zoned": (
        DAYS[0].tz_localize("CET") + pd.to_timedelta(30 * RANDOM, "D"),
        "50h",
        pd.Timedelta("50h"),
    ),
    "hours": (DAYS[STEP] + pd.to_timedelta(9 + 6 * RANDOM, "h"), "3h", pd.Timedelta("3h")),
    "surveys": (np.array([1950, 1953, 1961, 1962, 1970, 1974, 1979, 1990])[STEP // 2], 8, 8),
}


@pytest.mark.parametrize("are_counted", [False, True])
@pytest.mark.parametrize("name", IRREGULAR)
def test_times_on_no_step_are_split_exactly_at_the_origin(name, are_counted):
    times, horizon, length = IRREGULAR[name]
    table = frame(times)
    given = list(table.time.sort_values().iloc[[67, 37]] + length / 7)
    scores, log = witnessed(table, horizon, 2 if are_counted else given)
    origins = pd.unique(scores.rows["origin"])
    assert len(origins) == len(log) >= 1 + are_counted
    for origin, (held, forecast) in zip(origins, log, strict=True):
        assert held == list(table.index[table.time <= origin])
        is_ahead = (table.time > origin) & (table.time <= origin + length)
        assert forecast == list(table.index[is_ahead & ~np.isnan(Y)])
    rows = pd.DataFrame(scores.rows)
    assert np.all(abs(rows.time - rows.origin - rows.lead) < 1e-6 * length)
    assert scores.table()["n"].sum() == len(rows)
    assert len(scores.table()["n"]) <= 4
    assert "coverage" in repr(scores)


LATE = pd.to_timedelta(np.round(9 * RANDOM), "min")
REGULAR = {
    "days": (DAYS[STEP], "2D", np.timedelta64(1, "D")),
    "strings": (DAYS[STEP].strftime("%Y-%m-%d"), pd.Timedelta("2D"), np.timedelta64(1, "D")),
    "across a change of clocks": (DAYS.tz_localize("CET")[STEP], "2D", np.timedelta64(1, "D")),
    "late stamps": (DAYS[0] + pd.to_timedelta(STEP, "h") + LATE, "2h", np.timedelta64(1, "h")),
    "months": (pd.date_range("2001-01", periods=16, freq="ME")[STEP], "2MS", 1),
    "tenths": (0.1 * STEP, 0.2, 0.1),
}


@pytest.mark.parametrize("name", REGULAR)
def test_every_kind_of_step_gives_the_same_forecasts(name):
    times, horizon, step = REGULAR[name]
    expected = rolling_forecast(MODEL, X, Y, 2, 3)
    scores = rolling_forecast(NAMED, frame(times), Y, horizon, 3)
    again = rolling_forecast(NAMED, frame(times), Y, horizon, scores.rows["origin"])
    for found in (scores, again):
        assert_allclose(found.rows["crps"], expected.rows["crps"], rtol=1e-6)
        assert_array_equal(found.table()["lead"], [step, 2 * step])


def test_an_origin_between_stamps_neither_sees_later_ones_nor_forecasts_its_own_step():
    table = frame(REGULAR["late stamps"][0])
    origin = DAYS[0] + pd.Timedelta("10h 4min 30s")
    _, [(held, forecast)] = witnessed(table, "1h", [origin], step="h")
    assert held == list(table.index[table.time <= origin])
    assert set(STEP[forecast]) == {11}
    _, [(held, forecast)] = witnessed(frame(REGULAR["months"][0]), "1MS", ["2001-11-15"])
    assert (STEP[held].max(), set(STEP[forecast])) == (9, {10})


def test_counted_origins_lie_every_so_often():
    origins = rolling_forecast(MODEL, X, Y, 3, 3, every=1).rows["origin"]
    assert_array_equal(np.unique(origins), [10, 11, 12])


def test_pipelines_and_searches_are_updated_too():
    table = frame(DAYS[STEP])
    expected = rolling_forecast(NAMED, table, Y, "D", 3)
    scaler = ColumnTransformer(
        [("scale", StandardScaler(), ["height"])],
        remainder="passthrough",
        verbose_feature_names_out=False,
    )
    pipeline = make_pipeline(scaler.set_output(transform="pandas"), NAMED)
    search = GridSearchCV(pipeline, {"statespacekriging__em_iter": [3]}, cv=ForwardTimeSplit(2))
    for estimator in (pipeline, search):
        scores = rolling_forecast(estimator, table, Y, "D", 3)
        assert scores.n_fits == 1
        assert_allclose(scores.rows["crps"], expected.rows["crps"], rtol=1e-5)


def test_censored_rows_are_scored_as_the_metrics_do():
    table, y = np.column_stack([X, Y < 5]), np.maximum(Y, 5)
    model = clone(MODEL).set_params(censored=4)
    scores = rolling_forecast(model, table, y, 4, [11]).rows
    rows = scores["row"]
    expected = model.fit(table[STEP < 12], y[STEP < 12]).predict_distribution(table[rows])
    assert table[rows, 4].any()
    assert scores["crps"].mean() == pytest.approx(metrics.crps(y[rows], expected))
    assert scores["covered"].mean() == metrics.coverage(y[rows], expected)
    assert np.sum(scores["error"] ** 2) == pytest.approx(
        metrics.predictive_loss(y[rows], expected).G
    )


def test_an_update_that_is_refused_gives_way_to_a_fit():
    y = np.where(STEP < 13, np.maximum(Y, 5), Y - 2)  # the first fit finds a floor
    with pytest.warns(UserWarning, match="fitted anew at the origin 13.*below lower_bound=5"):
        assert rolling_forecast(MODEL, X, y, 1, [12, 13]).n_fits == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"horizon": 2}, 'horizon must be a duration such as "6h"'),
        ({"horizon": "-1D"}, "horizon must be"),
        ({"horizon": "6h"}, "room for only 0"),
        ({"origins": 40}, "room for only 15"),
        ({"origins": 0}, "origins must be"),
        ({"origins": [3]}, "same kind"),
        ({"origins": DAYS[[9]].tz_localize("UTC")}, "time zone"),
        ({"origins": DAYS[[9]], "every": "D"}, "leave it out"),
        ({"origins": DAYS[[15]]}, "No value lies within"),
        ({"origins": ["2021-03-14"]}, "No value is known at the origin 2021-03-14"),
        ({"refit": -1}, "refit must be"),
        ({"confidence": 90}, "confidence must be"),
        ({"y": Y[1:]}, "inconsistent numbers"),
        ({"estimator": make_pipeline(FrozenEstimator(MODEL))}, "frozen"),
        (
            {"estimator": LinearRegression(), "X": X, "y": STEP, "time": 0, "horizon": 1},
            "no predictive",
        ),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    usual = {"estimator": NAMED, "X": frame(DAYS[STEP]), "y": Y, "horizon": "D", "origins": 2}
    with pytest.raises((ValueError, TypeError), match=message):
        rolling_forecast(**usual | arguments)
