"""The decaying exponential, in which kernels spend most of their time.

NumPy vectorises it in double precision only with AVX-512. This loop vectorises anywhere, and is
within two units in the last place.
"""

import math

import numpy as np

from .._runtime.compile import compiled_in_order
from .._typing import Array

# It keeps subnormal numbers, which are a hundred times slower, out of BLAS.
_LARGEST_EXPONENT = 150.0
_LOG2_E = 1 / math.log(2)
# The logarithm of two in two parts; any whole multiple of the first that occurs is exact.
_LOG_2_HIGH = 0.693145751953125
_LOG_2_LOW = 1.4286068203094173e-06
# Taylor's coefficients in pairs, from the highest. They are enough within ±log(2) / 2.
_TAYLOR = tuple((1 / math.factorial(k), 1 / math.factorial(k + 1)) for k in range(12, -1, -2))
# Adding this rounds a number, and leaves it in the last bits as a double's biased exponent.
_ROUNDER = 2.0**52 + 1023
_MANTISSA_BITS = 52


@compiled_in_order
def _decay(exponents: Array, out: Array) -> None:
    """Write ``exp(−x) = 2^k exp(r)``, with a whole k and a small r."""
    for i in range(len(exponents)):
        x = _LARGEST_EXPONENT if exponents[i] > _LARGEST_EXPONENT else exponents[i]
        rounded = np.float64(_ROUNDER - x * _LOG2_E)
        k = rounded - _ROUNDER
        r = -x - k * _LOG_2_HIGH - k * _LOG_2_LOW
        value = 0.0
        for even, odd in _TAYLOR:  # pairs halve the chain of steps that wait for each other
            value = value * (r * r) + (even + odd * r)
        out[i] = value * np.int64(rounded.view(np.int64) << _MANTISSA_BITS).view(np.float64)


def decay(exponents: Array) -> Array:
    """Return ``exp(−x)`` for x ≥ 0, with a floor at ``exp(−150)``."""
    flat = np.require(exponents, np.float64, ["C", "W"]).reshape(-1)
    out = np.empty_like(flat)
    _decay(flat, out)
    return out.reshape(np.shape(exponents))
