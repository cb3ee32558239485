from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from estimators import network
from numpy.testing import assert_allclose
from scipy import signal, stats
from sklearn.base import clone

from skewspatial import LeZidekKriging, SeparableKriging, StateSpaceKriging
from skewspatial._process.sites import SiteCovariance, SiteCovarianceFamily
from skewspatial.kernels import Exponential, Matern
from skewspatial.model_selection import ForwardTimeSplit
from skewspatial.spacetime._data import PanelData
from skewspatial.spacetime._le_zidek.hierarchy import ResidualScatter
from skewspatial.spacetime._le_zidek.likelihood import HierarchyFamily, HierarchyLikelihood
from skewspatial.spacetime._separable.autoregressive import AutoregressiveFamily, _kriged_in_time

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def dense(model, X):
    """Return the mean and the covariance, without the nugget, of all rows."""
    step, space = X[:, 0].astype(int), model.variance_ * model.kernel_(X[:, 1:3])
    mean = model.intercept_ + X[:, 3:] @ model.coef_
    same_place = (X[:, None, 1:3] == X[:, 1:3]).all(axis=2)
    effects = model.site_nugget_ * same_place
    if model.site_effects:
        effects += (model.site_variance_ - model.site_nugget_) * model.site_kernel_(X[:, 1:3])
    if isinstance(model, SeparableKriging):
        ar1 = model.temporal == "ar1"
        time = (
            model.persistence_ ** np.abs(step[:, None] - step)
            if ar1
            else model.temporal_correlation_[np.ix_(step, step)]
        )
        return mean, space * time + effects, np.empty((len(X), 0))
    G = model.transition_
    K = model._process.loadings.at(model._columns.geometry.embed(X[:, 1:3]))
    start = 0 if model.initial_variance else -600
    lags = step - np.arange(start - 1, step.max() + 1)[:, None]
    powers = np.array([np.linalg.matrix_power(G, lag) for lag in range(lags.max() + 1)])
    # Each row as a sum over the initial state and all innovations.
    reach = np.einsum("ri,srij->srj", K, powers[np.maximum(lags, 0)]) * (lags >= 0)[:, :, None]
    states = (
        sum(r @ model.innovation_variance_ @ r.T for r in reach[1:])
        + (model.initial_variance or 0) * reach[0] @ reach[0].T
    )
    covariance = states + space * (step[:, None] == step) + effects
    return (
        mean + reach[0] @ model.initial_mean_,
        covariance,
        reach[0][:, : len(G) * bool(model.initial_variance)],
    )


MODELS = [
    StateSpaceKriging(time=0, coords=[1, 2]),
    StateSpaceKriging(
        time=0,
        coords=[1, 2],
        loadings=2,
        transition="full",
        innovation_variance="full",
        initial_variance=1.0,
    ),
    StateSpaceKriging(
        time=0,
        coords=[1, 2],
        loadings=2,
        transition=[[0.5, 0.2], [0, 0.3]],
        site_effects=True,
        nugget=0.2,
    ),
    SeparableKriging(time=0, coords=[1, 2], site_effects=True),
    SeparableKriging(time=0, coords=[1, 2], temporal="unstructured", site_effects=True),
]


