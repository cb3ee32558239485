from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from dynamic_data import past, simulated
from dynamic_geweke import VARIANTS, departures
from estimators import network
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats
from sklearn.exceptions import ConvergenceWarning, NotFittedError

from skewspatial import SkewDynamicKriging, load, metrics, plotting, save
from skewspatial._numerics import mixing
from skewspatial._process.spectrum import JITTER, SpectralCovariance, SpectralFamily, row_misfit
from skewspatial.kernels import Exponential, Matern
from skewspatial.kernels._family import KernelFamily
from skewspatial.spacetime._dynamic import run
from skewspatial.spacetime._dynamic.broad_field import carry_broad_field, move_broad_field
from skewspatial.spacetime._dynamic.chain import new_chain
from skewspatial.spacetime._dynamic.model import DynamicModel
from skewspatial.warps import BoxCox, YeoJohnson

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
    def wrong_prior(model, log_variances):
        normal = model.mean.variance_prior.log_density(log_variances.pack())
        return normal - 9 * np.exp(log_variances.skews)

    monkeypatch.setattr(DynamicModel, "variance_log_prior", wrong_prior)
    assert max(map(abs, departures({}, 750).values())) > 5


def drawn_from_the_model(n_times):
    """Return a model of three stations, and a chain whose η and residuals have their exact law."""
    rng = np.random.default_rng(0)
    model, _ = brief()._specify(*network(n_times, 3, lost=0))
    chain = new_chain(model, rng, n_warmup=0, number=2)
    state = chain.state
    state.skew_kernel = np.log([2.0])
    chain.spectra = chain.spectra._replace(field=model.skew.family.decompose(state.skew_kernel))
    state.weights.skews[:] = [2.0, -1.0, 1.5]
    stds = np.sqrt(state.residual_covariance(chain.spectra.gaussian).eigenvalues())
    white = rng.standard_normal((2, n_times, 3))
    state.field = white[0] @ chain.spectra.field.power(0.5)
    state.residuals = white[1] * stds @ chain.spectra.gaussian.eigenvectors.T
    return model, chain


def test_moves_of_whole_fields_keep_their_law():
    model, chain = drawn_from_the_model(3000)
    state = chain.state
    before = state.snapshot()
    for _ in range(20):
        move_broad_field(model, chain)
    assert np.mean(state.field != before.field) > 0.5
    assert_allclose(*(model.skew_term(one) + one.residuals for one in (before, state)))
    for statistic in (lambda field: np.ptp(np.sign(field), axis=1), np.abs, np.square):
        changes = statistic(state.field) - statistic(before.field)
        assert np.abs(changes.mean(axis=0) / stats.sem(changes)).max() < 4


def test_carrying_a_field_to_another_kernel_has_the_right_odds():
    model, chain = drawn_from_the_model(4)
    start = chain.state
    spectra = chain.spectra._replace(field=model.skew.family.decompose(np.log([5.0])))
    values = model.skew_term(start) + start.residuals

    def carry(field):
        chain.state = replace(start, field=field.reshape(4, 3))
        chain.state.residuals = values - model.skew_term(chain.state)
        return carry_broad_field(model, chain, chain.state, spectra)

    jacobian = optimize.approx_fprime(start.field.ravel(), lambda x: carry(x)[0].field.ravel())
    end, log_odds = carry(start.field)
    new, old = (
        stats.multivariate_normal.logpdf(state.field, cov=at.field.power(1)).sum()
        for state, at in [(end, spectra), (start, chain.spectra)]
    )
    assert log_odds == pytest.approx(new - old + np.linalg.slogdet(jacobian)[1], abs=1e-4)
    back, _ = carry_broad_field(
        model, replace(chain, state=end, spectra=spectra), end, chain.spectra
    )
    assert_allclose(back.field, start.field)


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
    with pytest.warns(ConvergenceWarning, match="not mixed"):
        one = brief(kernel=Matern(nu=None), effective_size=59).fit(X, y)
    assert "NOT mixed" in one.summary()
    assert one.posterior_["kernel__nu"].std() > 0
    two = brief(kernel=Matern(nu=None), effective_size=59, n_jobs=2).fit(X, y)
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
    with pytest.warns(ConvergenceWarning, match="max_iter to 60 or more"):
        model = brief(max_iter=5, effective_size=59).fit(X, y)
    assert model.n_iter_ == 30
    assert "although max_iter is less" in model.summary()
    assert "max_iter" not in brief().fit(X, y).summary()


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


def test_spectral_covariance_matches_dense_algebra():
    rng = np.random.default_rng(0)
    points = rng.random((10, 2))
    rows = rng.standard_normal((3, 10))
    relative = np.array([0.5, 1.0, 2.0])
    family = SpectralFamily(KernelFamily(Exponential(), points, "euclidean"), points)

    def matrices(logarithms):
        length, variance, nugget = np.exp(logarithms)
        correlation = Exponential(length)(points) + JITTER * np.eye(10)
        return [variance * r * correlation + nugget * np.eye(10) for r in relative]

    def dense(logarithms):
        pairs = zip(rows, matrices(logarithms), strict=True)
        value = sum(stats.multivariate_normal.logpdf(row, cov=matrix) for row, matrix in pairs)
        return value + rows.size * np.log(2 * np.pi) / 2

    at = np.log([0.4, 1.0, 0.3])
    spectrum = family.differentiate(at)
    covariance = SpectralCovariance(spectrum, relative, 0.3)
    local = covariance.scoring(rows)
    pairs = zip(np.square(rows @ spectrum.eigenvectors), np.log(relative), strict=True)
    misfit = sum(row_misfit(squares, spectrum.eigenvalues, log, 0.3) for squares, log in pairs)
    assert_allclose([local.value, covariance.log_density(rows), -misfit], dense(at), rtol=1e-5)
    assert_allclose(local.gradient, optimize.approx_fprime(at, dense), rtol=1e-4)

    cross = Exponential(0.4)(rng.random((3, 2)), points)
    weights, _ = covariance.krige(cross @ spectrum.eigenvectors, np.array([True, True, False]))
    expected = np.linalg.solve(matrices(at)[0], relative[0] * cross[0])
    assert_allclose(spectrum.eigenvectors @ weights[0], expected, atol=1e-5)
    assert not weights[2].any()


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
