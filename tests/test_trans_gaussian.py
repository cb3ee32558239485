import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.special import softmax

from skewspatial import GaussianKriging, TransGaussianKriging, metrics
from skewspatial.datasets import load_meuse
from skewspatial.kernels import Exponential
from skewspatial.warps import BoxCox

MEUSE = load_meuse()
X, Y, GRID = MEUSE.data[:, :2], MEUSE.target, MEUSE.grid[::700, :2]
WARPS = ["box-cox", "log", "sqrt", "shifted-box-cox", "yeo-johnson", "sinh-arcsinh"]


def test_log_warp_with_known_covariance_is_lognormal_kriging():
    fixed = {"kernel": Exponential(300), "variance": 0.5, "nugget": 0.05}
    model = TransGaussianKriging(**fixed, warp="log").fit(X, Y)
    plain = GaussianKriging(**fixed).fit(X, np.log(Y))
    mean, std = plain.predict(GRID, return_std=True)
    law, found = stats.lognorm(std, scale=np.exp(mean)), model.predict_distribution(GRID)
    assert_allclose(
        [found.mean(), found.std(), found.ppf(0.9)],
        [law.mean(), law.std(), law.ppf(0.9)],
        rtol=1e-6,
    )
    assert_allclose([found.logpdf(500), found.sf(500)], [law.logpdf(500), law.sf(500)])
    assert model.log_likelihood_ == pytest.approx(plain.log_likelihood_ - np.log(Y).sum())


def test_prediction_integrates_over_the_power():
    x, y, new, level = X[::12], Y[::12], GRID[[1]], 900.0
    n, correlation = len(y), Exponential(300)(np.vstack([x, new]))
    inverse = np.linalg.inv(correlation[:n, :n])
    cross = correlation[:n, n]
    powers = np.linspace(-1.5, 2.5, 201)
    weights, probabilities = [], []
    for power in powers:
        z = stats.boxcox(y, power)
        mean = inverse.sum(axis=0) @ z / inverse.sum()
        variance = (z - mean) @ inverse @ (z - mean) / (n - 1)
        jacobian = (power - 1) * np.log(y).sum() * (1 - 1 / n)
        weights.append(
            jacobian - (n - 1) / 2 * np.log(variance) + stats.norm(0.25, 0.5).logpdf(power)
        )
        left = 1 - cross @ inverse @ cross + (1 - inverse.sum(axis=0) @ cross) ** 2 / inverse.sum()
        law = stats.t(n - 1, mean + cross @ inverse @ (z - mean), np.sqrt(variance * left))
        probabilities.append(law.sf(stats.boxcox([level], power)[0]))
    model = TransGaussianKriging(Exponential(300), warp="box-cox", nugget=0).fit(x, y)
    assert model.predict_distribution(new).sf(level)[0] == pytest.approx(
        softmax(weights) @ probabilities, rel=0.02
    )


@pytest.mark.parametrize("name", ["auto", *WARPS])
def test_distribution_is_finite_and_consistent(name):
    model = TransGaussianKriging(warp=name).fit(X[::4], Y[::4])
    found = model.predict_distribution(GRID[:1])
    assert_allclose(
        found.cdf(found.ppf([[0.1], [0.5], [0.999]])), [[0.1], [0.5], [0.999]], atol=1e-8
    )
    grid = np.sinh(np.linspace(-13, 13, 2601))
    cdf, inside = found.cdf(grid[:, None])[:, 0], (grid > 200) & (grid < 900)
    assert found.mean()[0] == pytest.approx(np.diff(cdf) @ (grid[1:] + grid[:-1]) / 2, rel=0.01)
    mass = integrate.trapezoid(found.pdf(grid[inside, None])[:, 0], grid[inside])
    assert mass == pytest.approx(np.ptp(cdf[inside]), rel=1e-3)
    y = grid[1950]
    parts = (
        integrate.trapezoid(cdf[:1951] ** 2, grid[:1951]),
        integrate.trapezoid((1 - cdf[1950:]) ** 2, grid[1950:]),
    )
    assert found.crps(y)[0] == pytest.approx(sum(parts), rel=2e-3)
    assert (
        stats.kstest(
            found.cdf(model.sample(GRID[:1], 1000, random_state=0))[:, 0], "uniform"
        ).pvalue
        > 1e-3
    )
    assert np.isfinite(found.std()).all()


