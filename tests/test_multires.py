import itertools
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist
from scipy.special import logsumexp
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV

from skewspatial import MultiResolutionGaussian, MultiResolutionSkewT
from skewspatial.datasets import make_multiresolution_skew_t, make_wind_field
from skewspatial.fields._multires import fit, likelihood
from skewspatial.fields._multires.quadrature import integrate
from skewspatial.fields._multires.rows import FieldRows
from skewspatial.fields._multires.sampler import LatentSampler
from skewspatial.kernels import Matern


def layout(field, **extra):
    return {key: field.parameters[key] for key in ("sites", "metric", "regions")} | extra


def quadrature(row, model, correlation):
    """Sum equation (4) over a grid of X, U and √Z in each of two regions, with dense algebra."""
    x = np.linspace(-7, 7, 141)[:, None, None]
    u, u_weight = np.polynomial.legendre.leggauss(60)
    u, u_weight = (
        3.5 * (u[:, None] + 1),
        7 * u_weight[:, None] * stats.norm.pdf(3.5 * (u[:, None] + 1)),
    )
    s = np.exp(np.linspace(-6, 2, 120))
    factors = []
    for r in range(2):
        seen = (model.regions_ == r) & ~np.isnan(row)
        loading, skew, df = model.loading_[seen], model.skew_[seen], model.df_[r]
        std = np.sqrt((1 - loading**2) * (1 - skew**2))
        covariance = correlation[np.ix_(seen, seen)] * np.outer(std, std)
        vectors = np.array([row[seen], -loading, -np.sqrt(1 - loading**2) * skew])
        gram, latent = vectors @ np.linalg.solve(covariance, vectors.T), (s, x, u)
        form = sum(gram[i, j] * latent[i] * latent[j] for i in range(3) for j in range(3))
        density = np.exp(-form / 2) * s ** seen.sum() / np.linalg.det(2 * np.pi * covariance) ** 0.5
        weight = stats.gamma.pdf(s**2, df / 2, scale=2 / df) * 2 * s**2 * 8 / 119
        factors.append(density * weight * u_weight)
    grid = np.stack(np.meshgrid(x.ravel(), x.ravel(), indexing="ij"), axis=-1)
    prior = stats.multivariate_normal(cov=model.large_scale_correlation_).pdf(grid) * 0.01
    posterior = factors[0] * (prior @ factors[1].sum(axis=(1, 2)))[:, None, None]
    total = posterior.sum()
    terms = [s * s, s * x, s * u, x * x, x * u, u * u, np.log(s), x / s, u / s]
    return np.log(total), np.array([(posterior * term).sum() / total for term in terms])


@pytest.fixture(scope="module", params=[0.2, 0.6])
def exact(request):
    """A model fixed at the truth, rows with and without gaps, and their quadrature."""
    from skewspatial._inputs.geometry import embed_sites

    field = make_multiresolution_skew_t(200, loading=request.param, random_state=1)
    model, rows = MultiResolutionSkewT(**field.parameters).fit(field.data), field.data[:24].copy()
    rows[12:][np.random.default_rng(0).random((12, 18)) < 0.3] = np.nan
    correlation = field.parameters["kernel"](embed_sites(field.sites, "lonlat"))
    density, moments = map(
        np.array, zip(*(quadrature(r, model, correlation) for r in rows), strict=True)
    )
    return model, rows, density, moments, correlation


def test_density_matches_quadrature(exact):
    model, rows, density = exact[:3]
    assert np.abs(model.score_samples(rows) - density).mean() < 0.002


def test_sampler_moments_match_quadrature(exact):
    model, rows, _, moments, _ = exact
    joined = likelihood.summarise_field(model._law, FieldRows(rows))
    sampler = LatentSampler(len(rows), 2, seed=0)
    batches = np.array([sampler.run(*joined, 400).moments[:, 0] for _ in range(40)])
    z = (batches.mean(axis=0) - moments[:, :7]) / stats.sem(batches)
    assert np.abs(z).max() < 4.5
    assert np.mean(z**2) < 1.6


def test_gaps_get_their_conditional_means(exact):
    model, rows, _, moments, correlation = exact
    filled, first = model.predict(rows), model.regions_ == 0
    std = np.sqrt((1 - model.loading_**2) * (1 - model.skew_**2))
    covariance = correlation * np.outer(std, std)
    for row, result, (*_, x, u) in zip(rows, filled, moments, strict=True):
        gap, seen = first & np.isnan(row), first & ~np.isnan(row)
        mean = model.loading_ * x + np.sqrt(1 - model.loading_**2) * model.skew_ * u
        gain = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[np.ix_(seen, gap)])
        assert_allclose(result[gap], mean[gap] + (row - mean)[seen] @ gain, atol=0.02)
        assert_array_equal(result[seen], row[seen])


