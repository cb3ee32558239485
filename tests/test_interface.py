"""The same call means the same thing for every estimator."""

import numpy as np
import pytest
from estimators import ALL, FIELDS, IN_TIME, KRIGING, case, fitted_case, network, outputs, quick
from numpy.testing import assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

import skewspatial as ss

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
MODELS = [kind for kind in ALL if kind is not ss.SeasonalVAR]
WITH_LIKELIHOOD = [kind for kind in MODELS if kind is not ss.SkewDynamicKriging]


@pytest.mark.parametrize("kind", ALL)
def test_nothing_of_an_earlier_fit_survives(kind):
    model, data = case(kind)
    expected = outputs(fitted_case(kind)[0], data[0])
    model.left_over_ = 1.0
    assert_array_equal(outputs(model.fit(*data).fit(*data), data[0]), expected)
    assert not hasattr(model, "left_over_")
    with pytest.raises(ValueError, match="metric"):
        model.set_params(metric="manhattan").fit(*data)
    with pytest.raises(NotFittedError):
        check_is_fitted(model)


@pytest.mark.parametrize("kind", MODELS)
def test_sample_takes_the_same_keywords(kind):
    model, data = fitted_case(kind)
    rows = {} if kind in FIELDS else {"X": data[0]}
    first, again, other = (model.sample(**rows, n_samples=5, random_state=s) for s in (42, 42, 43))
    assert len(first) == 5
    assert_array_equal(first, again)
    assert not np.array_equal(first, other)
    if rows:
        with pytest.raises(ValueError, match=r"sample\(X, n_samples=5"):
            model.sample(5, 42)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("criterion", ["aic", "bic"])
@pytest.mark.parametrize("kind", WITH_LIKELIHOOD)
def test_criteria_never_ignore_their_arguments(kind, criterion):
    model, data = fitted_case(kind)
    evaluate, X = getattr(model, criterion), data[0]
    assert evaluate() == pytest.approx(evaluate(X)) == evaluate(*data)
    if kind in FIELDS:
        assert evaluate(1.5 * X) > evaluate()
        return
    moved = X.copy()
    moved[3, 1] += 0.01
    for other in (X[:10], moved, X[:, :2]):
        with pytest.warns(UserWarning, match="not this different X"):
            assert evaluate(other) == evaluate()
    with pytest.raises(ValueError, match="this y is different"):
        evaluate(X, data[1] + 0.01)


@pytest.mark.parametrize("kind", KRIGING + IN_TIME + FIELDS[:3])
def test_nugget_share_is_a_share_everywhere(kind):
    fixed = {"nugget": 0.25} if kind in FIELDS[:2] else {}
    if kind not in FIELDS:
        fixed = {"variance": 3.0, "nugget": 1.0, "warp": None}
        fixed["variances"] = {"short": 2.0, "offset": 1.0, "level": 0, "field": 0}
    model, data = case(kind, **{k: v for k, v in fixed.items() if k in kind().get_params()})
    model.fit(*data)
    assert model.nugget_share_ == pytest.approx(0.25 if fixed else model.nugget_)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_the_advice_on_choosing_a_network_runs():
    X, y = network()
    roles = {"time": 0, "coords": [1, 2]}
    first = ss.StateSpaceKriging(site_effects=True, warp="auto", **roles).fit(X, y)
    for model in [
        ss.SeparableKriging(site_effects=True, warp="auto", **roles),
        ss.LeZidekKriging(warp="auto", **roles),
        quick(ss.SkewDynamicKriging, site_effects=True, warp=first.warp_, **roles),
    ]:
        assert model.fit(X, y).score(X, y) > 0.5
