"""Student-t functions that stay accurate in far tails and for any degrees of freedom."""

from typing import Any

import numpy as np
from scipy.special import betaln, gammaln, poch, stdtr

from .._typing import Array

# Beyond this a Student-t is normal to rounding; capping spares every formula a limit case.
NORMAL_DF = 1e25


def log_density(squared_radius: Any, df: Any, dimension: Any = 1) -> Array:
    """Return the log-density of a spherical Student-t."""
    df = np.minimum(df, NORMAL_DF)
    constant = gammaln(dimension / 2) - betaln(df / 2, dimension / 2)
    decay = (df + dimension) / 2 * np.log1p(squared_radius / df)
    return constant - dimension / 2 * np.log(np.pi * df) - decay


def log_cdf(x: Any, df: Any) -> Array:
    """Return the logarithm of the distribution function, also where that underflows."""
    x, df = np.broadcast_arrays(np.asarray(x, np.float64), np.minimum(df, NORMAL_DF))
    probability = stdtr(df, x)
    result = np.array(np.log(np.maximum(probability, 1e-300)))
    far = probability < 1e-290
    if far.any():
        # The hypergeometric series for Mills' ratio; here each term is a hundredth of the last.
        x, df, series = x[far], df[far], 1.0
        for k in range(8, -1, -1):
            series = 1 - series * (k + 0.5) * df / ((df / 2 + 1 + k) * x * x)
        result[far] = log_density(x * x, df) + np.log(-(1 / x + x / df) * series)
    return result


def mixing_moment(df: Any, order: int) -> Array:
    """Return ``E[Z^(-order/2)]`` for ``Z ~ χ²(df) / df``; infinite unless ``df > order``."""
    exists = np.asarray(df) > order
    half = np.where(exists, np.minimum(df, NORMAL_DF), order + 1) / 2
    return np.where(exists, half ** (order / 2) / poch(half - order / 2, order / 2), np.inf)


def mixing_draws(rng: Any, df: Any, size: Any) -> Array:
    """Draw ``Z^(-1/2)`` for ``Z ~ χ²(df) / df``."""
    half = np.minimum(df, NORMAL_DF) / 2
    return np.sqrt(half / rng.standard_gamma(half, size))
