"""Kriging fits reach their maximum from the default starts, or say that they have not."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.exceptions import ConvergenceWarning

from skewspatial import GaussianKriging, SkewGaussianKriging, TransGaussianKriging
from skewspatial.kernels import Exponential, Matern

quiet = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


@dataclass(repr=False)
class Survey:
    X: np.ndarray
    y: np.ndarray
    true_kernel: object
    free_kernel: object
    covariance: np.ndarray
    mean: float

    @property
    def true_log_likelihood(self):
        root = stats.Covariance.from_cholesky(np.linalg.cholesky(self.covariance))
        return stats.multivariate_normal(np.full(len(self.y), self.mean), root).logpdf(self.y)


def survey(layout, kind, ratio, angle, nugget, length_unit, value_unit, seed, size=180):
    """Simulate a field whose last axis has a length `ratio` times shorter than the others."""
    rng = np.random.default_rng(seed)
    if layout == "boreholes":
        holes = np.repeat(rng.random((size // 15, 2)), 15, axis=0)
        X = np.column_stack([holes, np.tile(np.arange(15), size // 15) / (2 * ratio)])
        lengths = np.array([0.8, 0.8, 1 / ratio])
    elif layout == "section":
        X = rng.random((size, 2)) * [1, 1 / ratio]
        cos, sin = np.cos(np.radians(angle or 0)), np.sin(np.radians(angle or 0))
        X = X @ [[cos, sin], [-sin, cos]]
        lengths = np.array([0.3, 0.3 / ratio])
    else:  # streaks across a square
        X = rng.random((size, 2))
        lengths = np.array([ratio**0.5, ratio**-0.5]) * 0.3
    X = length_unit * (X + 100)
    true_kernel = kind(tuple(length_unit * lengths), angle=angle or 0.0)
    free_kernel = kind([None] * len(lengths), angle=0.0 if angle is None else None)
    covariance = value_unit**2 * (true_kernel(X) + nugget * np.eye(len(X)))
    y = 8 * value_unit + np.linalg.cholesky(covariance) @ rng.standard_normal(len(X))
    return Survey(X, y, true_kernel, free_kernel, covariance, 8 * value_unit)


def random_survey(seed, **fixed):
    """Draw any layout, kernel and units; half of the surveys have the full ratio of 1,000."""
    rng = np.random.default_rng([seed, 1])
    choices = {
        "layout": ["boreholes", "section", "streaks"][seed % 3],
        "kind": [Exponential, Matern][rng.integers(2)],
        "ratio": 10 ** min(rng.uniform(0, 6), 3),
        "angle": [None, rng.uniform(0, 180)][rng.integers(2)],
        "nugget": 10 ** rng.uniform(-3, -0.5),
        "length_unit": 10 ** rng.uniform(-6, 6),
        "value_unit": 10 ** rng.uniform(-8, 8),
    }
    return survey(seed=seed, **choices | fixed)


def assert_row_order_does_not_matter(model, X, y):
    new = (X[:20] + X[1:21]) / 2
    mean, std = model.predict(new, return_std=True)
    order = np.random.default_rng(0).permutation(len(y))
    found = model.fit(X[order], y[order]).predict(new, return_std=True)
    assert np.abs((np.array(found) - [mean, std]) / std).max() < 1e-6


@quiet
@pytest.mark.parametrize("seed", range(30))
def test_gaussian_fit_is_at_or_above_the_truth(seed):
    data = random_survey(seed)
    model = GaussianKriging(data.free_kernel).fit(data.X, data.y)
    assert model.converged_
    assert model.log_likelihood_ >= data.true_log_likelihood
    if seed < 6:  # each layout twice
        assert_row_order_does_not_matter(model, data.X, data.y)


@quiet
@pytest.mark.parametrize("seed", range(9))
def test_warped_fit_is_at_or_above_the_truth(seed):
    data = random_survey(seed)
    y = np.exp(8 * data.y / data.mean)
    truth = data.true_log_likelihood + len(y) * np.log(data.mean / 8) - np.log(y).sum()
    model = TransGaussianKriging(data.free_kernel, warp="box-cox", n_draws=1).fit(data.X, y)
    assert model.converged_
    assert model.log_likelihood_ >= truth
    if seed < 3:  # each layout
        assert_row_order_does_not_matter(model, data.X, y)


@quiet
@pytest.mark.parametrize("seed", range(3))
def test_skew_fit_is_at_or_above_the_truth(seed):
    data = random_survey(seed, nugget=0.3, size=90)  # annealing is precise only with noise
    unit = data.mean / 8
    correlation = data.true_kernel(data.X) + 1e-4 * np.eye(len(data.y))
    latent = np.linalg.cholesky(correlation) @ np.random.default_rng(1001).normal(size=len(data.y))
    y = data.y + 4 * unit * np.abs(latent)
    nugget = data.covariance[0, 0] - unit**2
    true_values = {"intercept": data.mean, "skew_scale": 4 * unit, "variance": unit**2}
    common = {"power": 1, "n_draws": 16, "random_state": 0}
    truth = SkewGaussianKriging(data.true_kernel, **true_values, nugget=nugget, **common)
    truth.fit(data.X, y)
    model = SkewGaussianKriging(data.free_kernel, **common).fit(data.X, y)
    # Both likelihoods come from annealing.
    error = np.hypot(model.log_likelihood_error_, truth.log_likelihood_error_)
    assert error < 4
    assert model.log_likelihood_ >= truth.log_likelihood_ - 3 * error
    if seed == 0:
        assert_row_order_does_not_matter(model, data.X, y)


@pytest.mark.parametrize("n_neighbors", [None, 30])
def test_boreholes_beyond_the_size_of_an_exact_search(n_neighbors):
    data = survey("boreholes", Exponential, 1000, None, 0.05, 2000, 1, seed=0, size=600)
    model = GaussianKriging(data.free_kernel, n_neighbors=n_neighbors).fit(data.X, data.y)
    truth = GaussianKriging(data.true_kernel, variance=1, nugget=0.05, n_neighbors=n_neighbors)
    assert model.log_likelihood_ >= truth.fit(data.X, data.y).log_likelihood_
    assert model.log_likelihood_ > data.true_log_likelihood - 1


@pytest.mark.parametrize(
    ("kind", "size"), [(GaussianKriging, 2001), (TransGaussianKriging, 1001)], ids=str
)
def test_default_switches_to_neighbours_and_stays_close_to_exact(kind, size):
    data = survey("section", Exponential, 1, None, 0.1, 1, 1, seed=0, size=size + 300)
    options = {"n_draws": 1} if kind is TransGaussianKriging else {}
    X, y, new = data.X[:size], data.y[:size], data.X[size:]
    model = kind(**options).fit(X, y)
    assert model.n_neighbors_ == 30
    assert model.converged_

    # The best possible prediction knows the true parameters.
    gain = np.linalg.solve(data.covariance[:size, :size], data.covariance[:size, size:])
    best_mean = data.mean + (y - data.mean) @ gain
    best_std = np.sqrt(1.1 - np.sum(gain * data.covariance[:size, size:], axis=0))
    mean, std = model.predict(new, return_std=True)
    # Estimating k parameters from n rows costs about √(k / n) standard deviations.
    assert np.sqrt(np.mean(((mean - best_mean) / best_std) ** 2)) < 2 * np.sqrt(6 / size)
    assert_allclose(np.mean(std / best_std), 1, atol=4 / np.sqrt(2 * size))
    assert_row_order_does_not_matter(model, X, y)


def test_warning_gives_the_real_reason():
    class Stepped(Exponential):  # its declared slope leads nowhere
        def correlation_and_slope(self, distance):
            value, slope = super().correlation_and_slope(distance)
            return value, -slope

    data = survey("section", Exponential, 1, None, 0.1, 1, 1, seed=0)
    with pytest.warns(ConvergenceWarning, match="stalled.*more iterations will not help"):
        assert not GaussianKriging(Stepped(), nugget=0).fit(data.X, data.y).converged_
    with pytest.warns(ConvergenceWarning, match="still improving after 1 iterations") as caught:
        assert not GaussianKriging(max_iter=1, tol=1e-14).fit(data.X, data.y).converged_
    assert caught[0].filename == __file__
