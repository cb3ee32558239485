"""Updates of the models on a regular step, against dense algebra and fits with fixed parameters."""

import numpy as np
import pandas as pd
import pytest
from estimators import network, outputs
from numpy.testing import assert_allclose, assert_array_equal
from saved_cases import SAVED
from scipy import stats
from sklearn.base import clone
from test_network_measurements import conditioned, laboratory, prior
from test_spacetime import MODELS

import skewspatial as ss
from skewspatial import SeparableKriging, StateSpaceKriging
from skewspatial.warps import BoxCox

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
KINDS = [StateSpaceKriging, SeparableKriging]


def with_fixed_parameters(model):
    names = ["kernel", "variance", "nugget", "warp", "lower_bound", "upper_bound"]
    names += ["persistence"] if isinstance(model, SeparableKriging) else []
    names += ["transition", "innovation_variance", "loadings"] * hasattr(model, "loadings_")
    return clone(model).set_params(**{name: getattr(model, f"{name}_") for name in names})


@pytest.mark.parametrize("has_errors", [False, True])
@pytest.mark.parametrize("model", MODELS, ids=range(len(MODELS)))
def test_equals_dense_conditioning(model, has_errors):
    X, y = network(9, 9)
    X, y = np.vstack([X, X[20]]), np.append(y, 6.0)  # a replicate
    X, y = X[~np.isnan(y)], y[~np.isnan(y)]
    errors = has_errors * np.random.default_rng(0).choice([0, 0.2, 0.8], len(y))
    is_first = (X[:, 1] != X[0, 1]) & (np.arange(len(y)) % 7 > 0) & (y != 6.0)
    if getattr(model, "temporal", "") == "unstructured":
        X, y, errors, is_first = (part[X[:, 0] < 6] for part in (X, y, errors, is_first))
    else:
        is_first &= (X[:, 0] > 0) & (X[:, 0] < 7)
    table = np.column_stack([X, errors])
    model = clone(model).set_params(error=4, max_iter=3).fit(table[is_first], y[is_first])
    model.update(table[~is_first], y[~is_first])

    new = np.array([X[0], X[-2], [2, 0.5, 0.5, 1]])
    n = len(y)
    mean, covariance, design = prior(model, np.vstack([X, new]))
    covariance += np.diag(np.append(errors, [0, 0, 0]) ** 2)
    expected = stats.multivariate_normal(mean[:n], covariance[:n, :n]).logpdf(y)
    assert model.log_likelihood_ == pytest.approx(expected, abs=1e-4)
    slopes = design[:n].T @ np.linalg.solve(covariance[:n, :n], y - mean[:n])
    assert_allclose(slopes, 0, atol=1e-4)  # so the trend is that of all rows
    covariance += 1e7 * design @ design.T  # a flat prior
    centre, error = conditioned(mean, covariance, np.arange(n + 3) < n, y)
    assert_allclose(model.predict(new, True), [centre, np.sqrt(error.diagonal())], atol=1e-3)


@pytest.mark.parametrize("is_measured", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_equals_a_fit_with_the_parameters_fixed(kind, is_measured):
    X, y = laboratory(kind)
    X["time"] = pd.date_range("2001-01-31", periods=20, freq="ME")[X.time]
    options = {"censored": "below", "error": "se", "upper_bound": 3.0} if is_measured else {}
    X, y = (X, np.minimum(y, 3.0)) if is_measured else (X[["time", "x", "y"]], y + X.x.values)
    is_first = X.time.between("2001-03", "2002-02") & (X.x != X.x[0])
    model = kind(warp=BoxCox(0.3), **options).fit(X[is_first], y[is_first])
    model.update(X[~is_first], y[~is_first])
    expected = with_fixed_parameters(model).fit(X, y)
    tolerance = 5e-3 if is_measured else 1e-6  # the sites match to 0.003 standard deviations
    assert_allclose(model.predict(X, True), expected.predict(X, True), atol=tolerance)
    assert model.log_likelihood_ == pytest.approx(expected.log_likelihood_, abs=tolerance)
    assert model.converged_
    assert_array_equal(model.times_, expected.times_)
    for name in ("intercept_", "smoothed_states_", "filtered_states_", "filtered_covariances_"):
        assert_allclose(getattr(model, name, 0), getattr(expected, name, 0), atol=tolerance)


@pytest.mark.parametrize("kind", KINDS)
def test_times_that_the_step_cannot_take_are_refused(kind):
    X, y = network()
    model = kind(time=0, coords=[1, 2]).fit(X, y)
    with pytest.raises(ValueError, match=r"off the regular step.*7\.5.*SpaceTimeKriging"):
        model.update([[7.5, 0.5, 0.5, 0]], [5.0])
    with pytest.raises(ValueError, match="over 20,000 steps"):
        model.update([[90_000, 0.5, 0.5, 0]], [5.0])
    with pytest.raises(ValueError, match="would span 30,000 steps"):
        model.update([[-15_000, 0.5, 0.5, 0], [15_000, 0.5, 0.5, 0]], [5.0, 5.0])
    assert len(model.times_) == 7


def test_an_unstructured_correlation_takes_no_other_times():
    X, y = network(4)
    model = SeparableKriging(time=0, coords=[1, 2], temporal="unstructured", max_iter=3).fit(X, y)
    with pytest.raises(ValueError, match="training times only"):
        model.update([[4, 0.5, 0.5, 0]], [5.0])


def test_the_summary_counts_all_times_that_were_put_on_their_step():
    X, y = network()
    X[[9, 50], 0] += 0.1, 0.3
    model = StateSpaceKriging(time=0, coords=[1, 2], step=1).fit(X[:40], y[:40])
    assert (
        "2 times were put on the step of 1, from up to 0.3"
        in model.update(X[40:], y[40:]).summary()
    )


@pytest.mark.parametrize("kind", KINDS)
def test_a_model_of_format_1_is_updated_and_saved(kind, tmp_path):
    with np.load(SAVED / "format1/expected.npz") as expected:
        X = expected[f"{kind.__name__} X"]
    model = ss.load(SAVED / f"format1/{kind.__name__}.skewspatial")
    before = model.predict(X, True), model.log_likelihood_
    later = X[-3:] + np.array([1, 0, 0, 0])
    model.update(later, [np.nan] * 3)
    assert_allclose(model.predict(X, True), before[0], atol=1e-6)
    assert model.log_likelihood_ == pytest.approx(before[1])
    forecast = model.predict(later)
    assert np.all(model.update(later, forecast + 2).predict(later) > forecast)
    ss.save(model, tmp_path / "model")
    assert_array_equal(outputs(ss.load(tmp_path / "model"), X), outputs(model, X))

    model.set_state(model.get_state() | {"held.covariates": None})
    with pytest.raises(ValueError, match=r"release 0\.1\.0.*Fit it again"):
        model.update(later, forecast)
