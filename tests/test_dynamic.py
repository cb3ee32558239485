import numpy as np
import pytest
from dynamic_data import past, simulated
from dynamic_geweke import VARIANTS, departures
from estimators import network
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning

from skewspatial import SkewDynamicKriging, metrics, plotting
from skewspatial._numerics import mixing
from skewspatial.kernels import Exponential, Matern
from skewspatial.spacetime._dynamic import chain, run

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def brief(**options):
    settings = {"time": 0, "coords": [1, 2], "n_chains": 2, "random_state": 0, "effective_size": 0}
    return SkewDynamicKriging(
        **settings | {"n_warmup": 30, "n_draws": 30, "max_iter": 30} | options
    )


@pytest.mark.parametrize("name", VARIANTS)
def test_sampler_leaves_the_joint_distribution_unchanged(name):
    assert max(map(abs, departures(VARIANTS[name], 750).values())) < 5


def test_joint_distribution_test_finds_a_wrong_prior(monkeypatch):
    monkeypatch.setattr(
        chain.Chain,
        "_log_prior",
        lambda self, x: self.model.spreads.log_density(x) - 9 * np.exp(x[-1]),
    )
    assert max(map(abs, departures({}, 750).values())) > 5


def test_gaussian_case_with_fixed_variances_is_the_kalman_smoother():
    X, y = network(12, 5)
    new = np.array([X[np.isnan(y)][0], [4, 0.5, 0.5, 1], [15, *X[0, 1:]], [-3, 0.2, 0.9, 0]])
    steps = {"level": 0.1, "trend": 0.01, "season": 0.05, "coef[3]": 0.02}
    fixed = {"variance": 0.8, "nugget": 0.3, "state_variance": steps, "skew": "none"}
    parts = {"trend": True, "period": 5, "dynamic_coef": [3]}
    model = brief(kernel=Exponential(0.6), n_draws=256, max_iter=768, **fixed, **parts)
    model.set_params(effective_size=511).fit(X, y)

    # The same model as one normal vector, with a flat prior on the start three steps earlier.
    seen = ~np.isnan(y)
    rows, n, centre = np.vstack([X[seen], new]), seen.sum(), X[seen, 3].mean()
    t, x = rows[:, 0] + 3, rows[:, 3] - centre
    both, lag = np.minimum.outer(t, t), t[:, None] - t
    ramps = np.maximum(t[:, None] - np.arange(1, 19), 0)
    covariance = both * (0.1 + 0.05 * np.cos(0.4 * np.pi * lag) + 0.02 * np.outer(x, x))
    covariance += 0.01 * ramps @ ramps.T + 0.3 * np.eye(len(t))
    covariance += 0.8 * Exponential(0.6)(rows[:, 1:3]) * (lag == 0)
    design = np.column_stack([t**0, t, x, np.cos(0.4 * np.pi * t), np.sin(0.4 * np.pi * t)])
    covariance += 1e4 * design @ design.T
    gain = np.linalg.solve(covariance[:n, :n], covariance[:n, n:]).T
    error = covariance[n:, n:] - gain @ covariance[:n, n:]
    mean, std, limit = gain @ y[seen], np.sqrt(error.diagonal()), 4 / np.sqrt(len(model._kept))

    found = model.predict(new, return_std=True)
    assert np.abs((found[0] - mean) / std).max() < limit
    assert_allclose(found[1], std, rtol=limit / 2**0.5)
    draws = model.sample(new, 1000, random_state=0)
    assert np.abs((np.cov(draws.T) - error) / np.outer(std, std)).max() < 2 * limit


@pytest.fixture(scope="module")
def fitted():
    X, y, skews = simulated(0, 12, 100)
    train = past(X) & ((np.random.default_rng(0).random(len(y)) > 0.2) | (X.index < 12))
    model = brief(time=None, coords=["lon", "lat"], metric="lonlat", n_warmup=120, n_draws=150)
    return model.fit(X[train], y[train]), X[~train], y[~train], skews


def test_recovers_the_skews_and_covers(fitted):
    model, X, y, skews = fitted
    draws = model.posterior_["skew"]
    assert draws.shape == (2, 150, 12)
    assert np.abs((model.skew_ - skews) / draws.std(axis=(0, 1))).max() < 4
    assert np.corrcoef(model.skew_, skews)[0, 1] > 0.85
    covered = metrics.coverage(y, model.predict_distribution(X))
    assert covered == pytest.approx(0.9, abs=4 * (0.09 / len(y)) ** 0.5)


