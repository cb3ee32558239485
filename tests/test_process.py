"""The Gaussian-process layer, against dense algebra."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime
from scipy.spatial.distance import cdist
from sklearn.gaussian_process.kernels import RationalQuadratic

from skewspatial._inputs.columns import Rows
from skewspatial._process.covariance import Covariance
from skewspatial._process.families import CovarianceFamily
from skewspatial._process.likelihood import Likelihood
from skewspatial._process.observations import Observations
from skewspatial._process.posterior import Posterior, Trend
from skewspatial._process.solvers import make_solver
from skewspatial.kernels import Exponential, Kernel, Matern
from skewspatial.warps._family import warp_families

SIZE = 30


class Cauchy(Kernel):
    def correlation(self, distance):
        return 1 / (1 + distance**2)


KERNELS = [
    Matern(nu=None),
    Exponential([None, None], angle=None),
    Matern() + Exponential(),
    Cauchy(),
    RationalQuadratic(),
]
MODELS = [
    *((kernel, warp, {}) for kernel in KERNELS for warp in (None, "box-cox", "sinh-arcsinh")),
    (Exponential(), "log", {"variance": 0.5}),
    (Exponential(), None, {"nugget": 0.2}),
]


@pytest.mark.parametrize(("kernel", "warp", "fixed"), MODELS, ids=str)
def test_solvers_agree_and_gradients_are_right(kernel, warp, fixed):
    rng = np.random.default_rng(0)
    points = rng.random((SIZE, 2))
    root = np.linalg.cholesky(Matern(0.2)(points) + 0.1 * np.eye(SIZE))
    sample = Observations(points, np.ones((1, SIZE)), np.exp(root @ rng.standard_normal(SIZE)))
    family = CovarianceFamily(
        kernel, points, "euclidean", fixed.get("variance"), fixed.get("nugget")
    )
    (warps,) = warp_families(warp, sample.values)
    dense, full, sparse = (
        Likelihood(make_solver(points, n, None, None), sample, family, warps, True, True)
        for n in (None, SIZE - 1, 4)
    )
    theta = dense.starts()[-2]
    for exact, same in zip(dense.scoring(theta), full.scoring(theta), strict=True):
        assert_allclose(same, exact, rtol=1e-6, atol=1e-7)
    for likelihood in (dense, sparse):
        expected = approx_fprime(theta, likelihood.value, 1e-6)
        assert_allclose(likelihood.scoring(theta)[1], expected, atol=2e-4, rtol=1e-4)


@dataclass
class TwoVariablesInSpaceAndTime(Covariance):
    """Points are x, y, a time, a variable (0 or 1) and a known error variance.

    Its parameters are the second variable's loading, and the logarithm of a nugget.
    """

    loading: float = 1.7
    log_nugget: float = -2.0

    def _correlation(self, lags):
        x, y, time, *_ = lags.components
        slowing = 1 + np.abs(time)  # not separable
        return np.exp(-np.hypot(x, y) / slowing**0.25) / slowing

    def _loadings(self, coordinates):
        return np.where(coordinates[3] == 1, self.loading, 1.0)

    def between(self, lags):
        first, second = lags.ends
        return self._loadings(first) * self._loadings(second) * self._correlation(lags)

    def differentiate(self, lags):
        first, second = lags.ends
        values = self.between(lags)
        return values, [values * (first[3] + second[3]) / self.loading, np.zeros_like(values)]

    def noise(self, coordinates):
        return np.exp(self.log_nugget) + coordinates[4]

    def variance(self, coordinates):
        return self._loadings(coordinates) ** 2 + self.noise(coordinates)

    def differentiate_variance(self, coordinates):
        return [2 * self.loading * coordinates[3], np.exp(self.log_nugget)]


def marked_points(count, seed):
    rng = np.random.default_rng(seed)
    return np.column_stack([rng.random((count, 3)), rng.integers(2, size=count), rng.random(count)])


def written_out(points, loading=1.7, log_nugget=-2.0):
    slowing = 1 + cdist(points[:, 2:3], points[:, 2:3])
    correlation = np.exp(-cdist(points[:, :2], points[:, :2]) / slowing**0.25) / slowing
    loadings = 1 + (loading - 1) * points[:, 3]
    return np.outer(loadings, loadings) * correlation + np.diag(np.exp(log_nugget) + points[:, 4])


@pytest.mark.parametrize("n_neighbors", [None, SIZE])
def test_likelihood_terms_take_variables_times_and_known_errors(n_neighbors):
    points, vectors = marked_points(SIZE, 0), np.random.default_rng(1).standard_normal((2, SIZE))
    solver = make_solver(points, n_neighbors, None, None)
    terms = solver.terms(TwoVariablesInSpaceAndTime(), vectors)
    matrix = written_out(points)
    inverse = np.linalg.inv(matrix)
    changes = [
        (written_out(points, 1.7 + a, -2 + b) - written_out(points, 1.7 - a, -2 - b)) / 2e-5
        for a, b in 1e-5 * np.eye(2)
    ]
    relative = inverse @ np.array(changes)
    assert_allclose(terms.log_det, np.linalg.slogdet(matrix).logabsdet)
    assert_allclose(terms.gram, vectors @ inverse @ vectors.T)
    assert_allclose(terms.log_det_derivatives, np.einsum("aii->a", relative), rtol=1e-6)
    assert_allclose(terms.gram_derivatives, -vectors @ relative @ inverse @ vectors.T, rtol=1e-6)
    assert_allclose(terms.information, np.einsum("aij,bji->ab", relative, relative) / 2, rtol=1e-6)


@pytest.mark.parametrize("n_neighbors", [None, SIZE])
def test_posterior_takes_variables_times_and_known_errors(n_neighbors):
    points, values = marked_points(SIZE + 3, 0), np.random.default_rng(1).standard_normal(SIZE)
    observed, new = points[:SIZE], Rows(points[SIZE:], np.empty((0, 3)))
    posterior = Posterior(
        make_solver(observed, n_neighbors, None, None),
        TwoVariablesInSpaceAndTime(),
        total=2.0,
        design=np.empty((0, SIZE)),
        values=values[None],
        trend=Trend.zero(),
    ).prepared()
    precision = np.linalg.inv(2 * written_out(points))
    covariance = np.linalg.inv(precision[SIZE:, SIZE:])
    mean = -covariance @ precision[SIZE:, :SIZE] @ values
    (found_mean,), found_variance = posterior.predict(new, noise=True)
    assert_allclose([found_mean, found_variance], [mean, covariance.diagonal()])

    count, rng = 20_000, np.random.default_rng(2)
    options = {"conditional": True, "noise": True, "n_jobs": None}
    _, errors = posterior.draw(new, np.zeros(count, int), rng, **options)
    scale = np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    assert np.abs((np.cov(errors.T) - covariance) / scale).max() < 4 * (2 / count) ** 0.5
