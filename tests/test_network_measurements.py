"""Bounds, detection limits and known errors in the models of a network."""

import numpy as np
import pandas as pd
import pytest
from estimators import network, quick
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import ndtr, ndtri
from sklearn.base import clone
from test_spacetime import MODELS, dense, gradient_by_differences

import skewspatial as ss
from skewspatial import (
    LeZidekKriging,
    SeparableKriging,
    SkewDynamicKriging,
    StateSpaceKriging,
    metrics,
)
from skewspatial._numerics.gaps import fill_noisy
from skewspatial.kernels import Exponential
from skewspatial.spacetime._data import PanelData
from skewspatial.warps import BoxCox

BY_LIKELIHOOD = [StateSpaceKriging, SeparableKriging, LeZidekKriging]
# So strong a prior leaves the hierarchy Gaussian, with independent times.
GAUSSIAN_LE_ZIDEK = LeZidekKriging(time=0, coords=[1, 2], confidence=1e7, strength=1e9, tol=1e-8)
EXACT = [*MODELS, GAUSSIAN_LE_ZIDEK]
NEW = np.array([[2, 0.5, 0.5, 1], [5, 0.2, 0.7, 0]])
N_DRAWS = 3000


def prior(model, rows):
    """Return the mean, the covariance with the nugget, and the regressors of unknown weight."""
    if isinstance(model, LeZidekKriging):
        mean = model.intercept_ + rows[:, 3:] @ model.coef_
        covariance = model.variance_ * model.kernel_(rows[:, 1:3]) * (rows[:, :1] == rows[:, 0])
        design = np.empty((len(rows), 0))
    else:
        mean, covariance, extra = dense(model, rows)
        design = np.column_stack([np.ones(len(rows)), rows[:, 3], extra])
    return mean, covariance + model.nugget_ * np.eye(len(rows)), design


def conditioned(mean, covariance, given, values):
    """Return the mean and the covariance of the entries that are not `given`."""
    cross = covariance[np.ix_(given, ~given)]
    gain = np.linalg.solve(covariance[np.ix_(given, given)], cross).T
    left = covariance[np.ix_(~given, ~given)] - gain @ cross
    return mean[~given] + gain @ (values - mean[given]), left


def brute_force(mean, covariance, y, sides, count=50_000):
    """Return the log-likelihood of the first entries, and draws of the rest.

    The limits are met one after another, and each draw is weighted by its chance of meeting them.
    """
    is_free = sides == 0
    given = np.append(is_free, np.zeros(len(mean) - len(y), bool))
    centre, left = conditioned(mean, covariance, given, y[is_free])
    root = np.linalg.cholesky(left)
    rng = np.random.default_rng(0)
    scores = rng.standard_normal((count, len(centre)))
    weights = np.ones(count)
    for k, (limit, side) in enumerate(zip(y[~is_free], sides[~is_free], strict=True)):
        chances = ndtr(side * (centre[k] + scores[:, :k] @ root[k, :k] - limit) / root[k, k])
        scores[:, k] = -side * ndtri(chances * rng.random(count))
        weights *= chances
    draws = centre + rng.choice(scores, count, p=weights / weights.sum()) @ root.T
    density = stats.multivariate_normal(mean[given], covariance[np.ix_(given, given)])
    return density.logpdf(y[is_free]) + np.log(weights.mean()), draws[:, np.count_nonzero(sides) :]


def measured_network(n_times=7, n_stations=8):
    """Return rows with a replicate and an empty time, their values, and errors for most."""
    X, y = network(n_times, n_stations)
    X = np.vstack([X, X[2]])
    y = np.append(y, 6.0)
    is_kept = ~np.isnan(y) & (X[:, 0] != 3)
    errors = np.random.default_rng(0).choice([0, 0.2, 0.8], is_kept.sum())
    return X[is_kept], y[is_kept], errors


def simulate(kind, seed, n_times=40, n_stations=12):
    """Return a table, and values of mean 1, nugget 0.3, and a field of variance 1, length 0.4."""
    rng = np.random.default_rng(seed)
    places = rng.random((n_stations, 2))
    root = np.linalg.cholesky(Exponential(0.4)(places))
    z = rng.standard_normal((n_times, n_stations)) @ root.T
    level = np.zeros((n_times, 1))
    if kind is StateSpaceKriging:
        level = 0.7 * rng.standard_normal((n_times, 1))
    lasting = z if kind is SeparableKriging else level
    for t in range(1, n_times):
        lasting[t] = 0.6 * lasting[t - 1] + 0.8 * lasting[t]
    z += 1 + level + 0.3**0.5 * rng.standard_normal(z.shape)
    step, station = np.divmod(np.arange(z.size), n_stations)
    return pd.DataFrame({"time": step, "x": places[station, 0], "y": places[station, 1]}), z.ravel()


