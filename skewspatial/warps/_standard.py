"""The built-in warps."""

from typing import ClassVar

import numpy as np
from scipy.special import boxcox, inv_boxcox

from .._numerics.floats import TINY
from .._typing import Array
from ._base import Prior, Warp

_NORMAL_QUARTILE = 0.6745  # the median absolute deviation of a standard normal
_LEAST_PLAIN_POWER = 0.01  # from here on log(1 + x) loses few digits, and it is quicker than log1p
_POWER = Prior(mean=0.25, std=0.5, low=-1.5, high=3.0)  # between the logarithm and the root


def _inverse_box_cox(z: Array, power: float) -> Array:
    """Return ``(1 + power · z)^(1 / power)``; a base below zero counts as zero."""
    if power == 0:
        return inv_boxcox(z, 0.0)
    result = np.asarray(float(power) * z)  # in place from here; a map has very many values
    np.maximum(result, -1.0, out=result)
    with np.errstate(divide="ignore", over="ignore"):
        if abs(power) < _LEAST_PLAIN_POWER:
            np.log1p(result, out=result)
        else:
            result += 1
            np.log(result, out=result)
        result /= power
        return np.exp(result, out=result)


def _median_and_spread(y: Array) -> tuple[float, float]:
    """Return a centre and a scale that outliers and ties leave alone."""
    median = float(np.median(y))
    distance = np.abs(y - median)
    return median, float(np.median(distance[distance > 0]) / _NORMAL_QUARTILE)


class Identity(Warp):
    """No warp; ``warp=None`` stands for it."""

    name = "none"

    def function(self, u: Array) -> Array:
        return u

    def function_and_log_slope(self, u: Array) -> tuple[Array, Array]:
        return u, np.zeros_like(u)

    def inverse_function(self, z: Array) -> Array:
        return z

    def _limits(self, u: Array, reach: float) -> tuple[float, float]:
        return -np.inf, np.inf


class _PowerWarp(Warp):
    """``(u^power − 1) / power`` of positive values; what would fall below zero is zero."""

    domain = (0.0, np.inf)
    power: float

    def function(self, u: Array) -> Array:
        return boxcox(u, self.power)

    def function_and_log_slope(self, u: Array) -> tuple[Array, Array]:
        return self.function(u), (self.power - 1) * np.log(np.maximum(u, TINY))

    def inverse_function(self, z: Array) -> Array:
        return _inverse_box_cox(z, self.power)


class BoxCox(_PowerWarp):
    """``(u^power − 1) / power``, for positive values.

    With a fixed power, u is `y`. With an estimated one it is `y` over its median.

    Parameters
    ----------
    power : float or None, default=None
        Zero is the logarithm. Estimates lie between −1.5 and 3.

    References
    ----------
    Box and Cox, *An Analysis of Transformations*.

    Examples
    --------
    >>> BoxCox(power=0.5).inverse([0.0, 2.0])
    array([1., 4.])
    """

    name = "box-cox"
    priors: ClassVar[dict[str, Prior]] = {"power": _POWER}

    def __init__(self, power: float | None = None) -> None:
        self.power = power  # type: ignore[assignment]

    def _centre_and_scale(self, y: Array) -> tuple[float, float]:
        return 0.0, float(np.median(y)) if self.free_parameters else 1.0


class Log(_PowerWarp):
    """The natural logarithm of `y`."""

    power = 0.0


class Sqrt(_PowerWarp):
    """``2 (√y − 1)``."""

    power = 0.5


