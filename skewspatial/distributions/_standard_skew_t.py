"""The formulas of the skew-t with location zero and scale one, on arrays and without checks.

They follow Azzalini and Capitanio, *The Skew-Normal and Related Families*.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import stdtr, stdtrit

from .._numerics.variates import HALF_NORMAL_MEAN
from .._runtime.parallel import blocks
from .._typing import Array
from ._student import NORMAL_DF, log_cdf, log_density, mixing_moment

# A double-exponential rule for integrals over (0, ∞) whose scale is near one.
_STEP = 0.15
_GRID = np.arange(-64, 65) * _STEP
_NODES = np.exp(3 * np.sinh(_GRID / 3))
_WEIGHTS = _STEP * np.cosh(_GRID / 3) * _NODES
_INTEGRALS_PER_BLOCK = 2048  # two megabytes for each temporary array

_LARGEST_SQUARABLE = 1e150
_LARGEST_IN_INTEGRAL = 1e100  # its square is multiplied by that of a node
_BRACKET_MARGIN = 0.01  # in asinh(x), for a quantile that lies on its bound
_QUANTILE_TOLERANCES = {"xatol": 1e-14, "fatol": 1e-13}  # in asinh(x) and in log-probability


def slant_to_skew(slant: Any) -> Array:
    """Return δ = α / √(1 + α²)."""
    return slant / np.hypot(1, slant)


def skew_to_slant(skew: Any) -> Array:
    """Return α = δ / √(1 − δ²)."""
    return skew / np.sqrt(1 - np.square(skew))


def standard_log_density(x: Array, slant: Array, df: Array) -> Array:
    """Return the logarithm of ``2 t(x; df) T(slant x √((df + 1) / (df + x²)); df + 1)``."""
    df = np.minimum(df, NORMAL_DF)
    x = np.clip(x, -_LARGEST_SQUARABLE, _LARGEST_SQUARABLE)
    slanted = slant * x * np.sqrt((df + 1) / (df + x * x))
    return np.log(2) + log_density(x * x, df) + log_cdf(slanted, df + 1)


def standard_cdf(x: Array, slant: Array, df: Array) -> Array:
    """Return P(X ≤ x), from the nearer tail; −X has the opposite slant."""
    tail = _lower_tail(x, np.where(x > 0, -slant, slant), df)
    return np.where(x > 0, 1 - tail, tail)


def _lower_tail(x: Array, slant: Array, df: Array) -> Array:
    """Return P(X ≤ −|x|). The tails for opposite slants add up to twice Student's."""
    x, slant, df = np.broadcast_arrays(x, slant, np.minimum(df, NORMAL_DF))
    thin = np.empty(x.size)
    for part in blocks(x.size, _INTEGRALS_PER_BLOCK):
        thin[part] = _thin_tail(np.abs(x.flat[part]), np.abs(slant.flat[part]), df.flat[part])
    tail = thin.reshape(x.shape)
    return np.where(slant >= 0, tail, 2 * stdtr(df, -np.abs(x)) - tail)


def _thin_tail(x: Array, slant: Array, df: Array) -> Array:
    """Return P(X ≤ −x) for x and slant ≥ 0, which is an integral over u from slant to ∞.

    The integrand, ``(1 + x² (1 + u²) / df)^(−df/2) / (π (1 + u²))``, is positive, so the far tail
    keeps its relative accuracy.
    """
    x_squared = np.minimum(x, _LARGEST_IN_INTEGRAL) ** 2
    # The rule is scaled to the width over which the integrand falls from its value at the slant.
    curvature = x_squared / (1 + x_squared * (1 + slant * slant) / df)
    width = 1 / (1 / (1 + slant) + curvature * slant + np.sqrt(curvature))
    one_plus_square = 1 + (slant[:, None] + width[:, None] * _NODES) ** 2
    log_base = np.log1p(x_squared[:, None] * one_plus_square / df[:, None])
    integrand = np.exp(-df[:, None] / 2 * log_base) / one_plus_square
    return width * (integrand * _WEIGHTS).sum(axis=1) / np.pi


def standard_quantile(q: Array, slant: Array, df: Array) -> Array:
    """Invert `standard_cdf`, by a search in asinh(x) within the nearer tail."""
    sign = np.where(q > 0.5, -1.0, 1.0)
    q = np.minimum(q, 1 - q)
    slant = sign * slant
    df = np.minimum(df, NORMAL_DF)

    def log_excess(asinh_x: Array, q: Array, slant: Array, df: Array) -> Array:
        return np.log(np.maximum(standard_cdf(np.sinh(asinh_x), slant, df), 1e-320) / q)

    # The quantile lies between those of the two half-t distributions.
    low = np.maximum(stdtrit(df, q / 2), -1e300)
    high = stdtrit(df, (1 + q) / 2)
    bracket = (np.arcsinh(low) - _BRACKET_MARGIN, np.arcsinh(high) + _BRACKET_MARGIN)
    root = find_root(log_excess, bracket, args=(q, slant, df), tolerances=_QUANTILE_TOLERANCES)
    return sign * np.sinh(root.x)


class StandardMoments(NamedTuple):
    """The first four moments, in SciPy's order; `kurtosis` is the excess."""

    mean: Array
    variance: Array
    skewness: Array
    kurtosis: Array


def standard_moments(skew: Any, df: Any) -> StandardMoments:
    """Return the moments for δ = `skew`; those that do not exist are NaN or infinite."""
    skew_normal_mean = HALF_NORMAL_MEAN * np.asarray(skew, np.float64)
    with np.errstate(invalid="ignore"):
        # A raw moment is the skew-normal's times the mixing variable's.
        mean = skew_normal_mean * mixing_moment(df, 1)
        second = mixing_moment(df, 2)
        third = skew_normal_mean * (3 - np.square(skew)) * mixing_moment(df, 3)
        fourth = 3 * mixing_moment(df, 4)
        variance = second - mean**2
        skewness = (third - 3 * mean * second + 2 * mean**3) / variance**1.5
        central_fourth = fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4
        kurtosis = central_fourth / variance**2 - 3
    return StandardMoments(
        mean=np.where(df > 1, mean, np.nan),
        variance=np.where(df > 1, variance, np.nan),
        skewness=np.where(df > 3, skewness, np.nan),
        kurtosis=np.where(df > 4, kurtosis, np.where(df > 2, np.inf, np.nan)),
    )


def skew_for_skewness(skewness: Any, df: float) -> Array:
    """Return the δ that gives this skewness; NaN where none does."""

    def excess(skew: Array, skewness: Array) -> Array:
        return standard_moments(skew, df).skewness - skewness

    return find_root(excess, (-1, 1), args=(skewness,)).x
