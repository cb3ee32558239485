"""Multi-resolution fits reach their maximum, whatever the units, anisotropy and order of rows."""

import numpy as np
import pytest

from skewspatial import MultiResolutionGaussian, MultiResolutionSkewT
from skewspatial.kernels import Exponential, Matern

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
N_ROWS = 300
REGIONS = np.repeat([0, 1], 8)


def true_model(kind, rng):
    """Return a model with every parameter fixed, and the free model that holds it."""
    ratio = 10 ** min(rng.uniform(0, 6), 3)
    axis_factors = rng.permutation([1, ratio]) * 10 ** rng.uniform(-6, 6)
    sites = (rng.random((len(REGIONS), 2)) + REGIONS[:, None]) * axis_factors
    lengths = 10 ** rng.uniform(-0.7, 0) * axis_factors
    kernel = [Exponential, Matern][rng.integers(2)]
    unit = 10 ** rng.uniform(-8, 8)
    truth = {
        "kernel": kernel(tuple(lengths)),
        "large_scale_kernel": np.array([[1, 0.6], [0.6, 1]]),
        "loc": unit * rng.normal(5, 1, len(REGIONS)),
        "scale": unit * rng.uniform(0.5, 2, len(REGIONS)),
        "loading": rng.uniform(0.2, 0.6),
        "nugget": rng.uniform(0.02, 0.3),
    }
    if kind is MultiResolutionSkewT:
        truth |= {"skew": rng.uniform(0.3, 0.8), "df": rng.uniform(4, 10)}
    layout = {"sites": sites, "regions": REGIONS, "random_state": 0}
    free = kind(kernel=kernel((None, None)), large_scale_kernel="unstructured", **layout)
    return kind(**truth, **layout), free


@pytest.mark.parametrize("kind", [MultiResolutionGaussian, MultiResolutionSkewT])
@pytest.mark.parametrize("seed", range(6))
def test_fit_is_at_or_above_the_truth_in_any_order_of_rows(kind, seed):
    rng = np.random.default_rng(seed)
    truth, model = true_model(kind, rng)
    any_data = truth.loc + truth.scale * rng.standard_normal((20, len(REGIONS)))
    X = truth.fit(any_data).sample(N_ROWS, random_state=rng)
    model.fit(X)
    assert model.converged_
    assert model.log_likelihood_ >= truth.score_samples(X).sum()

    with_gaps = np.where(rng.random((20, len(REGIONS))) < 0.3, np.nan, X[:20])
    filled = model.predict(with_gaps)
    shuffled = model.fit(rng.permutation(X)).predict(with_gaps)
    assert np.abs((shuffled - filled) / X.std(axis=0)).max() < 1e-6
