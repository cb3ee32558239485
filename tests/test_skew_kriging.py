import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.special import logsumexp, softmax
from sklearn.exceptions import ConvergenceWarning

from skewspatial import GaussianKriging, SkewGaussianKriging, metrics
from skewspatial.kernels import Exponential, Matern
from skewspatial.kriging._half_normal import absolute_covariance, absolute_moment

SITES, NEW = np.array([[0.0], [1.0], [2.0], [3.5], [4.0]]), np.array([[0.4], [2.7], [9.0]])
Y = np.array([2.2, 1.4, 0.1, 1.9, 2.6])


def brute_force(length, power):
    """Weight prior draws of X by the likelihood; return it, and each draw's normal prediction."""
    everywhere = np.vstack([SITES, NEW])
    x = stats.qmc.MultivariateNormalQMC(
        np.zeros(8), Exponential(length)(everywhere), seed=0
    ).random(2**19)
    skew, noise = 1.5 * np.abs(x) ** power, 0.2 * Exponential(1.0)(everywhere) + 0.05 * np.eye(8)
    log_weights = stats.multivariate_normal(cov=noise[:5, :5]).logpdf(Y - skew[:, :5])
    gain = np.linalg.solve(noise[:5, :5], noise[:5, 5:])
    std = np.sqrt(np.diag(noise[5:, 5:] - noise[5:, :5] @ gain))
    law = stats.norm(skew[:, 5:] + (Y - skew[:, :5]) @ gain, std)
    return logsumexp(log_weights) - np.log(len(x)), softmax(log_weights), law, x[:, :5]


@pytest.mark.parametrize("sampler", ["gibbs", "slice"])
@pytest.mark.parametrize(("length", "power"), [(1.0, 1), (20.0, 1), (4.0, 1.7)])
def test_matches_brute_force(sampler, length, power):
    value, weights, law, x = brute_force(length, power)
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
    mean = weights @ law.mean()
    std = np.sqrt(weights @ (law.var() + (law.mean() - mean) ** 2))
    # Both sides have about 3,000 effective draws.
    assert np.abs((model.predict(NEW) - mean) / std).max() < 0.06
    assert_allclose(distribution.mean(), model.predict(NEW))
    assert_allclose(distribution.std(), std, rtol=0.04)
    for level in mean + np.outer([-1, 0, 2], std):
        assert_allclose(distribution.cdf(level), weights @ law.cdf(level), atol=0.025)
    draws = model._process.latent.values[:, np.argsort(model._order)]
    assert np.mean(draws[:, 0] * draws[:, 4] > 0) == pytest.approx(
        weights @ (x[:, 0] * x[:, 4] > 0), abs=0.04
    )
    assert abs(model.log_likelihood_ - value) < 0.05 + 4 * model.log_likelihood_error_ < 1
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


def simulate(n, scale, seed):
    rng = np.random.default_rng(seed)
    points = rng.random((n, 2))
    x, w = (
        np.linalg.cholesky(Exponential(length)(points)) @ rng.standard_normal(n)
        for length in (0.06, 0.3)
    )
    return points, 1 + scale * np.abs(x) + 0.4 * w + 0.2 * rng.standard_normal(n)


@pytest.mark.parametrize(("scale", "n_neighbors"), [(3, None), (-3, 10)])
def test_recovers_the_skew_and_beats_gaussian_kriging(scale, n_neighbors):
    points, y = simulate(1800, scale, 0)
    model = SkewGaussianKriging(power=1, n_neighbors=n_neighbors, random_state=0).fit(
        points[:300], y[:300]
    )
    plain = GaussianKriging().fit(points[:300], y[:300])
    assert model.converged_
    assert model.fallback_reason_ is None
    assert model.skew_scale_ == pytest.approx(scale, rel=0.2)
    assert model.log_likelihood_ > plain.log_likelihood_ + 5
    ours, theirs = (one.predict_distribution(points[300:]) for one in (model, plain))
    assert metrics.crps(y[300:], ours) < metrics.crps(y[300:], theirs)
    assert 0.86 < metrics.coverage(y[300:], ours) < 0.94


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
