"""Co-kriging against dense algebra, against kriging alone, and on awkward targets."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.linalg import block_diag
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import KFold, cross_val_score

import skewspatial as ss
from skewspatial import CoKriging, TransGaussianKriging, metrics
from skewspatial.datasets import load_meuse
from skewspatial.kernels import Exponential, Matern
from skewspatial.kriging._cokriging.likelihood import JointLikelihood
from skewspatial.plotting import MapDisplay

NAMES = ["lead", "zinc"]


def simulate(n_rows, shared=(0.9, 0.9), seed=0):
    """Return places and normal values, each with this weight on a common field and noise."""
    rng = np.random.default_rng(seed)
    places = rng.random((n_rows, 2))

    def field(length):
        root = np.linalg.cholesky(Exponential(length)(places) + 0.1 * np.eye(n_rows))
        return root @ rng.standard_normal(n_rows)

    common = field(0.3)
    own = [field(length) for length in (0.1, 0.4, 0.2)]
    values = [w * common + np.sqrt(1 - w**2) * one for w, one in zip(shared, own, strict=False)]
    return places, np.column_stack(values)


def hidden(y, rows, column=0):
    y = y.copy()
    y[rows, column] = np.nan
    return y


def written_out(model, X, noise=True):
    """Return the design and the covariance of all cells, variable by variable."""
    fields = zip(model.loadings_.T, model.kernel_, strict=True)
    covariance = sum(np.kron(np.outer(a, a), kernel(X[:, :2])) for a, kernel in fields)
    stds = np.sqrt(model.nugget_)
    nuggets = model.nugget_correlation_ * np.outer(stds, stds)
    covariance = covariance + noise * np.kron(nuggets, np.eye(len(X)))
    design = np.column_stack([np.ones(len(X)), X[:, 2:]])
    return block_diag(*[design] * len(stds)), covariance


def conditioned(model, X, y, noise=True):
    """Return universal kriging's means and covariance for the cells of y.T that are NaN."""
    design, covariance = written_out(model, X)
    _, of_target = written_out(model, X, noise)
    seen = ~np.isnan(y.T.ravel())
    system = np.block(
        [
            [covariance[seen][:, seen], design[seen]],
            [design[seen].T, np.zeros((design.shape[1],) * 2)],
        ]
    )
    right = np.vstack([of_target[seen][:, ~seen], design[~seen].T])
    weights = np.linalg.solve(system, right)
    means = y.T.ravel()[seen] @ weights[: seen.sum()]
    return means, of_target[~seen][:, ~seen] - right.T @ weights


@pytest.fixture(scope="module", params=[None, 40], ids=["dense", "all neighbours"])
def small(request):
    """Three variables with a covariate; some rows have gaps, and the last three are new."""
    places, y = simulate(33, (0.9, -0.8, 0.7))
    X = np.column_stack([places, np.random.default_rng(1).standard_normal(33)])
    y = (y + X[:, 2:]) * [1, 100, 0.01] + [0, 500, -3]
    y[:8, 0] = y[6:10, 2] = y[30:] = np.nan
    options = {"coords": [0, 1], "warp": None, "groups": "all", "n_neighbors": request.param}
    return CoKriging(**options).fit(X, y), X, y


@pytest.mark.parametrize("noise", [True, False])
def test_predictions_and_draws_equal_dense_conditioning(small, noise):
    model, X, y = small
    means, covariance = conditioned(model, X, y, noise)
    stds = np.sqrt(covariance.diagonal())
    is_gap = np.isnan(y.T)
    found_means, found_stds = model.predict(X, return_std=True, noise=noise)
    assert_allclose((found_means.T[is_gap] - means) / stds, 0, atol=1e-6)
    assert_allclose(found_stds.T[is_gap], stds, rtol=1e-6)

    count = 20_000
    draws = model.sample(X, count, random_state=0, noise=noise)
    scores = (draws.transpose(0, 2, 1)[:, is_gap] - means) / stds
    assert np.abs(scores.mean(axis=0)).max() < 4.5 / count**0.5
    errors = np.cov(scores.T) - covariance / np.outer(stds, stds)
    assert np.abs(errors).max() < 4.5 * (2 / count) ** 0.5


def test_free_draws_have_the_fitted_covariance(small):
    model, X, _ = small
    count = 20_000
    draws = model.sample(X[:5], count, random_state=0, conditional=False)
    _, covariance = written_out(model, X[:5])
    stds = np.sqrt(covariance.diagonal())
    found = np.cov(draws.transpose(0, 2, 1).reshape(count, -1).T)
    assert np.abs((found - covariance) / np.outer(stds, stds)).max() < 4.5 * (2 / count) ** 0.5


