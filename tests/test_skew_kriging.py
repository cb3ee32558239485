import functools
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats
from scipy.spatial import KDTree
from scipy.special import logsumexp, softmax
from sklearn.exceptions import ConvergenceWarning

from skewspatial import GaussianKriging, SkewGaussianKriging, metrics
from skewspatial.kernels import Exponential, Matern
from skewspatial.kriging._skew.chains import Chains
from skewspatial.kriging._skew.half_normal import absolute_covariance, absolute_moment
from skewspatial.kriging._skew.left_out import distant_folds

SITES, NEW = np.array([[0.0], [1.0], [2.0], [3.5], [4.0]]), np.array([[0.4], [2.7], [9.0]])
Y = np.array([2.2, 1.4, 0.1, 1.9, 2.6])


@functools.lru_cache(maxsize=1)  # both samplers take each case in turn
def brute_force(length, power):
    """Weight prior draws of X by the likelihood; return it, and what they predict."""
    everywhere = np.vstack([SITES, NEW])
    x = stats.qmc.MultivariateNormalQMC(
        np.zeros(8), Exponential(length)(everywhere), seed=0
    ).random(2**19)
    skew, noise = 1.5 * np.abs(x) ** power, 0.2 * Exponential(1.0)(everywhere) + 0.05 * np.eye(8)
    log_weights = stats.multivariate_normal(cov=noise[:5, :5]).logpdf(Y - skew[:, :5])
    gain = np.linalg.solve(noise[:5, :5], noise[:5, 5:])
    std = np.sqrt(np.diag(noise[5:, 5:] - noise[5:, :5] @ gain))
    means = skew[:, 5:] + (Y - skew[:, :5]) @ gain
    law = stats.norm(means, std)
    weights = softmax(log_weights)
    mean = weights @ means
    std = np.sqrt(std**2 + weights @ (means - mean) ** 2)
    levels = mean + np.outer([-1, 0, 2], std)
    return SimpleNamespace(
        log_likelihood=logsumexp(log_weights) - np.log(len(x)),
        mean=mean,
        std=std,
        levels=levels,
        below=[weights @ law.cdf(level) for level in levels],
        same_sign=weights @ (x[:, 0] * x[:, 4] > 0),
    )


@pytest.mark.parametrize("sampler", ["gibbs", "slice"])
@pytest.mark.parametrize(("length", "power"), [(1.0, 1), (20.0, 1), (4.0, 1.7)])
def test_matches_brute_force(sampler, length, power):
    exact = brute_force(length, power)
    fixed = {"intercept": 0, "skew_scale": 1.5, "variance": 0.2, "nugget": 0.05, "power": power}
    model = SkewGaussianKriging(
        Exponential(1.0),
        Exponential(length),
        **fixed,
        sampler=sampler,
        n_draws=6000,
        random_state=0,
    )
    distribution = model.fit(SITES, Y).predict_distribution(NEW)
    # Both sides have about 3,000 effective draws.
    assert np.abs((model.predict(NEW) - exact.mean) / exact.std).max() < 0.06
    assert_allclose(distribution.mean(), model.predict(NEW))
    assert_allclose(distribution.std(), exact.std, rtol=0.04)
    assert_allclose(distribution.cdf(exact.levels), exact.below, atol=0.025)
    draws = model._process.latent.values[:, np.argsort(model._order)]
    assert np.mean(draws[:, 0] * draws[:, 4] > 0) == pytest.approx(exact.same_sign, abs=0.04)
    miss = abs(model.log_likelihood_ - exact.log_likelihood)
    assert miss < 0.05 + 4 * model.log_likelihood_error_ < 1
    sampled = model.sample(NEW, 5000)
    assert stats.kstest(distribution.cdf(sampled[:300])[:, 1], "uniform").pvalue > 1e-3
    assert_allclose(sampled.std(axis=0), distribution.std(), rtol=0.08)


@pytest.mark.parametrize("power", [1, 1.6, 2])
def test_absolute_moments_match_quadrature(power):
    for mean in (0.0, -1.3, 15.0):
        expected = integrate.quad(
            lambda z, m=mean: abs(m + 0.7 * z) ** power * stats.norm.pdf(z), -9, 9
        )[0]
        assert absolute_moment(mean, 0.49, power) == pytest.approx(expected, rel=1e-5)
    joint = stats.norm.expect(lambda x: abs(x) ** power * absolute_moment(0.6 * x, 0.64, power))
    assert absolute_covariance(0.6, power) == pytest.approx(
        joint - absolute_moment(0.0, 1.0, power) ** 2
    )


