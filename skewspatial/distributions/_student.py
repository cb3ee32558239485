"""Student-t functions that stay accurate in far tails and for any degrees of freedom.

A Student-t is a standard normal divided by √Z, with the mixing variable ``Z ~ χ²(df) / df``.
"""

from typing import Any

import numpy as np
from scipy.special import betaln, gammaln, poch, stdtr

from .._typing import Array

# Beyond this a Student-t is normal to rounding; capping spares every formula a limit case.
NORMAL_DF = 1e25
_FAR_TAIL = 1e-290  # a smaller probability is about to underflow
_N_SERIES_TERMS = 9  # in the far tail each is at most a hundredth of the last


def log_density(squared_radius: Any, df: Any, dimension: Any = 1) -> Array:
    """Return the log-density of a spherical Student-t."""
    df = np.minimum(df, NORMAL_DF)
    # This is log Γ((df + d) / 2) − log Γ(df / 2), without their cancellation at large df.
    log_gamma_ratio = gammaln(dimension / 2) - betaln(df / 2, dimension / 2)
    decay = (df + dimension) / 2 * np.log1p(squared_radius / df)
    return log_gamma_ratio - dimension / 2 * np.log(np.pi * df) - decay


def log_cdf(x: Any, df: Any) -> Array:
    """Return the logarithm of the distribution function, also where that underflows."""
    x, df = np.broadcast_arrays(np.asarray(x, np.float64), np.minimum(df, NORMAL_DF))
    probability = stdtr(df, x)
    result = np.array(np.log(np.maximum(probability, _FAR_TAIL)))
    is_far = probability < _FAR_TAIL
    if is_far.any():
        result[is_far] = _log_far_tail(x[is_far], df[is_far])
    return result


def _log_far_tail(x: Array, df: Array) -> Array:
    """Multiply the density by Mills' ratio, from its hypergeometric series."""
    series = np.ones_like(x)
    for k in reversed(range(_N_SERIES_TERMS)):
        series = 1 - series * (k + 0.5) * df / ((df / 2 + 1 + k) * x * x)
    mills_ratio = -(1 / x + x / df) * series
    return log_density(x * x, df) + np.log(mills_ratio)


def mixing_moment(df: Any, order: int) -> Array:
    """Return ``E[Z^(-order/2)]``; infinite unless ``df > order``."""
    exists = np.asarray(df) > order
    half_df = np.where(exists, np.minimum(df, NORMAL_DF), order + 1) / 2
    moment = half_df ** (order / 2) / poch(half_df - order / 2, order / 2)
    return np.where(exists, moment, np.inf)


def mixing_draws(rng: Any, df: Any, size: Any) -> Array:
    """Draw ``Z^(-1/2)``."""
    half_df = np.minimum(df, NORMAL_DF) / 2
    return np.sqrt(half_df / rng.standard_gamma(half_df, size))