def warped_density(model, X, z, seen):
    design, covariance = written_out(model, X)
    means = design @ np.column_stack([model.intercept_, model.coef_]).ravel()
    return stats.multivariate_normal(means[seen], covariance[seen][:, seen]).logpdf(z[seen])


def test_log_likelihood_is_the_density_of_the_values():
    X, z = simulate(30)
    y = hidden(np.exp(z), slice(10))
    model = CoKriging(warp=["box-cox", "sinh-arcsinh"], groups="all").fit(X, y)
    warped, log_slopes = np.hstack([w.forward(v) for w, v in zip(model.warp_, y.T, strict=True)])
    seen = ~np.isnan(warped)
    expected = warped_density(model, X, warped, seen) + log_slopes[seen].sum()
    assert model.log_likelihood_ == pytest.approx(expected)
    assert model.bic() == pytest.approx(np.log(50) * model.n_parameters_ - 2 * expected)
    assert "50 values" in model.summary()


def test_a_value_on_a_bound_counts_by_its_probability():
    X, y = simulate(25)
    row = y[:, 0].argmin()
    y[row, 0] = bound = np.sort(y[:, 0])[1] - 1e-3
    model = CoKriging(warp=None, groups="all", lower_bound={0: bound}).fit(X, y)
    design, covariance = written_out(model, X)
    z = y.T.ravel()
    seen = np.arange(50) != row
    weights = np.linalg.solve(covariance[seen][:, seen], covariance[seen, row])
    means = design @ model.intercept_
    mean = means[row] + weights @ (z - means)[seen]
    std = np.sqrt(covariance[row, row] - weights @ covariance[seen, row])
    expected = warped_density(model, X, z, seen) + stats.norm.logcdf(bound, mean, std)
    assert model.log_likelihood_ == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(("n_neighbors", "floor"), [(None, 0.0), (5, 0.0), (None, 0.6)])
def test_gradient_is_the_slope_of_the_likelihood(n_neighbors, floor, monkeypatch):
    X, z = simulate(30, (0.9, 0.8, 0.7))
    y = hidden(np.maximum(np.exp(z), floor), slice(8))
    likelihoods = []
    climb = JointLikelihood.climb

    def recording_climb(likelihood, **settings):
        likelihoods.append(likelihood)
        return climb(likelihood, **settings)

    monkeypatch.setattr(JointLikelihood, "climb", recording_climb)
    model = CoKriging(Matern(nu=1.5), warp="box-cox", groups="all", n_neighbors=n_neighbors)
    model.set_params(lower_bound=floor or None).fit(X, y)
    (likelihood,) = likelihoods
    theta = likelihood.start + np.random.default_rng(0).normal(0, 0.2, len(likelihood.start))
    likelihood = likelihood.settled(theta, 1e-9, 200)
    assert bool(likelihood.limits.size) == bool(floor)

    def value(vector):
        return likelihood.settled(vector, 1e-7, 200).value(vector)

    steps = 1e-4 * np.eye(len(theta))
    slopes = [(value(theta + step) - value(theta - step)) / 2e-4 for step in steps]
    assert_allclose(likelihood.scoring(theta)[1], slopes, rtol=1e-3, atol=1e-3)


def test_other_metals_improve_cadmium():
    meuse = load_meuse(as_frame=True).frame
    X = meuse[["x", "y"]]
    is_hidden = np.arange(155) % 3 > 0
    y = meuse[["cadmium", "zinc"]].assign(cadmium=meuse.cadmium.mask(is_hidden))
    together = CoKriging().fit(X, y).predict_distribution(X[is_hidden])["cadmium"]
    alone = TransGaussianKriging().fit(X, y.cadmium).predict_distribution(X[is_hidden])
    truth = meuse.cadmium[is_hidden]
    assert metrics.crps(truth, together) < 0.75 * metrics.crps(truth, alone)


def test_an_unrelated_variable_is_kriged_as_if_alone():
    X, z = simulate(60, (0.9, 0.0, 0.9))
    y = hidden(np.exp(z), slice(30), column=1)
    model = CoKriging().fit(X, y)
    assert model.groups_.tolist() == [0, 1, 0]
    assert_array_equal(model.correlation_[1], [0, 1, 0])
    expected = TransGaussianKriging().fit(X, y[:, 1]).predict(X, return_std=True)
    assert_array_equal(np.array(model.predict(X, return_std=True))[..., 1], expected)
    assert_array_equal(CoKriging().fit(X, y[:, 1]).predict(X, return_std=True), expected)
    assert CoKriging().fit(X, y[:, [1]]).predict(X).shape == (60, 1)


def test_a_few_values_are_enough_to_show_a_close_relation():
    X, y = simulate(40, (0.995, 0.995))
    model = CoKriging(warp=None).fit(X, hidden(y, slice(7, None)))
    assert not model.estimators_


