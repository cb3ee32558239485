from types import SimpleNamespace

import numpy as np
import pytest
from estimators import case
from numpy.testing import assert_array_equal
from sklearn.mixture import GaussianMixture

import skewspatial as ss
from skewspatial.datasets import make_wind_field
from skewspatial.kernels import Exponential

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

RNG = np.random.default_rng(0)
X, Y = RNG.random((60, 2)), np.where(np.arange(60) < 20, RNG.standard_normal(60), np.nan)
KNOWN = {"kernel": Exponential(0.2), "variance": 1.0, "nugget": 0.5}


def test_standard_error_is_that_of_the_observed_rows():
    model = ss.GaussianKriging(**KNOWN).fit(X, Y)
    result = ss.parametric_bootstrap(model, X, 500, random_state=0)
    table = result.table()
    exact = np.linalg.inv(Exponential(0.2)(X[:20]) + 0.5 * np.eye(20)).sum() ** -0.5
    assert table["standard error"][0] == pytest.approx(exact, rel=4 / 1000**0.5)
    assert table["upper"][0] - table["lower"][0] == pytest.approx(3.92 * exact, rel=0.15)
    assert table["accuracy"][0] / table["standard error"][0] == pytest.approx(
        0.00064 / 0.00518, rel=0.02
    )
    assert np.isnan(model.simulate_training_data(X, RNG)[1]).sum() == 40
    assert result.plot().axes[0].get_ylabel() == "intercept"
    with pytest.raises(ValueError, match="training rows"):
        ss.parametric_bootstrap(model, X[:30])


class Fragile(ss.GaussianKriging):
    def fit(self, X, y):
        if y[0] > 1.5:
            raise FloatingPointError("too large")
        return super().fit(X, y)


def test_failures_do_not_lose_the_rest():
    with pytest.warns(UserWarning, match="FloatingPointError: too large"):
        result = ss.parametric_bootstrap(Fragile(**KNOWN).fit(X, Y), X, 40, random_state=0)
    assert 0 < result.n_failed == 40 - len(result.replicates) < 20


def test_each_replicate_has_its_own_iterations_and_times(monkeypatch):
    clock = SimpleNamespace(now=0.0, perf_counter=lambda: clock.now)
    fits = []

    class Clocked(Fragile):
        def simulate_training_data(self, X, random_state=None):
            clock.now += 0.5
            return super().simulate_training_data(X, random_state)

        def fit(self, X, y):
            super().fit(X, y)
            clock.now += 2 * self.n_iter_ + 1
            if self.converged_:
                fits.append((self.intercept_, self.n_iter_))
            return self

    model = Clocked().fit(X, 1.7 * Y)
    fits.clear()
    monkeypatch.setattr(ss.bootstrap, "time", clock)
    with pytest.warns(UserWarning, match="too large"):
        result = ss.parametric_bootstrap(model, X, 20, random_state=0)
    intercepts, n_iter = np.transpose(fits)
    assert np.ptp(n_iter) > 0
    assert_array_equal(result.replicates[:, 0], intercepts)
    assert_array_equal(result.n_iter, n_iter)
    assert result.failed_share == pytest.approx(1 - len(fits) / 20)

    seconds = 2 * n_iter + 1
    assert_array_equal(result.fit_seconds, seconds)
    rows = [n_iter, np.full(len(fits), 0.5), seconds, seconds / n_iter]
    table = result.cost_table()
    assert table["mean"] == pytest.approx(np.mean(rows, axis=1))
    assert table["75th percentile"] == pytest.approx(np.percentile(rows, 75, axis=1))
    assert table["max"] == pytest.approx(np.max(rows, axis=1))
    assert repr(result).endswith(f"max {n_iter.max():g}")


def test_a_result_without_costs_still_prints():
    result = ss.bootstrap.BootstrapResult(["a"], np.ones(1), np.empty((0, 1)), {"error": 3})
    assert repr(result).endswith("0 replicates, 3 failed")
    assert np.isnan(result.cost_table()["mean"]).all()
    assert result.failed_share == 1


WIND = make_wind_field(120, (3, 2), length_scale=2, random_state=0)
LONG = (
    np.column_stack([np.repeat(np.arange(120), 6), np.tile(WIND.sites, (120, 1))]),
    WIND.data.ravel(),
)
CASES = [
    (kind(sites=WIND.sites), (WIND.data,))
    for kind in (
        ss.MultiResolutionSkewT,
        ss.MultiResolutionGaussian,
        ss.SkewTCopulaField,
        ss.StochasticGenerator,
    )
]
CASES += [
    (model, LONG)
    for model in (
        ss.StateSpaceKriging(time=0, loadings=2),
        ss.SeparableKriging(time=0),
        ss.LeZidekKriging(time=0),
    )
]
CASES += [(kind(), (X, np.exp(Y))) for kind in (ss.TransGaussianKriging, ss.SkewGaussianKriging)]


@pytest.mark.parametrize(("model", "data"), CASES, ids=lambda case: type(case).__name__)
def test_every_estimator_can_be_bootstrapped(model, data):
    result = ss.parametric_bootstrap(model.fit(*data), data[0], 2, random_state=0)
    assert result.n_failed == 0
    assert (result.cost_table()["mean"] > 0).all()
    assert result.table()["standard error"][0] > 0


def test_errors_outside_a_refit_are_raised_and_not_retried_for_ever(monkeypatch):
    generator, (wind,) = case(ss.StochasticGenerator, innovations=GaussianMixture())
    with pytest.raises(TypeError, match="GaussianMixture"):
        ss.parametric_bootstrap(generator.fit(wind), wind, 2)
    model, (X, y) = case(ss.GaussianKriging)
    monkeypatch.setattr(ss.bootstrap, "_refit", lambda *_: 1 / 0)
    with pytest.warns(UserWarning, match="keep failing"), pytest.raises(ZeroDivisionError):
        ss.parametric_bootstrap(model.fit(X, y), X, 2)
