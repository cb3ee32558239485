import numpy as np
import pandas as pd
import pytest
from dynamic_data import past, simulated
from dynamic_geweke import VARIANTS, blocks_of, departures
from estimators import network
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning, NotFittedError

from skewspatial import SkewDynamicKriging, load, metrics, plotting, save
from skewspatial._numerics import mixing
from skewspatial.kernels import Exponential, Matern
from skewspatial.spacetime._dynamic import run, settings
from skewspatial.spacetime._dynamic.model import DynamicModel
from skewspatial.spacetime._dynamic.reporting import WorstMixing
from skewspatial.warps import BoxCox, YeoJohnson

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def brief(**options):
    defaults = {"time": 0, "coords": [1, 2], "n_chains": 2, "random_state": 0, "effective_size": 0}
    return SkewDynamicKriging(
        **defaults | {"n_warmup": 30, "n_draws": 30, "max_iter": 30} | options
    )


@pytest.mark.parametrize("name", VARIANTS)
def test_sampler_leaves_the_joint_distribution_unchanged(name):
    assert max(map(abs, departures(VARIANTS[name], 750).values())) < 5


def test_joint_distribution_test_finds_a_wrong_prior(monkeypatch):
    def wrong_prior(model, log_variances):
        normal = model.mean.variance_prior.log_density(log_variances.pack())
        return normal - 9 * np.exp(log_variances.skews)

    monkeypatch.setattr(DynamicModel, "variance_log_prior", wrong_prior)
    assert max(map(abs, departures({}, 750).values())) > 5


@pytest.mark.parametrize("block", [None, 1])
def test_gaussian_case_with_fixed_variances_is_the_kalman_smoother(block):
    X, y = network(12, 5)
    new = np.array([X[np.isnan(y)][0], [4, 0.5, 0.5, 1], [15, *X[0, 1:]], [-3, 0.2, 0.9, 0]])
    steps = {"level": 0.1, "trend": 0.01, "season": 0.05, "coef[3]": 0.02}
    fixed = {"variance": 0.8, "nugget": 0.3, "state_variance": steps, "skew": "none"}
    parts = {"trend": True, "period": 5, "dynamic_coef": [3]}
    model = brief(kernel=Exponential(0.6), n_draws=256, max_iter=768, **fixed, **parts)
    with blocks_of(block):
        model.set_params(effective_size=511).fit(X, y)

    # The same model as one normal vector, with a flat prior on the start three steps earlier.
    seen = ~np.isnan(y)
    rows = np.vstack([X[seen], new])
    n = seen.sum()
    t = rows[:, 0] + 3
    x = rows[:, 3] - X[seen, 3].mean()
    both = np.minimum.outer(t, t)
    lag = t[:, None] - t
    ramps = np.maximum(t[:, None] - np.arange(1, 19), 0)
    covariance = both * (0.1 + 0.05 * np.cos(0.4 * np.pi * lag) + 0.02 * np.outer(x, x))
    covariance += 0.01 * ramps @ ramps.T + 0.3 * np.eye(len(t))
    covariance += np.where(lag == 0, 0.8 * Exponential(0.6)(rows[:, 1:3]), 0)
    design = np.column_stack([t**0, t, x, np.cos(0.4 * np.pi * t), np.sin(0.4 * np.pi * t)])
    covariance += 1e4 * design @ design.T
    gain = np.linalg.solve(covariance[:n, :n], covariance[:n, n:]).T
    error = covariance[n:, n:] - gain @ covariance[:n, n:]
    mean = gain @ y[seen]
    std = np.sqrt(error.diagonal())
    limit = 4 / np.sqrt(len(model._posterior.draws))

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
    mean, std = model.predict(new, return_std=True)
    draws = model.sample(new, 4000, random_state=0)
    # The 128 components carry a Monte Carlo error of their own.
    assert np.abs((draws.mean(axis=0) - mean) / std).max() < 0.12
    assert_allclose(draws.std(axis=0), std, rtol=0.1)
    assert_array_equal(model.predict(new[::-1])[::-1].round(10), mean.round(10))


def test_predictive_loss_and_displays(fitted):
    model, X, y, _ = fitted
    repeated = model.replicate_distribution(X)
    loss = metrics.predictive_loss(y, repeated, k=1)
    fit = np.square(y - repeated.mean()).sum()
    penalty = repeated.var().sum()
    assert_allclose(loss, [penalty + fit / 2, fit, penalty])
    assert penalty > metrics.predictive_loss(y, model.predict_distribution(X)).P
    traces = plotting.TraceDisplay.from_estimator(model, ["nugget", "skew[3]"])
    assert_array_equal(traces.axes_[1].lines[1].get_ydata(), model.posterior_["skew"][1, :, 3])
    shown = plotting.MapDisplay.from_estimator(model, X, kind="skew")
    assert_allclose(np.sort(shown.values), np.sort(model.skew_))


def test_unmixed_chains_warn_and_n_jobs_does_not_matter():
    X, y = network()
    options = {"kernel": Matern(nu=None), "covariance": "inverse-wishart", "effective_size": 59}
    with pytest.warns(ConvergenceWarning, match="not mixed"):
        one = brief(**options).fit(X, y)
    assert "NOT mixed" in one.summary()
    assert one.posterior_["kernel__nu"].std() > 0
    two = brief(**options, n_jobs=2).fit(X, y)
    assert_array_equal(one.predict(X), two.predict(X))


