"""Increasing maps that make skewed values normal."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import boxcox, inv_boxcox

from .checks import check_choice
from .typing import Array

NAMES = (None, "auto", "box-cox", "log", "sqrt", "yeo-johnson", "sinh-arcsinh", "shifted-box-cox")


@dataclass
class Warp:
    """The identity, and the base of the warps, which act on ``(y − centre) / scale``.

    Beyond `limits`, far outside the data, a warp continues as a straight line. Without that, a
    logarithm under Student-t errors or a negative power would leave the mean infinite.
    """

    parameters: Array
    centre: float = 0.0
    scale: float = 1.0
    limits: tuple[float, float] = (-np.inf, np.inf)

    name: ClassVar[str] = "none"
    # Per parameter: its name, the centre and width of its prior, and its bounds.
    table: ClassVar[list[tuple[str, float, float, float, float]]] = []

    def _map(self, u: Array) -> tuple[Array, Array]:
        return u, np.zeros_like(u)

    def _unmap(self, z: Array) -> Array:
        return z

    @property
    def bounds(self) -> Array:
        """The box that holds the parameters."""
        return np.reshape([row[3:] for row in self.table], (-1, 2)).T

    @property
    def estimates(self) -> dict[str, float]:
        """The parameters by name."""
        return {row[0]: float(v) for row, v in zip(self.table, self.parameters, strict=True)}

    def at(self, parameters: Array) -> Self:
        """Return the warp with other parameters."""
        return replace(self, parameters=np.array(parameters))

    def log_prior(self) -> tuple[float, Array, Array]:
        """Return the log-density of the parameters' normal prior, its gradient and curvature."""
        centre, width = np.reshape([row[1:3] for row in self.table], (-1, 2)).T
        offset = (self.parameters - centre) / width
        value = -np.sum(offset**2 / 2 + np.log(width * np.sqrt(2 * np.pi)))
        return float(value), -offset / width, width**-2.0

    def forward(self, y: Any) -> tuple[Array, Array]:
        """Return the warped values and the logarithm of the slope."""
        u = (np.asarray(y, np.float64) - self.centre) / self.scale
        inside = np.clip(u, *self.limits)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            z, log_slope = self._map(inside)
            z = np.where(u == inside, z, z + (u - inside) * np.exp(log_slope))
        return z, log_slope - np.log(self.scale)

    def inverse(self, z: Any) -> Array:
        """Return the values on the scale of y."""
        finite = np.isfinite(self.limits)
        ends, log_slopes = self._map(np.where(finite, self.limits, 1.0))
        ends = np.where(finite, ends, self.limits)
        inside = np.clip(z, *ends)
        with np.errstate(invalid="ignore"):
            beyond = np.where(z == inside, 0.0, z - inside)
        slope = np.where(beyond > 0, *np.exp(-log_slopes[::-1]))
        return self.centre + self.scale * (self._unmap(inside) + beyond * slope)

    def __repr__(self) -> str:
        return f"{self.name}({', '.join(f'{k}={v:.4g}' for k, v in self.estimates.items())})"


class BoxCox(Warp):
    """``(u^power − 1) / power``; what would fall below zero is zero."""

    name, table = "box-cox", [("power", 0.25, 0.5, -1.5, 3.0)]

    @property
    def power(self) -> float:
        """The exponent."""
        return float(self.parameters[0])

    def _map(self, u: Array) -> tuple[Array, Array]:
        log_slope = np.where(u > 0, (self.power - 1) * np.log(np.maximum(u, 1e-300)), -np.inf)
        return np.where(u < 0, -np.inf, boxcox(u, self.power)), log_slope

    def _unmap(self, z: Array) -> Array:
        return np.where(self.power * z <= -1, 0.0, inv_boxcox(z, self.power))


class Log(BoxCox):
    """The natural logarithm."""

    name, table, power = "log", [], 0.0


class Sqrt(BoxCox):
    """``2 (√y − 1)``."""

    name, table, power = "sqrt", [], 0.5


