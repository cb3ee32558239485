"""The dynamic model's inverse-Wishart covariance. Its Geweke tests are among the other variants."""

from types import SimpleNamespace

import numpy as np
import pytest
from estimators import network, quick
from numpy.testing import assert_allclose
from scipy import special, stats

from skewspatial import SkewDynamicKriging, metrics
from skewspatial._numerics import mixing
from skewspatial.kernels import Exponential, Matern, SquaredExponential
from skewspatial.kernels._forms import form_of
from skewspatial.spacetime._dynamic.extension import FieldTimes, FreeFormField, to_matrix_t
from skewspatial.spacetime._dynamic.unknowns import FreeForm

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

KERNEL = Exponential(0.8)
STATIONS = np.array([[1.0, 0.0], [0.0, 0.0], [0.3, 0.9]])  # not in the panel's order


def free_form(**options):
    settings = {"time": 0, "coords": [1, 2], "covariance": "inverse-wishart"}
    return quick(SkewDynamicKriging, **settings | options)


def table(places, n_times):
    return np.column_stack([np.arange(n_times).repeat(len(places)), np.tile(places, (n_times, 1))])


def test_without_noise_or_drift_the_posterior_is_the_conjugate_one():
    n_times = 12
    truth = np.array([[3.0, -0.8, 0.2], [-0.8, 0.6, 0.0], [0.2, 0.0, 1.0]])
    values = np.random.default_rng(0).multivariate_normal([5, 5, 5], truth, n_times)
    model = free_form(kernel=KERNEL, variance=1.5, nugget=0, state_variance=0, skew=0)
    model.set_params(priors={"confidence": (5, 1)}, n_draws=256, max_iter=512, effective_size=511)
    model.fit(table(STATIONS, n_times), values.ravel())

    # Given the intercept and the confidence Σ is inverse-Wishart; those two are summed on a grid.
    intercept, confidence = np.meshgrid(np.linspace(3, 7, 81), 5 * np.exp(np.linspace(-5, 5, 81)))
    residuals = values - intercept[..., None, None]
    prior_scale = confidence[..., None, None] * 1.5 * KERNEL(STATIONS)
    scale = prior_scale + residuals.swapaxes(2, 3) @ residuals
    df = 4 + confidence
    log_weights = special.multigammaln((df + n_times) / 2, 3) - special.multigammaln(df / 2, 3)
    log_weights += df / 2 * np.linalg.slogdet(prior_scale)[1]
    log_weights -= (df + n_times) / 2 * np.linalg.slogdet(scale)[1]
    weights = special.softmax(log_weights - np.log(confidence / 5) ** 2 / 2)
    expected = np.tensordot(weights / (confidence + n_times), scale)

    stds = np.sqrt(expected.diagonal())
    entry_error = np.sqrt(2 / n_times / len(model._posterior.draws))
    assert np.abs((model.covariance_ - expected) / np.outer(stds, stds)).max() < 4 * entry_error
    for draws, mean in [
        (np.log(model.posterior_["confidence"]), np.vdot(weights, np.log(confidence))),
        (model.posterior_["intercept"], np.vdot(weights, intercept)),
        (model.traces()["station_variance[0]"], expected[0, 0]),
    ]:
        error = draws.std() / np.sqrt(mixing.effective_size(draws[..., None]).item())
        assert draws.mean() == pytest.approx(mean, abs=4 * error)


def test_new_places_follow_the_inverse_wishart_law_of_all_places():
    """Fields drawn with one Σ of all five places must pass for draws given the stations' part."""
    rng = np.random.default_rng(0)
    n_cases = 1500
    confidence = 3.0
    nugget = 0.2
    places = np.vstack([STATIONS, [[0.5, 0.3], [1.5, 1.0]]])
    station = np.array([0, 1, 2, -1, -1])
    panel = SimpleNamespace(stations=STATIONS, station=np.array([0, 1, 2, 1]))  # with a replicate
    variances = np.array([2.0, 0.5, 1.0])
    times = FieldTimes(np.array([0, 1, 1]), np.array([True, True, False]), variances)
    time, place = np.divmod(np.arange(15), 5)
    truths, draws, scores = [], [], []
    for matrix in stats.invwishart.rvs(6 + confidence, confidence * KERNEL(places), n_cases, rng):
        truth = rng.multivariate_normal(np.zeros(5), matrix, 3) * np.sqrt(variances)[:, None]
        draw = SimpleNamespace(
            free_form=FreeForm(matrix[:3, :3], np.log(confidence)),
            kernel=form_of(KERNEL, 2),
            nugget=nugget,
            residuals=truth[:2, panel.station] + rng.normal(0, nugget**0.5, (2, 4)),
        )
        field = FreeFormField(draw, panel, places, station)
        mean, variance = field.moments(times, time, place)
        truths.append(truth.ravel() - mean)
        draws.append(field.draw(times._replace(variances=variances[None]), rng).ravel() - mean)
        scores.append(truths[-1] / np.sqrt(variance))

    def departure(statistics):
        return np.abs(np.mean(statistics, axis=0) / stats.sem(statistics)).max()

    def products(errors):
        """Of the errors' signs and of their sizes, since a shared Σ ties those across times."""
        features = np.hstack([np.tanh(errors), np.tanh(np.square(errors))])
        first, second = np.triu_indices(features.shape[1])
        return features[:, first] * features[:, second]

    assert departure(scores) < 4
    assert departure(np.square(scores) - 1) < 4
    assert departure(products(truths) - products(draws)) < 4.5