class ShiftedBoxCox(Warp):
    """Box-Cox of the distance from a floor below the smallest value; it takes any values.

    Parameters
    ----------
    power : float or None, default=None
        As in :class:`BoxCox`.
    log_shift : float or None, default=None
        The floor lies ``exp(log_shift)`` robust standard deviations below the smallest value.
    """

    name = "shifted-box-cox"
    priors: ClassVar[dict[str, Prior]] = {
        "power": _POWER,
        "log_shift": Prior(mean=-1.0, std=1.0, low=-5.0, high=3.0),
    }

    def __init__(self, power: float | None = None, log_shift: float | None = None) -> None:
        self.power = power
        self.log_shift = log_shift

    def function(self, u: Array) -> Array:
        return self.function_and_log_slope(u)[0]

    def function_and_log_slope(self, u: Array) -> tuple[Array, Array]:
        power, log_shift = self.estimates.values()
        shifted = u + np.exp(log_shift)
        return boxcox(shifted, power), (power - 1) * np.log(shifted)

    def inverse_function(self, z: Array) -> Array:
        power, log_shift = self.estimates.values()
        return _inverse_box_cox(z, power) - np.exp(log_shift)

    def _centre_and_scale(self, y: Array) -> tuple[float, float]:
        return float(y.min()), _median_and_spread(y)[1]

    def _limits(self, u: Array, reach: float) -> tuple[float, float]:
        return 0.0, super()._limits(u, reach)[1]  # straight from the smallest value down


class YeoJohnson(Warp):
    """Box-Cox of ``1 + u`` above the median, and its mirror image with ``2 − power`` below.

    u is `y` in robust standard deviations from its median.

    Parameters
    ----------
    power : float or None, default=None
        One is no warp. Estimates lie between −1.5 and 3.5.

    References
    ----------
    Yeo and Johnson, *A New Family of Power Transformations to Improve Normality or Symmetry*.
    """

    name = "yeo-johnson"
    priors: ClassVar[dict[str, Prior]] = {"power": Prior(mean=1.0, std=1.0, low=-1.5, high=3.5)}

    def __init__(self, power: float | None = None) -> None:
        self.power = power

    def _power_on_the_side_of(self, values: Array) -> Array:
        power = self.estimates["power"]
        return np.where(values >= 0, power, 2 - power)

    def function(self, u: Array) -> Array:
        return self.function_and_log_slope(u)[0]

    def function_and_log_slope(self, u: Array) -> tuple[Array, Array]:
        power = self._power_on_the_side_of(u)
        return np.sign(u) * boxcox(1 + np.abs(u), power), (power - 1) * np.log1p(np.abs(u))

    def inverse_function(self, z: Array) -> Array:
        return np.sign(z) * (inv_boxcox(np.abs(z), self._power_on_the_side_of(z)) - 1)

    def _centre_and_scale(self, y: Array) -> tuple[float, float]:
        return _median_and_spread(y)


class SinhArcsinh(Warp):
    """``sinh(exp(log_tail) · asinh(u − shift) − skew)``, which also lightens heavy tails.

    u is `y` in robust standard deviations from its median.

    Parameters
    ----------
    skew : float or None, default=None
        Positive for values with a long upper tail.
    log_tail : float or None, default=None
        Negative for tails heavier than a normal distribution's.
    shift : float or None, default=None
        Where the warp is steepest.

    References
    ----------
    Jones and Pewsey, *Sinh-Arcsinh Distributions*.
    """

    name = "sinh-arcsinh"
    priors: ClassVar[dict[str, Prior]] = {
        "skew": Prior(mean=0.0, std=0.7, low=-3.0, high=3.0),
        "log_tail": Prior(mean=-0.3, std=0.7, low=-3.0, high=1.0),
        "shift": Prior(mean=0.0, std=0.7, low=-3.0, high=3.0),
    }

    def __init__(
        self, skew: float | None = None, log_tail: float | None = None, shift: float | None = None
    ) -> None:
        self.skew = skew
        self.log_tail = log_tail
        self.shift = shift

    def function(self, u: Array) -> Array:
        return self.function_and_log_slope(u)[0]

    def function_and_log_slope(self, u: Array) -> tuple[Array, Array]:
        skew, log_tail, shift = self.estimates.values()
        z = np.sinh(np.exp(log_tail) * np.arcsinh(u - shift) - skew)
        return z, log_tail + np.log(np.hypot(1, z) / np.hypot(1, u - shift))

    def inverse_function(self, z: Array) -> Array:
        skew, log_tail, shift = self.estimates.values()
        return shift + np.sinh((np.arcsinh(z) + skew) * np.exp(-log_tail))

    def _centre_and_scale(self, y: Array) -> tuple[float, float]:
        return _median_and_spread(y)