class ShiftedBoxCox(Warp):
    """Box-Cox of the distance from a fitted floor, ``exp(log_shift)`` below the smallest value."""

    name = "shifted-box-cox"
    table = [("power", 0.25, 0.5, -1.5, 3.0), ("log_shift", -1.0, 1.0, -5.0, 3.0)]  # noqa: RUF012

    def _map(self, u: Array) -> tuple[Array, Array]:
        power, shifted = self.parameters[0], u + np.exp(self.parameters[1])
        return boxcox(shifted, power), (power - 1) * np.log(shifted)

    def _unmap(self, z: Array) -> Array:
        return inv_boxcox(z, self.parameters[0]) - np.exp(self.parameters[1])


class YeoJohnson(Warp):
    """Box-Cox of ``1 + u`` above the centre, and its mirror image with ``2 − power`` below."""

    name, table = "yeo-johnson", [("power", 1.0, 1.0, -1.5, 3.5)]

    def _map(self, u: Array) -> tuple[Array, Array]:
        power = np.where(u >= 0, self.parameters[0], 2 - self.parameters[0])
        return np.sign(u) * boxcox(1 + np.abs(u), power), (power - 1) * np.log1p(np.abs(u))

    def _unmap(self, z: Array) -> Array:
        power = np.where(z >= 0, self.parameters[0], 2 - self.parameters[0])
        return np.sign(z) * (inv_boxcox(np.abs(z), power) - 1)


class SinhArcsinh(Warp):
    """``sinh(tail · asinh(u − shift) − skew)``, after Jones and Pewsey."""

    name = "sinh-arcsinh"
    table = [  # noqa: RUF012
        ("skew", 0.0, 0.7, -3.0, 3.0),
        ("log_tail", -0.3, 0.7, -3.0, 1.0),
        ("shift", 0.0, 0.7, -3.0, 3.0),
    ]

    def _map(self, u: Array) -> tuple[Array, Array]:
        skew, log_tail, shift = self.parameters
        z = np.sinh(np.exp(log_tail) * np.arcsinh(u - shift) - skew)
        return z, log_tail + np.log(np.hypot(1, z) / np.hypot(1, u - shift))

    def _unmap(self, z: Array) -> Array:
        skew, log_tail, shift = self.parameters
        return shift + np.sinh((np.arcsinh(z) + skew) * np.exp(-log_tail))


def candidates(name: Any, y: Array) -> list[Warp]:
    """Return the warps that `name` allows for `y`, at their starting parameters."""
    check_choice(name, "warp", NAMES)
    kinds: list[type[Warp]] = [BoxCox, Log, Sqrt, ShiftedBoxCox, YeoJohnson, SinhArcsinh]
    if name == "auto":
        kinds = [BoxCox] * bool(y.min() > 0) + [ShiftedBoxCox, SinhArcsinh]
    else:
        kinds = [kind for kind in kinds if kind.name == name]
    if kinds and issubclass(kinds[0], BoxCox) and y.min() <= 0:
        raise ValueError(
            f"warp={name!r} needs positive y, but {np.sum(y <= 0)} values are zero or negative. "
            'Use warp="yeo-johnson", "sinh-arcsinh" or "auto", which accept them.'
        )
    if not kinds or np.ptp(y) == 0:
        return [Warp(np.empty(0))]
    return [_start(kind, y) for kind in kinds]


def _start(kind: type[Warp], y: Array) -> Warp:
    centre, scale = 0.0, float(np.median(y)) if kind.table else 1.0
    if not issubclass(kind, BoxCox):
        centre = float(np.median(y))
        distance = np.abs(y - centre)
        scale = float(np.median(distance[distance > 0]) / 0.6745)
    u = (y - centre) / scale
    reach = np.ptp(u) * (1 if kind.table else 100)
    low = -np.inf if issubclass(kind, BoxCox) else u.min() - reach
    if kind is ShiftedBoxCox:  # straight from the smallest value down
        centre, low, u = float(y.min()), 0.0, u - u.min()
    return kind(np.array([row[1] for row in kind.table]), centre, scale, (low, u.max() + reach))
