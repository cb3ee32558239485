"""The multi-resolution fit on grids whose neighbours are nearly collinear."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from skewspatial import MultiResolutionSkewT
from skewspatial._numerics.scoring import box, climb_to_top
from skewspatial.fields._multires import fit

SITES = np.indices((6, 4)).reshape(2, -1).T.astype(float)
REGIONS = SITES[:, 0] // 3


def smooth_wind(seed):
    """Return a skewed, smooth field in which one cell of each region repeats its neighbour."""
    rng = np.random.default_rng(seed)
    covariance = np.exp(-(cdist(SITES, SITES) ** 2) / 50)
    field = np.exp(0.5 * rng.multivariate_normal(np.zeros(len(SITES)), covariance, 500))
    field += 0.01 * rng.standard_normal(field.shape)
    field[:, [1, 13]] = field[:, [0, 12]]
    return field


@pytest.mark.filterwarnings("ignore:.*on a bound")
@pytest.mark.parametrize("seed", range(2))
def test_a_smooth_grid_with_duplicates_converges(seed):
    model = MultiResolutionSkewT(SITES, regions=REGIONS, random_state=0).fit(smooth_wind(seed))
    assert model.converged_


@pytest.mark.filterwarnings("ignore:.*on a bound")
def test_every_plain_step_climbs_beside_duplicates(monkeypatch):
    gains = []
    run = fit.run_accelerated_em

    def watch(problem, theta, **options):
        result = run(problem, theta, **options)
        value, step = problem.evaluate(result.estimate.theta)
        for _ in range(5):
            previous = value
            value, step = problem.evaluate(step(0).update)
            gains.append(value - previous)
        return result

    monkeypatch.setattr(fit, "run_accelerated_em", watch)
    MultiResolutionSkewT(SITES, regions=REGIONS, large_scale=False).fit(smooth_wind(0))
    assert min(gains) > -1e-3  # the error of the quadrature


def test_a_step_past_the_top_comes_back():
    top = climb_to_top(
        lambda theta: -((theta[0] - 1) ** 2),
        np.zeros(1),
        -1.0,
        gradient=np.array([2.0]),
        direction=np.array([1.9]),
        bounds=box(-np.inf, np.inf),
    )
    assert_allclose(top, 1)
