"""The optimiser and the EM driver say why they stopped."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear

from skewspatial._numerics.directions import strongest_streaks
from skewspatial._numerics.em import Iterate, run_em
from skewspatial._numerics.optimize import maximise
from skewspatial._numerics.scoring import box
from skewspatial._numerics.stopping import Stop

SETTINGS = {"tol": 1e-10, "max_iter": 100}


@dataclass
class Function:
    scoring: object
    bounds: np.ndarray


def least_squares(matrix, target, information_factor=1.0):
    def scoring(theta):
        error = target - matrix @ theta
        return -error @ error / 2, error @ matrix, information_factor * matrix.T @ matrix

    return scoring


@pytest.mark.parametrize("information_factor", [0.01, 1, 10])
@pytest.mark.parametrize("seed", range(10))
def test_maximum_inside_a_box_is_scipys(seed, information_factor):
    rng = np.random.default_rng(seed)
    matrix = rng.standard_normal((8, 4)) + 3 * rng.standard_normal((8, 1))
    target = matrix @ rng.normal(0, 2, 4)
    function = Function(least_squares(matrix, target, information_factor), box(-1, 1, 4))
    found = maximise(function, np.zeros(4), **SETTINGS, memory=20)
    assert found.stop is Stop.CONVERGED
    assert_allclose(found.theta, lsq_linear(matrix, target, (-1, 1), "bvls").x, atol=1e-4)


def test_failed_steps_are_not_convergence():
    def wrong_gradient(theta):
        return -theta @ theta, np.ones(1), np.eye(1)

    def undefined_nearby(theta):
        if theta[0] != 1:
            raise np.linalg.LinAlgError
        return wrong_gradient(theta)

    def not_a_number(theta):
        return 0.0, np.full(1, np.nan), np.eye(1)

    for scoring in (wrong_gradient, undefined_nearby, not_a_number):
        assert maximise(Function(scoring, box(-3, 3)), np.ones(1), **SETTINGS).stop is Stop.STALLED


def test_running_out_of_iterations_is_reported():
    function = Function(least_squares(np.eye(1), np.array([50.0])), box(-np.inf, np.inf))
    found = maximise(function, np.zeros(1), tol=1e-10, max_iter=3)
    assert (found.stop, found.n_iter) == (Stop.OUT_OF_ITERATIONS, 3)


def test_search_leaves_a_variance_that_has_collapsed():
    def scoring(log_extra):  # 100 values of variance 3, modelled as 1 plus an extra variance
        extra = np.exp(log_extra)
        variance = 1 + extra
        value = -50 * (np.log(variance) + 3 / variance)
        gradient = 50 * extra * (3 - variance) / variance**2
        return value[0], gradient, np.diag(50 * (extra / variance) ** 2)

    found = maximise(Function(scoring, box(-25, 10)), np.array([-25.0]), tol=1e-6, max_iter=100)
    assert found.stop is Stop.CONVERGED
    assert np.exp(found.theta[0]) == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize(
    ("available", "wanted", "stop", "n_iter"),
    [
        (9, 3, Stop.CONVERGED, 3),
        (9, 5, Stop.CONVERGED, 5),
        (9, 8, Stop.OUT_OF_ITERATIONS, 5),
        (2, 3, Stop.STALLED, 2),
    ],
)
def test_em_driver_gives_the_reason(available, wanted, stop, n_iter):
    iterates = (Iterate(step, -1 / step) for step in range(1, available + 1))
    result = run_em(iterates, lambda step, _: step == wanted, max_iter=5)
    assert (result.stop, result.n_iter, result.estimate) == (stop, n_iter, n_iter)


@pytest.mark.parametrize("angle", [0.001, 1.0, 3.14])
def test_direction_of_streaks_is_found(angle):
    points = np.random.default_rng(0).random((300, 2))
    across = points @ [-np.sin(angle), np.cos(angle)]
    (streak,) = strongest_streaks(points, np.sin(400 * across), 1)
    assert abs(np.sin(streak.angle - angle)) < 0.003