@pytest.mark.parametrize("shape", [(2, 5), (5, 2)])
def test_mixing_rows_equals_drawing_their_covariance(shape):
    rng = np.random.default_rng(0)
    count = 20_000
    df = 4.0
    scale = 0.5 + np.eye(shape[1])
    found = to_matrix_t(rng.multivariate_normal(0 * scale[0], scale, (count, shape[0])), df, rng)
    roots = np.linalg.cholesky(stats.invwishart.rvs(df + shape[1] - 1, scale, count, rng))
    expected = rng.standard_normal(found.shape) @ roots.swapaxes(1, 2)
    for statistic in [
        lambda matrices: matrices[:, 0, 0],
        lambda matrices: matrices[:, -1, -1],
        lambda matrices: matrices[:, :2, :2].prod(axis=(1, 2)),
        lambda matrices: np.linalg.det(matrices[:, :2, :2]),
    ]:
        assert stats.ks_2samp(statistic(found), statistic(expected)).pvalue > 0.001


def test_draws_agree_with_predictions_under_every_other_option():
    X, y = network(20, 5)
    model = free_form(volatility="random-walk", site_effects=True, n_draws=128, n_chains=1)
    model.set_params(kernel=Matern(nu=None), trend=True, dynamic_coef=[3], confidence=4)
    model.fit(X, y + 3 * np.abs(np.random.default_rng(1).standard_normal(100)))
    new = np.array([X[np.isnan(y)][0], X[1], [2, 0.5, 0.5, 1], [25, 0.5, 0.5, 0], [-2, *X[0, 1:]]])
    mean, std = model.predict(new, return_std=True)
    draws = model.sample(new, 4000, random_state=0)
    # The 128 components carry a Monte Carlo error of their own.
    assert np.abs((draws.mean(axis=0) - mean) / std).max() < 0.12
    assert_allclose(draws.std(axis=0), std, rtol=0.1)
    assert_allclose([model.predict(row[None]).item() for row in new], mean)
    assert model.confidence_ == 4
    assert "confidence" not in model.posterior_


def test_full_confidence_gives_the_kernels_model():
    X, y = network(12, 5)
    new = np.array([X[np.isnan(y)][0], [4, 0.5, 0.5, 1], [15, *X[0, 1:]]])
    options = {"kernel": KERNEL, "variance": 0.8, "nugget": 0.3, "state_variance": 0.1, "skew": 0}
    options |= {"n_draws": 256, "max_iter": 512, "effective_size": 511}
    plain = free_form(covariance="kernel", **options).fit(X, y)
    mean, std = plain.predict(new, return_std=True)
    found = free_form(confidence=1e7, **options).fit(X, y).predict(new, return_std=True)
    limit = 4 * np.sqrt(2 / 512)
    assert np.abs((found[0] - mean) / std).max() < limit
    assert_allclose(found[1], std, rtol=limit / 2)
    assert plain.covariance_ is plain.confidence_ is None


def test_gaps_gain_from_correlations_that_defy_distance():
    rng = np.random.default_rng(0)
    n_times = 60
    places = np.column_stack([np.arange(6), np.zeros(6)])
    twins = np.tile(rng.standard_normal((n_times, 3)), 2)  # three places apart
    y = (twins + 0.2 * rng.standard_normal(twins.shape)).ravel()
    X = table(places, n_times)
    is_gap = np.arange(len(y)) % 7 == 3
    run = {"skew": 0, "n_warmup": 60, "n_draws": 64, "state_variance": 0}
    free, kernel = (
        free_form(covariance=name, **run).fit(X, np.where(is_gap, np.nan, y))
        for name in ("inverse-wishart", "kernel")
    )
    errors = [np.std(model.predict(X[is_gap]) - y[is_gap]) for model in (free, kernel)]
    assert errors[0] < errors[1] / 2
    losses = [
        metrics.predictive_loss(y[is_gap], model.predict_distribution(X[is_gap])).D
        for model in (free, kernel)
    ]
    assert losses[0] < losses[1]
    assert "station_variance[5]" in free.summary()


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((12, 1), {}),
        ((1, 12), {}),
        ((6, 12), {"kernel": SquaredExponential(50.0), "nugget": 0}),
        ((6, 5), {"confidence": 1e-3, "warp": "sqrt", "upper_bound": 8}),
        ((6, 5), {"n_warmup": 100, "n_chains": 1}),  # with the search for the main mode
    ],
)
def test_awkward_networks_give_finite_results(shape, options):
    X, y = network(*shape)
    model = free_form(**options).fit(X, np.minimum(y, 8))
    new = np.vstack([X, X + 1])
    assert np.isfinite(model.predict(new, return_std=True)).all()
    assert np.isfinite(model.sample(new, 3, random_state=0, conditional=False)).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariance": "wishart"}, "covariance must be.*inverse-wishart"),
        ({"covariance": "kernel", "confidence": 5}, 'Use covariance="inverse-wishart"'),
        ({"confidence": 0}, "confidence"),
        ({"skew_kernel": "shared"}, "Use skew_kernel=None"),
    ],
)
def test_contradictions_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        free_form(**options).fit(*network())
