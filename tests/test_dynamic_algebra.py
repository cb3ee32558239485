"""The dynamic sampler's blocks and single moves, against dense algebra."""

from dataclasses import replace

import numpy as np
import pytest
from dynamic_geweke import blocks_of
from estimators import network
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, optimize, stats

from skewspatial import SkewDynamicKriging
from skewspatial.kernels import Exponential
from skewspatial.spacetime._dynamic import products
from skewspatial.spacetime._dynamic.blocks import choose_blocks
from skewspatial.spacetime._dynamic.broad_field import carry_broad_field, move_broad_field
from skewspatial.spacetime._dynamic.chain import new_chain
from skewspatial.spacetime._dynamic.gaps import completed_state, redraw_gaps
from skewspatial.spacetime._dynamic.inexact import redraw_inexact
from skewspatial.spacetime._dynamic.linear import LinearPosterior
from skewspatial.spacetime._dynamic.spectrum import JITTER, SpectralCovariance, Spectrum
from skewspatial.spacetime._dynamic.state_posterior import StatePosterior
from skewspatial.spacetime._dynamic.unknowns import CovarianceParameters, LinearLogVariances

in_any_blocks = pytest.mark.parametrize("block", [None, 1, 3])


def started(X, y, block, **options):
    with blocks_of(block):
        model, _ = SkewDynamicKriging(time=0, coords=[1, 2], **options)._specify(X, y)
    return model, new_chain(model, np.random.default_rng(0), n_warmup=0, number=2)


def ragged(block, is_volatile, **options):
    """Return a model with gaps, an empty time and a replicate, and a chain."""
    X, y = network(8, 5, lost=0.5)
    y[X[:, 0] == 3] = np.nan
    model, chain = started(np.vstack([X, X[1]]), np.append(y, 4.0), block, **options)
    chain.state.volatility = is_volatile * chain.rng.standard_normal(8)
    return model, chain


def dense_covariance(model, vector, volatility):
    """Return that of all the residuals, in the order of time."""
    length, variance, nugget = np.exp(vector)
    identity = np.eye(model.data.n_series)
    correlation = Exponential(length)(model.gaussian.family.lags.first) + JITTER * identity
    return linalg.block_diag(
        *(variance * np.exp(change) * correlation + nugget * identity for change in volatility)
    )


@in_any_blocks
@pytest.mark.parametrize("is_volatile", [False, True])
def test_covariance_in_blocks_is_that_of_the_cells_held(block, is_volatile):
    model, chain = ragged(block, is_volatile)
    volatility = chain.state.volatility
    panel = chain.rng.standard_normal(model.data.values.shape)
    held = np.flatnonzero(model.data.blocks.is_held)
    assert model.data.blocks.is_held[~model.data.missing].all()

    def matrix(vector):
        return dense_covariance(model, vector, volatility)[np.ix_(held, held)]

    def dense(vector):
        value = stats.multivariate_normal.logpdf(panel.flat[held], cov=matrix(vector))
        return value + len(held) * np.log(2 * np.pi) / 2

    at = np.log([0.4, 1.2, 0.3])
    spectrum = model.gaussian.family.decompose(at)
    covariance = CovarianceParameters.unpack(at).covariance(spectrum, volatility)
    local = covariance.scoring(panel)
    assert_allclose([local.value, covariance.log_density(panel)], dense(at))
    assert_allclose(local.gradient, optimize.approx_fprime(at, dense), rtol=1e-4)
    changes = [(matrix(at + 1e-7 * unit) - matrix(at)) / 1e-7 for unit in np.eye(3)]
    relative = np.linalg.solve(matrix(at), changes)
    assert_allclose(local.information, np.einsum("aij,bji->ab", relative, relative) / 2, rtol=1e-4)