def test_density_of_many_regions_matches_importance_sampling(monkeypatch):
    field = make_multiresolution_skew_t(60, n_regions=4, side=2, loading=0.5, df=6, random_state=0)
    model, rows = MultiResolutionSkewT(**field.parameters).fit(field.data), field.data[:10]
    summary, prior = likelihood.summarise_field(model._law, FieldRows(rows))
    draws = np.random.default_rng(0).standard_normal((20_000, 4)) @ model._law.large_scale_factor.T
    expected = []
    for row in summary:
        tiled = np.tile(row, (len(draws), 1, 1))
        given = integrate(tiled, prior.df, draws, np.full(draws.shape, 1e-6))
        expected.append(logsumexp(given.log_mass.sum(axis=1)) - np.log(len(draws)))
    separate = model.score_samples(rows)
    monkeypatch.setattr(likelihood, "MOST_SEPARATE_REGIONS", 1)
    assert np.abs(separate - expected).mean() < 0.02  # the sampling error is near 0.01
    assert np.abs(model.score_samples(rows) - separate).mean() < 0.005


def test_covariance_matches_samples():
    field = make_multiresolution_skew_t(100, loading=0.6, df=[9, 14], random_state=0)
    model = MultiResolutionSkewT(**field.parameters).fit(field.data)
    independent = make_multiresolution_skew_t(50_000, loading=0.6, df=[9, 14], random_state=1).data
    for draws in (model.sample(50_000, random_state=0), independent):
        centred = draws - draws.mean(axis=0)
        covariance = centred.T @ centred / len(draws)
        error = np.sqrt(((centred**2).T @ centred**2 / len(draws) - covariance**2) / len(draws))
        assert np.abs((covariance - model.covariance()) / error).max() < 4.5


@pytest.mark.parametrize(
    "options",
    [{}, {"n_draws": 0}, {"loading": "region"}, {"loc": 0, "scale": 1}, {"kernel": "unstructured"}],
    ids=str,
)
def test_parameters_are_recovered(options):
    field = make_multiresolution_skew_t(2000, loading=0.6, df=5, random_state=2)
    model = MultiResolutionSkewT(**layout(field, **options), random_state=0).fit(field.data)
    truth = MultiResolutionSkewT(**field.parameters).fit(field.data)
    assert model.converged_
    # Twice the gain over the truth is chi-squared.
    gain = 2 * (model.log_likelihood_ - truth.log_likelihood_)
    assert 0 < gain < stats.chi2.isf(1e-4, model.n_parameters_)
    assert_allclose(model.df_, 5, atol=0.7)
    assert model.loading_.mean() == pytest.approx(0.6, abs=0.08)
    assert model.skew_.mean() == pytest.approx(0.6, abs=0.12)
    assert model.large_scale_correlation_[0, 1] == pytest.approx(0.9, abs=0.1)


def test_monte_carlo_em_alone_reaches_the_same_maximum(monkeypatch):
    field = make_multiresolution_skew_t(400, loading=0.6, random_state=0)
    model = MultiResolutionSkewT(**layout(field), random_state=0)
    expected, run_em = model.fit(field.data).log_likelihood_, fit.run_accelerated_em

    def skip_second_stage(problem, theta, n_draws=0, **options):
        if isinstance(problem, fit.JointProblem) and not n_draws:
            return fit.EMResult(fit.BestSoFar(theta, 0, 0.0), [], fit.Stop.CONVERGED)
        return run_em(problem, theta, n_draws=n_draws, **options)

    monkeypatch.setattr(fit, "run_accelerated_em", skip_second_stage)
    assert model.fit(field.data).log_likelihood_ == pytest.approx(expected, abs=1.5)
    assert model.n_draws_ > 8