def laboratory(kind):
    """Return skewed values with two detection limits and known errors."""
    X, z = simulate(kind, 0, n_times=20, n_stations=8)
    y = np.exp(z / 2)
    limits = np.where(X.time < 10, 1.0, 1.3)
    return X.assign(below=y < limits, se=0.1 * (X.time % 3)), np.maximum(y, limits)


def test_filling_noisy_entries_equals_dense_algebra():
    rng = np.random.default_rng(0)
    covariance = np.diag([1.0, 2, 3, 4]) + 0.7
    noise = np.array([[0, 0.5, 0, 3]])
    missing = np.array([[False, False, True, False]])
    seen = ~missing[0]
    values = rng.standard_normal(4)
    filled = values[None, None].copy()
    filling = fill_noisy(np.linalg.inv(covariance), missing, noise, filled)

    observed = (covariance + np.diag(noise[0]))[np.ix_(seen, seen)]
    gain = np.linalg.solve(observed, covariance[seen]).T
    left = covariance - gain @ covariance[seen]
    assert_allclose(filled[0, 0], gain @ values[seen])
    assert_allclose(filling.covariance_sum, left, atol=1e-12)
    assert_allclose(filling.variances[0], left.diagonal(), atol=1e-12)
    assert_allclose(filling.log_det, np.log(np.linalg.det(observed) / np.linalg.det(covariance)))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("model", EXACT, ids=range(len(EXACT)))
def test_known_errors_equal_dense_algebra(model):
    X, y, errors = measured_network()
    model = clone(model).set_params(error=4, max_iter=5).fit(np.column_stack([X, errors]), y)
    n = len(y)
    mean, covariance, design = prior(model, np.vstack([X, NEW]))
    covariance += np.diag(np.append(errors, [0.5, 0]) ** 2)
    expected = stats.multivariate_normal(mean[:n], covariance[:n, :n]).logpdf(y)
    assert model.log_likelihood_ == pytest.approx(expected, abs=1e-3)

    covariance += 1e6 * design @ design.T  # a flat prior
    centre, error = conditioned(mean, covariance, np.arange(n + 2) < n, y)
    std = np.sqrt(error.diagonal())
    new = np.column_stack([NEW, [0.5, 0]])
    assert_allclose(model.predict(new, return_std=True), [centre, std], atol=1e-4)
    draws = model.sample(new, N_DRAWS, random_state=0)
    limit = 4 * (2 / N_DRAWS) ** 0.5
    assert np.abs((np.cov(draws.T) - error) / np.outer(std, std)).max() < limit
    assert np.abs((draws.mean(axis=0) - centre) / std).max() < limit


@pytest.mark.parametrize("model", MODELS, ids=range(len(MODELS)))
def test_the_gradient_with_noisy_cells_is_exact(model):
    X, y, errors = measured_network()
    model = clone(model).set_params(error=4)
    design, cells = model._lay_out(np.column_stack([X, errors]), y)
    data = PanelData(model._panel, design, cells.values, cells.errors**2)
    likelihood = model._likelihood(model._covariance(None, None, model.nugget), data)
    theta = likelihood.start() + 0.05
    expected = gradient_by_differences(likelihood.value, theta)
    assert_allclose(likelihood.scoring(theta)[1], expected, atol=1e-6)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("model", MODELS, ids=range(len(MODELS)))
def test_denoised_cells_and_residual_products_equal_dense_algebra(model):
    X, y, errors = measured_network()
    errors[:2] = 30, 3000  # as noisy as the stand-in for a limit that says little
    model = clone(model).set_params(error=4, max_iter=2).fit(np.column_stack([X, errors]), y)
    rows = model._panel.rows
    mean, covariance, design = prior(model, X[rows])
    noise = errors[rows] ** 2
    precision = np.linalg.inv(covariance + np.diag(noise))
    _, solution = model._solve(model._data)
    _, shifts, variances = solution.smoothed(model._data)
    assert_allclose(shifts, -noise * (precision @ (y[rows] - mean)), atol=1e-6)
    assert_allclose(variances, noise * (covariance @ precision).diagonal(), atol=1e-6)

    vectors = np.random.default_rng(0).standard_normal((3, len(y)))
    weighted = precision @ design
    projector = precision - weighted @ np.linalg.solve(design.T @ weighted, weighted.T)
    expected = vectors @ projector @ vectors.T
    assert_allclose(solution.residual_gram(model._data, vectors), expected, rtol=1e-6)