@functools.cache
def fields(n, seed):
    rng = np.random.default_rng(seed)
    points = rng.random((n, 2))
    x, w = (
        np.linalg.cholesky(Exponential(length)(points)) @ rng.standard_normal(n)
        for length in (0.06, 0.3)
    )
    return points, x, w, rng.standard_normal(n)


def simulate(n, scale, seed):
    points, x, w, noise = fields(n, seed)
    return points, 1 + scale * np.abs(x) + 0.4 * w + 0.2 * noise


@pytest.mark.parametrize(("scale", "n_neighbors"), [(3, None), (-3, 10)])
def test_recovers_the_skew_and_beats_gaussian_kriging(scale, n_neighbors):
    points, y = simulate(1800, scale, 0)
    model = SkewGaussianKriging(power=1, n_draws=128, n_neighbors=n_neighbors, random_state=0)
    model.fit(points[:300], y[:300])
    plain = GaussianKriging().fit(points[:300], y[:300])
    assert model.converged_
    assert model.fallback_reason_ is None
    assert model.skew_scale_ == pytest.approx(scale, rel=0.2)
    assert model.log_likelihood_ > plain.log_likelihood_ + 5
    ours, theirs = (one.predict_distribution(points[300:]) for one in (model, plain))
    assert metrics.crps(y[300:], ours) < metrics.crps(y[300:], theirs)
    # The same as the interval's coverage, without a search for 3,000 quantiles.
    assert 0.86 < np.mean(np.abs(ours.cdf(y[300:]) - 0.5) < 0.45) < 0.94


def test_gaussian_data_fall_back():
    points, y = simulate(150, 0, 1)
    with pytest.warns(ConvergenceWarning, match="fell back to the Gaussian model.*AICc"):
        model = SkewGaussianKriging(random_state=0).fit(points, y)
    plain = GaussianKriging().fit(points, y)
    assert model.skew_scale_ == 0
    assert model.converged_
    assert model.fallback_reason_ in model.summary()
    assert_allclose(
        model.predict(points + 0.01, True), plain.predict(points + 0.01, True), rtol=1e-3
    )


def test_fall_back_after_unfinished_em_is_not_converged():
    with pytest.warns(ConvergenceWarning) as caught:
        model = SkewGaussianKriging(max_iter=3, random_state=0).fit(*simulate(60, 0, 1))
    assert (model.skew_scale_, model.converged_, model.n_iter_) == (0, False, 3)
    assert any("still improving after 3" in str(warning.message) for warning in caught)


def test_too_few_rows_fall_back_aloud_and_a_zero_skew_in_silence(recwarn):
    points, y = simulate(60, 0, 1)
    assert SkewGaussianKriging(skew_scale=0).fit(points, y).fallback_reason_ is None
    assert not recwarn.list
    SkewGaussianKriging().fit(points[:12], y[:12])
    assert any("takes 14 rows, and there are 12" in str(warning.message) for warning in recwarn)


def test_linear_predictor_variogram_and_density_follow_the_model():
    fixed = {"intercept": 0.5, "skew_scale": 1.5, "variance": 0.2, "nugget": 0.05}
    model = SkewGaussianKriging(Exponential(1.0), Matern(3.0), **fixed, random_state=0).fit(
        SITES, Y
    )
    everywhere, level = np.vstack([SITES, NEW]), 0.5 + 1.5 * (2 / np.pi) ** 0.5
    rho = Matern(3.0)(everywhere)
    covariance = 4.5 / np.pi * (np.sqrt(1 - rho**2) + rho * np.arcsin(rho) - 1)
    covariance += 0.2 * Exponential(1.0)(everywhere) + 0.05 * np.eye(8)
    expected = level + covariance[5:, :5] @ np.linalg.solve(covariance[:5, :5], Y - level)
    assert_allclose(model.predict_linear(NEW), expected, atol=2e-3)
    assert_allclose(model.variogram(SITES[:, 0]), covariance[0, 0] - covariance[0, :5], atol=1e-3)
    assert_allclose(
        model.marginal_density([-1, 0, 2]),
        stats.skewnorm(3, 0, 2.5**0.5).pdf([-1, 0, 2]),
        atol=1e-6,
    )
    draws = model.sample(SITES, 40_000, conditional=False)
    assert_allclose(np.cov(draws.T), covariance[:5, :5], atol=0.04)