def test_stored_points_are_bounded(monkeypatch):
    monkeypatch.setattr(run, "_MOST_CELLS", 2000)
    model = brief(skew="none", n_draws=100).fit(*network())
    assert 2000 / 56 / 2 < len(model._posterior.draws) <= 2000 / 56


def test_prior_on_coefficients_is_in_the_users_units():
    X, y = network()
    draws = brief(skew="none", priors={"coef": (40, 0.01)}).fit(X, 100 * y).posterior_["coef"]
    assert draws.mean() == pytest.approx(40, abs=4 * 0.01 / 60**0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"skew": True}, "skew must be"),
        ({"skew": False}, "skew must be"),
        ({"skew": 1.5}, "can only sample it or leave it out"),
        ({"warp": "auto"}, "does not estimate a warp.*StateSpaceKriging"),
        ({"warp": "box-cox"}, "does not estimate a warp"),
        ({"warp": BoxCox()}, "a number for every parameter"),
        ({"effective_size": -1}, "effective_size"),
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


@pytest.mark.parametrize(("given", "name"), [(None, "site"), (0, "none"), (0.0, "none")])
def test_skew_follows_the_librarys_convention(given, name):
    X, y = network()
    expected = brief(skew=name).fit(X, y).predict(X)
    assert_array_equal(brief(skew=given).fit(X, y).predict(X), expected)


def test_values_outside_a_warps_domain_get_a_remedy_that_works():
    X, y = network()
    with pytest.raises(ValueError, match=r"needs positive y.*YeoJohnson\(power=0.5\)"):
        brief(warp="log").fit(X, y - 5)
    assert brief(warp=YeoJohnson(power=0.5)).fit(X, y - 5).score(X, y - 5) > 0.5


@pytest.mark.parametrize("wanted", [200, 100])
def test_effective_size_beyond_the_draws_aims_at_half_of_them(wanted, tmp_path):
    X, y = network()
    options = {"kernel": Exponential(0.6), "skew": 0, "variance": 1, "state_variance": 0.3}
    options |= {"n_draws": 50, "max_iter": 2000}
    model = brief(effective_size=wanted, **options).fit(X, y)
    half = brief(effective_size=50, **options).fit(X, y)
    assert model.converged_
    assert_array_equal(model.posterior_["nugget"], half.posterior_["nugget"])
    assert "effective size of 50" in model.summary()
    assert "aimed" not in half.summary()
    save(model, tmp_path / "model")
    assert load(tmp_path / "model").summary() == model.summary()


def test_max_iter_below_n_draws_still_gives_the_draws_and_says_so():
    X, y = network()
    with pytest.warns(ConvergenceWarning, match=r"max_iter to \d+ or more"):
        model = brief(max_iter=5, effective_size=59).fit(X, y)
    assert model.n_iter_ == 30
    assert "although max_iter is less" in model.summary()
    assert "max_iter" not in brief().fit(X, y).summary()


def test_chains_that_are_far_from_mixing_give_up_and_name_the_length_needed(monkeypatch):
    monkeypatch.setattr(settings, "_STEPS_BEFORE_GIVING_UP", 60)
    model = brief(skew=0, effective_size=50, max_iter=150)

    def fit_with(effective_size):
        measured = WorstMixing(r_hat=1.5, effective_size=effective_size)
        monkeypatch.setattr(WorstMixing, "of", lambda traces: measured)
        return model.fit(*network())

    with pytest.warns(ConvergenceWarning, match="after 60 steps.*max_iter to 600 or more"):
        assert not fit_with(5).converged_
    with pytest.warns(ConvergenceWarning, match="after 150 steps.*max_iter to 180 or more"):
        fit_with(45)


def test_rows_that_share_no_time_or_place_mix_in_the_first_round():
    rng = np.random.default_rng(0)
    X = np.column_stack([np.arange(30), rng.random((30, 2))])
    model = brief(n_warmup=60, n_draws=200).fit(X, rng.standard_normal(30))
    # Drawing the 870 gaps would leave these with an effective size of a few.
    for name in ("intercept", "variance", "skew_mean"):
        assert mixing.effective_size(model.posterior_[name][..., None]) > 50


def test_harmonics_without_a_season_warn():
    X, y = network(24, 3)
    with pytest.warns(UserWarning, match="no season.*not dates"):
        brief(skew=0, n_harmonics=2).fit(X, y)
    X = pd.DataFrame(X, columns=list("txyz"))
    X["t"] = pd.date_range("2001", periods=24, freq="MS").repeat(3)
    with pytest.warns(UserWarning, match="no season.*at most 6"):
        brief(skew=0, n_harmonics=7).fit(X, y)
    with pytest.warns(UserWarning, match="no season.*less than 2 years"):
        brief(skew=0, n_harmonics=2).fit(X[:60], y[:60])
    assert brief(skew=0, n_harmonics=2).fit(X, y).smoothed_states_.shape == (24, 5)


def test_traces_need_a_fit_and_name_each_number():
    model = brief()
    with pytest.raises(NotFittedError):
        model.traces()
    traces = model.fit(*network()).traces()
    assert traces.keys() == model.estimates().keys()
    assert_array_equal(traces["coef[3]"], model.posterior_["coef"][..., 0])
    with pytest.raises(ValueError, match="n_draws"):
        model.set_params(n_draws=1).fit(*network())
    with pytest.raises(NotFittedError):
        model.traces()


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
