"""RobustKriging sums over the rows that have a wide nugget, as enumeration does."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_normal, t

from skewspatial import RobustKriging, TransGaussianKriging
from skewspatial.kernels import Exponential

FACTORS = np.array([1, 10]) / 2.35
PRIOR = np.array([0.85, 0.15])
KERNEL = Exponential(0.8)
X = np.random.default_rng(0).random((8, 2))
Y = 2 * X[:, 0] + np.array([0, 0.1, 0, 2.0, -0.1, 0, 0, 0.1])
NEW = np.array([X[3] + 0.03, [0.5, 0.5]])
CHOICES = np.array(list(product([0, 1], repeat=len(Y))))
LOG_PRIORS = np.log(PRIOR[CHOICES]).sum(axis=1)


def enumerated(level):
    """Return each row's chance of a wide nugget, and the chances that NEW is at most `level`."""
    ones = np.ones(len(Y))
    log_weights, wide, below = [], [], []
    for share in np.linspace(0.01, 0.99, 50):
        field = (1 - share) * KERNEL(np.vstack([X, NEW]))
        cross = field[: len(Y), len(Y) :]
        for choice, log_prior in zip(CHOICES, LOG_PRIORS, strict=True):
            matrix = field[: len(Y), : len(Y)] + np.diag(share * FACTORS[choice])
            inverse = np.linalg.inv(matrix)
            precision = ones @ inverse @ ones
            residuals = Y - ones @ inverse @ Y / precision
            total = residuals @ inverse @ residuals / (len(Y) - 1)
            log_det = np.linalg.slogdet(matrix)[1] + np.log(precision)
            log_weights.append(log_prior - (log_det + (len(Y) - 1) * np.log(total)) / 2)
            wide.append(choice)
            weights = inverse @ cross
            mean = Y[0] - residuals[0] + residuals @ weights
            variance = 1 - share - np.sum(weights * cross, axis=0)
            variance += (1 - ones @ weights) ** 2 / precision
            below.append((level - mean) / np.sqrt(total * (variance + share * FACTORS[:, None])))
    posterior = softmax(log_weights)
    return posterior @ wide, posterior @ (PRIOR @ t.cdf(below, len(Y) - 1))


@pytest.fixture(scope="module")
def small():
    return RobustKriging(KERNEL, warp=None, n_draws=500, random_state=0).fit(X, Y)


@pytest.fixture(scope="module")
def hot_spot():
    rng = np.random.default_rng(1)
    x = rng.random((60, 2))
    clean = np.exp(np.sin(3 * x[:, 0]) + x[:, 1] + 0.05 * rng.standard_normal(len(x)))
    y = clean.copy()
    y[5] *= 2.5
    y[9] = np.nan
    return x, y, clean, RobustKriging(n_draws=8, random_state=0).fit(x, y)


def test_the_chain_finds_the_enumerated_posterior(small):
    wide, below = enumerated(level=1.0)
    assert wide[3] > 0.5
    # Four standard errors of 1,500 sweeps that count as a third as many.
    assert_allclose(small.wide_probability_, wide, atol=4 * np.sqrt(0.15 / 500))
    assert_allclose(small.predict_distribution(NEW).cdf(1.0), below, atol=4 * 0.12 / np.sqrt(300))


def test_the_likelihood_is_the_sum_over_all_choices(small):
    field = small.variance_ * KERNEL(X)
    densities = [
        multivariate_normal.logpdf(Y - small.intercept_, cov=field + np.diag(nuggets))
        for nuggets in small.nugget_ * FACTORS[CHOICES]
    ]
    assert small.log_likelihood_ == pytest.approx(logsumexp(LOG_PRIORS + densities), abs=0.2)


def test_a_hot_spot_is_found_and_does_not_lift_the_map(hot_spot):
    x, y, clean, model = hot_spot
    assert np.nanargmax(model.wide_probability_) == 5
    assert model.wide_probability_[5] > 0.95
    assert np.flatnonzero(np.isnan(model.wide_probability_)).tolist() == [9]
    plain = TransGaussianKriging(warp="box-cox", n_draws=8).fit(x, y)
    beside = x[[5]] + 0.005
    assert abs(model.predict(beside) - clean[5]) < 0.6 * abs(plain.predict(beside) - clean[5])


@pytest.mark.parametrize("noise", [True, False])
def test_draws_follow_the_distribution(hot_spot, noise):
    x, _, _, model = hot_spot
    new = x[3:7] + 0.005
    draws = model.sample(new, 20_000, random_state=0, noise=noise)
    distribution = model.predict_distribution(new, noise=noise)
    for q in (0.01, 0.25, 0.75, 0.99):
        share = np.mean(draws <= distribution.ppf(q), axis=0)
        assert_allclose(share, q, atol=4 * np.sqrt(q * (1 - q) / len(draws)))


def test_the_signal_has_the_mean_of_an_observation(hot_spot):
    x, _, _, model = hot_spot
    assert_allclose(model.predict(x + 0.01, noise=False), model.predict(x + 0.01), rtol=1e-3)


def test_a_constant_is_predicted():
    assert_allclose(RobustKriging().fit(X, np.full(len(X), 3.0)).predict(NEW), 3)


def test_a_large_sample_is_refused():
    x = np.random.default_rng(0).random((2001, 2))
    with pytest.raises(ValueError, match="at most 2,000 values"):
        RobustKriging().fit(x, x[:, 0])