@pytest.mark.parametrize(("length", "power", "last"), [(1.0, 1, 2.6), (4.0, 1.7, 2.6), (4.0, 1, 6)])
def test_leave_one_out_matches_brute_force(length, power, last):
    """A last value of 6 is a surprise, whose importance weights would have infinite variance."""
    y = np.append(Y[:4], last)
    x = stats.qmc.MultivariateNormalQMC(np.zeros(5), Exponential(length)(SITES), seed=0)
    skew = 1.5 * np.abs(x.random(2**18)) ** power
    noise = 0.2 * Exponential(1.0)(SITES) + 0.05 * np.eye(5)
    fixed = {"skew_scale": 1.5, "variance": 0.2, "nugget": 0.05, "power": power}
    model = SkewGaussianKriging(
        Exponential(1.0), Exponential(length), intercept=7, outliers="keep", random_state=0, **fixed
    )
    found = model.fit(SITES, 7 + y).leave_one_out()
    for row in range(5) if last == Y[-1] else [4]:  # too few prior draws fit the surprise itself
        rest = np.arange(5) != row
        w = y[rest] - skew[:, rest]
        weights = softmax(stats.multivariate_normal(cov=noise[rest][:, rest]).logpdf(w))
        gain = np.linalg.solve(noise[rest][:, rest], noise[rest, row])
        means = 7 + skew[:, row] + w @ gain
        law = stats.norm(means, np.sqrt(noise[row, row] - gain @ noise[rest, row]))
        mean = weights @ means
        std = np.sqrt(weights @ (law.var() + (means - mean) ** 2))
        # The draws of X explain under half of the variance, and about 100 are effective.
        assert abs(found.mean()[row] - mean) < 0.25 * std
        assert found.std()[row] == pytest.approx(std, rel=0.12)
        for level in mean + std * np.array([-1, 0, 2]):
            assert found.cdf(level)[row] == pytest.approx(weights @ law.cdf(level), abs=0.09)


def test_rows_left_out_together_match_fits_without_each():
    points, y = simulate(260, 3, 2)
    y[5] = np.nan
    fixed = {"intercept": 1, "skew_scale": 3, "variance": 0.16, "nugget": 0.04, "n_neighbors": 10}
    model = SkewGaussianKriging(
        Exponential(0.3), Exponential(0.06), n_draws=64, random_state=0, **fixed
    )
    found = model.fit(points, y).leave_one_out()
    assert len(found) == 259
    assert_allclose(model.set_params(n_jobs=2).leave_one_out().mean(), found.mean())
    model.set_params(n_jobs=None, n_chains=1)
    for row in (0, 100, np.nanargmax(y), np.nanargmin(y)):
        without = model.fit(points, np.where(np.arange(260) == row, np.nan, y))
        (mean,), (std,) = without.predict(points[[row]], return_std=True)
        position = row - (row > 5)
        assert abs(found.mean()[position] - mean) < 0.1 * std
        assert found.std()[position] == pytest.approx(std, rel=0.05)


def test_a_fold_holds_no_near_rows():
    places = np.random.default_rng(0).random((500, 2)) ** 3
    points = np.vstack([places, places])
    folds = distant_folds(points, 24)
    assert sorted(np.concatenate(folds)) == list(range(1000))
    assert max(map(len, folds)) < 1.3 * 1000 / 24
    _, near = KDTree(points).query(points, 6)
    for fold in folds:
        assert np.all(np.isin(near[fold], fold).sum(axis=1) == 1)


def test_leave_one_out_without_skew_is_gaussian():
    points, y = simulate(60, 0, 1)
    found = SkewGaussianKriging(skew_scale=0).fit(points, y).leave_one_out()
    assert_allclose(found.stats(), GaussianKriging().fit(points, y).leave_one_out().stats(), 1e-3)


