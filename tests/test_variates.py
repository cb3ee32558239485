import numpy as np
import pytest
from scipy import stats

from skewspatial._numerics.variates import fill_gamma, normal_tail, positive_normal
from skewspatial._runtime.random import stream


@pytest.mark.parametrize("z", [-300, -26, -24, -3, 0, 5, 9])
def test_normal_tail(z):
    value, ratio = normal_tail(float(z))
    assert value == pytest.approx(stats.norm.logcdf(z) + z * z / 2, abs=1e-9)
    assert ratio == pytest.approx(
        np.exp(stats.norm.logpdf(z) - stats.norm.logcdf(z)), abs=1e-12, rel=1e-9
    )


@pytest.mark.parametrize("mean", [-30.0, -1.0, 0.0, 2.0])
def test_positive_normal(mean):
    rng = stream(0)
    draws = [positive_normal(rng, mean) for _ in range(3000)]
    assert stats.kstest(draws, stats.truncnorm(-mean, np.inf, mean).cdf).pvalue > 1e-3


@pytest.mark.parametrize("shape", [1.0, 2.5, 20.0])
def test_gamma(shape):
    draws = np.full(200_000, shape)
    fill_gamma(stream(0), draws)
    assert stats.kstest(draws, stats.gamma(shape).cdf).pvalue > 1e-3
