import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import approx_fprime
from scipy.special import logsumexp
from sklearn.exceptions import ConvergenceWarning

from skewspatial import SkewTCopulaField
from skewspatial._numerics.lags import GroupLags
from skewspatial._process.families import CorrelationFamily
from skewspatial.datasets import make_wind_field
from skewspatial.distributions import skew_t
from skewspatial.fields._copula import search, target
from skewspatial.fields._copula.graph import ParentGraph
from skewspatial.kernels import Exponential, Kernel, Matern

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")


def simulate(n_rows, side, seed=0, slant=2.0):
    """Draw from a dense t copula with 6 degrees of freedom and skew-t margins."""
    sites = np.indices((side, side)).reshape(2, -1).T.astype(float)
    scores = stats.multivariate_t(shape=Matern(3.0)(sites), df=6, seed=seed).rvs(n_rows)
    grid = np.sinh(np.linspace(-4, 4, 400))
    return 5 + 2 * np.interp(scores, grid, skew_t(slant, 8).ppf(stats.t.cdf(grid, 6))), sites


def implied_correlation(model):
    root = np.linalg.inv(model._law.copula.whitening().toarray())
    return root @ root.T


def margins(model):
    return skew_t(model.skew_ / np.sqrt(1 - model.skew_**2), model.df_, model.loc_, model.scale_)


@pytest.fixture(scope="module")
def dense():
    data, sites = simulate(6000, 3)
    return SkewTCopulaField(sites, random_state=0).fit(data), data


@pytest.fixture(scope="module")
def sparse():
    data, sites = simulate(400, 9)
    return SkewTCopulaField(sites, n_neighbors=12, random_state=0).fit(data), data


def test_parameters_are_recovered(dense):
    model = dense[0]
    assert model.copula_df_ == pytest.approx(6, abs=0.8)
    assert model.skew_.mean() == pytest.approx(2 / 5**0.5, abs=0.04)
    assert np.mean(1 / model.df_) == pytest.approx(1 / 8, abs=0.035)
    assert_allclose(implied_correlation(model), Matern(3.0)(model.sites), atol=0.03)


def test_density_is_the_t_copula_also_with_gaps(dense):
    model, rows = dense[0], dense[1][:40].copy()
    rows[20:][np.random.default_rng(0).random((20, 9)) < 0.4] = np.nan
    df, correlation = model.copula_df_, implied_correlation(model)
    for row, score in zip(rows, model.score_samples(rows), strict=True):
        seen = ~np.isnan(row)
        w = stats.t.ppf(margins(model).cdf(np.nan_to_num(row)), df)[seen]
        copula = stats.multivariate_t(shape=correlation[np.ix_(seen, seen)], df=df).logpdf(w)
        own = margins(model).logpdf(np.nan_to_num(row))[seen] - stats.t.logpdf(w, df)
        assert score == pytest.approx(copula + own.sum(), abs=0.03)  # the margins are tables


def test_gap_in_a_sparse_network_integrates_out(sparse):
    model, data = sparse
    grid, errors = np.linspace(-10, 40, 4001), []
    for row, site in zip(data[:12].copy(), model._law.copula.order[::7], strict=False):
        rows = np.tile(row, (len(grid), 1))
        rows[:, site], row[site] = grid, np.nan
        joint = model.score_samples(rows)
        errors.append(model.score(row[None]) - logsumexp(joint) - np.log(grid[1] - grid[0]))
        weights = np.exp(joint - logsumexp(joint))
        mean = weights @ grid
        assert (
            abs(model.predict(row[None])[0, site] - mean)
            < 0.15 * (weights @ (grid - mean) ** 2) ** 0.5
        )
    assert np.abs(errors).mean() < 0.05


def test_implied_variances_are_one(sparse):
    assert_allclose(implied_correlation(sparse[0]).diagonal(), 1, atol=1e-3)


def test_draws_have_the_fitted_margins_and_density(sparse):
    model = sparse[0]
    draws = model.sample(20_000, random_state=0)
    for level in (0.01, 0.5, 0.99):
        share = np.mean(draws < margins(model).ppf(level))
        assert share == pytest.approx(level, abs=4 * (level * (1 - level) / len(draws)) ** 0.5)
    # The expected score in a shift of location vanishes only if draws and density agree.
    slope = model.score_samples(draws * 1.001) - model.score_samples(draws) + 81 * np.log(1.001)
    assert abs(slope.mean()) < 4 * stats.sem(slope) + 0.5 * slope.var()


def test_covariance_matches_samples(dense):
    centred = dense[0].sample(200_000, random_state=0)
    centred -= centred.mean(axis=0)
    covariance = centred.T @ centred / len(centred)
    error = np.sqrt(((centred**2).T @ centred**2 / len(centred) - covariance**2) / len(centred))
    assert np.abs((covariance - dense[0].covariance()) / error).max() < 4


