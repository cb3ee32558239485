"""The compiled exponential."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from skewspatial._numerics.exponential import DampedQuadratic, decay

X = np.append([0, 1e-300, 150], np.random.default_rng(0).exponential(20, 5000).clip(max=150))


def test_it_is_numpys_to_the_last_digits():
    assert_allclose(decay(X), np.exp(-X), rtol=5e-16)
    assert_allclose(decay(np.array([0, 1e9, np.inf, np.nan])), np.exp([0, -150, -150, np.nan]))


def test_a_value_does_not_depend_on_its_position_or_its_array():
    assert_array_equal([decay(x) for x in X[:700]], decay(X)[:700])
    table = np.broadcast_to(X[:7], (3, 7)).T
    assert_array_equal(decay(table), np.broadcast_to(decay(X[:7]), (3, 7)).T)


def test_a_damped_quadratic_and_its_slope():
    function = DampedQuadratic(rate=0.5, linear=0.7, quadratic=0.2)
    x = 0.5 * X
    values, slopes = function.value_and_slope(X)
    assert_allclose(values, (1 + 0.7 * x + 0.2 * x**2) * np.exp(-x), rtol=2e-15)
    assert_allclose(function.value(X), values, rtol=2e-15)
    step = 1e-6
    difference = function.value(X * np.exp(-step)) - function.value(X * np.exp(step))
    assert_allclose(slopes, difference / (2 * step), atol=1e-9)