def test_draws_agree_with_predictions_under_skew_and_volatility():
    X, y = network(20, 5)
    model = brief(volatility="random-walk", site_effects=True, n_draws=128, n_chains=1)
    model.fit(X, y + 3 * np.abs(np.random.default_rng(1).standard_normal(100)))
    new = np.array([X[np.isnan(y)][0], X[1], [2, 0.5, 0.5, 1], [25, 0.5, 0.5, 0], [25, *X[0, 1:]]])
    (mean, std), draws = model.predict(new, True), model.sample(new, 4000, random_state=0)
    # The 128 components carry a Monte Carlo error of their own.
    assert np.abs((draws.mean(axis=0) - mean) / std).max() < 0.12
    assert_allclose(draws.std(axis=0), std, rtol=0.1)
    assert_array_equal(model.predict(new[::-1])[::-1].round(10), mean.round(10))


def test_predictive_loss_and_displays(fitted):
    model, X, y, _ = fitted
    repeated = model.replicate_distribution(X)
    loss = metrics.predictive_loss(y, repeated, k=1)
    fit, penalty = np.square(y - repeated.mean()).sum(), repeated.var().sum()
    assert_allclose(loss, [penalty + fit / 2, fit, penalty])
    assert penalty > metrics.predictive_loss(y, model.predict_distribution(X)).P
    traces = plotting.TraceDisplay.from_estimator(model, ["nugget", "skew[3]"])
    assert_array_equal(traces.axes_[1].lines[1].get_ydata(), model.posterior_["skew"][1, :, 3])
    shown = plotting.MapDisplay.from_estimator(model, X, kind="skew")
    assert_allclose(np.sort(shown.values), np.sort(model.skew_))


def test_unmixed_chains_warn_and_n_jobs_does_not_matter():
    X, y = network()
    with pytest.warns(ConvergenceWarning, match="not mixed"):
        one = brief(kernel=Matern(nu=None), effective_size=59).fit(X, y)
    assert "NOT mixed" in one.summary()
    assert one.posterior_["kernel__nu"].std() > 0
    two = brief(kernel=Matern(nu=None), effective_size=59, n_jobs=2).fit(X, y)
    assert_array_equal(one.predict(X), two.predict(X))


def test_stored_points_are_bounded(monkeypatch):
    monkeypatch.setattr(run, "_MOST_CELLS", 2000)
    model = brief(skew="none", n_draws=100).fit(*network())
    assert 2000 / 56 / 2 < len(model._kept) <= 2000 / 56


def test_prior_on_coefficients_is_in_the_users_units():
    X, y = network()
    draws = brief(skew="none", priors={"coef": (40, 0.01)}).fit(X, 100 * y).posterior_["coef"]
    assert draws.mean() == pytest.approx(40, abs=4 * 0.01 / 60**0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"skew": True}, "skew must be"),
        ({"skew_kernel": "same"}, "shared"),
        ({"priors": {"sigma": (1, 1)}}, "key of priors"),
        ({"priors": {"nugget": (-1, 1)}}, "nugget"),
        ({"dynamic_coef": [1]}, "no covariate"),
        ({"period": 4, "n_harmonics": 3}, "at most 2 harmonics"),
        ({"state_variance": {"trend": 1}}, "key of state_variance"),
        ({"volatility": "random-walk", "variance": 1}, "Leave it None"),
    ],
)
def test_bad_parameters_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        brief(**options).fit(*network())


def test_mixing_measures_match_theory():
    draws = np.random.default_rng(0).standard_normal((4, 5000, 1))
    for t in range(1, 5000):
        draws[:, t] += 0.8 * draws[:, t - 1]
    assert mixing.effective_size(np.exp(draws)) == pytest.approx(20_000 / 9, rel=0.2)
    assert mixing.r_hat(draws) < 1.01
    for spoilt in (
        draws * np.array([1, 1, 1, 3])[:, None, None],
        draws + np.linspace(0, 4, 5000)[:, None],
    ):
        assert mixing.r_hat(spoilt) > 1.1
