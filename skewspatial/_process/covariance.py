"""What the solvers need from a covariance, and the usual one: a kernel plus a nugget."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from .._numerics.lags import CrossLags, Lags
from .._typing import Array
from ..kernels._form import KernelForm


class RowNoise(NamedTuple):
    """Further noise in each of a solver's own points, such as a known error.

    Its `derivatives` are in parameters of its own, which follow those of the covariance. By
    default it has none.
    """

    variances: Array
    derivatives: Array = np.empty(0)


class Covariance(ABC):
    """The covariance of a latent field plus independent noise, up to a common factor.

    A point may have columns beyond its place, such as a time, a variable's number or a known
    error. `coordinates` have those columns as their first axis. A variance that is the same
    everywhere may be returned as one number.
    """

    @abstractmethod
    def between(self, lags: Lags) -> Array:
        """Return a new array with the field's covariances, which distinct observations share."""

    @abstractmethod
    def variance(self, coordinates: Array) -> Array | float:
        """Return the variance of an observation, noise included."""

    @abstractmethod
    def noise(self, coordinates: Array) -> Array | float:
        """Return the variance of the noise alone."""

    def differentiate(self, lags: Lags) -> tuple[Array, list[Array]]:
        """Return `between`, and new arrays with its derivative in each free parameter."""
        return self.between(lags), []

    def differentiate_variance(self, coordinates: Array) -> list[Array | float] | None:
        """Return the derivatives of `variance`; None if it does not depend on the parameters."""
        return None

    def stretch(self, n_axes: int) -> Array | None:
        """Return M such that near points in ``points @ M`` are the most correlated, if needed."""
        return None

    @property
    def row_noise(self) -> RowNoise | None:
        """What a solver adds at its own points, and not at new ones; a field may override it."""
        return None

    def matrix(self, lags: CrossLags) -> Array:
        """Return the covariance matrix of one observation at each of some points."""
        matrix = self.between(lags)
        np.fill_diagonal(matrix, self.variance(lags.first.T))
        return matrix

    def differentiate_matrix(self, lags: CrossLags) -> tuple[Array, list[Array]]:
        """Return `matrix` and its derivatives."""
        matrix, derivatives = self.differentiate(lags)
        np.fill_diagonal(matrix, self.variance(lags.first.T))
        diagonals = self.differentiate_variance(lags.first.T) or [0.0] * len(derivatives)
        for derivative, diagonal in zip(derivatives, diagonals, strict=True):
            np.fill_diagonal(derivative, diagonal)
        return matrix, derivatives


@dataclass(frozen=True)
class KernelWithNugget(Covariance):
    """The correlation ``(1 − nugget_share) · kernel + nugget_share · I``.

    Its free parameters are the form's, then the logit of the share if that is free.
    """

    form: KernelForm
    nugget_share: float
    has_free_share: bool = False
    row_noise: RowNoise | None = None

    def between(self, lags: Lags) -> Array:
        return self.form.evaluate(lags) * (1 - self.nugget_share)

    def variance(self, coordinates: Array) -> float:
        return 1.0

    def noise(self, coordinates: Array) -> float:
        return self.nugget_share

    def differentiate(self, lags: Lags) -> tuple[Array, list[Array]]:
        kernel_values, kernel_derivatives = self.form.differentiate(lags)
        field_share = 1 - self.nugget_share
        values = field_share * kernel_values
        derivatives = [field_share * derivative for derivative in kernel_derivatives]
        if self.has_free_share:
            derivatives.append(-self.nugget_share * values)
        return values, derivatives

    def stretch(self, n_axes: int) -> Array | None:
        return self.form.stretch(n_axes)

    def with_row_noise(self, rows: RowNoise) -> Self:
        """Return the correlation with further noise at the observed points."""
        return replace(self, row_noise=rows)
