"""Bounds, detection limits, known errors and wild values, in kriging and in its distributions."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from estimators import IN_TIME, KRIGING, network, quick
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import skewspatial as ss
from skewspatial import GaussianKriging, TransGaussianKriging, metrics
from skewspatial._inputs.bounds import Bounds
from skewspatial._process.latent import LatentLikelihood
from skewspatial.datasets import load_meuse
from skewspatial.distributions import PredictiveDistribution
from skewspatial.distributions._mixture import Mixture
from skewspatial.kernels import Exponential, Matern
from skewspatial.warps import BoxCox, SinhArcsinh
from skewspatial.warps._family import warp_families

pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning"),
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning"),
]
RNG = np.random.default_rng(0)
NORMAL = RNG.standard_normal(2000)
FIXED = {"kernel": Exponential(0.5), "variance": 1.0, "nugget": 0.2}


def field(n, seed=0, length=0.2):
    rng = np.random.default_rng(seed)
    points = rng.random((n, 2))
    root = np.linalg.cholesky(Exponential(length)(points) + 0.2 * np.eye(n))
    return points, root @ rng.standard_normal(n)


@pytest.mark.parametrize(
    ("y", "expected"),
    [
        (NORMAL, (-np.inf, np.inf)),
        (np.rint(3 * NORMAL), (-np.inf, np.inf)),
        (np.rint(NORMAL), (-np.inf, np.inf)),
        (np.exp(2 * NORMAL), (-np.inf, np.inf)),
        (np.maximum(NORMAL, 0), (0, np.inf)),
        (np.maximum(NORMAL[:20], 0), (0, np.inf)),
        (np.where(NORMAL < 0, -1e-6 * RNG.random(2000), NORMAL), (0, np.inf)),
        (np.clip(np.rint(85 + 10 * NORMAL), 0, 100), (-np.inf, 100)),
        (np.clip(50 + 40 * NORMAL, 0, 100), (0, 100)),
        (np.where(NORMAL < -2, -9999, NORMAL), (-np.inf, np.inf)),
    ],
)
def test_piles_are_found_and_rounding_is_none(y, expected):
    bounds = Bounds.find(y, None, None)
    assert (bounds.lower, bounds.upper) == expected


def test_the_threshold_lies_where_values_begin_to_be_seen():
    assert Bounds.find(np.maximum(NORMAL, 0), None, None).lower_threshold == 0
    assert Bounds.find(np.maximum(np.rint(4 * NORMAL), 0), None, None).lower_threshold == 0.5
    halved = Bounds.find(np.where(NORMAL < 0, 1.0, 2 + NORMAL), None, None)
    assert (halved.lower, halved.lower_threshold) == pytest.approx((1, 2), abs=0.02)


@pytest.mark.parametrize("error", [0.0, 0.05, 1.5])
@pytest.mark.parametrize("df", [np.inf, 8])
@pytest.mark.parametrize("bounds", [Bounds(), Bounds(0, np.inf, 0.6), Bounds(0.5, 4, 0.5, 3.5)])
def test_a_measured_distribution_equals_simulation(bounds, df, error):
    rng = np.random.default_rng(0)
    warp = BoxCox(power=0.4)
    loc, scale, size = np.array([[0.0], [0.8]]), np.array([[0.5], [0.6]]), 200_000
    latent = PredictiveDistribution(1, lambda _: Mixture(loc, scale, df, [warp] * 2), 1)
    law = latent.observed(bounds, None, np.array([error]))
    which = rng.integers(2, size=size)
    draws = warp.inverse(loc[which, 0] + scale[which, 0] * rng.standard_t(min(df, 1e9), size))
    draws = bounds.observe(draws + error * rng.standard_normal(size))

    def assert_mean(found, values):
        assert found[0] == pytest.approx(values.mean(), abs=4.5 * values.std() / size**0.5 + 1e-3)

    assert_mean(law.mean(), draws)
    assert_mean(law.var(), (draws - draws.mean()) ** 2)
    for y in (-1.0, 0.0, 0.5, 0.55, 2.0, 3.7, 4.0, 9.0):
        assert_mean(law.cdf(y), draws <= y)
        assert_mean(law.sf(y), draws > y)
        assert_mean(law.crps(y), np.abs(draws - y) - np.abs(draws - draws[::-1]) / 2)
        above = np.maximum(draws, y)
        assert_mean(law.crps(y, censored=True), above - y - np.abs(above - above[::-1]) / 2)
        if y in (bounds.lower, bounds.upper):
            assert_mean(law.mass(y), draws == y)
            assert law.pdf(y) == pytest.approx(law.mass(y))
    for q in (0.02, 0.3, 0.6, 0.99):
        assert np.mean(draws < law.ppf(q)) - 0.005 < q < np.mean(draws <= law.ppf(q)) + 0.005
    grid = np.linspace(1, 3, 41)[:, None]
    assert integrate.simpson(law.pdf(grid), x=grid, axis=0) == pytest.approx(
        law.cdf(3) - law.cdf(1), abs=1e-4
    )
    assert law.logpdf(2, censored=True) == pytest.approx(np.log(law.cdf(2)))


@pytest.mark.parametrize("n_neighbors", [None, 20])
def test_known_errors_equal_dense_algebra(n_neighbors):
    points, y = field(18)
    errors = np.linspace(0, 2, 18)
    X = np.column_stack([points, errors])
    model = GaussianKriging(**FIXED, intercept=0, error=2, n_neighbors=n_neighbors)
    model.fit(X[:15], y[:15])
    covariance = Exponential(0.5)(points) + np.diag(0.2 + errors**2)
    expected = stats.multivariate_normal(cov=covariance[:15, :15]).logpdf(y[:15])
    assert model.log_likelihood_ == pytest.approx(expected)
    gain = np.linalg.solve(covariance[:15, :15], covariance[:15, 15:]).T
    left = covariance[15:, 15:] - gain @ covariance[:15, 15:]
    assert_allclose(model.predict(X[15:], True), [gain @ y[:15], np.sqrt(left.diagonal())])
    _, without_error = model.predict(points[15:], True)
    assert_allclose(without_error**2, left.diagonal() - errors[15:] ** 2)
    draws = model.sample(X[15:], 4000, random_state=0)
    assert_allclose(draws.var(axis=0), left.diagonal(), rtol=4 * (2 / 4000) ** 0.5)
    precision = np.linalg.inv(covariance[:15, :15])
    assert_allclose(model.leave_one_out().var(), 1 / precision.diagonal())


@pytest.mark.parametrize("n_neighbors", [None, 20])
def test_limits_equal_brute_force(n_neighbors):
    points, y = field(10, seed=2)
    is_censored = np.arange(8) % 2 == 0
    limits = np.where(is_censored, y[:8] + np.linspace(0.1, 1, 8), y[:8])
    model = GaussianKriging(**FIXED, intercept=0, censored=2, n_neighbors=n_neighbors)
    model.fit(np.column_stack([points[:8], is_censored]), limits)

    covariance = Exponential(0.5)(points) + 0.2 * np.eye(10)
    seen = np.append(~is_censored, [False, False])
    gain = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[np.ix_(seen, ~seen)]).T
    left = covariance[np.ix_(~seen, ~seen)] - gain @ covariance[np.ix_(seen, ~seen)]
    draws = np.random.default_rng(0).multivariate_normal(gain @ y[seen], left, 1_000_000)
    is_kept = np.all(draws[:, :4] <= limits[is_censored], axis=1)
    expected = stats.multivariate_normal(cov=covariance[np.ix_(seen, seen)]).logpdf(y[seen])
    # The tolerances hold the simulation's error and that of expectation propagation.
    assert model.log_likelihood_ == pytest.approx(expected + np.log(is_kept.mean()), abs=0.02)
    kept = draws[is_kept, 4:]
    assert_allclose(model.predict(points[8:], True), [kept.mean(0), kept.std(0)], atol=0.015)


def test_known_errors_under_a_warp_equal_simulation():
    points, z = field(5, seed=3)
    y = np.exp(z[:4])
    errors = 0.15 * y
    model = TransGaussianKriging(**FIXED, warp="log", error=2)
    model.fit(np.column_stack([points[:4], errors]), y)
    # Weight draws of the true values by their density under a flat prior of the intercept.
    true = np.abs(y + errors * np.random.default_rng(0).standard_normal((200_000, 4)))
    covariance = Exponential(0.5)(points) + 0.2 * np.eye(5) + 1e4
    weights = stats.multivariate_normal(cov=covariance[:4, :4]).pdf(np.log(true)) / true.prod(1)
    gain = np.linalg.solve(covariance[:4, :4], covariance[:4, 4])
    variance = covariance[4, 4] - gain @ covariance[:4, 4]
    expected = np.average(np.exp(np.log(true) @ gain + variance / 2), weights=weights)
    assert model.predict(points[4:])[0] == pytest.approx(expected, rel=0.04)  # Laplace's error


@pytest.mark.parametrize("n_neighbors", [None, 8])
@pytest.mark.parametrize(
    ("warp", "fixed"), [(SinhArcsinh(), {}), (None, {"nugget": 0.3}), (None, {"variance": 2.0})]
)
def test_the_gradient_is_exact(warp, fixed, n_neighbors):
    points, y = field(40)
    X = np.column_stack([points, np.linspace(0, 0.5, 40), points[:, 0] ** 2])
    model = TransGaussianKriging(coords=[0, 1], error=2, n_neighbors=n_neighbors, **fixed)
    model._read_sample(X, np.clip(y, -0.5, 1.2))
    (warps,) = warp_families(warp, model._sample.values)
    plain = replace(model._gaussian_likelihood(), warps=warps, restricted=True, penalised=True)
    likelihood = LatentLikelihood.of(plain)
    theta = likelihood.start_from(np.array([-1.0, -0.5]), log_total=0.3)
    likelihood = likelihood.settled(theta, 1e-3, 5)
    steps = 1e-5 * np.eye(len(theta))
    expected = [(likelihood.value(theta + h) - likelihood.value(theta - h)) / 2e-5 for h in steps]
    assert_allclose(likelihood.scoring(theta)[1], expected, atol=1e-4)


def test_with_forty_percent_censored_estimates_are_unbiased_and_beat_substitution():
    estimates = []
    gains = []
    for seed in range(10):
        points, z = field(260, seed, length=0.1)
        y = np.exp(z)
        limits = np.exp(np.random.default_rng(seed).choice([-0.8, 0.2], 260))
        X = np.column_stack([points, y < limits])
        model = TransGaussianKriging(warp="log", censored=2, n_draws=1)
        model.fit(X[:200], np.maximum(y, limits)[:200])
        total = model.variance_ + model.nugget_
        estimates.append(
            [model.intercept_, np.log(total / 1.2), np.log(10 * model.kernel_.length_scale)]
        )
        halved = TransGaussianKriging(warp="log", n_draws=1, lower_bound=-np.inf)
        halved.fit(points[:200], np.where(y < limits, limits / 2, y)[:200])
        gains.append(
            np.diff([metrics.crps_scorer(m, points[200:], y[200:]) for m in (halved, model)])
        )
    assert np.all(np.abs(np.mean(estimates, axis=0)) < 3 * stats.sem(estimates))
    assert np.mean(gains) > 0


@pytest.fixture(scope="module")
def rain():
    points, z = field(500, length=0.15)
    y = np.maximum(z - 0.3, 0) ** 2
    return TransGaussianKriging(n_draws=4).fit(points[:250], y[:250]), points[250:], y[250:]


def test_zeros_have_their_own_chance(rain):
    model, X, y = rain
    found = model.predict_distribution(X)
    assert (model.lower_bound_, model.upper_bound_) == (0, np.inf)
    assert "on the lower bound of 0" in model.summary()
    chances = found.mass(0)
    assert abs(np.sum((y == 0) - chances)) < 4 * np.sqrt(np.sum(chances * (1 - chances)))
    assert found.mean().mean() == pytest.approx(y.mean(), abs=4 * stats.sem(y - found.mean()))
    assert stats.kstest(metrics.pit(y, found), "uniform").pvalue > 1e-3
    draws = model.sample(X[:5], 2000, random_state=0)
    assert draws.min() == 0
    assert_allclose(np.mean(draws == 0, axis=0), chances[:5], atol=4 * (0.25 / 2000) ** 0.5)


def test_the_signal_is_the_mean_also_at_a_bound(rain):
    model, X, _ = rain
    assert_allclose(model.predict(X[:20], noise=False), model.predict(X[:20]), rtol=0.02, atol=1e-3)
    assert model.sample(X[:5], 50, random_state=0, noise=False).min() >= 0


def test_a_stated_bound_holds_though_no_value_reaches_it():
    points, z = field(60)
    model = TransGaussianKriging(warp=None, lower_bound=z.min() - 0.1, upper_bound=z.max() + 0.1)
    found = model.fit(points, z).predict_distribution([[5.0, 5.0]])
    assert_allclose(np.ravel(found.ppf([[0], [1]])), [model.lower_bound, model.upper_bound])
    assert found.mass(model.upper_bound) > 0


def laboratory(n=60):
    points, z = field(n)
    X = pd.DataFrame({"x": points[:, 0], "y": points[:, 1], "below": z < -0.5, "se": 0.05})
    return X, np.exp(np.maximum(z, -0.5))


@pytest.mark.parametrize("kind", [GaussianKriging, TransGaussianKriging])
def test_it_all_works_in_searches_the_bootstrap_and_files(kind, tmp_path):
    X, y = laboratory()
    model = quick(kind, censored="below", error="se")
    pipeline = make_pipeline(FunctionTransformer(), model)
    grid = {f"{kind.__name__.lower()}__kernel": [Exponential(0.2), Exponential(0.4)]}
    search = GridSearchCV(pipeline, grid, scoring=metrics.log_score_scorer, cv=2).fit(X, y)
    model = search.best_estimator_[-1]
    found = model.predict_distribution(X)
    expected = np.where(X.below, np.log(found.cdf(y)), found.logpdf(y)).mean()
    assert search.score(X, y) == pytest.approx(expected)
    assert f"{X.below.sum()} values are censored" in model.summary()
    assert_allclose(model.predict(X[["x", "y"]]), model.predict(X), rtol=1e-3)

    ss.save(model, tmp_path / "model")
    assert_array_equal(ss.load(tmp_path / "model").predict(X, True), model.predict(X, True))
    assert ss.parametric_bootstrap(model, X, 3, random_state=0).n_failed == 0
    simulated, values = model._simulate_training_data(X, np.random.default_rng(0))
    assert_array_equal(simulated.below, values == y.min())


def test_row_order_and_units_do_not_matter():
    X, y = laboratory()
    model = TransGaussianKriging(censored="below", error="se", n_draws=1)
    expected = model.fit(X, y).predict(X)
    scaled = X.assign(se=1e6 * X.se)
    assert_allclose(
        model.fit(scaled[::-1], 1e6 * y[::-1]).predict(scaled), 1e6 * expected, rtol=1e-4
    )


@pytest.mark.parametrize(
    ("options", "change", "message"),
    [
        ({"lower_bound": 1}, {}, r"rows \[\d+, .*below lower_bound=1"),
        ({"upper_bound": 2}, {}, r"rows \[\d+, .*above upper_bound=2"),
        ({"lower_bound": 3, "upper_bound": 2}, {}, "must lie below"),
        ({"lower_bound": "0"}, {}, "must be a number"),
        ({}, {"se": np.where(np.arange(60) == 7, -1, 1)}, r"'se'.*rows \[7\]"),
        ({}, {"se": np.nan}, r"'se'.*missing in rows"),
        ({}, {"below": True}, r"Every value is censored.*rows \[0, 1"),
        ({}, {"below": np.arange(60)}, r"'below'.*rows \[2, 3"),
        ({}, {"below": "<"}, "'below' of X must hold"),
        ({"error": "below"}, {}, "column of its own"),
        ({"outliers": True}, {}, "outliers must be one of"),
    ],
)
def test_bad_input_names_the_rows(options, change, message):
    X, y = laboratory()
    model = TransGaussianKriging(**{"censored": "below", "error": "se"} | options)
    with pytest.raises(ValueError, match=message):
        model.fit(X.assign(**change), y)


@pytest.mark.parametrize("options", [{"censored": "below"}, {"error": "se"}])
def test_the_skew_model_names_the_one_that_can(options):
    with pytest.raises(ValueError, match="Use TransGaussianKriging"):
        ss.SkewGaussianKriging(**options).fit(*laboratory())


@pytest.mark.parametrize("kind", KRIGING + IN_TIME)
def test_a_value_in_the_wrong_unit_is_left_out(kind):
    X, y = network(1 if kind in KRIGING else 6, 60 if kind in KRIGING else 10, lost=0)
    y = y + 10
    options = {"coords": [1, 2]} | ({"time": 0} if kind in IN_TIME else {})
    options |= {"outliers": "drop"} if kind is GaussianKriging else {}
    options |= {"warp": "log"} if kind in IN_TIME else {}
    expected = quick(kind, **options).fit(X, np.where(np.arange(60) == 40, np.nan, y)).predict(X)
    rtol = 0.05 if hasattr(kind(), "n_chains") else 1e-5
    for factor in (1000, 1e-4):
        with pytest.warns(UserWarning, match=r"rows \[40\] are wild.*left out"):
            model = quick(kind, **options).fit(X, np.where(np.arange(60) == 40, factor * y, y))
        assert model.outliers_.tolist() == [40]
        assert_allclose(model.predict(X), expected, rtol=rtol)


def test_real_extremes_and_plain_models_keep_their_values():
    meuse = load_meuse()
    X, y = meuse.data[:, :2], meuse.target.copy()
    y[40] *= 1000
    with pytest.warns(UserWarning, match=r"rows \[40\] are wild.*distort"):
        assert not GaussianKriging().fit(X, y).outliers_.size
    assert not TransGaussianKriging(outliers="keep", n_draws=1, warp="log").fit(X, y).outliers_.size
    next_door = np.linalg.norm(X - X[40], axis=1).argsort()[1]
    y[next_door] = y[40] / 2
    model = TransGaussianKriging(n_draws=1, warp="log").fit(X, y)
    assert not model.outliers_.size
    assert model.predict(X[[40]]) > 5 * meuse.target.max()


def test_neighbours_settle_a_smooth_field_with_little_noise():
    rng = np.random.default_rng(0)
    points = rng.random((500, 2))
    y = np.maximum(np.sin(6 * points).sum(axis=1) + 0.01 * rng.standard_normal(500), 0)
    model = TransGaussianKriging(Matern(nu=1.5), warp=None, n_draws=1, n_neighbors=30)
    model.fit(points[:400], y[:400])
    assert model.converged_
    assert np.std(model.predict(points[400:]) - y[400:]) < 0.03
