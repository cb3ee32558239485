"""A kernel's free parameters as one vector, for optimisers and samplers."""

from typing import Any

import numpy as np

from .._numerics.lags import Lags
from .._numerics.points import Extent
from .._typing import Array
from ._form import KernelForm
from ._forms import form_of

_ON_BOUND = 1e-3  # on the optimiser's scale


class KernelFamily:
    """The kernels that a user's `kernel` leaves open, with starts and bounds to suit `points`.

    Methods read the first `size` entries of a vector, so others may follow them.
    """

    def __init__(self, kernel: Any, points: Array, metric: str) -> None:
        self._form = form_of(kernel, points.shape[1])
        self._form.check(2 if metric == "lonlat" else points.shape[1])
        self.extent = Extent.of(points)
        self._free = self._form.free_parameters(points, self.extent)
        self.size = len(self._free)
        self.names = [parameter.name for parameter in self._free]
        self.centre = np.array([parameter.centre for parameter in self._free])
        self.trials = [parameter.trials for parameter in self._free]
        lows = [parameter.low for parameter in self._free]
        highs = [parameter.high for parameter in self._free]
        self.bounds = np.array([lows, highs])

    def starts(self, count: int = 5) -> list[Array]:
        """Return starting vectors whose lengths run from the spacing to the diameter.

        Lengths per axis start once all alike, and once from each axis's own spacing and span.
        """
        starts = [
            tuple(parameter.start(fraction, extent) for parameter in self._free)
            for extent in (self.extent, None)
            for fraction in np.linspace(0, 1, count)
        ]
        return [np.clip(start, *self.bounds) for start in dict.fromkeys(starts)]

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
