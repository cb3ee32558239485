"""The fields' quick routes, against plain ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import log_ndtr
from scipy.stats import norm

from skewspatial.fields._generator.weather import filtering
from skewspatial.fields._generator.weather.dynamics import Dynamics
from skewspatial.fields._generator.weather.fit import _remove_quick_memory
from skewspatial.fields._generator.weather.memory import Memory
from skewspatial.fields._generator.weather.model import Weather
from skewspatial.fields._local import local_correlations
from skewspatial.fields._multires.normal_table import tabulated_tail


def test_the_table_gives_the_normals_tail():
    z = np.append(np.random.default_rng(0).uniform(-12, 12, 3000), [-10, 10, 10 - 1e-15, 0])
    log_scaled_cdf, mills = np.transpose([tabulated_tail(value) for value in z])
    assert_allclose(log_scaled_cdf, log_ndtr(z) + z**2 / 2, rtol=0, atol=1e-12)
    assert_allclose(mills, np.exp(norm.logpdf(z) - log_ndtr(z)), rtol=0, atol=1e-10)


def correlate_pairwise(series, group):
    correlations = np.eye(len(group))
    n_shared = np.zeros_like(correlations)
    pairs = [(a, b) for a in np.flatnonzero(group >= 0) for b in np.flatnonzero(group >= 0)]
    for a, b in pairs:
        both = series[group[[a, b]]].astype(float)
        first, second = both[:, ~np.isnan(both).any(axis=0)]
        n_shared[a, b] = len(first)
        if len(first):
            correlations[a, b] = first @ second / np.sqrt((first @ first) * (second @ second))
    pairs = [(a, b) for a, b in pairs if a != b]
    mean = np.average([correlations[p] for p in pairs], weights=[n_shared[p] for p in pairs])
    for pair in pairs:
        trust = min(n_shared[pair] / min(30, n_shared.max() / 2), 1)
        correlations[pair] = trust * correlations[pair] + (1 - trust) * mean
    return correlations


@pytest.mark.parametrize("n_sites", [6, 500])  # the groups share most series, or hardly any
@pytest.mark.parametrize("has_gaps", [False, True])
def test_local_correlations_are_those_of_each_pair(n_sites, has_gaps):
    rng = np.random.default_rng(0)
    series = (rng.normal(size=(n_sites, 80)) + rng.normal(size=80)).astype(np.float32)
    if has_gaps:
        series[rng.random(series.shape) < rng.uniform(0, 0.8, (n_sites, 1))] = np.nan
        series[0, :40] = series[1, 40:] = np.nan
    groups = np.array([rng.permutation(n_sites)[:5] for _ in range(40)])
    groups[::3, 0] = -1
    expected = [correlate_pairwise(series, group) for group in groups]
    assert_allclose(local_correlations(series, groups), expected, atol=1e-12)


N_SITES = 4
SPAN = np.arange(7)


def random_dynamics(rng):
    return Dynamics(
        stencil=(np.arange(N_SITES)[:, None] + [0, 1]) % N_SITES,
        stencil_weights=rng.uniform(0, 0.2, (N_SITES, 2)),
        lag_weights=rng.uniform(0, 0.2, (N_SITES, 2)),
        anchors=np.arange(N_SITES),
        patterns=rng.random((1, N_SITES)),
        component_weights=rng.uniform(0, 0.1, (N_SITES, 1)),
        innovation_variance=rng.uniform(0.5, 1.2, N_SITES),
        stencil_correlations=np.ones((0, 0, 0)),
        level_correlations=np.ones((0, 0, 0), np.float32),
    )


def errors_in_one_pass(weather, anomalies):
    filtered = filtering.run_filter(weather, anomalies, SPAN)
    return np.concatenate([block.errors(anomalies) for block in filtered])


def test_stretches_side_by_side_give_the_errors_of_one_pass(monkeypatch):
    monkeypatch.setattr(filtering, "_FEWEST_ROWS_PER_STRETCH", 2)  # less than the order
    monkeypatch.setattr(filtering, "_VALUES_PER_STRETCH", 1)
    rng = np.random.default_rng(0)
    dynamics = random_dynamics(rng)._replace(innovation_variance=np.ones(N_SITES))
    grid = rng.normal(size=(2 * len(SPAN), N_SITES))
    expected = errors_in_one_pass(Weather(dynamics), grid)
    filtering.subtract_forecasts(dynamics, grid, len(SPAN), n_jobs=2)
    assert_allclose(grid, expected, atol=1e-14)


def test_a_quick_memory_taken_from_the_errors_leaves_those_of_the_whole_filter():
    rng = np.random.default_rng(0)
    dynamics = random_dynamics(rng)
    quick = Memory(
        transition=rng.uniform(0, 0.3, (2, 3)),
        filters=rng.random((1, 2)),
        filter_of=np.zeros(N_SITES, np.intp),
        coupling=rng.random((1, 2, 1)),
        anchors=np.arange(N_SITES),
        patterns=rng.random((1, N_SITES)),
        loadings=rng.random((N_SITES, 1)),
    )
    anomalies = rng.normal(size=(2 * len(SPAN), N_SITES))
    grid = errors_in_one_pass(Weather(dynamics), anomalies)
    _remove_quick_memory(grid, dynamics, quick, SPAN)
    assert_allclose(grid, errors_in_one_pass(Weather(dynamics, quick=quick), anomalies), atol=1e-13)
