"""An average of predictive distributions equals quadrature of its members."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import fixed_quad

from skewspatial._inputs.bounds import Bounds
from skewspatial.distributions import PredictiveDistribution
from skewspatial.distributions._mixture import Mixture
from skewspatial.distributions._pool import error_products, pool
from skewspatial.warps import Log

WEIGHTS = np.array([0.5, 0.3, 0.2])
Y = np.array([0.5, 2.0, 6.0, 40.0])
KINDS = {
    "plain": (Bounds(), None),
    "bounded": (Bounds(0.5, 6.0, 0.5, 6.0), None),
    "with errors": (Bounds(), np.array([0.0, 0.5, 1.0, 0.0])),
}


def members(kind, censored=None):
    """Return three members that differ in warp, tails, width and batches."""
    loc = np.array([1.0, 2.0, 5.0, 3.0])
    log = Log().adapted_to(np.array([1e-3, 1e3]))
    mixtures = [
        Mixture(np.log(loc), 0.5, warps=[log]),
        Mixture(loc + 1, 2.0, df=5.0),
        Mixture(np.array([loc, loc + 0.3]), 0.2, weights=np.array([0.7, 0.3])),
    ]
    bounds, errors = KINDS[kind]
    return [
        PredictiveDistribution(4, mixture.select, size).observed(bounds, censored, errors)
        for mixture, size in zip(mixtures, (3, 4, 100), strict=True)
    ]


def integral(function, low, high):
    """Integrate by Gauss-Legendre between edges, which include every jump."""
    edges = np.unique(np.clip([low, -100, -20, 0, 0.5, 1, 2, 3, 5, 6, 20, 100, high], low, high))
    return sum(fixed_quad(function, *ends, n=40)[0] for ends in pairwise(edges))


@pytest.mark.parametrize("kind", KINDS)
def test_probabilities_and_moments_are_those_of_the_mixture(kind):
    parts = members(kind)
    pooled = pool(parts, WEIGHTS)
    for method in ("cdf", "sf", "mass", "pdf"):
        expected = WEIGHTS @ [getattr(part, method)(Y) for part in parts]
        assert_allclose(getattr(pooled, method)(Y), expected, atol=1e-14)
    assert_allclose(np.exp(pooled.logpdf(Y, censored=True)), pooled.cdf(Y))
    mean = WEIGHTS @ [part.mean() for part in parts]
    square = WEIGHTS @ [part.var() + part.mean() ** 2 for part in parts]
    assert_allclose(pooled.stats(), [mean, square - mean**2])


@pytest.mark.parametrize("kind", KINDS)
def test_many_values_at_once_equal_one_at_a_time(kind):
    parts = members(kind)
    values = Y * np.c_[[0.5, 1, 2]]
    is_censored = np.array([False, True, False, True])
    calls = [
        ("cdf", values, {}),
        ("ppf", values / 100, {}),
        ("logpdf", values, {"censored": is_censored}),
        ("crps", values, {"censored": is_censored}),
    ]
    for distribution in (*parts, pool(parts[2:] * 3, WEIGHTS)):
        for name, table, options in calls:
            method = getattr(distribution, name)
            assert_allclose(method(table, **options), [method(row, **options) for row in table])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("q", [0.001, 0.2, 0.5, 0.9, 0.999])
def test_a_quantile_is_the_least_value_with_its_probability(kind, q):
    pooled = pool(members(kind), WEIGHTS)
    quantile = pooled.ppf(q)
    assert np.all(pooled.cdf(quantile) > q - 1e-8)
    assert np.all(pooled.cdf(quantile) - pooled.mass(quantile) < q + 1e-8)


def test_the_extreme_quantiles_are_the_bounds():
    assert_allclose(pool(members("bounded"), WEIGHTS).ppf([[0], [1]]), [[0.5] * 4, [6.0] * 4])
    assert np.isinf(pool(members("plain"), WEIGHTS).ppf([[0], [1]])).all()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("censored", [False, True])
def test_crps_equals_its_integral(kind, censored):
    parts = members(kind, np.full(4, censored))
    pooled = pool(parts, WEIGHTS)
    found = pooled.crps(Y, censored=censored)
    pooled = pool(parts, WEIGHTS)
    pooled.batch_size = 1000  # all of an integral's nodes at once
    for row, y in enumerate(Y):
        expected = integral(lambda x, row=row: pooled.sf(x[:, None])[:, row] ** 2, y, 1e3)
        if not censored:
            expected += integral(lambda x, row=row: pooled.cdf(x[:, None])[:, row] ** 2, -1e3, y)
        assert found[row] == pytest.approx(expected, rel=2e-3, abs=1e-6)
    products = error_products(parts, Y)
    assert_allclose(np.einsum("j,jki,k->i", WEIGHTS, products, WEIGHTS), found)
    own = [part.crps(Y, censored=censored) for part in parts]
    assert_allclose(products.diagonal().T, own, rtol=5e-3, atol=1e-6)


def test_a_density_adds_nothing_to_another_members_mass():
    bounded, plain = members("bounded")[0], members("plain")[1]
    pooled = pool([bounded, plain], np.array([0.5, 0.5]))
    assert_allclose(pooled.pdf(0.5), bounded.mass(0.5) / 2)