def with_limits(y):
    """Censor six values, at limits that differ, and put a ceiling below the two highest."""
    ceiling = np.sort(y)[-3:-1].mean()
    sides = (y > ceiling).astype(int)
    below = np.flatnonzero(sides == 0)[:12:2]
    sides[below] = -1
    y = y.copy()
    y[below] += np.linspace(0.1, 0.8, 6)
    return np.minimum(y, ceiling), sides, ceiling


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("model", EXACT, ids=range(len(EXACT)))
def test_limits_equal_brute_force(model):
    X, y, errors = measured_network()
    y, sides, ceiling = with_limits(y)
    model = clone(model).set_params(error=4, censored=5, upper_bound=ceiling, max_iter=8)
    model.fit(np.column_stack([X, errors, sides < 0]), y)
    y[sides > 0] = model._bounds.upper_threshold
    mean, covariance, design = prior(model, np.vstack([X, NEW]))
    covariance += np.diag(np.append(errors, [0, 0]) ** 2)
    expected, _ = brute_force(mean, covariance, y, sides)
    # The tolerances hold the simulation's error and that of expectation propagation.
    assert model.log_likelihood_ == pytest.approx(expected, abs=0.02)
    _, draws = brute_force(mean, covariance + 1e6 * design @ design.T, y, sides)
    draws = model._bounds.observe(draws)
    found = model.predict(NEW, return_std=True)
    assert_allclose(found, [draws.mean(0), draws.std(0)], atol=0.02)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_the_samplers_limits_and_errors_equal_brute_force():
    X, y, errors = measured_network(5, 6)
    y, sides, ceiling = with_limits(y)
    fixed = {"kernel": Exponential(0.6), "variance": 0.8, "nugget": 0.3, "state_variance": 0.1}
    run = {"n_chains": 2, "n_warmup": 20, "n_draws": 256, "max_iter": 768, "effective_size": 511}
    model = SkewDynamicKriging(time=0, coords=[1, 2], skew="none", random_state=0, **fixed, **run)
    model.set_params(error=4, censored=5, upper_bound=ceiling)
    model.fit(np.column_stack([X, errors, sides < 0]), y)

    y[sides > 0] = model._bounds.upper_threshold
    new = np.vstack([X[sides != 0], X[errors > 0.5]])
    rows = np.vstack([X, new])
    t = rows[:, 0]
    covariance = 0.1 * np.minimum.outer(t, t) + 1e4 * (1 + np.outer(rows[:, 3], rows[:, 3]))
    covariance += 0.8 * Exponential(0.6)(rows[:, 1:3]) * (t[:, None] == t)
    covariance += np.diag(0.3 + np.pad(errors**2, (0, len(new))))
    _, draws = brute_force(np.zeros(len(t)), covariance, y, sides)
    draws = model._bounds.observe(draws)
    mean, std = model.predict(new, return_std=True)
    limit = 4 / np.sqrt(len(model._posterior.draws))
    assert np.abs((mean - draws.mean(axis=0)) / std).max() < limit
    assert_allclose(std, draws.std(axis=0), rtol=limit)


@pytest.mark.parametrize("kind", BY_LIKELIHOOD)
def test_the_warp_is_at_the_maximum(kind):
    X, z = simulate(kind, 1)
    y = np.maximum(np.exp(z / 2), 1.3)
    model = kind(warp="box-cox", **{"tol": 1e-7} if kind is LeZidekKriging else {}).fit(X, y)
    powers = model.warp_.power + np.array([-0.1, 0, 0.1])
    profile = [clone(model).set_params(warp=BoxCox(p)).fit(X, y).log_likelihood_ for p in powers]
    assert model.log_likelihood_ == pytest.approx(profile[1], abs=0.05)
    power = BoxCox.priors["power"]
    curvature, slope, _ = np.polyfit(powers, profile + stats.norm(*power[:2]).logpdf(powers), 2)
    standard_error = (-2 * curvature) ** -0.5
    assert model.warp_.power == pytest.approx(-slope / (2 * curvature), abs=0.2 * standard_error)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("kind", BY_LIKELIHOOD)
