"""Warps alone, and a user's warp in every estimator that takes one."""

import numpy as np
import pytest
from estimators import case
from numpy.testing import assert_allclose
from scipy import special, stats
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

import skewspatial as ss
from skewspatial.datasets import load_meuse
from skewspatial.metrics import crps_scorer
from skewspatial.warps import BoxCox, Log, Prior, Warp, YeoJohnson
from skewspatial.warps._family import warp_families

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
MEUSE = load_meuse()
NAMES = ["box-cox", "log", "sqrt", "shifted-box-cox", "yeo-johnson", "sinh-arcsinh"]
ESTIMATE_WARPS = [
    ss.TransGaussianKriging,
    ss.StateSpaceKriging,
    ss.SeparableKriging,
    ss.LeZidekKriging,
]


class OwnLog(Warp):
    domain = (0, np.inf)

    def function(self, u):
        return np.log(u)


class OwnBoxCox(Warp):
    domain = (0, np.inf)
    priors = {"power": Prior(0.25, 0.5, -1.5, 3.0)}  # noqa: RUF012

    def __init__(self, power=None):
        self.power = power

    def function(self, u):
        return special.boxcox(u, self.power)


class Logit(Warp):
    domain = (0, 1)

    def function(self, u):
        return special.logit(u)


class Decreasing(Warp):
    def function(self, u):
        return -u


@pytest.mark.parametrize("warp", [*NAMES, OwnLog(), OwnBoxCox()], ids=str)
@pytest.mark.parametrize("shift", [-1.0, 0.0, 1.0])
def test_warps_invert_and_know_their_slope(warp, shift):
    (family,) = warp_families(warp, MEUSE.target)
    warp, y = family.at(family.start + shift), np.geomspace(1, 1e6, 50)
    z, log_slope = warp.forward(y)
    assert_allclose(warp.inverse(z), y, rtol=1e-6)
    slope = (warp.forward(y * (1 + 1e-6))[0] - z) / (1e-6 * y)
    assert_allclose(slope, np.exp(log_slope), rtol=1e-3)


def test_warps_match_scipy():
    y = np.linspace(0.1, 5, 9)
    assert_allclose(BoxCox(0.3).forward(y)[0], stats.boxcox(y, 0.3))
    assert_allclose(YeoJohnson(0.3).forward(y - 2)[0], stats.yeojohnson(y - 2, 0.3))


@pytest.mark.parametrize("kind", [*ESTIMATE_WARPS, ss.SkewDynamicKriging])
def test_objects_names_and_own_warps_agree(kind):
    model, (X, y) = case(kind, warp="log")
    y = y + 2
    expected = model.fit(X, y).predict(X, return_std=True)
    for warp in (Log(), BoxCox(0.0), OwnLog()):
        found = clone(model).set_params(warp=warp).fit(X, y).predict(X, return_std=True)
        assert_allclose(found, expected, rtol=1e-4)
        assert vars(warp).keys() <= {"power"}  # the user's object is left alone


@pytest.mark.parametrize("kind", ESTIMATE_WARPS)
def test_own_parameter_is_estimated_like_a_built_in_one(kind):
    model, (X, y) = case(kind)
    y = y + 2
    built_in, own = (clone(model).set_params(warp=w).fit(X, y) for w in (BoxCox(), OwnBoxCox()))
    assert own.warp_.power == pytest.approx(built_in.warp_.power, abs=0.01)
    assert own.n_parameters_ == built_in.n_parameters_
    assert_allclose(own.predict(X), built_in.predict(X), rtol=0.01)
    assert "ownboxcox power" in own.summary()


def test_proportions_stay_inside_their_domain():
    X, y = MEUSE.data[::3, :2], MEUSE.target[::3] / 2000
    model = ss.TransGaussianKriging(warp=Logit(), n_draws=1).fit(X, y)
    plain = ss.TransGaussianKriging(warp=None, n_draws=1).fit(X, special.logit(y))
    found, expected = (one.predict_distribution(X + 50) for one in (model, plain))
    levels = np.array([[0], [0.01], [0.5], [0.99], [1]])
    assert_allclose(found.ppf(levels), special.expit(expected.ppf(levels)), rtol=1e-5)
    assert_allclose(found.cdf([[-0.1], [1.1]]).mean(axis=1), [0, 1])
    assert np.all(found.pdf([[-0.1], [1.1]]) == 0)


def test_search_over_a_warps_parameter():
    model = ss.TransGaussianKriging(warp=BoxCox(), n_draws=1)
    search = GridSearchCV(model, {"warp__power": [0.0, 3.0]}, scoring=crps_scorer, cv=2)
    assert search.fit(MEUSE.data[:, :2], MEUSE.target).best_estimator_.warp_.power == 0


@pytest.mark.parametrize(
    ("warp", "message"),
    [
        (Logit(), "strictly between 0 and 1, but 155 values"),
        (Decreasing(), "not finite and increasing"),
        (BoxCox("half"), "power must be numeric"),
        (BoxCox, "instance from skewspatial.warps"),
        ("logit", "must be one of"),
    ],
)
def test_bad_warps(warp, message):
    with pytest.raises(ValueError, match=message):
        ss.TransGaussianKriging(warp=warp).fit(MEUSE.data[:, :2], MEUSE.target)


def test_free_warp_cannot_be_applied():
    with pytest.raises(ValueError, match="power to be estimated"):
        BoxCox().forward([1.0])


def test_a_whole_power_inverts_whole_numbers():
    assert_allclose(BoxCox(2).inverse_function(np.array([0, 4])), [1, 3])