@pytest.mark.parametrize("model", MODELS, ids=range(len(MODELS)))
def test_equals_dense_conditioning(model):
    X, y = network()
    X, y = np.vstack([X, X[2]]), np.append(np.where(X[:, 0] == 3, np.nan, y), 6.0)  # a replicate
    late = 6 if getattr(model, "temporal", "") == "unstructured" else 9
    new = np.array([X[1], X[26], [2, 0.5, 0.5, 1], [late, 0.5, 0.5, 0], [late, *X[0, 1:]]])
    model.set_params(max_iter=3).fit(X, y)
    seen = ~np.isnan(y)
    rows, n = np.vstack([X[seen], new]), seen.sum()
    mean, covariance, extra = dense(model, rows)
    covariance += model.nugget_ * np.eye(len(rows))
    expected = stats.multivariate_normal(mean[:n], covariance[:n, :n]).logpdf(y[seen])
    assert model.log_likelihood_ == pytest.approx(expected, abs=1e-5)

    design = np.column_stack([np.ones(len(rows)), rows[:, 3], extra])
    gain = np.linalg.solve(covariance[:n, :n], covariance[:n, n:]).T
    left = design[n:] - gain @ design[:n]
    information = design[:n].T @ np.linalg.solve(covariance[:n, :n], design[:n])
    error = (
        covariance[n:, n:] - gain @ covariance[:n, n:] + left @ np.linalg.solve(information, left.T)
    )
    centre, std = mean[n:] + gain @ (y[seen] - mean[:n]), np.sqrt(error.diagonal())
    assert_allclose(model.predict(new, return_std=True), [centre, std], atol=1e-5)
    draws, limit = model.sample(new, 3000, random_state=0), 4 * (2 / 3000) ** 0.5
    assert np.abs((np.cov(draws.T) - error) / np.outer(std, std)).max() < limit
    assert np.abs((draws.mean(axis=0) - centre) / std).max() < limit
    free = model.sample(new, 3000, random_state=0, conditional=False)
    scale = np.sqrt(covariance.diagonal()[n:])
    assert np.abs((np.cov(free.T) - covariance[n:, n:]) / np.outer(scale, scale)).max() < limit
    assert np.abs((free.mean(axis=0) - mean[n:]) / scale).max() < limit


@pytest.mark.parametrize("persistence", [-0.8, 0.0, 0.9])
@pytest.mark.parametrize("known", [[0], [8], [2, 3, 7], range(9)], ids=str)
def test_kriging_in_time_equals_dense_algebra(persistence, known):
    known = np.array(known)
    values = np.random.default_rng(0).standard_normal((len(known), 2, 3))
    cross = persistence ** np.abs(np.arange(9)[:, None] - known)
    expected = np.tensordot(cross @ np.linalg.inv(cross[known]), values, 1)
    assert_allclose(_kriged_in_time(values, known, 9, persistence), expected, atol=1e-12)


@pytest.mark.parametrize("kind", [StateSpaceKriging, SeparableKriging])
def test_new_places_are_drawn_only_at_the_times_asked_for(kind, monkeypatch):
    model = kind(time=0, coords=[1, 2], max_iter=2).fit(*network(200, 4))
    new = np.column_stack([np.full(50, 120), np.random.default_rng(1).random((50, 3))])
    sizes = []
    draw = SiteCovariance.draw

    def counted(self, points, shape, rng):
        sizes.append(len(points) * shape[0])
        return draw(self, points, shape, rng)

    monkeypatch.setattr(SiteCovariance, "draw", counted)
    model.sample(new, 2, random_state=0)
    assert sum(sizes) == 200 * 4 + (4 + 50)


def gradient_by_differences(function, theta):
    steps = 1e-5 * np.eye(len(theta))
    return [(function(theta + step) - function(theta - step)) / 2e-5 for step in steps]


def site_family(model, X, y):
    """Return the spatial family and the data, as a fit makes them."""
    design, measurements = model._lay_out(X, y)
    data = PanelData(model._panel, design, measurements.values)
    covariances = model._covariance(model.kernel, model.variance, model.nugget)
    return SiteCovarianceFamily(covariances, data.panel.points, data.unit_variance), data


TURNED = Matern((None, None), angle=None, nu=None)
FURTHER_MODELS = [
    StateSpaceKriging(TURNED, loadings=2, transition="full", innovation_variance="full"),
    StateSpaceKriging(loadings=3, innovation_variance=0.5, variance=0.8),
    SeparableKriging(TURNED, nugget=0.3),
    SeparableKriging(persistence=-0.4, variance=0.8),
    SeparableKriging(Exponential() + Matern(), temporal="unstructured", nugget=0.3),
]


@pytest.mark.parametrize("model", MODELS + FURTHER_MODELS, ids=range(10))
def test_gradient_is_exact(model):
    X, y = network()
    X, y = np.vstack([X, X[2]]), np.append(np.where(X[:, 0] == 3, np.nan, y), 6.0)  # a replicate
    model = clone(model).set_params(time=0, coords=[1, 2])
    spatial, data = site_family(model, X, y)
    likelihood = model._likelihood(spatial.covariances, data)
    theta = likelihood.start()
    theta += np.random.default_rng(0).uniform(-0.1, 0.1, len(theta))
    expected = gradient_by_differences(likelihood.value, theta)
    assert_allclose(likelihood.scoring(theta)[1], expected, atol=1e-6)