def test_with_forty_percent_censored_estimates_are_unbiased_and_beat_substitution(kind):
    misses = []
    gains = []
    for seed in range(10):
        X, z = simulate(kind, seed, n_times=60)
        rng = np.random.default_rng(seed)
        y = np.exp(z)
        limits = np.exp(rng.choice([0.2, 1.2], len(y)))
        train = rng.random(len(y)) < 0.7
        model = kind(warp="log", censored="below", outliers="keep")
        model.fit(X.assign(below=y < limits)[train], np.maximum(y, limits)[train])
        assert model.converged_
        ratios = (model.variance_ + model.nugget_) / 1.3, model.kernel_.length_scale / 0.4
        misses.append([model.intercept_ - 1, model.nugget_ - 0.3, *np.log(ratios)])
        halved = kind(warp="log", lower_bound=-np.inf, outliers="keep")
        halved.fit(X[train], np.where(y < limits, limits / 2, y)[train])
        scores = [metrics.crps_scorer(one, X[~train], y[~train]) for one in (halved, model)]
        gains.append(scores[1] - scores[0])
    assert np.all(np.abs(np.mean(misses, axis=0)) < 3 * stats.sem(misses))
    assert np.mean(gains) > 0


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("kind", [*BY_LIKELIHOOD, SkewDynamicKriging])
def test_zeros_are_found_and_have_their_own_chance(kind):
    X, z = simulate(kind, 2, n_times=60)
    y = np.maximum(z - 1, 0) ** 2
    train = np.random.default_rng(0).random(len(y)) < 0.7
    model = quick(kind, warp=ss.warps.ShiftedBoxCox(0.5, -4)).fit(X[train], y[train])
    assert (model.lower_bound_, model.upper_bound_) == (0, np.inf)
    assert "lower bound of 0" in model.summary()
    law = model.predict_distribution(X[~train])
    for misses in (law.mass(0) - (y[~train] == 0), law.mean() - y[~train]):
        assert abs(misses.mean()) < 3 * stats.sem(misses)
    draws = model.sample(X[~train], 50, random_state=0)
    assert draws.min() == 0
    shares = np.mean(draws == 0, axis=1)
    assert shares.mean() == pytest.approx(law.mass(0).mean(), abs=4 * stats.sem(shares))
    if kind is SkewDynamicKriging:
        assert model.replicate_distribution(X).ppf(0.001).min() == 0


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", BY_LIKELIHOOD)
def test_row_order_and_units_do_not_matter(kind):
    X, y = laboratory(kind)
    model = kind(warp="auto", censored="below", error="se")
    expected = model.fit(X, y).predict(X)
    scaled = X.assign(se=1e6 * X.se)
    found = model.fit(scaled[::-1], 1e6 * y[::-1]).predict(scaled)
    assert_allclose(found, 1e6 * expected, rtol=1e-4)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("kind", [*BY_LIKELIHOOD, SkewDynamicKriging])
def test_it_all_works_in_files_and_the_bootstrap(kind, tmp_path):
    X, y = laboratory(kind)
    model = quick(kind, warp="log", censored="below", error="se").fit(X, y)
    assert f"{X.below.sum()} values are censored" in model.summary()
    ss.save(model, tmp_path / "model")
    loaded = ss.load(tmp_path / "model")
    assert_array_equal(loaded.predict(X, True), model.predict(X, True))
    assert_array_equal(loaded.sample(X, 2, random_state=0), model.sample(X, 2, random_state=0))
    if kind is not SkewDynamicKriging:
        assert ss.parametric_bootstrap(model, X, 3, random_state=0).n_failed == 0


@pytest.mark.parametrize("fixed", [{"innovation_variance": 0.5}, {"initial_variance": 1.0}])
def test_a_warp_converges_beside_a_fixed_variance_of_the_states(fixed):
    X, y = laboratory(StateSpaceKriging)
    model = StateSpaceKriging(warp="auto", censored="below", error="se", max_iter=40, **fixed)
    assert model.fit(X, y).converged_


@pytest.mark.parametrize("kind", BY_LIKELIHOOD)
def test_errors_of_zero_and_a_bound_out_of_reach_change_nothing(kind):
    X, z = simulate(kind, 0, n_times=20, n_stations=8)
    expected = kind().fit(X, z).log_likelihood_
    model = kind(censored="below", error="se", lower_bound=-50)
    assert model.fit(X.assign(below=False, se=0.0), z).log_likelihood_ == expected
    assert model.fit(X.assign(below=False, se=1e-12), z).log_likelihood_ == pytest.approx(
        expected, abs=0.1
    )


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("kind", [*BY_LIKELIHOOD, SkewDynamicKriging])
def test_a_station_whose_only_value_is_wild_is_left_out(kind):
    X, z = simulate(kind, 0, n_times=12, n_stations=6)
    expected = quick(kind).fit(X, z).predict(X)
    further = pd.concat([X, pd.DataFrame({"time": [3], "x": [0.5], "y": [0.5]})])
    with pytest.warns(UserWarning, match=r"rows \[72\] are wild"):
        model = quick(kind, outliers="drop").fit(further, np.append(z, 1e4))
    assert_allclose(model.predict(X), expected, atol=1e-3)


@pytest.mark.parametrize("kind", [*BY_LIKELIHOOD, SkewDynamicKriging])
def test_bad_input_names_the_rows(kind):
    X, y = laboratory(kind)
    for options, change, message in [
        ({"upper_bound": 2}, {}, r"rows \[\d+, .*above upper_bound=2"),
        ({}, {"se": np.where(X.index == 7, -1, 1)}, r"'se'.*rows \[7\]"),
        ({}, {"below": True}, r"Every value is censored.*rows \[0, 1"),
    ]:
        with pytest.raises(ValueError, match=message):
            kind(censored="below", error="se", **options).fit(X.assign(**change), y)
