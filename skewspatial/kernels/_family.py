"""A kernel's free parameters as one vector, for optimisers and samplers."""

from typing import Any

import numpy as np

from .._numerics.directions import Streak
from .._numerics.lags import CrossLags, Lags
from .._numerics.points import Extent
from .._typing import Array
from ._form import KernelForm
from ._forms import form_of

_ON_BOUND = 1e-3  # on the optimiser's scale
_RAY = np.logspace(-8, 3, 110)  # distances, in diameters
_FADED = 1e-12  # a correlation that reaches zero from below this has merely underflowed
# How far from its spacing to its span a short axis starts, and how far the others then do.
_SHORT_AND_LONG = ((0.0, 0.5), (0.0, 1.0), (0.25, 0.75), (0.5, 1.0))


class KernelFamily:
    """The kernels that a user's `kernel` leaves open, with starts and bounds to suit `points`.

    Methods read the first `size` entries of a vector, so others may follow them.
    """

    def __init__(self, kernel: Any, points: Array, metric: str) -> None:
        self._form = form_of(kernel, points.shape[1])
        self._form.check(2 if metric == "lonlat" else points.shape[1])
        self._n_axes = points.shape[1]
        self.n_points = len(points)
        self.extent = Extent.of(points)
        self._free = self._form.free_parameters(points, self.extent)
        self.size = len(self._free)
        self.names = [parameter.name for parameter in self._free]
        self.centre = np.array([parameter.centre for parameter in self._free])
        self.trials = [parameter.trials for parameter in self._free]
        self.length_positions = np.flatnonzero([one.extent is not None for one in self._free])
        lows = [parameter.low for parameter in self._free]
        highs = [parameter.high for parameter in self._free]
        self.bounds = np.array([lows, highs])

    def starts(self, count: int = 5) -> list[Array]:
        """Return starting vectors whose lengths run from the spacing to the diameter.

        Lengths per axis start all alike, then from each axis's own spacing and span, and then
        with each in turn shorter than the others.
        """
        starts = [
            tuple(parameter.start(fraction, extent) for parameter in self._free)
            for extent in (self.extent, None)
            for fraction in np.linspace(0, 1, count)
        ]
        per_axis = [one for one in self._free if one.extent not in (None, self.extent)]
        starts += [
            tuple(one.start(short if one is shortest else long) for one in self._free)
            for shortest in per_axis
            for short, long in _SHORT_AND_LONG
        ]
        return [np.clip(start, *self.bounds) for start in dict.fromkeys(starts)]

    @property
    def may_turn(self) -> bool:
        """Whether an angle is free."""
        return any(parameter.role == "angle" for parameter in self._free)

    def along(self, streak: Streak, theta: Array) -> Array:
        """Return `theta` with the free angle and its lengths set to those of `streak`."""
        values = {"angle": streak.angle, "along": np.log(streak.length)}
        values["across"] = np.log(streak.width)
        # Of several such kernels in a sum, the last is the one for the shorter scale.
        positions = {one.role: index for index, one in enumerate(self._free) if one.role}
        turned = theta.copy()
        for role, index in positions.items():
            turned[index] = np.clip(values[role], *self.bounds[:, index])
        return turned

    def rescaled(self, theta: Array, log_factor: float) -> Array:
        """Return `theta` with every free length multiplied by one factor."""
        rescaled = theta.copy()
        rescaled[self.length_positions] += log_factor
        return rescaled

    def has_finite_range(self, theta: Array) -> bool:
        """Tell whether the correlation ends, as the spherical one does, rather than fades."""
        ray = np.outer(self.extent.diameter * _RAY, np.ones(self._n_axes))
        values = self.evaluate(theta, CrossLags(ray, np.zeros((1, self._n_axes)))).ravel()
        last_values = np.trim_zeros(values, "b")[-2:]
        return bool(values[-1] == 0 and np.any(last_values > _FADED))

    def at(self, theta: Array) -> KernelForm:
        """Return the form with every parameter set."""
        return self._form.bind(iter(theta))

    def fitted(self, theta: Array) -> Any:
        """Return the kernel at `theta`, as the kind of object that the user gave."""
        return self.at(theta).kernel

    def evaluate(self, theta: Array, lags: Lags) -> Array:
        """Return the correlations."""
        return self.at(theta).evaluate(lags)

    def differentiate(self, theta: Array, lags: Lags) -> tuple[Array, list[Array]]:
        """Return the correlations and their derivative in each free parameter."""
        return self.at(theta).differentiate(lags)

    def on_bounds(self, theta: Array) -> list[str]:
        """Name the parameters that sit on a bound."""
        return [
            parameter.name
            for parameter, value in zip(self._free, theta, strict=False)
            if not parameter.low + _ON_BOUND <= value <= parameter.high - _ON_BOUND
        ]