@pytest.mark.parametrize("persistence", [-0.6, 0.0, 0.95])
def test_the_separable_information_is_the_average_one(persistence):
    X, y = network(9, 12)  # enough stations for the products to go to BLAS
    X, y = np.vstack([X, X[2]]), np.append(np.where(X[:, 0] == 3, np.nan, y), 6.0)  # a replicate
    model = SeparableKriging(time=0, coords=[1, 2])
    spatial, data = site_family(model, X, y)
    likelihood = model._likelihood(spatial.covariances, data)
    theta = np.append(likelihood.start()[:-1], np.arctanh(persistence))
    steps, series = data.panel.cells

    def covariance(theta):
        process = likelihood.family.at(theta)
        in_time = process.persistence ** np.abs(steps[:, None] - steps)
        in_space = process.spatial.field_matrix()[np.ix_(series, series)]
        return in_time * in_space + process.nugget * np.eye(len(steps))

    precision = np.linalg.inv(covariance(theta))
    trend = likelihood.regression.trend_weights(likelihood.solve(theta)) @ data.design
    weighted = precision @ (data.values - trend)
    derivatives = np.array(gradient_by_differences(covariance, theta))
    changes = derivatives @ weighted
    _, gradient, information = likelihood.scoring(theta)
    traces = np.tensordot(derivatives, precision)
    assert_allclose(gradient, (changes @ weighted - traces) / 2, rtol=1e-5)
    assert_allclose(information, changes @ precision @ changes.T / 2, rtol=1e-5)


def large_network():
    """Return enough stations for a pilot, with a replicate."""
    X, y = network(5, 62)
    return np.vstack([X, X[2]]), np.append(y, 6.0)


def test_the_pilot_is_the_model_with_independent_blocks():
    model = SeparableKriging(time=0, coords=[1, 2], site_effects=True)
    spatial, plain = site_family(model, *large_network())
    rng = np.random.default_rng(0)
    data = PanelData(plain.panel, plain.design, plain.values, rng.choice([0, 0.5], len(plain)))
    pilot = model._likelihood(spatial.covariances, data).pilot()
    assert sorted(np.bincount(pilot.family.blocks)) == [20, 21, 21]
    theta = pilot.start() + 0.05
    assert_allclose(pilot.scoring(theta)[1], gradient_by_differences(pilot.value, theta), atol=1e-5)

    # One filter of all the stations, with zeros between the blocks.
    process = pilot.family.at(theta)
    whole = replace(process, blocks=None)
    whole.field = process.field
    engine = whole.engine(pilot.regression.vectors())
    expected = pilot.regression.solve(engine, pilot.site_effects(theta))
    found = pilot.solve(theta)
    for own, other in zip(found.smoothed(data), expected.smoothed(data), strict=True):
        assert_allclose(own, other, atol=1e-9)
    vectors = rng.standard_normal((2, len(data)))
    assert_allclose(found.residual_gram(data, vectors), expected.residual_gram(data, vectors))
    information = pilot.family.scoring(theta, engine, expected.combinations)[1]
    assert_allclose(pilot.scoring(theta)[2][:4, :4], information)


@pytest.mark.parametrize("floor", [-np.inf, 3.5])
def test_a_search_from_the_pilot_ends_at_the_exact_maximum(floor, monkeypatch):
    X, y = large_network()
    model = SeparableKriging(time=0, coords=[1, 2], lower_bound=floor)
    found = model.fit(X, np.maximum(y, floor)).log_likelihood_
    assert model.converged_
    cut_short = clone(model).set_params(max_iter=1).fit(X, np.maximum(y, floor))
    monkeypatch.setattr(AutoregressiveFamily, "pilot", lambda _: None)
    assert found == pytest.approx(model.fit(X, np.maximum(y, floor)).log_likelihood_, abs=0.01)

    # A search that runs out reports the exact likelihood too.
    fixed = {name: getattr(cut_short, f"{name}_") for name in ("variance", "nugget", "persistence")}
    model.set_params(kernel=cut_short.kernel_, **fixed).fit(X, np.maximum(y, floor))
    assert cut_short.log_likelihood_ == pytest.approx(model.log_likelihood_, abs=0.05)


