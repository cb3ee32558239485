"""Network fits reach their maximum, whatever the units, the anisotropy and the order of rows."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.stats import invwishart
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from skewspatial import LeZidekKriging, SeparableKriging, StateSpaceKriging
from skewspatial.kernels import Exponential, Matern

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
KINDS = [StateSpaceKriging, SeparableKriging, LeZidekKriging]
COLUMNS = {"time": 0, "coords": [1, 2]}


@dataclass
class Scenario:
    """The powers are of ten. The `seed` chooses the sizes, the gaps and all other parameters."""

    seed: int
    coordinate_power: float
    value_power: float
    anisotropy_power: float
    is_strip: bool  # the network is as elongated as the kernel, and otherwise square


def draw_state_space(rng, field, nugget, n_times):
    transition, variance = rng.uniform(-0.5, 0.95), 10 ** rng.uniform(-1, 0.5)
    state = autoregression(rng.normal(0, variance**0.5, (n_times, 1)), transition)
    truth = {"transition": transition, "innovation_variance": variance * (1 - transition**2)}
    return state + normal_rows(rng, field + nugget, n_times), truth


def draw_separable(rng, field, nugget, n_times):
    persistence = rng.uniform(-0.5, 0.95)
    signal = autoregression(normal_rows(rng, field, n_times), persistence)
    return signal + normal_rows(rng, nugget, n_times), {"persistence": persistence}


def draw_le_zidek(rng, field, nugget, n_times):
    confidence, strength = 10 ** rng.uniform(0.5, 2.5), 10 ** rng.uniform(-0.5, 1.5)
    df = len(field) + 1 + confidence
    covariance = invwishart.rvs(df, confidence * (field + nugget), random_state=rng)
    values = normal_rows(rng, covariance, n_times) + normal_rows(rng, covariance / strength, 1)
    return values, {"confidence": confidence, "strength": strength}


DRAWS = dict(zip(KINDS, [draw_state_space, draw_separable, draw_le_zidek], strict=True))


def normal_rows(rng, covariance, count):
    factor = np.linalg.cholesky(covariance + 1e-12 * np.eye(len(covariance)))
    return rng.standard_normal((count, len(covariance))) @ factor.T


def autoregression(rows, persistence):
    """Make independent rows persistent, with the same marginal law."""
    for t in range(1, len(rows)):
        rows[t] = persistence * rows[t - 1] + np.sqrt(1 - persistence**2) * rows[t]
    return rows


def simulate(kind, scenario):
    """Return a table with gaps, a model to fit, and the same with its true parameters fixed."""
    rng = np.random.default_rng(scenario.seed)
    n_stations, n_times = rng.integers(8, 25), rng.integers(10, 50)
    places = rng.random((n_stations, 2))
    axis_factors = rng.permutation([1, 10**scenario.anisotropy_power])
    if scenario.is_strip:
        places *= axis_factors
        lengths = 10 ** rng.uniform(-0.8, 0) * axis_factors
    else:
        lengths = 10 ** rng.uniform(-0.8, 0) * axis_factors / np.sqrt(axis_factors.max())
    places *= 10**scenario.coordinate_power
    lengths *= 10**scenario.coordinate_power
    kernel = [Exponential, Matern][rng.integers(2)]
    true_kernel, free_kernel = kernel(tuple(lengths)), kernel((None, None))
    if scenario.anisotropy_power == 0:
        true_kernel, free_kernel = kernel(lengths[0]), kernel()

    nugget = 10 ** rng.uniform(-2, 0.3)
    values, truth = DRAWS[kind](rng, true_kernel(places), nugget * np.eye(n_stations), n_times)
    step, station = np.divmod(np.arange(values.size), n_stations)
    X = np.column_stack([step, places[station], rng.standard_normal(values.size)])
    unit = 10**scenario.value_power
    y = unit * (5 + X[:, 3] + values.ravel())
    y[rng.random(len(y)) < rng.uniform(0.05, 0.4)] = np.nan

    truth |= {"variance": 1.0, "nugget": nugget}
    for name in truth.keys() & {"variance", "nugget", "innovation_variance"}:
        truth[name] *= unit**2
    return X, y, kind(free_kernel, **COLUMNS), kind(true_kernel, **COLUMNS, **truth)


def random_scenario(seed):
    """A quarter of the scenarios are isotropic, and a quarter have the full ratio of 1,000."""
    rng = np.random.default_rng([seed, 1])
    return Scenario(
        seed=seed,
        coordinate_power=rng.uniform(-6, 6),
        value_power=rng.uniform(-8, 8),
        anisotropy_power=np.clip(rng.uniform(-1.5, 4.5), 0, 3),
        is_strip=seed % 2 == 0,
    )


@cache
def fitted(kind, seed):
    """Return `simulate`'s results for a random scenario, with the model fitted."""
    X, y, model, truth = simulate(kind, random_scenario(seed))
    return X, y, model.fit(X, y), truth


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.parametrize("kind", KINDS)
def test_fit_is_at_or_above_the_truth(kind, seed):
    X, y, model, truth = fitted(kind, seed)
    assert model.converged_
    assert model.log_likelihood_ >= truth.fit(X, y).log_likelihood_


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", KINDS)
def test_the_order_of_the_rows_changes_nothing(kind, seed):
    """It is equal to the last bit, so no search can take another path on other data."""
    X, y, model, _ = fitted(kind, seed)
    expected = model.predict(X, return_std=True)
    order = np.random.default_rng(0).permutation(len(y))
    shuffled = clone(model).fit(X[order], y[order])
    assert_array_equal(shuffled.predict(X, return_std=True), expected)


@pytest.mark.parametrize("kind", KINDS)
def test_running_out_of_iterations_is_reported(kind):
    X, y, model, _ = simulate(kind, Scenario(0, 0, 0, 1, is_strip=False))
    with pytest.warns(ConvergenceWarning, match="still improving"):
        assert not model.set_params(max_iter=1, tol=1e-14).fit(X, y).converged_


def test_persistence_does_not_survive_an_unstructured_refit():
    X, y, model, _ = simulate(SeparableKriging, Scenario(0, 0, 0, 0, is_strip=False))
    early = X[:, 0] < 4
    model.fit(X[early], y[early]).set_params(temporal="unstructured").fit(X[early], y[early])
    assert not hasattr(model, "persistence_")
    assert model.temporal_correlation_.shape == (4, 4)