def test_variables_at_different_places_help_each_other():
    X, y = simulate(260, (0.99, -0.99))
    apart = hidden(hidden(y, slice(50, None)), slice(50), column=1)[:200]
    together = CoKriging(warp=None).fit(X[:200], apart)
    alone = CoKriging(warp=None, groups=[0, 1]).fit(X[:200], apart)
    assert together.correlation_[0, 1] < -0.7
    assert metrics.crps_scorer(together, X[200:], y[200:]) > metrics.crps_scorer(
        alone, X[200:], y[200:]
    )


def test_neighbours_find_a_rare_variable_among_a_dense_one():
    X, y = simulate(250)
    y = hidden(y, slice(25, None))
    model = CoKriging(warp=None, groups="all", n_neighbors=15).fit(X, y)
    means, covariance = conditioned(model, X, y)
    stds = np.sqrt(covariance.diagonal())
    found_means, found_stds = model.predict(X[25:], return_std=True)
    # A miss of a fifth of a standard deviation adds 2% to the error.
    assert np.sqrt(np.mean(((found_means[:, 0] - means) / stds) ** 2)) < 0.2
    assert_allclose(found_stds[:, 0], stds, rtol=0.02)
    z = y.T.ravel()
    assert model.log_likelihood_ == pytest.approx(warped_density(model, X, z, ~np.isnan(z)), abs=1)


@pytest.fixture(scope="module")
def metals():
    X, z = simulate(50)
    y = pd.DataFrame(hidden(np.exp(z), slice(15)), columns=NAMES)
    return CoKriging().fit(X, y), X, y


def test_one_place_is_one_sample_in_whatever_rows(metals):
    model, X, y = metals
    split = pd.concat([y[["lead"]], y[["zinc"]]])
    found = CoKriging().fit(np.vstack([X, X]), split)
    assert_allclose(found.predict(X, True), model.predict(X, True), rtol=1e-5)
    assert_allclose(model.predict(X.astype(np.float32)), model.predict(X), rtol=1e-3)
    with pytest.warns(UserWarning, match=r"Variable '(lead|zinc)': \d+ row\(s\) repeat"):
        twice = CoKriging().fit(np.vstack([X, X]), pd.concat([y, y]))
    assert_allclose(twice.predict(X), model.predict(X), rtol=1e-5)


def test_replicates_are_samples_of_their_own(metals):
    _, X, y = metals
    X = np.vstack([X, X[20:24]])
    y = np.log(np.vstack([y, y[20:24] * [1.3, 1.2]]))
    model = CoKriging(warp=None).fit(X, y)
    expected = warped_density(model, X, y.T.ravel(), ~np.isnan(y.T.ravel()))
    assert model.log_likelihood_ == pytest.approx(expected)


@pytest.mark.parametrize("noise", [True, False])
def test_draws_follow_the_distributions_near_and_far(metals, noise):
    model, X, _ = metals
    new = np.vstack([X[[0, 20]], [[0.5, 0.5], [30, 30]]])
    draws = model.sample(new, 2000, random_state=0, noise=noise)
    levels = model.predict_distribution(new, noise=noise).cdf(draws[:500])
    assert stats.kstest(levels, "uniform").pvalue.min() > 1e-3 / 8
    assert stats.spearmanr(draws[:, 3]).statistic > 0.4


def test_units_do_not_matter(metals):
    model, X, y = metals
    units = np.array([1e-9, 1e7])
    found = CoKriging().fit(1e3 * X + 5e6, y * units).predict(1e3 * X + 5e6, True)
    assert_allclose(found / units, model.predict(X, True), rtol=2e-3)


def test_scores_average_over_the_values_that_there_are(metals):
    model, X, y = metals
    found = model.predict_distribution(X + 0.01)
    for score in (metrics.crps, metrics.log_score, metrics.interval_score, metrics.coverage):
        each = [score(y[name], found[name]) for name in NAMES]
        assert score(y, found) == pytest.approx(np.average(each, weights=y.count()))
        assert score(y.assign(zinc=np.nan), found) == pytest.approx(each[0])
    weights = np.arange(50) >= 25
    for scorer in (metrics.crps_scorer, metrics.pit_scorer, CoKriging.score):
        expected = scorer(model, X[25:], y[25:])
        assert scorer(model, X, y, sample_weight=weights) == pytest.approx(expected)
    assert_allclose(found.cdf(found.ppf(np.array([0.1, 0.9])[:, None, None]))[1], 0.9)
    for call in (model.score, lambda X, y: metrics.crps_scorer(model, X, y)):
        with pytest.raises(ValueError, match="same order"):
            call(X, y[NAMES[::-1]])
    with pytest.raises(ValueError, match="select it first"):
        found.crps(y["zinc"])
    scores = cross_val_score(CoKriging(warp="log"), X, y, cv=KFold(2), scoring=metrics.crps_scorer)
    assert np.all(scores < 0)


