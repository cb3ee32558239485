"""The form of a single kernel: its lengths, its angle and its shape."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._numerics.floats import TINY
from .._numerics.lags import Lags
from .._numerics.points import Extent
from .._typing import Array
from ._form import (
    DIFFERENCE_STEP,
    TYPICAL_LENGTH,
    KernelForm,
    Parameter,
    length_scales,
    trial_lengths,
)

# Beyond these bounds no two sites are correlated, or all are perfectly so.
_SHORTEST_LENGTH = 0.02  # spacings
_LONGEST_LENGTH = 100.0  # diameters
_STAGGER = 0.3  # between the starting log-lengths; equal ones leave the angle without a gradient
_N_TRIAL_ANGLES = 12


def _rotate(components: list[Array], radians: float) -> list[Array]:
    """Express the first two components in axes that are turned anticlockwise."""
    if not radians:
        return components
    x, y, *others = components
    cos = np.cos(radians)
    sin = np.sin(radians)
    return [cos * x + sin * y, cos * y - sin * x, *others]


def _principal_angle(points: Array) -> float:
    """Return the direction, in radians, in which the first two coordinates spread most."""
    x, y = (points[:, :2] - points[:, :2].mean(axis=0)).T
    elongation = x @ x - y @ y
    tilt = 2 * (x @ y)
    if np.hypot(elongation, tilt) < 1e-6 * (x @ x + y @ y):  # rounding would choose
        return 0.0
    return float(np.arctan2(tilt, elongation) / 2)


@dataclass(frozen=True)
class StationaryForm(KernelForm):
    """The free parameters are log-lengths, then the angle in radians, then log-shapes."""

    kernel: Any
    free_axes: list[int]
    has_free_angle: bool
    free_shapes: list[str]

    @classmethod
    def of(cls, kernel: Any) -> Self:
        """Take each parameter that is None to be free."""
        lengths = length_scales(kernel)
        return cls(
            kernel,
            free_axes=[axis for axis, length in enumerate(lengths) if length is None],
            has_free_angle=kernel.angle is None and len(lengths) > 1,
            free_shapes=[name for name in kernel.shape_bounds if getattr(kernel, name) is None],
        )

    @property
    def is_isotropic(self) -> bool:
        """Whether one length serves all axes."""
        return len(length_scales(self.kernel)) == 1

    @property
    def missing_values(self) -> list[str]:
        names = ["length_scale"] if self.free_axes else []
        if self.has_free_angle:
            names.append("angle")
        return names + self.free_shapes

    def check(self, n_axes: int) -> None:
        self.kernel.check_parameters(n_axes)

    def free_parameters(self, points: Array, extent: Extent) -> list[Parameter]:
        angle = np.radians(self.kernel.angle or 0.0)
        if self.has_free_angle:
            angle = _principal_angle(points)
        extents = [extent]
        if not self.is_isotropic:
            extents = [extent.along(axis) for axis in _rotate(list(points.T), angle)]
        free = [self._length(axis, extents, extent) for axis in self.free_axes]
        if self.has_free_angle:
            trials = angle + np.arange(_N_TRIAL_ANGLES) * np.pi / _N_TRIAL_ANGLES
            free.append(Parameter("angle", angle, -np.inf, np.inf, tuple(trials), role="angle"))
        for name in self.free_shapes:
            low, high = np.log(self.kernel.shape_bounds[name])
            inner_quarters = np.linspace(low, high, 5)[1:-1]
            free.append(Parameter(name, (low + high) / 2, low, high, tuple(inner_quarters)))
        return free

    def _length(self, axis: int, extents: list[Extent], whole: Extent) -> Parameter:
        extent = extents[axis]
        centre = np.log(TYPICAL_LENGTH * extent.diameter)
        may_turn = self.has_free_angle and axis < 2
        spacing = min(extents[0].spacing, extents[1].spacing) if may_turn else extent.spacing
        parameter = Parameter(
            "length_scale",
            centre,
            low=np.log(_SHORTEST_LENGTH * min(spacing, whole.spacing)),
            high=np.log(_LONGEST_LENGTH * whole.diameter),
            trials=trial_lengths(extent),
            extent=extent,
        )
        if not may_turn:
            return parameter
        if axis == 0:
            return replace(parameter, role="along")
        return replace(parameter, role="across", centre=centre - _STAGGER)

    def bind(self, values: Iterator[float]) -> Self:
        kernel = copy.copy(self.kernel)
        lengths = length_scales(kernel)
        for axis in self.free_axes:
            lengths[axis] = np.exp(next(values))
        if np.ndim(kernel.length_scale):
            kernel.length_scale = tuple(float(length) for length in lengths)
        else:
            kernel.length_scale = float(lengths[0])
        if self.has_free_angle:
            kernel.angle = float(np.degrees(next(values)) % 180)
        elif kernel.angle is None:
            kernel.angle = 0.0
        for name in self.free_shapes:
            setattr(kernel, name, float(np.exp(next(values))))
        return replace(self, kernel=kernel)

    def _along_axes(self, components: Array) -> list[Array]:
        """Return separations along the kernel's own axes, in units of their lengths."""
        lengths = length_scales(self.kernel)
        if len(lengths) < len(components):  # the globe's third axis, which only curvature reaches
            lengths.append(np.sqrt(lengths[0] * lengths[1]))
        turned = _rotate(list(components), np.radians(self.kernel.angle or 0.0))
        return [part * (1 / length) for part, length in zip(turned, lengths, strict=True)]

    def stretch(self, n_axes: int) -> Array | None:
        if self.is_isotropic:
            return None
        return np.column_stack(self._along_axes(np.eye(n_axes)))

    def _scaled(self, lags: Lags) -> tuple[Array, list[Array]]:
        """Return the scaled distance and, under anisotropy, its part along each axis."""
        if self.is_isotropic:
            return lags.distance * (1 / length_scales(self.kernel)[0]), []
        parts = self._along_axes(lags.components)
        return np.sqrt(sum(part * part for part in parts)), parts

    def evaluate(self, lags: Lags) -> Array:
        distance, _ = self._scaled(lags)
        return self.kernel.correlation(distance)

    def differentiate(self, lags: Lags) -> tuple[Array, list[Array]]:
        distance, parts = self._scaled(lags)
        values, slope = self.kernel.correlation_and_slope(distance)
        if self.is_isotropic:
            derivatives = [slope] if self.free_axes else []
        else:
            slope /= np.maximum(distance * distance, TINY)
            derivatives = self._share_between_axes(slope, parts)
        derivatives += [self._shape_derivative(name, distance) for name in self.free_shapes]
        return values, derivatives

    def evaluate_beside(self, lags: Lags, further: Array) -> Array:
        """Return the correlations with one more axis, along which the scaled lags are `further`."""
        distance, _ = self._scaled(lags)
        return self.kernel.correlation(np.sqrt(distance * distance + further * further))

    def differentiate_beside(self, lags: Lags, further: Array) -> tuple[Array, list[Array]]:
        """Return those, and derivatives: in the free parameters, then in that axis's log-length."""
        own, parts = self._scaled(lags)
        own_square = own * own
        further_square = further * further
        square = own_square + further_square
        distance = np.sqrt(square)
        values, slope = self.kernel.correlation_and_slope(distance)
        slope = slope / np.maximum(square, TINY)
        if self.is_isotropic:
            derivatives = [slope * own_square] if self.free_axes else []
        else:
            derivatives = self._share_between_axes(slope, parts)
        derivatives += [self._shape_derivative(name, distance) for name in self.free_shapes]
        return values, [*derivatives, slope * further_square]

    def _share_between_axes(self, slope_per_square: Array, parts: list[Array]) -> list[Array]:
        """Apply the chain rule: each axis takes its share of the squared distance."""
        lengths = length_scales(self.kernel)
        from_third_axis = parts[-1] ** 2 / 2 if len(parts) > len(lengths) else 0.0
        derivatives = [
            slope_per_square * (parts[axis] ** 2 + from_third_axis) for axis in self.free_axes
        ]
        if self.has_free_angle:
            ratio = lengths[0] / lengths[1]
            derivatives.append(slope_per_square * parts[0] * parts[1] * (ratio - 1 / ratio))
        return derivatives

    def _shape_derivative(self, name: str, distance: Array) -> Array:
        def moved(step: float) -> Array:
            kernel = copy.copy(self.kernel)
            setattr(kernel, name, getattr(kernel, name) * np.exp(step))
            return kernel.correlation(distance)

        return (moved(DIFFERENCE_STEP) - moved(-DIFFERENCE_STEP)) / (2 * DIFFERENCE_STEP)
