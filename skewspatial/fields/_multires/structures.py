"""The three kinds of correlation matrix: given, from a kernel, and unstructured."""

from typing import Any

import numpy as np

from ..._numerics import linalg
from ..._numerics.lags import CrossLags
from ..._numerics.scoring import box, climb
from ..._process.families import CorrelationFamily
from ..._typing import Array
from .correlation import CorrelationEstimate, CorrelationStructure, shrunk

_NUGGET_LOGIT_BOUNDS = (-18.0, 7.0)
_STARTING_NUGGET_LOGIT = -2.5  # a share of 8%, from which scoring moves freely either way
_PURE_NUGGET = 0.995  # a share beyond which the kernel has no say
_STARTING_SHRINKAGE = 1e-3  # keeps a sample correlation positive definite


class GivenCorrelation(CorrelationStructure):
    """A matrix without parameters, to which the user may add a nugget."""

    def __init__(self, matrix: Array, nugget: float = 0.0) -> None:
        self._matrix = shrunk(matrix, nugget)
        self._nugget = nugget
        self.bounds = box(-np.inf, np.inf, size=0)

    def start(self, sample: Array) -> Array:
        return np.empty(0)

    def matrix(self, theta: Array) -> Array:
        return self._matrix.copy()

    def describe(self, theta: Array) -> CorrelationEstimate:
        return CorrelationEstimate(nugget=self._nugget)


class ParametricCorrelation(CorrelationStructure):
    """A kernel and a nugget at some points; `theta` is that of their `CorrelationFamily`.

    The distances are not kept, because for all regions they would take much memory.
    """

    def __init__(self, kernel: Any, points: Array, metric: str, nugget: float | None) -> None:
        self._family = CorrelationFamily(kernel, points, metric, nugget, _NUGGET_LOGIT_BOUNDS)
        self._points = points
        self.bounds = self._family.bounds

    def start(self, sample: Array) -> Array:
        log_std = np.zeros(len(sample))
        starts = self._family.starts([_STARTING_NUGGET_LOGIT])
        return max(starts, key=lambda theta: self.objective(theta, log_std, sample))

    def restarts(self, theta: Array) -> list[Array]:
        """Return all starts, and `theta` with each parameter in turn moved over its range."""
        starts = self._family.starts()
        for index, trials in enumerate(self._family.trials):
            for trial in trials:
                start = theta.copy()
                start[index] = np.clip(trial, *self.bounds[:, index])
                starts.append(start)
        return starts

    def has_unresolved_axis(self, theta: Array) -> bool:
        """Tell whether one of several lengths is below the sites' spacing along its axis."""
        kernels = self._family.kernels
        positions = kernels.length_positions
        return len(positions) > 1 and any(theta[k] < min(kernels.trials[k]) for k in positions)

    def kernel_information(self, theta: Array) -> Array:
        """Return what one row says about each of the kernel's parameters, with the others held."""
        n_free = self._family.kernels.size
        if n_free == 0:
            return np.empty(0)
        any_moments = np.eye(len(self._points))  # the information does not depend on them
        _, _, information = self.unscaled_terms(theta, any_moments)
        return information.diagonal()[:n_free]

    def matrix(self, theta: Array) -> Array:
        return self._family.at(theta).matrix(CrossLags(self._points))

    def differentiate(self, theta: Array) -> tuple[Array, list[Array]]:
        return self._family.at(theta).differentiate_matrix(CrossLags(self._points))

    def describe(self, theta: Array) -> CorrelationEstimate:
        nugget = self._family.nugget_share(theta)
        on_bounds = self._family.kernels.on_bounds(theta)
        if self._family.has_free_share and nugget > _PURE_NUGGET:
            on_bounds.append("nugget")
        return CorrelationEstimate(self._family.kernels.fitted(theta), nugget, on_bounds)


class UnstructuredCorrelation(CorrelationStructure):
    """Any correlation matrix; `theta` holds its Cholesky factor, with the diagonal in logarithms.

    The factor's rows are normalised, so momentum may move `theta` anywhere.
    """

    allows_sign_changes = True

    def __init__(self, size: int) -> None:
        self._size = size
        self.bounds = box(-np.inf, np.inf, size * (size + 1) // 2)

    @property
    def n_parameters(self) -> int:
        return self._size * (self._size - 1) // 2

    def _below_diagonal(self) -> Array:
        return np.tri(self._size, k=-1, dtype=bool)

    def _pack(self, covariance: Array) -> Array:
        factor = linalg.cholesky(covariance) / np.sqrt(covariance.diagonal())[:, None]
        return np.append(np.log(factor.diagonal()), factor[self._below_diagonal()])

    def start(self, sample: Array) -> Array:
        return self._pack(shrunk(sample, _STARTING_SHRINKAGE))

    def factor(self, theta: Array) -> Array:
        factor = np.diag(np.exp(theta[: self._size]))
        factor[self._below_diagonal()] = theta[self._size :]
        return factor / np.sqrt(np.einsum("ij,ij->i", factor, factor))[:, None]

    def matrix(self, theta: Array) -> Array:
        factor = self.factor(theta)
        return factor @ factor.T

    def describe(self, theta: Array) -> CorrelationEstimate:
        return CorrelationEstimate()

    def update(
        self, theta: Array, log_std: Array, moments: Array, least_log_std: Any = -np.inf
    ) -> tuple[Array, Array]:
        return self._pack(moments), np.log(moments.diagonal()) / 2

    def update_unscaled(self, theta: Array, moments: Array) -> Array:
        # The natural gradient, with Lagrange multipliers that keep the diagonal at one.
        matrix = self.matrix(theta)
        multipliers, *_ = np.linalg.lstsq(matrix * matrix, moments.diagonal() - 1)
        change = moments - matrix - (matrix * multipliers) @ matrix
        log_std = np.zeros(self._size)

        def objective(length: Array) -> float:
            return self.objective(self._pack(matrix + length * change), log_std, moments)

        (length,) = climb(
            objective,
            theta=np.zeros(1),
            value=self.objective(theta, log_std, moments),
            direction=np.ones(1),
            bounds=box(-np.inf, np.inf),
        )
        return self._pack(matrix + length * change) if length else theta
