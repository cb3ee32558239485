"""AutoKriging weighs its candidates by validation, and predicts their mixture."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from scipy.spatial import KDTree
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Ridge

from skewspatial import (
    AutoKriging,
    GaussianKriging,
    RobustKriging,
    SkewGaussianKriging,
    TransGaussianKriging,
    load,
    save,
)
from skewspatial.datasets import load_meuse
from skewspatial.kernels import Exponential, SquaredExponential
from skewspatial.kriging._auto.holes import KEPT, cut_holes
from skewspatial.kriging._auto.members import Fitted
from skewspatial.kriging._auto.stacking import kept_head_starts, least_crps_weights, shrunk_weights

MEUSE = load_meuse()
X, Y = MEUSE.data[::2, :2], MEUSE.target[::2]
NEW = MEUSE.grid[::400, :2]
KNOWN = Exponential(0.3)


def pair(**options):
    return [GaussianKriging(**options), TransGaussianKriging(warp="log", n_draws=4, **options)]


def field(n_rows, kernel, seed=0, nugget=0.01):
    rng = np.random.default_rng(seed)
    x = rng.random((n_rows, 2))
    root = np.linalg.cholesky(kernel(x) + nugget * np.eye(n_rows))
    return x, root @ rng.standard_normal(n_rows)


@pytest.fixture(scope="module")
def default():
    return AutoKriging(random_state=0).fit(X, Y)


def test_the_prediction_is_the_members_mixture(default):
    members = [member.predict_distribution(NEW) for member in default.estimators_]
    assert len(members) > 1
    assert_allclose(default.predict(NEW), default.weights_ @ [one.mean() for one in members])
    pooled = default.predict_distribution(NEW)
    assert_allclose(pooled.sf(500), default.weights_ @ [one.sf(500) for one in members])
    assert_allclose(pooled.mean(), default.predict(NEW))


def test_draws_follow_the_mixture(default):
    draws = default.sample(NEW, 2000, random_state=0)
    for q in (0.1, 0.5, 0.9):
        share = np.mean(draws <= default.predict_distribution(NEW).ppf(q), axis=0)
        assert_allclose(share, q, atol=4 * np.sqrt(q * (1 - q) / len(draws)))


def test_it_beats_gaussian_kriging_on_other_rows(default):
    others, truth = MEUSE.data[1::2, :2], MEUSE.target[1::2]
    plain = GaussianKriging().fit(X, Y).predict_distribution(others).crps(truth)
    assert default.predict_distribution(others).crps(truth).mean() < 0.95 * plain.mean()


def test_the_summary_gives_every_score_and_weight(default):
    summary = default.summary()
    for name, crps in default.validation_crps_.items():
        weight = default.estimates()[f"weight[{name}]"]
        assert f"{name} {crps:.4g} {weight:.2f}" in " ".join(summary.split())
    assert "leaving out one row at a time" in summary


def test_validation_is_leave_one_out_with_an_allowance_for_anisotropy(default):
    for name, member in zip(default.names_, default.estimators_, strict=True):
        allowance = 2 / len(Y) if name == "warped, anisotropic" else 0
        expected = (1 + allowance) * member.leave_one_out().crps(Y).mean()
        assert default.validation_crps_[name] == pytest.approx(expected, rel=1e-3)


def test_the_default_is_saved_whole(default, tmp_path):
    save(default, tmp_path / "auto")
    loaded = load(tmp_path / "auto")
    assert_array_equal(loaded.predict(NEW, True), default.predict(NEW, True))
    assert loaded.summary() == default.summary()


def test_stacking_finds_the_least_crps():
    errors = np.random.default_rng(0).standard_normal((5, 40)) + np.c_[[0, 1, -1, 3, 0.5]]
    products = errors @ errors.T
    sums_to_one = {"type": "eq", "fun": lambda w: w.sum() - 1}
    best = minimize(
        lambda w: w @ products @ w, np.full(5, 0.2), bounds=[(0, 1)] * 5, constraints=sums_to_one
    )
    assert_allclose(least_crps_weights(products), best.x, atol=1e-3)


def test_few_rows_keep_the_weights_near_equal():
    second_is_worse = np.array([[1.0, 1.1], [1.1, 1.5]])
    assert_allclose(shrunk_weights(second_is_worse, 5, np.zeros(2)), [0.6, 0.4])
    assert_allclose(shrunk_weights(second_is_worse, 5000, np.zeros(2)), [1, 0])


def test_a_head_start_counts_as_cases_unless_validation_speaks_against_it():
    second_is_worse = np.array([[1.0, 1.1], [1.1, 1.5]])
    assert_allclose(shrunk_weights(second_is_worse, 5, np.array([0, 25])), [0.3, 0.7])
    kept = kept_head_starts(np.full(3, 80.0), crps=np.array([2.0, 2.1, 3.0]))
    assert_allclose(kept, [80, 40, 0])


def test_only_the_default_list_has_a_head_start(default):
    assert "'robust' has a head start" in default.summary()
    own = AutoKriging(list(zip(["robust", "other"], pair(), strict=True))).fit(X, Y)
    assert "head start" not in own.summary()


@pytest.mark.parametrize("n_rows", [1501, 2001])
def test_the_pilot_of_a_larger_sample_is_fitted_once(n_rows, monkeypatch):
    is_to_all_rows = []

    def fit_quickly(member, x, y):
        is_to_all_rows.append(not np.isnan(y).any())
        quick = TransGaussianKriging(KNOWN, warp="log", nugget=0.1, variance=1.0, n_neighbors=3)
        return Fitted(quick.fit(x, y), [])

    monkeypatch.setattr("skewspatial.kriging._auto.estimator.fit_member", fit_quickly)
    rng = np.random.default_rng(0)
    model = AutoKriging(random_state=0).fit(rng.random((n_rows, 2)), rng.lognormal(size=n_rows))
    assert "warped" in model.names_
    needed = model.names_ if "in holes" in model.summary() else model.validation_crps_
    assert sum(is_to_all_rows) == len(needed)


def test_holes_have_every_size_and_keep_replicates_together():
    places = np.random.default_rng(0).random((7000, 2))
    holes = cut_holes(np.repeat(places, 2, axis=0), np.random.default_rng(1))
    assert_array_equal(holes[::2], holes[1::2])
    holes = holes[::2]
    assert 0.2 < np.mean(holes != KEPT) < 0.25
    assert {1, 4, 16, 64} <= set(np.bincount(holes[holes != KEPT]))
    depth, _ = KDTree(places[holes == KEPT]).query(places[holes != KEPT])
    assert depth.max() > 4 * np.median(depth)
    assert_array_equal(cut_holes(places[::-1], np.random.default_rng(1))[::-1], holes)


def test_a_large_sample_is_validated_in_holes():
    x, y = field(2200, Exponential(0.1))
    fixed = {"variance": 1.0, "nugget": 0.01, "n_neighbors": 10}
    candidates = [
        ("too smooth", GaussianKriging(SquaredExponential(0.3), **fixed)),
        ("true", GaussianKriging(Exponential(0.1), **fixed)),
    ]
    model = AutoKriging(candidates, random_state=0).fit(x, y)
    assert model.estimates()["weight[true]"] > 0.85
    assert "in holes" in model.summary()
    # The members are fitted again, to all rows.
    assert_allclose(model.best_estimator_.predict(x[:5]), candidates[1][1].fit(x, y).predict(x[:5]))
    shuffled = AutoKriging(candidates, n_jobs=2, random_state=0).fit(x[::-1], y[::-1])
    assert_allclose(shuffled.weights_, model.weights_)


def test_anisotropy_is_found():
    x, y = field(120, Exponential((1.0, 0.1), angle=30))
    model = AutoKriging(lower_bound=-100, random_state=0).fit(x, y)
    assert model.names_[model.weights_.argmax()] == "warped, anisotropic"
    first, second = model.kernel_.length_scale
    longest_axis = model.kernel_.angle + (90 if second > first else 0)
    assert longest_axis % 180 == pytest.approx(30, abs=10)


def test_zeros_limits_and_errors_reach_the_members():
    x, z = field(50, Exponential(0.3), nugget=0.1)
    y = np.maximum(np.exp(z) - np.quantile(np.exp(z), 0.3), 0)
    table = pd.DataFrame({"x": x[:, 0], "y": x[:, 1], "below": False, "se": 0.0})
    table.loc[y.argsort()[20:24], "below"] = True
    table.loc[y.argsort()[-5:], "se"] = 0.2
    candidates = [TransGaussianKriging(warp=warp, n_draws=1) for warp in (None, "sinh-arcsinh")]
    model = AutoKriging(candidates, censored="below", error="se").fit(table, y)
    for member in model.estimators_:
        assert (member.lower_bound_, member.censored, member.error) == (0, "below", "se")
    new = table[["x", "y"]] + 0.02
    mass = model.predict_distribution(new).mass(0)
    assert mass.mean() == pytest.approx(0.3, abs=0.1)
    draws = model.sample(new, 1000, random_state=0)
    assert_allclose(np.mean(draws == 0, axis=0), mass, atol=4 * np.sqrt(0.25 / len(draws)))
    assert_array_equal(model.predict_distribution(table).censored, table.below)


def test_roles_may_be_given_to_either_side():
    table = MEUSE.data[::2, :3]
    outer = AutoKriging(pair(), coords=[0, 1]).fit(table, Y)
    inner = AutoKriging(pair(coords=[0, 1])).fit(table, Y)
    assert_array_equal(outer.predict(table), inner.predict(table))
    assert inner.coordinates(table).shape == (len(table), 2)


def test_one_candidate_is_that_model():
    model = AutoKriging([GaussianKriging()]).fit(X, Y)
    assert_array_equal(model.predict(NEW, True), GaussianKriging().fit(X, Y).predict(NEW, True))
    assert model.validation_crps_ == {}


def test_a_wild_value_is_left_out_of_all_with_one_warning():
    y = Y.copy()
    y[7] *= 1000
    with pytest.warns(UserWarning, match="wild") as caught:
        model = AutoKriging(pair()).fit(X, y)
    assert len(caught) == 1
    assert_array_equal(model.outliers_, [7])
    without = AutoKriging(pair()).fit(np.delete(X, 7, axis=0), np.delete(Y, 7))
    assert_allclose(model.predict(NEW), without.predict(NEW), rtol=1e-5)


def test_a_pile_that_leaves_hardly_any_values_warns_once():
    y = np.where(np.isin(np.arange(len(Y)), [3, 40]), Y, 0.0)
    for model in (AutoKriging(pair()[:1]), TransGaussianKriging(n_draws=1)):
        with pytest.warns(UserWarning) as caught:
            model.fit(X, y)
        assert sum("3 distinct values" in str(one.message) for one in caught) == 1


@pytest.mark.filterwarnings("error")
def test_a_skew_candidate_falls_back_without_a_warning():
    x, y = field(30, Exponential(0.5))
    model = AutoKriging([SkewGaussianKriging()], random_state=0).fit(x, y)
    assert "fell back" in model.summary()


def test_robust_kriging_can_be_listed():
    robust = RobustKriging(n_draws=2, random_state=0)
    model = AutoKriging([robust]).fit(X, Y)
    assert_allclose(model.predict(NEW), robust.fit(X, Y).predict(NEW))


@pytest.mark.parametrize("role", ["censored", "error"])
def test_no_candidate_takes_a_column_of_limits_or_errors_for_a_coordinate(role):
    table = np.column_stack([X, Y < 200])
    of_average = AutoKriging([RobustKriging()], **{role: 2})
    of_member = AutoKriging([RobustKriging(), GaussianKriging(**{role: 2})])
    for model in (of_average, of_member):
        with pytest.raises(ValueError, match=f"RobustKriging' cannot take {role}"):
            model.fit(table, np.maximum(Y, 200))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_candidates_may_differ_in_their_coordinates():
    table = MEUSE.data[::2, :3]
    in_space = GaussianKriging(Exponential((None,) * 3), coords=[0, 1, 2])
    model = AutoKriging([GaussianKriging(coords=[0, 1]), ("three", in_space)]).fit(table, Y)
    expected = (1 + 2 / len(Y)) * in_space.fit(table, Y).leave_one_out().crps(Y).mean()
    assert model.validation_crps_["three"] == pytest.approx(expected, rel=1e-3)


def test_an_unfinished_candidate_is_named():
    candidates = [("hasty", GaussianKriging(max_iter=1, tol=1e-300)), *pair()[1:]]
    with pytest.warns(ConvergenceWarning, match=r"did not converge: \['hasty'\]"):
        model = AutoKriging(candidates).fit(X, Y)
    assert not model.converged_
    assert "still improving" in model.summary()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimators": []}, "must be a list"),
        ({"estimators": GaussianKriging()}, "must be a list"),
        ({"estimators": [Ridge()]}, "entry 0 is Ridge"),
        ({"estimators": [("a", GaussianKriging())] * 2}, "'a' twice"),
        ({"estimators": pair(), "lower_bound": 0}, "cannot take lower_bound"),
        ({"lower_bound": 200}, "below lower_bound"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        AutoKriging(**options).fit(X, Y)


def test_a_drift_is_the_coordinates_as_covariates_and_levels_off_beyond_the_data():
    drifting = GaussianKriging(drift=True).fit(X, Y)
    plane = GaussianKriging(coords=[0, 1]).fit(np.tile(X, 2), Y)
    inside = (X[:-1] + X[1:]) / 2
    assert_allclose(drifting.predict(inside, True), plane.predict(np.tile(inside, 2), True), 1e-5)
    assert_allclose(drifting.coef_, plane.coef_, rtol=1e-5)
    assert drifting.estimates()["drift[0]"] == drifting.coef_[0]
    far, farther = drifting.predict(X.max(axis=0) + np.c_[[1e6, 1e8]])
    assert far == pytest.approx(farther)


def test_warped_leave_one_out_equals_a_fit_without_the_row():
    def model():
        return TransGaussianKriging(Exponential(500.0), warp="log", variance=0.6, nugget=0.05)

    found = model().fit(X, Y).leave_one_out().cdf(Y)
    for row in (0, 30, 77):
        others = np.arange(len(Y)) != row
        expected = model().fit(X[others], Y[others]).predict_distribution(X[[row]]).cdf(Y[row])
        assert found[row] == pytest.approx(expected[0], rel=1e-6)