def test_far_fewer_rows_than_sites():
    data, sites = simulate(215, 14, slant=0.0)
    model = SkewTCopulaField(sites).fit(data[:15])
    assert model.shrinkage_ > 0.8
    assert np.abs(implied_correlation(model) - Matern(3.0)(sites)).mean() < 0.08
    gain = model.score_samples(data[15:]) - margins(model).logpdf(data[15:]).sum(axis=1)
    assert gain.mean() > 6 * stats.sem(gain)


def test_gaps_do_not_weaken_the_dependence():
    data, sites = simulate(1500, 5)
    gappy = np.where(np.random.default_rng(0).random(data.shape) < 0.3, np.nan, data)
    # A wrong kernel, so that the imputations have to find the dependence.
    whole, part = (
        SkewTCopulaField(sites, kernel=Exponential(), random_state=0).fit(X) for X in (data, gappy)
    )
    assert np.abs(implied_correlation(part) - implied_correlation(whole)).mean() < 0.015
    ratios = part._law.copula.residual_scale / whole._law.copula.residual_scale
    assert np.mean(ratios) == pytest.approx(1, abs=0.08)


def test_works_without_coordinates():
    wind = make_wind_field(600, (8, 8), persistence=0, random_state=0)
    placed, blind = (SkewTCopulaField(s).fit(wind.data[:400]) for s in (wind.sites, None))
    assert blind.score(wind.data[400:]) > placed.score(wind.data[400:]) - 0.08 * 64


@pytest.mark.parametrize(("ratio", "unit"), [(1, 1.0), (30, 1e-9), (1000, 1.0), (1000, 1e9)])
@pytest.mark.parametrize("kind", [Exponential, Matern])
def test_kernel_is_found_at_any_anisotropy_and_scale(kind, ratio, unit):
    steps = unit * np.array([ratio, 1.0])
    sites = np.indices((8, 8)).reshape(2, -1).T * steps
    lengths = tuple(3 * steps)
    correlation = 0.95 * kind(lengths)(sites) + 0.05 * np.eye(len(sites))
    data = stats.multivariate_t(shape=correlation, df=30, seed=0).rvs(500)
    model = SkewTCopulaField(sites, kernel=kind((None, None)), copula_df=30, shrinkage=1).fit(data)
    assert model.converged_
    assert_allclose(model.kernel_.length_scale, lengths, rtol=0.15)
    assert model.nugget_share_ == model.nugget_ == pytest.approx(0.05, abs=0.02)


def test_kernel_likelihood_has_its_gradient_and_information():
    points = np.random.default_rng(0).random((15, 2))
    family = CorrelationFamily(Matern((None, None), angle=None), points, "euclidean", None)
    lags = GroupLags(points, ParentGraph.of(points, 4, n_jobs=None).groups)
    truth = np.array([-1.0, -2.0, 0.4, -2.0])
    sample = lags.matrices(family.at(truth).between(lags))
    likelihood = target.ParentLikelihood(family, lags, sample, n_times=3)

    value, gradient, _ = likelihood.scoring(truth + 0.3)
    assert value == pytest.approx(likelihood.value(truth + 0.3))
    assert_allclose(gradient, approx_fprime(truth + 0.3, likelihood.value), atol=1e-4)
    _, _, information = likelihood.scoring(truth)
    hessian = approx_fprime(truth, lambda theta: likelihood.scoring(theta)[1])
    assert_allclose(information, -hessian, atol=1e-4)


@pytest.mark.parametrize(("module", "limit"), [(target, "_MAX_ITER"), (search, "_MOST_ITERATIONS")])
def test_unfinished_search_is_reported(module, limit, monkeypatch):
    data, sites = simulate(100, 3)
    monkeypatch.setattr(module, limit, 2)
    with pytest.warns(ConvergenceWarning, match="still improving after 2 iterations. Fix the"):
        model = SkewTCopulaField(sites).fit(data)
    assert not model.converged_
    assert "NOT converged" in model.summary()


def test_invalid_kernel_is_refused():
    class Box(Kernel):
        def correlation(self, distance):
            return np.where(distance < 1, 1.0, 0.0)

    data, sites = simulate(50, 4)
    with pytest.raises(ValueError, match="not positive definite"):
        SkewTCopulaField(sites, kernel=Box(1.5)).fit(data)


def test_skew_of_the_dynamic_model_is_explained():
    with pytest.raises(ValueError, match="None estimates one for each site"):
        SkewTCopulaField(skew="site").fit(simulate(20, 2)[0])