@in_any_blocks
@pytest.mark.parametrize(("is_volatile", "skew"), [(False, "constant"), (True, "site")])
def test_linear_part_is_one_regression(block, is_volatile, skew, monkeypatch):
    monkeypatch.setattr(products, "_MOST_ENTRIES", 100)
    parts = {"site_effects": True, "trend": True, "period": 4, "dynamic_coef": [3]}
    model, chain = ragged(block, is_volatile, skew=skew, **parts)
    state = chain.state
    data = model.data
    equation = model.equation
    held = np.flatnonzero(data.blocks.is_held)
    values = chain.rng.standard_normal(data.values.shape)

    # The unknowns are the weights, the first state and each time's step.
    effects = np.tile(data.is_at_station, (8, 1))
    folded = np.abs(state.field)[:, data.station].reshape(-1, 1)
    n_states = len(equation.groups)
    to_states = np.zeros((8, n_states, 9, n_states))
    for t, before in zip(*np.tril_indices(8, 1, 9), strict=True):
        to_states[t, :, before] = np.linalg.matrix_power(equation.transition, t + 1 - before)
    to_states = to_states.reshape(8, n_states, -1)
    loadings = np.einsum("kp,pts,tku->tsu", equation.reading, data.design, to_states)
    regressors = np.hstack(
        [
            data.design.reshape(2, -1).T,
            effects,
            folded * effects if skew == "site" else folded,
            loadings.reshape(data.values.size, -1),
        ]
    )[held]
    noise = dense_covariance(model, state.gaussian.pack(), state.volatility)[np.ix_(held, held)]
    covariance = state.residual_covariance(chain.spectra.gaussian)
    inner = products.inner_products(model, state, covariance, values)

    differences = []
    for vector in chain.rng.normal(-2, 1, (2, 6)):
        log_variances = LinearLogVariances.unpack(vector)
        prior = linalg.block_diag(
            np.linalg.inv(model.mean.design_precision),
            np.exp(log_variances.site_effects) * model.mean.effects.covariance.matrix(),
            np.linalg.inv(model.skew.precision(log_variances)),
            model.mean.initial_covariance,
            np.diag(np.tile(np.exp(log_variances.states[equation.groups]), 8)),
        )
        marginal = regressors @ prior @ regressors.T + noise
        means = prior @ regressors.T @ np.linalg.solve(marginal, values.flat[held])
        states = StatePosterior(model, inner, log_variances.states)
        posterior = LinearPosterior(model, states, log_variances)
        weights = posterior.weights(np.zeros(model.n_weights))
        assert_allclose(weights, means[: model.n_weights], atol=1e-5)
        draws = np.array([states.draw(weights, chain.rng) for _ in range(200)])
        errors = draws.mean(axis=0) - to_states @ means[model.n_weights :]
        assert np.abs(errors / stats.sem(draws)).max() < 4.5
        expected = stats.multivariate_normal.logpdf(values.flat[held], cov=marginal)
        differences.append(posterior.log_marginal - expected)
    assert differences[0] == pytest.approx(differences[1], abs=1e-5)


@in_any_blocks
def test_gaps_inside_and_outside_the_blocks_follow_their_law_given_the_data(block):
    model, chain = ragged(block, is_volatile=True, skew="none")
    state = chain.state
    is_gap = model.data.missing.ravel()
    seen = state.residuals.ravel()[~is_gap]
    draws = []
    for _ in range(400):
        redraw_gaps(model, chain)
        draws.append(completed_state(model, chain).residuals.ravel())
    assert_allclose(draws[-1][~is_gap], seen)

    precision = np.linalg.inv(dense_covariance(model, state.gaussian.pack(), state.volatility))
    among_gaps = precision[np.ix_(is_gap, is_gap)]
    means = -np.linalg.solve(among_gaps, precision[np.ix_(is_gap, ~is_gap)] @ seen)
    scores = (np.array(draws)[:, is_gap] - means) @ np.linalg.cholesky(among_gaps)
    assert np.abs(scores.mean(axis=0)).max() < 4 / 400**0.5
    assert np.abs(np.cov(scores.T) - np.eye(is_gap.sum())).max() < 4 * (2 / 400) ** 0.5


def test_inexact_cells_in_blocks_follow_their_law():
    X, y = network(4, 5, lost=0.5)
    errors = np.where(np.arange(20) % 2, 0.8, 0.0)
    model, chain = started(np.column_stack([X, errors]), y, block=1, skew="none", error=4)
    state = chain.state
    seen = np.flatnonzero(~model.data.missing)
    recorded = state.residuals.flat[seen]
    draws = []
    for _ in range(400):
        redraw_inexact(model, chain)
        draws.append(state.residuals.flat[seen])
    prior = dense_covariance(model, state.gaussian.pack(), state.volatility)[np.ix_(seen, seen)]
    noise = np.diag(model.data.inexact.error_variances.flat[seen])
    means = prior @ np.linalg.solve(prior + noise, recorded)
    assert np.all(np.abs(np.mean(draws, axis=0) - means) < 4.5 * stats.sem(draws) + 1e-9)


