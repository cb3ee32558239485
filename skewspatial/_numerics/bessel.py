"""Matérn's function ``m(x) = 2^(1−ν) x^ν K_ν(x) / Γ(ν)`` of any order, from a table.

``log m(x) + x`` is a smooth function of ``log x``. So a polynomial on each unit of that axis gives
it to rounding, for a few hundred calls of the Bessel function however many values are needed.
"""

from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import gammaln, kve

from .._runtime.compile import compiled_in_order
from .._typing import Array

_N_COEFFICIENTS = 16
_LOWEST = -40  # of log x; below, a distance is the rounding of zero
_HIGHEST = 6  # beyond, the correlation is below 1e-100
_LOG_OVERFLOW = -460.0  # K overflows once log x^ν is far below this, and m is then one to rounding
_NODES = chebyshev.chebpts1(_N_COEFFICIENTS)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_NODES, _N_COEFFICIENTS - 1))
_TO_POWERS = np.column_stack(
    [
        np.pad(chebyshev.cheb2poly(np.eye(k + 1)[k]), (0, _N_COEFFICIENTS - k - 1))
        for k in range(_N_COEFFICIENTS)
    ]
)


@lru_cache(maxsize=16)
def _table(nu: float) -> tuple[int, Array]:
    """Return where the first piece starts, and each piece's powers of a position in [−1, 1]."""
    lowest = max(_LOWEST, int(_LOG_OVERFLOW / nu))
    logs = np.arange(lowest, _HIGHEST)[:, None] + (_NODES + 1) / 2
    x = np.exp(logs)
    values = np.log(x**nu * kve(nu, x)) + (1 - nu) * np.log(2) - gammaln(nu)
    return lowest, values @ _TO_CHEBYSHEV.T @ _TO_POWERS.T


@compiled_in_order
def _evaluate(x: Array, lowest: int, table: Array, exponents: Array, slopes: Array) -> None:
    """Write ``−log m``, and its derivative in ``log x``."""
    largest = np.exp(_HIGHEST - 1e-9)
    least = np.exp(lowest)
    for i in range(len(x)):
        if not x[i] > least:
            exponents[i] = slopes[i] = 0.0 * x[i]  # which passes NaN on
            continue
        argument = min(x[i], largest)
        position = np.log(argument) - lowest
        piece = int(position)
        u = 2 * (position - piece) - 1
        value = 0.0
        derivative = 0.0
        for k in range(_N_COEFFICIENTS - 1, -1, -1):
            derivative = derivative * u + value
            value = value * u + table[piece, k]
        exponents[i] = max(argument - value, 0.0)
        slopes[i] = max(argument - 2 * derivative, 0.0)


def matern_exponent(x: Array, nu: float) -> tuple[Array, Array]:
    """Return ``−log m(x)``, and its derivative in ``log x``."""
    flat = np.require(x, np.float64, ["C", "W"]).reshape(-1)
    exponents, slopes = np.empty((2, len(flat)))
    _evaluate(flat, *_table(float(nu)), exponents, slopes)
    return exponents.reshape(np.shape(x)), slopes.reshape(np.shape(x))