def test_gaps_do_not_bias_the_fit():
    field = make_multiresolution_skew_t(1500, loading=0.6, df=5, random_state=3)
    gappy = np.where(np.random.default_rng(0).random(field.data.shape) < 0.3, np.nan, field.data)
    model = MultiResolutionSkewT(**layout(field), random_state=0).fit(gappy)
    gain = 2 * (
        model.log_likelihood_ - MultiResolutionSkewT(**field.parameters).fit(gappy).log_likelihood_
    )
    assert 0 < gain < stats.chi2.isf(1e-4, model.n_parameters_)
    assert_allclose([kernel.length_scale for kernel in model.kernel_], 90 * 3**0.5, rtol=0.12)


def test_independent_regions_are_skew_t():
    from skewspatial.distributions import skew_t

    data = skew_t(3, 6, 10, 2).rvs((1500, 1), random_state=0)
    model = MultiResolutionSkewT(large_scale=False, tol=1e-6).fit(data)
    assert model.log_likelihood_ == pytest.approx(
        skew_t(*skew_t.fit(data)).logpdf(data).sum(), abs=0.01
    )


def test_gaussian_model_is_the_dense_normal():
    field = make_multiresolution_skew_t(300, n_regions=3, side=2, loading=0.6, random_state=0)
    data = np.where(np.random.default_rng(0).random(field.data.shape) < 0.15, np.nan, field.data)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        model = MultiResolutionGaussian(**layout(field)).fit(data)
    covariance, rows = model.covariance(), data[:20]
    for row, score, filled in zip(
        rows, model.score_samples(rows), model.predict(rows), strict=True
    ):
        seen = ~np.isnan(row)
        own = covariance[np.ix_(seen, seen)]
        assert score == pytest.approx(
            stats.multivariate_normal(model.loc_[seen], own).logpdf(row[seen])
        )
        pull = np.linalg.solve(own, (row - model.loc_)[seen])
        assert_allclose(filled, model.loc_ + covariance[:, seen] @ pull, atol=1e-8)


def test_unstructured_gaussian_region_is_the_sample_covariance():
    data = make_multiresolution_skew_t(200, n_regions=1, random_state=0).data
    model = MultiResolutionGaussian(regions=1, large_scale=False, tol=1e-9).fit(data)
    assert_allclose(model.covariance(), np.cov(data.T, bias=True), rtol=1e-5)


def test_skew_t_beats_gaussian_by_both_criteria():
    field = make_multiresolution_skew_t(300, loading=0.6, random_state=0)
    skt = MultiResolutionSkewT(**layout(field), random_state=0).fit(field.data)
    gau = MultiResolutionGaussian(**layout(field)).fit(field.data)
    assert skt.aic(field.data) == pytest.approx(2 * 79 - 2 * skt.log_likelihood_)
    assert skt.aic(field.data) < skt.bic(field.data) < gau.aic(field.data)
    assert "79 parameters" in skt.summary()


def test_ward_regions_are_connected():
    wind = make_wind_field(200, (9, 8), length_scale=2, random_state=0)
    model = MultiResolutionGaussian(wind.sites, regions=5, large_scale=False).fit(wind.data)
    touching = (cdist(wind.sites, wind.sites) < 1.01) & (model.regions_ == model.regions_[:, None])
    assert connected_components(touching)[0] == len(set(model.regions_)) == 5


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_grid_search_finds_the_regions_and_the_smoothness():
    field = make_multiresolution_skew_t(300, random_state=0)
    model = MultiResolutionSkewT(
        field.sites, metric="lonlat", kernel=Matern(), tol=0.05, random_state=0
    )
    search = GridSearchCV(
        model, {"regions": [1, 2], "kernel__nu": [0.5, 1.5]}, cv=2, error_score="raise"
    )
    assert search.fit(field.data).best_params_ == {"regions": 2, "kernel__nu": 1.5}


def test_unfinished_fit_warns():
    field = make_multiresolution_skew_t(200, random_state=0)
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        assert not MultiResolutionSkewT(regions=2, max_iter=2).fit(field.data).converged_


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"regions": 19}, "between 1 and"),
        ({"regions": [0, 1]}, "one label for each"),
        ({"skew": 1.0}, "skew must"),
        ({"df": [3, 4, 5], "regions": 2}, "per region"),
        ({"loading": "site"}, "loading must"),
        ({"kernel": Matern()}, "needs coordinates"),
        ({"sites": np.zeros((5, 2))}, "one row of coordinates"),
        (
            {"sites": list(itertools.product([0, 1, 1], range(6))), "nugget": 0, "regions": 1},
            "same place",
        ),
    ],
)
def test_bad_parameters_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        MultiResolutionSkewT(**options).fit(make_multiresolution_skew_t(100, random_state=0).data)