def test_kriging_along_the_eigenvectors():
    rng = np.random.default_rng(0)
    points = rng.random((10, 2))
    correlation = Exponential(0.4)(points)
    cross = Exponential(0.4)(rng.random((3, 2)), points)
    spectrum = Spectrum.of(correlation)
    covariance = SpectralCovariance(spectrum, np.array([0.5, 1.0, 2.0]), 0.3)
    weights, _ = covariance.krige(cross @ spectrum.eigenvectors, np.array([True, True, False]))
    expected = np.linalg.solve(0.5 * correlation + 0.3 * np.eye(10), 0.5 * cross[0])
    assert_allclose(spectrum.eigenvectors @ weights[0], expected, atol=1e-5)
    assert not weights[2].any()


def test_blocks_follow_the_gaps():
    rng = np.random.default_rng(0)
    assert choose_blocks(rng.random((200, 30)) > 0.02).is_whole
    scattered = np.eye(30, dtype=bool)
    assert_array_equal(choose_blocks(scattered).is_held, scattered)
    replaced = np.kron(np.eye(2), np.ones((100, 20))).astype(bool)  # one network by another
    on_other_days = np.tile(np.kron(np.eye(2), np.ones(20)), (100, 1)).astype(bool)
    with_a_visitor = np.ones((200, 30), bool)
    with_a_visitor[3:, 7] = False
    for is_open in (replaced, on_other_days, with_a_visitor):
        assert_array_equal(choose_blocks(is_open).is_held, is_open)
        assert len(choose_blocks(is_open).times) < 10


def drawn_from_the_model(n_times, block=None, lost=0):
    """Return a model of three stations, and a chain whose η and residuals have their exact law."""
    model, chain = started(*network(n_times, 3, lost=lost), block)
    state = chain.state
    state.skew_kernel = np.log([2.0])
    chain.spectra = chain.spectra._replace(field=model.skew.family.decompose(state.skew_kernel))
    state.weights.skews[:] = [2.0, -1.0, 1.5]
    stds = np.sqrt(state.residual_covariance(chain.spectra.gaussian).eigenvalues)
    white = chain.rng.standard_normal((2, n_times, 3))
    state.field = white[0] @ np.linalg.cholesky(chain.spectra.field.matrix).T
    state.residuals = chain.spectra.gaussian.rotate_back(model.data.blocks.gather(white[1]) * stds)
    return model, chain


def test_moves_of_whole_fields_keep_their_law():
    model, chain = drawn_from_the_model(3000)
    before = chain.state.snapshot()
    for _ in range(20):
        move_broad_field(model, chain)
    state = chain.state
    assert np.mean(state.field != before.field) > 0.5
    assert_allclose(*(model.skew_term(one) + one.residuals for one in (before, state)))
    for statistic in (lambda field: np.ptp(np.sign(field), axis=1), np.abs, np.square):
        changes = statistic(state.field) - statistic(before.field)
        assert np.abs(changes.mean(axis=0) / stats.sem(changes)).max() < 4


@in_any_blocks
def test_carrying_a_field_to_another_kernel_has_the_right_odds(block):
    model, chain = drawn_from_the_model(7, block, lost=0.5)
    start = chain.state
    is_held = model.data.station_blocks.is_held
    spectra = chain.spectra._replace(field=model.skew.family.decompose(np.log([5.0])))
    values = model.skew_term(start) + start.residuals

    def carry(held):
        chain.state = replace(start, field=np.zeros((7, 3)))
        chain.state.field[is_held] = held
        chain.state.residuals = values - model.skew_term(chain.state)
        return carry_broad_field(model, chain, chain.state, spectra)

    def log_prior(field, spectrum):
        matrix = np.kron(np.eye(7), spectrum.matrix + JITTER * np.eye(3))
        among_held = matrix[np.ix_(is_held.ravel(), is_held.ravel())]
        return stats.multivariate_normal.logpdf(field[is_held], cov=among_held)

    jacobian = optimize.approx_fprime(start.field[is_held], lambda x: carry(x)[0].field[is_held])
    end, log_odds = carry(start.field[is_held])
    change = log_prior(end.field, spectra.field) - log_prior(start.field, chain.spectra.field)
    assert log_odds == pytest.approx(change + np.linalg.slogdet(jacobian)[1], abs=1e-4)
    back, _ = carry_broad_field(
        model, replace(chain, state=end, spectra=spectra), end, chain.spectra
    )
    assert_allclose(back.field[is_held], start.field[is_held])