def test_recovers_the_power_and_beats_gaussian_kriging():
    rng = np.random.default_rng(0)
    points = rng.random((900, 2))
    y = np.exp(
        np.linalg.cholesky(Exponential(0.1)(points) + 0.1 * np.eye(900)) @ rng.standard_normal(900)
    )
    model = TransGaussianKriging().fit(points[:300], y[:300])
    assert model.warp_weights_["sinh-arcsinh"] < 0.5
    assert model.warp_.estimates["power"] == pytest.approx(0, abs=0.12)
    plain = GaussianKriging().fit(points[:300], y[:300])
    assert metrics.crps_scorer(model, points[300:], y[300:]) > 0.92 * metrics.crps_scorer(
        plain, points[300:], y[300:]
    )


def test_box_cox_names_the_warps_for_values_below_zero():
    with pytest.raises(ValueError, match=r"yeo-johnson.*sinh-arcsinh"):
        TransGaussianKriging(warp="box-cox").fit(X, Y - Y.min())
    assert "box-cox" not in TransGaussianKriging().fit(X, Y - 500).warp_weights_


@pytest.mark.parametrize("warp", ["auto", "log", "box-cox"])
@pytest.mark.parametrize("metal", ["zinc", "lead"])
def test_far_from_the_data_the_map_is_like_the_sample(metal, warp):
    y = load_meuse(target=metal).target
    far = X.mean(axis=0, keepdims=True) + 50_000
    model = TransGaussianKriging(warp=warp, n_draws=8).fit(X, y)
    found = model.predict_distribution(far)
    assert y.mean() < found.mean()[0] < 2 * y.mean()  # the river's banks are at the region's edge
    draws = model.sample(far, 1000, random_state=0)
    assert stats.kstest(found.cdf(draws)[:, 0], "uniform").pvalue > 1e-3


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("warp", ["auto", "log"])
@pytest.mark.parametrize("size", [6, 10])
def test_a_small_sample_has_a_spread_like_its_errors(size, warp):
    ratios = []
    covered = []
    for seed in range(8):
        train, test = np.split(np.random.default_rng(seed).permutation(155)[:40], [size])
        model = TransGaussianKriging(warp=warp, n_draws=8).fit(X[train], Y[train])
        found = model.predict_distribution(X[test])
        ratios.append(np.sqrt(found.var().mean() / np.mean((found.mean() - Y[test]) ** 2)))
        covered.append(metrics.coverage(Y[test], found))
    assert 0.5 < np.median(ratios) < 2
    assert np.mean(covered) == pytest.approx(0.9, abs=3 * stats.sem(covered))


def test_the_signal_is_the_mean_given_the_field():
    fixed = {"kernel": Exponential(300), "variance": 0.5, "nugget": 0.3}
    mean, std = GaussianKriging(**fixed).fit(X, np.log(Y)).predict(GRID, True, noise=False)
    law = stats.lognorm(std, scale=np.exp(mean + 0.3 / 2))
    found = TransGaussianKriging(**fixed, warp="log").fit(X, Y)
    found = found.predict_distribution(GRID, noise=False)
    assert_allclose(
        [found.mean(), found.ppf(0.1), found.pdf(400)],
        [law.mean(), law.ppf(0.1), law.pdf(400)],
        rtol=1e-6,
    )


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_power_that_loses_the_mean_warns_and_is_not_chosen():
    y = 1 / (1.02 - stats.rankdata(Y) / 156)
    with pytest.warns(UserWarning, match="would have a mean of"):
        TransGaussianKriging(warp=BoxCox(power=-1), n_draws=1).fit(X, y)
    model = TransGaussianKriging(n_draws=1).fit(X, y)
    assert model.warp_.estimates.get("power", 0) >= -0.25
    assert model.predict(GRID).max() < y.max()
