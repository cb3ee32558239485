"""Kernels from `sklearn.gaussian_process`, used as correlation functions."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from .._core.geometry import Extent, Lags
from .._core.typing import Array
from ._base import _STEP, BaseKernel, Parameter


class SklearnKernel(BaseKernel):
    """A stationary scikit-learn kernel divided by its variance.

    It keeps scikit-learn's convention: a hyperparameter is estimated unless its bounds are
    "fixed". An overall constant and white noise have no effect, and are not counted.
    """

    def __init__(self, kernel: Any, n_axes: int) -> None:
        self.kernel = kernel
        self.n_axes = n_axes

    def _check_axes(self, n_axes: int) -> None:
        if not self.kernel.is_stationary():
            raise ValueError(
                f"{self.kernel!r} is not stationary, so it is not a correlation function. "
                "Describe a trend with covariates instead."
            )

    def _names(self) -> list[str]:
        free = [entry for entry in self.kernel.hyperparameters if not entry.fixed]
        return [entry.name for entry in free for _ in range(entry.n_elements)]

    def _active(self) -> list[int]:
        """Return the positions of the hyperparameters that change the correlation."""
        ray = np.outer(np.logspace(-8, 8, 65), np.ones(self.n_axes))
        probe = Lags(ray, 0 * ray[:1])
        value = self._evaluate(probe)
        return [
            index
            for index in range(self.kernel.n_dims)
            if not np.allclose(self._moved(index, 0.5)._evaluate(probe), value, atol=1e-12)
        ]

    def _moved(self, index: int, step: float) -> Self:
        theta = self.kernel.theta
        theta[index] += step
        return type(self)(self.kernel.clone_with_theta(theta), self.n_axes)

    def _free(self, extent: Extent, length: float) -> list[Parameter]:
        self.active_ = self._active()
        names, free = self._names(), []
        for index in self.active_:
            start, (low, high) = self.kernel.theta[index], self.kernel.bounds[index]
            # A length far outside the sites' range, such as the default 1, has no gradient.
            if names[index].endswith("length_scale") and not (
                extent.spacing <= np.exp(start) <= extent.diameter
            ):
                start = np.log(length)
            free.append(Parameter(names[index], np.clip(start, low, high), low, high))
        return free

    def _bind(self, theta: Iterator[float]) -> Self:
        values = self.kernel.theta
        for index in self.active_:
            values[index] = next(theta)
        return type(self)(self.kernel.clone_with_theta(values), self.n_axes)

    def _evaluate(self, lags: Lags) -> Array:
        components = lags.components
        offsets = components.reshape(len(components), -1).T
        origin = np.zeros((1, self.n_axes))
        values = self.kernel(offsets, origin) / self.kernel(origin, origin)
        return values.reshape(components.shape[1:])

    def _differentiate(self, template: Self, lags: Lags) -> tuple[Array, list[Array]]:
        gradient = [
            (self._moved(i, _STEP)._evaluate(lags) - self._moved(i, -_STEP)._evaluate(lags))
            / (2 * _STEP)
            for i in template.active_
        ]
        return self._evaluate(lags), gradient