def smooth_sample(n, side, scale, seed, nu=1.5):
    """Return a square of the model with lengths of one, and little noise."""
    rng = np.random.default_rng(seed)
    points = side * rng.random((n, 2))
    root = np.linalg.cholesky(Matern(1.0, nu)(points) + 1e-9 * np.eye(n))
    x, w, noise = rng.standard_normal((3, n))
    return points, root @ w + scale * np.abs(root @ x) + 0.2 * noise


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_smoothness_is_shared_unless_each_kernel_has_its_own():
    def fit(*skew_kernel, **options):
        options |= {"skew_scale": 3, "max_iter": 5, "n_draws": 8, "random_state": 0}
        model = SkewGaussianKriging(Matern(nu=None), *skew_kernel, **options)
        return model.fit(*smooth_sample(30, 3, 3, 0))

    shared = fit()
    anisotropic = fit(Matern((None, None), nu=None), shared_smoothness=True)
    for model in (shared, anisotropic):
        assert model.kernel_.nu == pytest.approx(model.skew_kernel_.nu)
    for apart in (fit(Matern(nu=None)), fit(shared_smoothness=False)):
        assert apart.kernel_.nu != pytest.approx(apart.skew_kernel_.nu)
        assert apart.n_parameters_ == shared.n_parameters_ + 1
    with pytest.raises(ValueError, match=r"needs a smoothness to estimate.*Matern\(nu=None\)"):
        fit(Exponential(), shared_smoothness=True)


def test_shared_smoothness_maximises_the_likelihood_of_both_fields(monkeypatch):
    """Given a known X, EM must reach the maximum that dense algebra finds."""
    rng = np.random.default_rng(0)
    points = np.sort(8 * rng.random((60, 1)), axis=0)

    def covariances(nu):
        kernel = Matern(1.0, nu)(points)
        return (1 - 1e-4) * kernel + 1e-4 * np.eye(60), kernel + 0.01 * np.eye(60)

    x = np.linalg.cholesky(covariances(0.5)[0]) @ rng.standard_normal(60)
    w = np.linalg.cholesky(covariances(2.5)[1]) @ rng.standard_normal(60)
    fixed = {"intercept": 0, "skew_scale": 2, "variance": 1, "nugget": 0.01, "outliers": "keep"}
    model = SkewGaussianKriging(Matern(1.0, nu=None), tol=1e-4, random_state=0, **fixed)
    monkeypatch.setattr(Chains, "draw", lambda *_, **__: x[None, model._order])
    model.fit(points, w + 2 * np.abs(x))

    def deviance(log_nu):
        of_x, of_w = (stats.multivariate_normal(cov=c) for c in covariances(np.exp(log_nu)))
        return (log_nu / 1.5) ** 2 - of_x.logpdf(x) - of_w.logpdf(w)  # each kernel has a prior

    best = optimize.minimize_scalar(deviance, bounds=(-2, 2))
    assert model.kernel_.nu == pytest.approx(np.exp(best.x), rel=0.01)


def test_finds_the_skew_in_dense_data_with_little_noise():
    points, y = smooth_sample(1500, 8, -3, 0)
    model = SkewGaussianKriging(Matern(), n_draws=32, n_chains=2, random_state=0).fit(points, y)
    assert model.fallback_reason_ is None
    # The square holds only some twenty independent patches.
    assert model.skew_scale_ == pytest.approx(-3, rel=0.35)
    assert model.nugget_ == pytest.approx(0.04, rel=0.3)


def test_dense_gaussian_data_with_a_rare_category_fall_back():
    points, y = smooth_sample(600, 5, 0, 0)
    is_rare = np.arange(600)[:, None] == np.arange(5)
    model = SkewGaussianKriging(Matern(), coords=[0, 1], n_draws=32, n_chains=2, random_state=0)
    with pytest.warns(ConvergenceWarning, match="fell back.*beyond that error"):
        model.fit(np.hstack([points, is_rare]), y)


def test_likelihood_by_levels_matches_independent_rows():
    law = stats.skewnorm(3, 0, 10**0.5)
    y = np.random.default_rng(0).permutation(law.ppf((np.arange(600) + 0.5) / 600))
    fixed = {"intercept": 0, "skew_scale": 3, "variance": 0.5, "nugget": 0.5, "n_draws": 8}
    model = SkewGaussianKriging(Exponential(0.01), n_neighbors=3, random_state=0, **fixed)
    model.fit(np.arange(600.0)[:, None], y)
    # The first level's annealing errs by about 0.5, and a mixture by 0.002 for each later row.
    assert model.log_likelihood_ == pytest.approx(law.logpdf(y).sum(), abs=2.5)
