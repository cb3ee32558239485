"""The kernel interface, anisotropy and sums."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy.special import expit
from sklearn.base import BaseEstimator

from .._core.checks import check_number, check_range
from .._core.geometry import Extent, Lags
from .._core.typing import Array

_STEP = 1e-5  # of central differences, near the cube root of the rounding error


class Parameter(NamedTuple):
    """A free parameter, with its start and bounds on the optimiser's scale."""

    name: str
    start: float
    low: float
    high: float


class BaseKernel(BaseEstimator, ABC):
    """What estimators need from any kernel."""

    def __call__(self, X: Any, Y: Any = None) -> Array:
        """Return the correlations between the rows of `X` and of `Y`, by Euclidean distance."""
        free = [parameter.name for parameter in self._free(Extent(1.0, 1.0), 1.0)]
        if free:
            raise ValueError(
                f"{self!r} leaves {', '.join(free)} to be estimated. Give it numbers, or call "
                "the kernel_ of a fitted estimator."
            )
        first, second = (
            np.asarray(points, dtype=np.float64).reshape(len(points), -1)
            for points in (X, X if Y is None else Y)
        )
        self._check_axes(first.shape[1])
        return self._evaluate(Lags(first, second))

    def __add__(self, other: Any) -> "Sum":
        return Sum(self, other)

    def _rounded(self, points: Array) -> Array:
        """Stretch `points` so that the kernel is isotropic, as far as it can be made so."""
        return points

    @abstractmethod
    def _check_axes(self, n_axes: int) -> None:
        """Raise unless the kernel suits coordinates with this many axes."""

    @abstractmethod
    def _free(self, extent: Extent, length: float) -> list[Parameter]:
        """List the parameters to estimate, with lengths that start near `length`."""

    @abstractmethod
    def _bind(self, theta: Iterator[float]) -> Self:
        """Return a copy whose free parameters take the next values of `theta`."""

    @abstractmethod
    def _evaluate(self, lags: Lags) -> Array:
        """Return a new array of correlations."""

    @abstractmethod
    def _differentiate(self, template: Self, lags: Lags) -> tuple[Array, list[Array]]:
        """Return the correlations and their derivatives in the free parameters of `template`."""


class Kernel(BaseKernel):
    """A stationary correlation function; subclass it and write :meth:`correlation`.

    Parameters
    ----------
    length_scale : float, None, or a sequence of these, default=None
        The length that divides distances. A sequence gives one length per axis.
    angle : float or None, default=0.0
        With one length per axis: degrees, anticlockwise, from the first coordinate axis (east)
        to the axis of the first length.

    Attributes
    ----------
    shape_bounds : dict
        Class attribute. For each further positive parameter of a subclass that ``None`` may
        leave to be estimated, its lower and upper bound.

    Examples
    --------
    >>> class Cauchy(Kernel):
    ...     def correlation(self, distance):
    ...         return 1 / (1 + distance**2)
    >>> Cauchy(length_scale=2.0)([[0.0], [2.0]])
    array([[1. , 0.5],
           [0.5, 1. ]])
    """

    shape_bounds: ClassVar[dict[str, tuple[float, float]]] = {}
    angle: float | None = 0.0  # for subclasses whose constructor leaves it out

    def __init__(self, length_scale: Any = None, *, angle: float | None = 0.0) -> None:
        self.length_scale = length_scale
        self.angle = angle

    @abstractmethod
    def correlation(self, distance: Array) -> Array:
        """Return the correlation at each distance, given in units of the length scale."""

    def _with_slope(self, distance: Array) -> tuple[Array, Array]:
        """Return the correlation and its derivative in the logarithm of the length scale."""
        nearer, farther = (self.correlation(distance * np.exp(step)) for step in (-_STEP, _STEP))
        return self.correlation(distance), (nearer - farther) / (2 * _STEP)

    def _lengths(self) -> list[Any]:
        return list(self.length_scale) if np.ndim(self.length_scale) else [self.length_scale]

    def _turns(self) -> bool:
        return self.angle is None and len(self._lengths()) > 1

    def _check_axes(self, n_axes: int) -> None:
        if len(self._lengths()) not in (1, n_axes):
            raise ValueError(
                f"length_scale has {len(self._lengths())} entries for {n_axes} coordinates. "
                "Give one length, or one per coordinate."
            )

    def _free(self, extent: Extent, length: float) -> list[Parameter]:
        lengths = self._lengths()
        check_range([value for value in lengths if value is not None], "length_scale", 0)
        if self.angle is not None:
            check_number(self.angle, "angle")
        low, high = np.log(extent.spacing / 50), np.log(extent.diameter * 100)
        # Equal lengths would leave the angle without a gradient.
        stagger = 0.3 * self._turns()
        free = [
            Parameter("length_scale", np.log(length) - stagger * axis, low, high)
            for axis, value in enumerate(lengths)
            if value is None
        ]
        if self._turns():
            free.append(Parameter("angle", 0.4, -np.inf, np.inf))
        for name, limits in self.shape_bounds.items():
            if getattr(self, name) is None:
                free.append(Parameter(name, np.log(limits).mean(), *np.log(limits)))
        return free

    def _bind(self, theta: Iterator[float]) -> Self:
        bound = copy.copy(self)
        lengths = [float(np.exp(next(theta)) if v is None else v) for v in self._lengths()]
        bound.length_scale = tuple(lengths) if np.ndim(self.length_scale) else lengths[0]
        if self.angle is None:
            bound.angle = float(np.degrees(next(theta)) % 180) if self._turns() else 0.0
        for name in self.shape_bounds:
            if getattr(self, name) is None:
                setattr(bound, name, float(np.exp(next(theta))))
        return bound

    def _along_axes(self, components: Array) -> list[Array]:
        (x, y, *others), lengths = components, self._lengths()
        if len(lengths) < 2 + len(others):  # the globe's third axis, which only curvature reaches
            lengths.append(np.sqrt(lengths[0] * lengths[1]))
        if self.angle:
            cos, sin = np.cos(np.radians(self.angle)), np.sin(np.radians(self.angle))
            x, y = cos * x + sin * y, cos * y - sin * x
        return [part * (1 / length) for part, length in zip([x, y, *others], lengths, strict=True)]

    def _rounded(self, points: Array) -> Array:
        return points if len(self._lengths()) == 1 else np.column_stack(self._along_axes(points.T))

    def _scaled(self, lags: Lags) -> tuple[Array, list[Array]]:
        """Return the scaled distance and, under anisotropy, its part along each axis."""
        if len(self._lengths()) == 1:
            return lags.distance * (1 / self._lengths()[0]), []
        parts = self._along_axes(lags.components)
        return np.sqrt(sum(part * part for part in parts)), parts

    def _evaluate(self, lags: Lags) -> Array:
        return self.correlation(self._scaled(lags)[0])

    def _differentiate(self, template: Self, lags: Lags) -> tuple[Array, list[Array]]:
        distance, parts = self._scaled(lags)
        value, slope = self._with_slope(distance)
        lengths = self._lengths()
        free = [axis for axis, length in enumerate(template._lengths()) if length is None]
        if parts:
            slope /= np.maximum(distance * distance, 1e-300)
            shared = parts[-1] ** 2 / 2 if len(parts) > len(lengths) else 0.0
            gradient = [slope * (parts[axis] ** 2 + shared) for axis in free]
            if template._turns():
                ratio = lengths[0] / lengths[1]
                gradient.append(slope * parts[0] * parts[1] * (ratio - 1 / ratio))
        else:
            gradient = [slope] * len(free)
        for name in self.shape_bounds:
            if getattr(template, name) is None:
                up, down = copy.copy(self), copy.copy(self)
                setattr(up, name, getattr(self, name) * np.exp(_STEP))
                setattr(down, name, getattr(self, name) * np.exp(-_STEP))
                change = up.correlation(distance) - down.correlation(distance)
                gradient.append(change / (2 * _STEP))
        return value, gradient


