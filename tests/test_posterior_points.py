"""The few weighted points that stand for the posterior of a warp and a kernel."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

from skewspatial import TransGaussianKriging
from skewspatial._numerics.importance import importance_sample
from skewspatial._numerics.representatives import representatives
from skewspatial.datasets import load_meuse

UNBOUNDED = np.array([[-np.inf] * 2, [np.inf] * 2])


def test_importance_weights_give_the_integral_and_the_mean_of_a_skewed_density():
    law = stats.loggamma(3)

    def log_density(point):
        return np.log(7) + law.logpdf(point).sum()

    count = 128
    mode = np.full(2, np.log(3))
    points, log_weights = importance_sample(log_density, mode, 3 * np.eye(2), UNBOUNDED, count)
    weights = softmax(log_weights)
    # Quasi-random points must do no worse than one standard error of random ones.
    assert logsumexp(log_weights) == pytest.approx(np.log(7), abs=np.std(weights) * count**0.5)
    assert weights @ points == pytest.approx([law.mean()] * 2, abs=law.std() / count**0.5)


def test_importance_weights_vanish_beyond_a_bound():
    bounds = np.array([[0.0, -np.inf], [np.inf, np.inf]])
    points, log_weights = importance_sample(
        lambda point: -point @ point / 2, np.zeros(2), np.eye(2), bounds, 400
    )
    assert np.array_equal(np.isfinite(log_weights), points[:, 0] >= 0)
    assert logsumexp(log_weights) == pytest.approx(np.log(np.pi), abs=400**-0.5)


def test_a_dozen_representatives_beat_four_dozen_random_points():
    rng = np.random.default_rng(0)
    errors = []
    for _ in range(20):
        points = rng.standard_normal((128, 3))
        log_weights = points[:, 0] / 2
        chosen, shares = representatives([(points, log_weights)], 12)
        assert len(chosen) <= 12 and shares.min() > 0 and shares.sum() == pytest.approx(1)
        errors.append(shares @ points[chosen] - softmax(log_weights) @ points)
    assert np.sqrt(np.mean(np.square(errors))) < 48**-0.5


@pytest.mark.parametrize("count", [12, 100])
def test_each_sample_keeps_its_weight(count):
    rng = np.random.default_rng(0)
    samples = [
        (rng.standard_normal((60, 2)), np.full(60, np.log(0.7 / 60))),
        (rng.standard_normal((30, 1)), np.full(30, -np.inf)),
        (rng.standard_normal((40, 4)), np.full(40, np.log(0.3 / 40))),
    ]
    chosen, shares = representatives(samples, count)
    assert shares[chosen < 60].sum() == pytest.approx(0.7)
    assert shares[chosen >= 90].sum() == pytest.approx(0.3)


def test_a_lone_point_stands_for_itself():
    chosen, shares = representatives([(np.ones((1, 3)), np.array([-40.0]))], 5)
    assert chosen.tolist() == [0] and shares.tolist() == [1.0]


def test_the_default_draws_are_nearer_to_many_than_the_mode_is():
    meuse = load_meuse(target="copper")
    X, y = meuse.data[::4, :2], meuse.target[::4]
    many, default, mode = (
        np.array(TransGaussianKriging(n_draws=count).fit(X, y).predict(meuse.grid[::60, :2], True))
        for count in (200, None, 1)
    )
    _, std = many
    assert np.abs((default - many) / std).mean() < np.abs((mode - many) / std).mean() / 2
