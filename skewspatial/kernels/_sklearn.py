"""The form of a kernel from `sklearn.gaussian_process`, used as a correlation function."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._numerics.lags import CrossLags, Lags
from .._numerics.points import Extent
from .._typing import Array
from ._form import DIFFERENCE_STEP, TYPICAL_LENGTH, KernelForm, Parameter, trial_lengths


def _correlation(kernel: Any, lags: Lags) -> Array:
    components = lags.components
    separations = components.reshape(len(components), -1).T
    origin = np.zeros((1, len(components)))
    values = kernel(separations, origin) / kernel(origin, origin)
    return values.reshape(components.shape[1:])


def _moved(kernel: Any, index: int, step: float) -> Any:
    theta = kernel.theta
    theta[index] += step
    return kernel.clone_with_theta(theta)


@dataclass(frozen=True)
class SklearnForm(KernelForm):
    """A stationary scikit-learn kernel divided by its variance.

    It keeps scikit-learn's convention: a hyperparameter is estimated unless its bounds are
    "fixed". `active` lists the positions in its `theta` that change the correlation, which an
    overall constant and white noise do not.
    """

    kernel: Any
    active: list[int]

    @classmethod
    def of(cls, kernel: Any, n_axes: int) -> Self:
        """Find the active hyperparameters, by moving each and looking at all distances."""
        if not kernel.is_stationary():
            raise ValueError(
                f"{kernel!r} is not stationary, so it is not a correlation function. "
                "Describe a trend with covariates instead."
            )
        ray = np.outer(np.logspace(-8, 8, 65), np.ones(n_axes))
        lags = CrossLags(ray, np.zeros((1, n_axes)))
        values = _correlation(kernel, lags)
        active = [
            index
            for index in range(kernel.n_dims)
            if not np.allclose(_correlation(_moved(kernel, index, 0.5), lags), values, atol=1e-12)
        ]
        return cls(kernel, active)

    @property
    def missing_values(self) -> list[str]:
        return []

    def check(self, n_axes: int) -> None:
        """Leave the checks to scikit-learn."""

    def free_parameters(self, points: Array, extent: Extent) -> list[Parameter]:
        entries = [
            (hyperparameter, element)
            for hyperparameter in self.kernel.hyperparameters
            if not hyperparameter.fixed
            for element in range(hyperparameter.n_elements)
        ]
        free = []
        for index in self.active:
            hyperparameter, element = entries[index]
            low, high = self.kernel.bounds[index]
            start = np.clip(self.kernel.theta[index], low, high)
            parameter = Parameter(hyperparameter.name, start, low, high)
            if hyperparameter.name.endswith("length_scale"):
                is_per_axis = hyperparameter.n_elements > 1
                axis_extent = extent.along(points[:, element]) if is_per_axis else extent
                parameter = _as_length(parameter, axis_extent)
            free.append(parameter)
        return free

    def bind(self, values: Iterator[float]) -> Self:
        theta = self.kernel.theta
        for index in self.active:
            theta[index] = next(values)
        return replace(self, kernel=self.kernel.clone_with_theta(theta))

    def evaluate(self, lags: Lags) -> Array:
        return _correlation(self.kernel, lags)

    def differentiate(self, lags: Lags) -> tuple[Array, list[Array]]:
        derivatives = []
        for index in self.active:
            above = _correlation(_moved(self.kernel, index, DIFFERENCE_STEP), lags)
            below = _correlation(_moved(self.kernel, index, -DIFFERENCE_STEP), lags)
            derivatives.append((above - below) / (2 * DIFFERENCE_STEP))
        return self.evaluate(lags), derivatives

    def stretch(self, n_axes: int) -> Array | None:
        for name, value in self.kernel.get_params().items():
            if name.endswith("length_scale") and np.size(value) == n_axes > 1:
                return np.diag(1 / np.ravel(value))
        return None


def _as_length(parameter: Parameter, extent: Extent) -> Parameter:
    """Keep the user's start, unless it lies where the sites give it no gradient."""
    parameter = replace(parameter, trials=trial_lengths(extent))
    if extent.spacing <= np.exp(parameter.centre) <= extent.diameter:
        return parameter
    centre = np.clip(np.log(TYPICAL_LENGTH * extent.diameter), parameter.low, parameter.high)
    return replace(parameter, centre=centre, extent=extent)
