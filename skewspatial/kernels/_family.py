"""A kernel's free parameters as one vector, for optimisers."""

from typing import Any

import numpy as np
from sklearn.gaussian_process import kernels as sklearn_kernels

from .._core.geometry import Extent, Lags
from .._core.typing import Array
from ._base import BaseKernel, Sum
from ._sklearn import SklearnKernel


def _adopt(kernel: Any, n_dimensions: int) -> BaseKernel:
    if isinstance(kernel, sklearn_kernels.Kernel):
        return SklearnKernel(kernel, n_dimensions)
    if isinstance(kernel, Sum):
        return Sum(_adopt(kernel.k1, n_dimensions), _adopt(kernel.k2, n_dimensions), kernel.weight)
    if isinstance(kernel, BaseKernel):
        return kernel
    raise ValueError(
        "A kernel must be an instance from skewspatial.kernels, such as Matern(), or from "
        f"sklearn.gaussian_process.kernels; got {kernel!r}."
    )


class KernelFamily:
    """The kernels that a user's `kernel` leaves open, with starts and bounds to suit `points`."""

    def __init__(self, kernel: Any, points: Array, metric: str) -> None:
        self.template = _adopt(kernel, points.shape[1])
        self.template._check_axes(2 if metric == "lonlat" else points.shape[1])
        self.extent = Extent.of(points)
        free = self.template._free(self.extent, self.extent.diameter / 5)
        self.names = [parameter.name for parameter in free]
        self.bounds = np.array([[p.low for p in free], [p.high for p in free]])
        self.centre, self.size = np.array([p.start for p in free]), len(free)

    def starts(self, count: int = 5) -> list[Array]:
        """Return starting vectors whose lengths run from the spacing to the diameter."""
        lengths = np.geomspace(self.extent.spacing, self.extent.diameter, count)
        starts = [[p.start for p in self.template._free(self.extent, h)] for h in lengths]
        return [np.clip(start, *self.bounds) for start in dict.fromkeys(map(tuple, starts))]

    def at(self, theta: Array) -> BaseKernel:
        """Return the kernel with every parameter fixed."""
        return self.template._bind(iter(theta))

    def fitted(self, theta: Array) -> Any:
        """Return the fixed kernel as the kind of object that the user gave."""
        kernel = self.at(theta)
        return kernel.kernel if isinstance(kernel, SklearnKernel) else kernel

    def evaluate(self, theta: Array, lags: Lags) -> Array:
        """Return the correlations."""
        return self.at(theta)._evaluate(lags)

    def differentiate(self, theta: Array, lags: Lags) -> tuple[Array, list[Array]]:
        """Return the correlations and their derivative in each entry of `theta`."""
        return self.at(theta)._differentiate(self.template, lags)

    def on_bounds(self, theta: Array) -> list[str]:
        """Name the parameters that sit on a bound."""
        pressed = (theta < self.bounds[0] + 1e-3) | (theta > self.bounds[1] - 1e-3)
        return [name for name, flag in zip(self.names, pressed, strict=True) if flag]
