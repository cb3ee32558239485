"""The decaying exponential, in which kernels spend most of their time.

NumPy vectorises it in double precision only with AVX-512. This loop vectorises anywhere, and is
within two units in the last place.
"""

import math
from typing import NamedTuple

import numpy as np

from .._runtime.compile import compiled_in_order, inlined_in_order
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


@inlined_in_order
def _falling(exponent: float) -> float:
    """Return ``exp(−x) = 2^k exp(r)``, with a whole k and a small r."""
    x = _LARGEST_EXPONENT if exponent > _LARGEST_EXPONENT else exponent
    rounded = np.float64(_ROUNDER - x * _LOG2_E)
    k = rounded - _ROUNDER
    r = -x - k * _LOG_2_HIGH - k * _LOG_2_LOW
    value = 0.0
    for even, odd in _TAYLOR:  # pairs halve the chain of steps that wait for each other
        value = value * (r * r) + (even + odd * r)
    return value * np.int64(rounded.view(np.int64) << _MANTISSA_BITS).view(np.float64)


@compiled_in_order
def _decay(exponents: Array, out: Array) -> None:
    for i in range(len(exponents)):
        out[i] = _falling(exponents[i])


@compiled_in_order
def _damp(
    distance: Array, rate: float, linear: float, quadratic: float, values: Array, slopes: Array
) -> None:
    """Write the values, and the slopes unless that array is empty."""
    if len(slopes) == 0:
        for i in range(len(distance)):
            x = rate * distance[i]
            values[i] = (1 + x * (linear + x * quadratic)) * _falling(x)
        return
    for i in range(len(distance)):
        x = rate * distance[i]
        falling = _falling(x)
        values[i] = (1 + x * (linear + x * quadratic)) * falling
        slopes[i] = x * (1 - linear + x * (linear - 2 * quadratic + x * quadratic)) * falling


def _flat(values: Array) -> Array:
    return np.require(values, np.float64, ["C", "W"]).reshape(-1)


def decay(exponents: Array) -> Array:
    """Return ``exp(−x)`` for x ≥ 0, with a floor at ``exp(−150)``."""
    out = np.empty(np.shape(exponents))
    _decay(_flat(exponents), out.reshape(-1))
    return out


class DampedQuadratic(NamedTuple):
    """The function ``(1 + linear x + quadratic x²) exp(−x)`` of ``x = rate · distance``."""

    rate: float
    linear: float
    quadratic: float

    def value(self, distance: Array) -> Array:
        """Return the function."""
        values = np.empty(np.shape(distance))
        _damp(_flat(distance), *self, values.reshape(-1), np.empty(0))
        return values

    def value_and_slope(self, distance: Array) -> tuple[Array, Array]:
        """Return the function, and minus its derivative in the distance's logarithm."""
        values = np.empty(np.shape(distance))
        slopes = np.empty_like(values)
        _damp(_flat(distance), *self, values.reshape(-1), slopes.reshape(-1))
        return values, slopes
