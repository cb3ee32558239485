import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from skewspatial._numerics.ordering import Ordering

RNG = np.random.default_rng(0)
POINTS = {
    "scattered": RNG.random((700, 3)),
    "grid": np.indices((20, 17)).reshape(2, -1).T.astype(float),
    "repeated": np.repeat(RNG.random((40, 1)), 5, axis=0),
    "single": np.zeros((1, 2)),
}


@pytest.mark.parametrize("points", POINTS.values(), ids=POINTS)
def test_order_and_neighbours_match_brute_force(points):
    ordering = Ordering.of(points, 7)
    order = ordering.order
    assert sorted(order) == list(range(len(points)))
    distance, found = cdist(points, points), ordering.groups[:, :-1]
    for rank, site in enumerate(order[1:], 1):
        gaps = distance[np.ix_(order[rank:], order[:rank])].min(axis=1)
        assert gaps[0] == pytest.approx(gaps.max())
        neighbours = found[site][found[site] >= 0]
        assert set(neighbours) <= set(order[:rank])
        assert_allclose(distance[site, neighbours], np.sort(distance[site, order[:rank]])[:7])
