"""The normal's tail from a table of Taylor series, for the quadrature's many nodes."""

import math

import numpy as np
from scipy.special import log_ndtr

from ..._numerics.variates import LOG_2PI, normal_tail
from ..._runtime.compile import inlined
from ..._typing import Array

_REACH = 10  # on both sides of zero
_CENTRES_PER_UNIT = 8
_N_TERMS = 8  # the logarithm is then within 1e-13, and its slope within 1e-11


def _taylor_series() -> Array:
    """Expand log Φ about each centre, by ``m' = −m (z + m)`` for its slope m."""
    z = np.linspace(-_REACH, _REACH, 2 * _REACH * _CENTRES_PER_UNIT + 1)
    slope = [np.exp(-(z**2 + LOG_2PI) / 2 - log_ndtr(z))]
    for k in range(_N_TERMS - 2):
        of_square = sum(slope[j] * slope[k - j] for j in range(k + 1))
        of_product = z * slope[k] + (slope[k - 1] if k else 0.0)
        slope.append(-(of_product + of_square) / (k + 1))
    return np.column_stack([log_ndtr(z), *(term / (k + 1) for k, term in enumerate(slope))])


_SERIES = _taylor_series()


@inlined
def tabulated_tail(z: float) -> tuple[float, float]:
    """Return what `normal_tail` does, several times sooner and with a small absolute error."""
    if not abs(z) < _REACH:
        return normal_tail(z)
    centre = math.floor((z + _REACH) * _CENTRES_PER_UNIT + 0.5)
    offset = z + _REACH - centre / _CENTRES_PER_UNIT
    log_cdf = 0.0
    slope = 0.0
    for k in range(_N_TERMS - 1, -1, -1):
        slope = slope * offset + log_cdf
        log_cdf = log_cdf * offset + _SERIES[centre, k]
    return log_cdf + 0.5 * z * z, slope