def test_le_zidek_gradient_is_exact_and_its_variance_is_the_information():
    model = LeZidekKriging(time=0, coords=[1, 2])
    spatial, data = site_family(model, *network(n_stations=4))
    family = HierarchyFamily(spatial, confidence=None, strength=None)
    theta = family.start(data.residual_grid())
    truth, rng = family.at(theta), np.random.default_rng(0)
    gradients = []
    for covariance in stats.invwishart.rvs(truth.df, truth.scale, 1500, random_state=rng):
        rows = rng.standard_normal((10, 4)) + rng.standard_normal(4) / truth.strength**0.5
        rows = rows @ np.linalg.cholesky(covariance).T
        mean = rows.mean(axis=0)
        scatter = ResidualScatter(mean, np.outer(mean, mean), 9 * np.cov(rows.T), 10)
        likelihood = HierarchyLikelihood(family, scatter)
        _, gradient, information = likelihood.scoring(theta)
        gradients.append(gradient)
    assert_allclose(gradient, gradient_by_differences(likelihood.value, theta), atol=1e-6)
    assert_allclose(np.var(gradients, axis=0), information.diagonal(), rtol=0.25)


def test_filtered_and_smoothed_states_equal_dense_conditioning():
    X, y = network()
    model = StateSpaceKriging(time=0, coords=[1, 2], transition=0.6, innovation_variance=0.64).fit(
        X, y
    )
    mean, covariance, _ = dense(model, X)
    for found, spread, last in [
        (model.filtered_states_, model.filtered_covariances_, 4),
        (model.smoothed_states_, model.smoothed_covariances_, 6),
    ]:
        seen = ~np.isnan(y) & (X[:, 0] <= last)
        cross = 0.6 ** np.abs(X[seen, 0] - 4)
        gain = np.linalg.solve(
            covariance[np.ix_(seen, seen)] + model.nugget_ * np.eye(seen.sum()), cross
        )
        assert_allclose([found[4, 0], spread[4, 0, 0]], [gain @ (y - mean)[seen], 1 - gain @ cross])


@pytest.mark.parametrize(
    "options", [{}, {"loadings": 2, "transition": "full", "innovation_variance": "full"}]
)
def test_em_climbs_and_the_finish_goes_higher(options):
    X, y = network(60)
    model = StateSpaceKriging(
        time=0, coords=[1, 2], initial_variance=1.0, em_iter=40, **options
    ).fit(X, y)
    assert len(model.em_log_likelihoods_) > 5
    assert np.all(np.diff([*model.em_log_likelihoods_, model.log_likelihood_]) > 0)
    assert model.converged_


def test_separable_parameters_and_warp_are_recovered():
    X, y = network(300, 15)
    model = SeparableKriging(time=0, coords=[1, 2], site_effects=True, warp="box-cox").fit(
        X, np.exp(y / 3)
    )
    assert model.warp_.estimates["power"] == pytest.approx(0, abs=0.05)
    assert model.persistence_ == pytest.approx(0.7, abs=0.05)
    assert model.kernel_.length_scale == pytest.approx(0.6, rel=0.25)


def test_le_zidek_without_gaps_is_the_matrix_t():
    X, y = network(lost=0)
    model = LeZidekKriging(
        Exponential(0.6), time=0, coords=[1, 2], variance=1.5, nugget=0.4, confidence=6, strength=2
    ).fit(X, y)
    scale = 6 * (1.5 * Exponential(0.6)(X[:8, 1:3]) + 0.4 * np.eye(8))
    value, level = 0.0, np.zeros(8)
    # One time after another, each a multivariate t.
    for t, row in enumerate((y - model.intercept_ - X[:, 3] * model.coef_).reshape(7, 8)):
        value += stats.multivariate_t(level, scale * (3 + t) / (2 + t) / (8 + t), 8 + t).logpdf(row)
        scale = scale + np.outer(row - level, row - level) * (2 + t) / (3 + t)
        level = level + (row - level) / (3 + t)
    assert model.log_likelihood_ == pytest.approx(value)
    future = np.column_stack([np.full(8, 20), X[:8, 1:3], np.zeros(8)])
    law = stats.t(15, model.intercept_ + level, np.sqrt(scale.diagonal() * 10 / 9 / 15))
    found = model.predict_distribution(future)
    assert_allclose(
        [found.mean(), found.std(), found.ppf(0.99)], [law.mean(), law.std(), law.ppf(0.99)]
    )


