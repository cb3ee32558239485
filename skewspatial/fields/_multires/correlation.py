"""The correlation matrices Ψ and Σ, with their parameters and their M-steps.

Every step raises ``−log|W R W|/2 − tr((W R W)⁻¹ S)/2`` for a matrix S of second moments, where R
is the correlation and W a diagonal matrix of standard deviations, either free or the identity.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._numerics import linalg
from ..._numerics.scoring import box, climb_to_top, scoring_direction
from ..._typing import Array

# One step of scoring mostly completes an M-step. Far from the maximum, and most of all for a smooth
# field, it takes several; else the next E-step would blame the latent variables for the misfit.
_MOST_SCORING_STEPS = 6
_NEGLIGIBLE_SLOPE = 0.01  # along a step, per row; twice its gain


def shrunk(correlation: Array, share: float) -> Array:
    """Move a correlation matrix this share of the way to the identity."""
    result = correlation * (1 - share)
    np.fill_diagonal(result, 1.0)
    return result


def correlation_of(covariance: Array) -> Array:
    """Scale a covariance matrix to a unit diagonal."""
    std = np.sqrt(covariance.diagonal())
    return covariance / np.outer(std, std)


@dataclass
class CorrelationEstimate:
    """A correlation in the user's terms, and the names of its estimates that are on a bound."""

    kernel: Any = None
    nugget: float = 0.0
    on_bounds: list[str] = field(default_factory=list)


class ScoringTerms(NamedTuple):
    """The M-step's objective, its gradient and information in ``(log W, theta)``, and R⁻¹."""

    value: float
    gradient: Array
    information: Array
    precision: Array


class CorrelationStructure(ABC):
    """Correlation matrices, indexed by a vector `theta` in the box `bounds`."""

    bounds: Array
    # Whether negating one variable gives another matrix of the same structure.
    allows_sign_changes = False

    @property
    def n_parameters(self) -> int:
        """The number of free parameters."""
        return self.bounds.shape[1]

    @abstractmethod
    def start(self, sample: Array) -> Array:
        """Return parameters that suit a sample correlation matrix."""

    @abstractmethod
    def matrix(self, theta: Array) -> Array:
        """Return a new correlation matrix."""

    @abstractmethod
    def describe(self, theta: Array) -> CorrelationEstimate:
        """Return the kernel and the nugget."""

    def factor(self, theta: Array) -> Array:
        """Return the matrix's lower Cholesky factor."""
        return linalg.cholesky(self.matrix(theta), overwrite=True)

    def differentiate(self, theta: Array) -> tuple[Array, list[Array]]:
        """Return the matrix, and its derivatives in the parameters that scoring moves."""
        return self.matrix(theta), []

    def objective(self, theta: Array, log_std: Array, moments: Array) -> float:
        """Return the quantity that the M-step raises; `log_std` is the diagonal of log W."""
        factor = self.factor(theta)
        half_log_determinant = log_std.sum() + linalg.log_determinant(factor) / 2
        product = linalg.inverse(factor, overwrite=True)
        product *= moments
        inverse_std = np.exp(-log_std)
        return float(-half_log_determinant - inverse_std @ product @ inverse_std / 2)

    def scoring_terms(self, theta: Array, log_std: Array, moments: Array) -> ScoringTerms:
        """Return what a step of Fisher scoring needs."""
        matrix, derivatives = self.differentiate(theta)
        factor = linalg.cholesky(matrix)
        precision = linalg.inverse(factor)
        inverse_std = np.exp(-log_std)
        ratio = (moments * np.outer(inverse_std, inverse_std)) @ precision  # I at a perfect fit
        value = -log_std.sum() - (linalg.log_determinant(factor) + ratio.trace()) / 2

        size = len(matrix)
        gradient = np.empty(size + len(derivatives))
        information = np.empty((len(gradient), len(gradient)))
        gradient[:size] = ratio.diagonal() - 1
        information[:size, :size] = matrix * precision + np.eye(size)
        changes = [precision @ derivative for derivative in derivatives]
        for j, change in enumerate(changes, start=size):
            gradient[j] = (np.vdot(change, ratio) - change.trace()) / 2
            information[j, :size] = change.diagonal()
            information[:size, j] = change.diagonal()
            information[j, size:] = [np.einsum("ij,ji", change, other) / 2 for other in changes]
        return ScoringTerms(float(value), gradient, information, precision)

    def update(
        self, theta: Array, log_std: Array, moments: Array, least_log_std: Any = -np.inf
    ) -> tuple[Array, Array]:
        """Return a better `theta` and `log_std`; scoring keeps the latter above its least."""
        size = len(log_std)

        def objective(both: Array) -> float:
            return self.objective(theta=both[size:], log_std=both[:size], moments=moments)

        both = np.concatenate([np.maximum(log_std, least_log_std), theta])
        bounds = np.hstack([box(-np.inf, np.inf, size), self.bounds])
        bounds[0, :size] = least_log_std
        for _ in range(_MOST_SCORING_STEPS):
            terms = self.scoring_terms(both[size:], both[:size], moments)
            gradient = terms.gradient
            direction = scoring_direction(both, gradient, terms.information, bounds)
            start = both
            both = climb_to_top(
                objective, start, terms.value, gradient=gradient, direction=direction, bounds=bounds
            )
            if gradient @ (both - start) < _NEGLIGIBLE_SLOPE:
                break
        return both[size:], both[:size]

    def unscaled_terms(self, theta: Array, moments: Array) -> tuple[float, Array, Array]:
        """Return the objective, and its gradient and information in `theta`, for W = I."""
        size = len(moments)
        terms = self.scoring_terms(theta, np.zeros(size), moments)
        return terms.value, terms.gradient[size:], terms.information[size:, size:]

    def update_unscaled(self, theta: Array, moments: Array) -> Array:
        """Return a better `theta` for W = I."""
        objective = partial(self.objective, log_std=np.zeros(len(moments)), moments=moments)
        value, gradient, information = self.unscaled_terms(theta, moments)
        direction = scoring_direction(theta, gradient, information, self.bounds)
        return climb_to_top(
            objective, theta, value, gradient=gradient, direction=direction, bounds=self.bounds
        )