class Sum(BaseKernel):
    """The mixture ``weight * k1 + (1 - weight) * k2``, also written ``k1 + k2``.

    Parameters
    ----------
    k1, k2 : kernels
        The parts. An estimated length starts longer in `k1` than in `k2`.
    weight : float in (0, 1) or None, default=None
        The share of `k1`.

    Examples
    --------
    >>> from skewspatial.kernels import Exponential, Matern
    >>> (Matern() + Exponential()).set_params(k1__nu=2.5)
    Sum(k1=Matern(nu=2.5), k2=Exponential())
    """

    def __init__(self, k1: Any, k2: Any, weight: Any = None) -> None:
        self.k1 = k1
        self.k2 = k2
        self.weight = weight

    def _check_axes(self, n_axes: int) -> None:
        self.k1._check_axes(n_axes)
        self.k2._check_axes(n_axes)

    def _rounded(self, points: Array) -> Array:
        return self.k2._rounded(points)

    def _free(self, extent: Extent, length: float) -> list[Parameter]:
        free = [
            parameter._replace(name=f"{name}__{parameter.name}")
            for name, start in [("k1", length * 2), ("k2", length / 4)]
            for parameter in getattr(self, name)._free(extent, start)
        ]
        if self.weight is None:
            return [*free, Parameter("weight", 0.0, -12.0, 12.0)]
        check_number(self.weight, "weight", 0, 1)
        return free

    def _bind(self, theta: Iterator[float]) -> Self:
        parts = self.k1._bind(theta), self.k2._bind(theta)
        return type(self)(*parts, float(expit(next(theta))) if self.weight is None else self.weight)

    def _evaluate(self, lags: Lags) -> Array:
        return self.weight * self.k1._evaluate(lags) + (1 - self.weight) * self.k2._evaluate(lags)

    def _differentiate(self, template: Self, lags: Lags) -> tuple[Array, list[Array]]:
        first, by_first = self.k1._differentiate(template.k1, lags)
        second, by_second = self.k2._differentiate(template.k2, lags)
        weight, rest = self.weight, 1 - self.weight
        gradient = [weight * part for part in by_first] + [rest * part for part in by_second]
        if template.weight is None:
            gradient.append(weight * rest * (first - second))
        return weight * first + rest * second, gradient