def test_le_zidek_draws_agree_with_its_predictions():
    X, y = network(40)
    model = LeZidekKriging(time=0, coords=[1, 2], confidence=10).fit(X, y)
    new = np.array([X[np.isnan(y)][0], X[1], [2, 0.5, 0.5, 1], [50, 0.5, 0.5, 0], [50, *X[0, 1:]]])
    mean, std = model.predict(new, return_std=True)
    draws = model.sample(new, 2500, random_state=0)
    assert np.abs((draws.mean(axis=0) - mean) / std).max() < 4 / 50
    assert_allclose(draws.std(axis=0), std, rtol=0.07)


def test_forward_split_holds_out_whole_later_times():
    frame = pd.DataFrame(network(20, 5)[0], columns=["day", "x", "y", "z"]).sample(
        frac=1, random_state=0
    )
    folds = list(ForwardTimeSplit(2, time="day", test_size=3, gap=1).split(frame))
    days = [[sorted(set(frame.day.iloc[rows])) for rows in fold] for fold in folds]
    assert days == [[list(range(13)), [14, 15, 16]], [list(range(16)), [17, 18, 19]]]
    assert len(folds[0][1]) == 15


def test_le_zidek_gap_is_the_regression_on_the_times_that_its_station_has():
    X, y = network(30, 8, lost=0)
    is_gap = (np.arange(240) % 8 == 2) & (X[:, 0] >= 18)
    fixed = {"variance": 1.5, "nugget": 0.4, "confidence": 4, "strength": 2, "tol": 1e-10}
    model = LeZidekKriging(Exponential(0.6), time=0, coords=[1, 2], **fixed)
    mean, std = model.fit(X[~is_gap], y[~is_gap]).predict(X[is_gap], return_std=True)

    # With one station missing, only the complete times bear on its regression.
    trend = model.intercept_ + X[:, 3] * model.coef_
    known, later = np.split((y - trend).reshape(30, 8), [18])
    level = known.sum(axis=0) / 20
    scale = 4 * (1.5 * Exponential(0.6)(X[:8, 1:3]) + 0.4 * np.eye(8))
    scale += known.T @ known - 20 * np.outer(level, level)
    others = np.arange(8) != 2
    inverse = np.linalg.inv(scale[np.ix_(others, others)])
    slopes = inverse @ scale[others, 2]
    seen = (later - level)[:, others]
    leverage = 1 / 20 + np.einsum("ti,ij,tj->t", seen, inverse, seen)
    variance = (scale[2, 2] - slopes @ scale[others, 2]) * (1 + leverage) / (4 + 18 + 7)
    assert_allclose(mean, trend[is_gap] + level[2] + seen @ slopes, atol=1e-3)
    assert_allclose(std, np.sqrt(variance), rtol=0.03)  # the variational fit's own error


def test_le_zidek_covers_long_gaps_though_departures_last():
    coverages = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        places = rng.random((40, 2))
        root = np.linalg.cholesky(Exponential(0.4)(places) + 0.1 * np.eye(40))
        y = signal.lfilter([0.6], [1, -0.8], rng.standard_normal((100, 40)) @ root.T, axis=0)
        time, station = np.divmod(np.arange(90 * 40), 40)
        X, y = np.column_stack([time, places[station]]), y[10:].ravel()
        is_gap = (rng.random((13, 40)) < 0.12)[time // 7, station]
        model = LeZidekKriging(time=0).fit(X[~is_gap], y[~is_gap])
        found = model.predict_distribution(X[is_gap])
        coverages.append(np.mean(np.abs(found.cdf(y[is_gap]) - 0.5) < 0.45))
    assert np.mean(coverages) == pytest.approx(0.9, abs=3 * stats.sem(coverages))
    draws = model.sample(X[is_gap][:3], 500, random_state=0)
    assert_allclose(draws.std(axis=0), found.std()[:3], rtol=4 / 1000**0.5)


def test_times_too_far_from_a_long_record_are_named_without_the_others():
    X = np.column_stack([np.arange(42_000), np.zeros((42_000, 2))])
    y = np.random.default_rng(0).standard_normal(21_000)
    model = StateSpaceKriging(time=0, em_iter=0, max_iter=1).fit(X[:21_000], y)
    with pytest.raises(ValueError, match="from the training data: 41001"):
        model.predict(X)
