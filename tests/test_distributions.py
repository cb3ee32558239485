import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from skewspatial.datasets import load_irish_wind
from skewspatial.distributions import (
    MultivariateSkewT,
    centred_to_direct,
    direct_to_centred,
    multivariate_skew_normal,
    multivariate_skew_t,
    skew_t,
)

SN = json.loads((Path(__file__).parent / "data" / "sn.json").read_text())
CASE = SN["multivariate"]
LAW = multivariate_skew_t(CASE["xi"], CASE["Omega"], CASE["alpha"], CASE["nu"])


@pytest.mark.parametrize("case", SN["univariate_skew_t"])
def test_univariate_matches_sn(case):
    law = skew_t(case["alpha"], case["nu"], case["xi"], case["omega"])
    assert_allclose(law.logpdf(case["x"]), case["logpdf"], rtol=1e-12)
    assert_allclose(law.cdf(case["x"]), case["cdf"], rtol=1e-9)


@pytest.mark.parametrize("slant", [-30, -1, 0, 0.2, 8])
@pytest.mark.parametrize("df", [0.7, 3, 40, np.inf])
def test_tails_match_quadrature_and_invert(slant, df):
    law = skew_t(slant, df)
    q = np.array([1e-30, 1e-9, 1e-3, 0.3, 0.5])
    assert_allclose(law.cdf(law.ppf(q)), q, rtol=1e-9)
    assert_allclose(law.sf(law.isf(q)), q, rtol=1e-9)
    low, high = law.ppf([1e-3, 0.8])
    mass = integrate.quad(lambda u: law.pdf(np.sinh(u)) * np.cosh(u), *np.arcsinh([low, high]))[0]
    assert mass == pytest.approx(0.799, abs=1e-7)


def test_infinite_df_is_scipys_skew_normal():
    x = np.array([-60, -5, -0.1, 0, 2, 30])
    assert_allclose(skew_t.logpdf(x, 3, np.inf), stats.skewnorm.logpdf(x, 3), rtol=1e-12)
    assert_allclose(
        skew_t.stats(3, np.inf, moments="mvsk"), stats.skewnorm.stats(3, moments="mvsk")
    )


def test_draws_follow_the_cdf():
    law = skew_t(-2, 4, 1, 3)
    assert stats.kstest(law.rvs(5000, random_state=0), law.cdf).pvalue > 1e-3


def test_centred_parameters():
    loc, scale, slant, df = SN["centred"]["direct"]
    centred = SN["centred"]["mean_sd_skewness_excess_kurtosis"]
    assert_allclose(direct_to_centred(slant, df, loc, scale), centred, rtol=1e-12)
    assert_allclose(centred_to_direct(*centred), [slant, df, loc, scale], atol=1e-8)
    assert centred_to_direct(1, 2, 0, 0) == (0, np.inf, 1, 2)
    with pytest.raises(ValueError, match="kurtosis must be larger"):
        centred_to_direct(0, 1, 2, 1)


def test_fit_reaches_the_maximum_of_sn():
    wind = load_irish_wind(as_frame=True).data["VAL"]
    estimate = skew_t.fit(wind)
    assert skew_t.logpdf(wind, *estimate).sum() > SN["fit"]["log_likelihood"] - 1e-3
    assert_allclose(np.array(estimate)[[2, 3, 0]], SN["fit"]["xi_omega_alpha_nu"][:3], rtol=1e-3)
    assert skew_t.fit(wind[:300], fdf=5)[1] == 5


def test_multivariate_matches_sn():
    normal = multivariate_skew_normal.logpdf(CASE["x"], CASE["xi"], CASE["Omega"], CASE["alpha"])
    assert_allclose(normal, CASE["skew_normal_logpdf"], rtol=1e-12)
    assert_allclose(LAW.logpdf(CASE["x"]), CASE["skew_t_logpdf"], rtol=1e-12)
    assert_allclose(LAW.mean(), CASE["skew_t_mean"], rtol=1e-12)
    assert_allclose(LAW.cov(), CASE["skew_t_cov"], rtol=1e-12)


def test_marginals_integrate_the_density():
    expected = integrate.quad(lambda v: LAW.pdf([2.0, v, -1.0]), -np.inf, np.inf)[0]
    assert LAW.marginal([0, 2]).pdf([2.0, -1.0]) == pytest.approx(expected, rel=1e-7)
    draws = LAW.rvs(4000, random_state=0)
    for axis in range(3):
        assert stats.kstest(draws[:, axis], LAW.marginal(axis).cdf).pvalue > 1e-3


def test_multivariate_centred_round_trip():
    again = MultivariateSkewT.from_centred(*LAW.centred(), df=LAW.df)
    assert_allclose(again.logpdf(CASE["x"]), CASE["skew_t_logpdf"], rtol=1e-7)


def test_proposition_one_is_the_convolution():
    base = multivariate_skew_normal(shape=[[1, 0.4], [0.4, 1]], slant=[3, -1])
    loading, y = np.array([0.7, -0.3]), np.array([0.9, -0.4])
    kept = np.sqrt(1 - loading**2)
    expected = integrate.quad(
        lambda v: base.pdf((y - loading * v) / kept) * stats.norm.pdf(v) / kept.prod(), -9, 9
    )[0]
    assert base.with_common_factor(loading).pdf(y) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"shape": [[1, 2], [2, 1]]}, "positive-definite"),
        ({"shape": [[1, 0.5], [0, 1]]}, "symmetric"),
        ({"loc": [0, 0], "slant": [1, 2, 3]}, "differ in dimension"),
        ({"df": 0}, "df must be positive"),
    ],
)
def test_bad_parameters(arguments, message):
    with pytest.raises(ValueError, match=message):
        multivariate_skew_t(**arguments)
