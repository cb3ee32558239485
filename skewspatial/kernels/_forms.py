"""Finding the form of any kernel, and the form of a sum."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.special import expit
from sklearn.base import BaseEstimator
from sklearn.gaussian_process.kernels import Kernel as SklearnKernel

from .._inputs.checks import check_number
from .._numerics.lags import Lags
from .._numerics.points import Extent
from .._typing import Array
from ._form import KernelForm, Parameter
from ._sklearn import SklearnForm
from ._stationary import StationaryForm

# The parts of a sum must start apart, or the search cannot tell them from each other.
_STARTING_LENGTH_FACTORS = {"k1": 2.0, "k2": 0.25}
_WEIGHT_LOGIT = Parameter("weight", centre=0.0, low=-12.0, high=12.0, trials=(-2.0, 0.0, 2.0))


def form_of(kernel: Any, n_axes: int) -> KernelForm:
    """Return the form of a user's `kernel`, for points with `n_axes` columns."""
    if isinstance(kernel, SklearnKernel):
        return SklearnForm.of(kernel, n_axes)
    if isinstance(kernel, BaseEstimator) and hasattr(kernel, "correlation_and_slope"):
        return StationaryForm.of(kernel)
    if isinstance(kernel, BaseEstimator) and hasattr(kernel, "k1"):
        first = form_of(kernel.k1, n_axes)
        second = form_of(kernel.k2, n_axes)
        return SumForm(kernel, first, second, has_free_weight=kernel.weight is None)
    raise ValueError(
        "A kernel must be an instance from skewspatial.kernels, such as Matern(), or from "
        f"sklearn.gaussian_process.kernels; got {kernel!r}."
    )


@dataclass(frozen=True)
class SumForm(KernelForm):
    """The free parameters are those of each part, then the logit of the weight."""

    kernel: Any
    first: KernelForm
    second: KernelForm
    has_free_weight: bool

    @property
    def _parts(self) -> dict[str, KernelForm]:
        return {"k1": self.first, "k2": self.second}

    @property
    def missing_values(self) -> list[str]:
        names = [
            f"{prefix}__{name}"
            for prefix, part in self._parts.items()
            for name in part.missing_values
        ]
        return [*names, "weight"] if self.has_free_weight else names

    def check(self, n_axes: int) -> None:
        self.first.check(n_axes)
        self.second.check(n_axes)
        if not self.has_free_weight:
            check_number(self.kernel.weight, "weight", 0, 1)

    def free_parameters(self, points: Array, extent: Extent) -> list[Parameter]:
        free = []
        for prefix, part in self._parts.items():
            for parameter in part.free_parameters(points, extent):
                centre = parameter.centre
                if parameter.extent is not None:
                    centre += np.log(_STARTING_LENGTH_FACTORS[prefix])
                free.append(replace(parameter, name=f"{prefix}__{parameter.name}", centre=centre))
        return [*free, _WEIGHT_LOGIT] if self.has_free_weight else free

    def bind(self, values: Iterator[float]) -> Self:
        first = self.first.bind(values)
        second = self.second.bind(values)
        kernel = copy.copy(self.kernel)
        kernel.k1 = first.kernel
        kernel.k2 = second.kernel
        if self.has_free_weight:
            kernel.weight = float(expit(next(values)))
        return replace(self, kernel=kernel, first=first, second=second)

    def evaluate(self, lags: Lags) -> Array:
        weight = self.kernel.weight
        return weight * self.first.evaluate(lags) + (1 - weight) * self.second.evaluate(lags)

    def differentiate(self, lags: Lags) -> tuple[Array, list[Array]]:
        first, first_derivatives = self.first.differentiate(lags)
        second, second_derivatives = self.second.differentiate(lags)
        weight = self.kernel.weight
        derivatives = [weight * derivative for derivative in first_derivatives]
        derivatives += [(1 - weight) * derivative for derivative in second_derivatives]
        if self.has_free_weight:
            derivatives.append(weight * (1 - weight) * (first - second))
        return weight * first + (1 - weight) * second, derivatives

    def stretch(self, n_axes: int) -> Array | None:
        return self.second.stretch(n_axes)  # the shorter scale decides who is a neighbour
