"""Correlation matrices with parameters, and their M-steps.

Every step raises ``-log|W R W|/2 - tr((W R W)⁻¹ S)/2`` for a second-moment matrix S, where R is
the correlation and the diagonal W is either free or the identity.
"""

from typing import Any

import numpy as np
from scipy.special import expit

from ..._numerics import linalg
from ..._numerics.lags import CrossLags
from ..._numerics.scoring import climb, scoring_direction
from ..._typing import Array
from ...kernels._family import KernelFamily

_JITTER = 1e-10  # lets very smooth kernels factorise without a nugget
_NUGGET_BOUNDS = [[-18.0], [7.0]]  # on the logit scale


def unbounded(size: int) -> Array:
    """Return bounds that never bind."""
    return np.repeat([[-np.inf], [np.inf]], size, axis=1)


def with_nugget(matrix: Array, nugget: float) -> Array:
    """Return ``(1 - nugget) matrix + nugget I``."""
    result = matrix * (1 - nugget)
    result.flat[:: len(result) + 1] = 1.0
    return result


class Correlation:
    """A given correlation matrix, and the base of those with parameters."""

    bounds = unbounded(0)

    def __init__(self, matrix: Array, nugget: float = 0.0) -> None:
        self._matrix, self._nugget = matrix, nugget

    @property
    def n_parameters(self) -> int:
        """The number of free parameters."""
        return self.bounds.shape[1]

    def start(self, sample: Array) -> Array:
        """Return parameters that suit a sample correlation matrix."""
        return np.empty(0)

    def matrix(self, theta: Array) -> Array:
        """Return the correlation matrix."""
        return with_nugget(self._matrix, self._nugget)

    def factor(self, theta: Array) -> Array:
        """Return its lower Cholesky factor."""
        return linalg.cholesky(self.matrix(theta), overwrite=True)

    def differentiate(self, theta: Array) -> tuple[Array, list[Array]]:
        """Return the matrix, and its derivatives in the parameters that scoring moves."""
        return self.matrix(theta), []

    def describe(self, theta: Array) -> tuple[Any, float, list[str]]:
        """Return the fitted kernel, the nugget, and the names of estimates on a bound."""
        return None, self._nugget, []

    def objective(self, theta: Array, log_scale: Array, moments: Array) -> float:
        """Return the quantity that the M-step raises."""
        factor, weight = self.factor(theta), np.exp(-log_scale)
        half_log_determinant = log_scale.sum() + linalg.log_determinant(factor) / 2
        product = linalg.inverse(factor, overwrite=True)
        product *= moments
        return float(-half_log_determinant - weight @ product @ weight / 2)

    def scoring_terms(
        self, theta: Array, log_scale: Array, moments: Array
    ) -> tuple[float, Array, Array, Array]:
        """Return the objective, its gradient and information in ``(log W, theta)``, and R⁻¹."""
        matrix, derivatives = self.differentiate(theta)
        factor, size = linalg.cholesky(matrix), len(matrix)
        precision, weight = linalg.inverse(factor), np.exp(-log_scale)
        ratio = (moments * np.outer(weight, weight)) @ precision
        value = -log_scale.sum() - (linalg.log_determinant(factor) + ratio.trace()) / 2
        gradient = np.empty(size + len(derivatives))
        information = np.empty((len(gradient), len(gradient)))
        gradient[:size] = ratio.diagonal() - 1
        information[:size, :size] = matrix * precision + np.eye(size)
        relative = [precision @ derivative for derivative in derivatives]
        for j, change in enumerate(relative, size):
            gradient[j] = (np.vdot(change, ratio) - change.trace()) / 2
            information[j, :size] = information[:size, j] = change.diagonal()
            information[j, size:] = [np.einsum("ij,ji", change, other) / 2 for other in relative]
        return float(value), gradient, information, precision

    def update(self, theta: Array, log_scale: Array, moments: Array) -> tuple[Array, Array]:
        """Return better parameters and ``log W``."""
        size = len(log_scale)
        value, gradient, information, _ = self.scoring_terms(theta, log_scale, moments)
        both, bounds = np.concatenate([log_scale, theta]), np.hstack([unbounded(size), self.bounds])
        direction = scoring_direction(both, gradient, information, bounds)
        both = climb(
            lambda x: self.objective(x[size:], x[:size], moments), both, value, direction, bounds
        )
        return both[size:], both[:size]

    def update_unscaled(self, theta: Array, moments: Array) -> Array:
        """Return better parameters when W is the identity."""
        zeros, size = np.zeros(len(moments)), len(moments)
        value, gradient, information, _ = self.scoring_terms(theta, zeros, moments)
        direction = scoring_direction(
            theta, gradient[size:], information[size:, size:], self.bounds
        )
        return climb(
            lambda x: self.objective(x, zeros, moments), theta, value, direction, self.bounds
        )