def test_a_map_shows_one_variable(metals):
    model, X, _ = metals
    with pytest.raises(ValueError, match="variable="):
        MapDisplay.from_estimator(model, X)
    shown = MapDisplay.from_estimator(model, X, variable="zinc")
    assert_array_equal(shown.values, model.predict(X)[:, 1])


def test_other_frames_and_masks_are_read_alike(metals):
    model, X, y = metals
    polars = pl.DataFrame({name: pl.Series(y[name].to_numpy(), nan_to_null=True) for name in y})
    masked = np.ma.array(y.fillna(-1).to_numpy(), mask=y.isna().to_numpy())
    for other in (polars, y.astype("Float64"), masked, y.to_numpy().tolist()):
        assert model.aic(X, other) == model.aic()


def test_the_bootstrap_keeps_names_and_gaps(metals):
    model, X, y = metals
    _, simulated = model.simulate_training_data(X, random_state=0)
    assert simulated.isna().equals(y.isna())
    result = ss.parametric_bootstrap(model, X, 3, random_state=0)
    assert np.isfinite(result.replicates).all()
    assert result.replicates[:, result.names.index("correlation[lead, zinc]")].mean() > 0.4


@pytest.mark.parametrize("n_neighbors", [None, 15])
def test_a_pile_of_zeros_is_a_bound(n_neighbors, tmp_path):
    X, z = simulate(160, (0.95, 0.95))
    rain = np.maximum(z[:, 0] - np.median(z[:, 0]), 0) ** 1.5
    y = hidden(np.column_stack([rain, z[:, 1]]), slice(60, None))
    model = CoKriging(Exponential((None, None)), n_neighbors=n_neighbors).fit(X, y)
    assert model.converged_
    assert model.lower_bound_.tolist() == [0, -np.inf]
    assert "lower bound of 0" in model.summary()
    found = model.predict_distribution(X[60:])[0]
    assert np.mean((found.mass(0) > 0.5) == (rain[60:] == 0)) > 0.75
    assert abs(found.mean().mean() - rain[60:].mean()) < 4 * found.std().mean() / 10
    assert model.sample(X, 20, random_state=0)[..., 0].min() == 0
    ss.save(model, tmp_path / "model")
    assert_array_equal(ss.load(tmp_path / "model").predict(X, True), model.predict(X, True))


def test_a_pile_that_leaves_hardly_any_values_warns(metals):
    _, X, y = metals
    with pytest.warns(UserWarning, match="Variable 'lead'.*2 distinct values.*lower_bound"):
        CoKriging(warp=None).fit(X, y.assign(lead=np.where(y.index == 20, 5.0, 0.0)))


def test_constant_wild_and_copied_variables(metals):
    _, X, y = metals
    y = y.assign(depth=7.0)
    y.loc[30, "zinc"] *= 1e4
    with pytest.warns(UserWarning, match=r"Variable 'zinc'.*rows \[30\] are wild"):
        model = CoKriging().fit(X, y)
    assert model.outliers_.tolist() == [[30, 1]]
    assert_allclose(model.predict(X)[:, 2], 7)
    copies = np.column_stack([y.lead, 10 * y.lead])
    with pytest.warns(ConvergenceWarning, match="bound: correlation"):
        model = CoKriging(warp="log").fit(X, hidden(copies, slice(40, None)))
    assert_allclose(model.predict(X[40:])[:, 0], y.lead[40:], rtol=0.02)


@pytest.mark.parametrize(
    ("options", "change", "message"),
    [
        ({"censored": 1}, {}, "Use TransGaussianKriging"),
        ({"error": 1}, {}, "Use TransGaussianKriging"),
        ({"warp": ["log"]}, {}, "warp has 1 entries"),
        ({"lower_bound": {"iron": 0}}, {}, r"names \['iron'\]"),
        ({"groups": "some"}, {}, "groups must be"),
        ({"n_neighbors": 0}, {}, "n_neighbors"),
        ({"warp": "log"}, {"zinc": np.arange(50.0) - 9}, "Variable 'zinc'.*positive"),
        ({}, {"zinc": np.nan}, "Variable 'zinc'.*is NaN"),
        ({}, {"zinc": np.inf}, "Variable 'zinc'.*infinity"),
        ({}, {"soil": "clay"}, "Variable 'soil'"),
        ({}, {"zinc": [1, 2] + [np.nan] * 48}, "Variable 'zinc'.*only 2 samples"),
    ],
)
def test_bad_input_is_named(metals, options, change, message):
    _, X, y = metals
    with pytest.raises(ValueError, match=message):
        CoKriging(**options).fit(X, y.assign(**change))