class KernelCorrelation(Correlation):
    """A kernel at some points, mixed with a nugget; a free nugget is the last parameter."""

    def __init__(self, kernel: Any, points: Array, metric: str, nugget: float | None) -> None:
        self._family, self._points = KernelFamily(kernel, points, metric), points
        self._nugget, self._free_nugget = nugget or 0.0, nugget is None
        extra = _NUGGET_BOUNDS if self._free_nugget else unbounded(0)
        self.bounds = np.hstack([self._family.bounds, extra])

    def _share(self, theta: Array) -> float:
        return float(expit(theta[-1])) if self._free_nugget else self._nugget

    def start(self, sample: Array) -> Array:
        starts = [np.append(start, [-2.5] * self._free_nugget) for start in self._family.starts()]
        zeros = np.zeros(len(sample))
        return max(starts, key=lambda theta: self.objective(theta, zeros, sample))

    def matrix(self, theta: Array) -> Array:
        values = self._family.evaluate(theta, CrossLags(self._points))
        return with_nugget(values, max(self._share(theta), _JITTER))

    def differentiate(self, theta: Array) -> tuple[Array, list[Array]]:
        values, derivatives = self._family.differentiate(theta, CrossLags(self._points))
        share = self._share(theta)
        matrix = with_nugget(values, max(share, _JITTER))
        derivatives = [(1 - share) * derivative for derivative in derivatives]
        if self._free_nugget:
            derivatives.append(share * (np.eye(len(matrix)) - matrix))
        return matrix, derivatives

    def describe(self, theta: Array) -> tuple[Any, float, list[str]]:
        own, share = theta[: self._family.size], self._share(theta)
        flat = ["nugget"] if self._free_nugget and share > 0.995 else []
        return self._family.fitted(own), share, self._family.on_bounds(own) + flat


class UnstructuredCorrelation(Correlation):
    """Any correlation matrix, held as its Cholesky factor with the diagonal in logarithms."""

    def __init__(self, size: int) -> None:
        self._size, self._nugget = size, 0.0
        self.bounds = unbounded(size * (size + 1) // 2)

    @property
    def n_parameters(self) -> int:
        return self._size * (self._size - 1) // 2

    def _pack(self, moments: Array) -> Array:
        factor = linalg.cholesky(moments) / np.sqrt(moments.diagonal())[:, None]
        return np.append(np.log(factor.diagonal()), factor[np.tri(self._size, k=-1, dtype=bool)])

    def start(self, sample: Array) -> Array:
        return self._pack(with_nugget(sample, 1e-3))

    def factor(self, theta: Array) -> Array:
        factor = np.diag(np.exp(theta[: self._size]))
        factor[np.tri(self._size, k=-1, dtype=bool)] = theta[self._size :]
        return factor / np.sqrt(np.einsum("ij,ij->i", factor, factor))[:, None]

    def matrix(self, theta: Array) -> Array:
        factor = self.factor(theta)
        return factor @ factor.T

    def update(self, theta: Array, log_scale: Array, moments: Array) -> tuple[Array, Array]:
        return self._pack(moments), np.log(moments.diagonal()) / 2

    def update_unscaled(self, theta: Array, moments: Array) -> Array:
        # The natural gradient, projected so that the diagonal stays one.
        matrix, zeros = self.matrix(theta), np.zeros(self._size)
        multipliers = np.linalg.lstsq(matrix * matrix, moments.diagonal() - 1)[0]
        change = moments - matrix - (matrix * multipliers) @ matrix
        (length,) = climb(
            lambda x: self.objective(self._pack(matrix + x * change), zeros, moments),
            np.zeros(1),
            self.objective(theta, zeros, moments),
            np.ones(1),
            unbounded(1),
        )
        return self._pack(matrix + length * change) if length else theta
