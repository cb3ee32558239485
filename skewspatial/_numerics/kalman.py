"""The Kalman filter and smoother, in information form.

States ``x_t = G x_(t−1) + η_t``, with innovations of covariance W, have a block-tridiagonal
precision whose blocks below the diagonal are ``−W⁻¹ G``. Data ``y_t = Z x_t + ε_t``, with noise of
covariance V, add the information matrix ``Z' V⁻¹ Z`` to a diagonal block, and the information
vector ``Z' V⁻¹ y_t`` to the right-hand side. Filtering is block elimination forwards in time, and
smoothing is the substitution backwards.

Several series with the same gaps share one elimination, so vectors have the axes time, series and
state. The data start at time one, and results at time zero, which is the initial state.
"""

import numpy as np

from .._runtime.compile import compiled
from .._typing import Array
from . import linalg

_FEW_STATES = 8  # up to this many, a call of BLAS costs more than the arithmetic


@compiled
def _invert(block: Array) -> float:
    """Invert in place; return the log-determinant, or NaN unless positive definite."""
    size = len(block)
    log_det = 0.0
    if size > _FEW_STATES:
        if not linalg.factor_in_place(block):
            return np.nan
        for i in range(size):
            log_det += 2.0 * np.log(block[i, i])
        linalg.invert_in_place(block)
        return log_det

    # Gauss-Jordan elimination. Each cleared column makes room for a column of the inverse.
    for k in range(size):
        pivot = block[k, k]
        block[k, k] = 1.0
        if not pivot > 0.0:
            return np.nan
        log_det += np.log(pivot)
        for j in range(size):
            block[k, j] /= pivot
        for i in range(size):
            if i != k:
                multiplier = block[i, k]
                block[i, k] = 0.0
                for j in range(size):
                    block[i, j] -= multiplier * block[k, j]
    return log_det


@compiled
def _eliminate(diagonal: Array, coupling: Array, gains: Array) -> float:
    """Eliminate the times in turn; return the log-determinant of the whole precision.

    `coupling` is ``W⁻¹ G``. The `diagonal` blocks become their inverse Schur complements, and
    `gains`, which must be zero, become the smoother's gains.
    """
    n_states = len(coupling)
    transposed_gain = np.empty((n_states, n_states))
    log_det = _invert(diagonal[0])
    for t in range(len(gains)):
        linalg.add_product(gains[t], 1.0, diagonal[t], coupling)
        for i in range(n_states):
            for j in range(n_states):
                transposed_gain[i, j] = gains[t, j, i]
        linalg.add_product(diagonal[t + 1], -1.0, transposed_gain, coupling)
        log_det += _invert(diagonal[t + 1])
    return log_det


@compiled
def _substitute(vectors: Array, matrices: Array, forwards: bool) -> None:
    """Add each time's vectors, times a matrix, to those of the next or the previous time."""
    n_steps = len(matrices)
    for step in range(n_steps):
        t = step if forwards else n_steps - 1 - step
        source = t if forwards else t + 1
        target = t + 1 if forwards else t
        linalg.add_product(vectors[target], 1.0, vectors[source], matrices[t])


@compiled
def _multiply(vectors: Array, matrices: Array) -> Array:
    """Return each time's vectors times that time's matrix."""
    result = np.zeros(vectors.shape)
    for t in range(len(vectors)):
        linalg.add_product(result[t], 1.0, vectors[t], matrices[t])
    return result


@compiled
def _smooth_covariances(covariances: Array, gains: Array) -> None:
    """Turn covariances given the next state into those given only the data, in place."""
    for t in range(len(gains) - 1, -1, -1):
        lag_one = np.zeros(gains[t].shape)
        linalg.add_product(lag_one, 1.0, gains[t], covariances[t + 1])
        linalg.add_product(covariances[t], 1.0, lag_one, gains[t])


class Smoother:
    """The states' posterior, given each time's information matrix.

    `transition` is G, `innovation` is W, and `initial` is the covariance of the initial state.

    Attributes
    ----------
    step_precision, initial_precision
        The inverses of `innovation` and `initial`.
    gains
        The regression of each state on the next, given the data up to its own time.
    log_det
        What the states add to the log-determinant of the observations' covariance.
    """

    def __init__(
        self, information: Array, transition: Array, innovation: Array, initial: Array
    ) -> None:
        step_factor = linalg.cholesky(innovation)
        initial_factor = linalg.cholesky(initial)
        self.step_precision = linalg.inverse(step_factor)
        self.initial_precision = linalg.inverse(initial_factor)
        coupling = self.step_precision @ transition
        self._information_from_next = transition.T @ coupling

        diagonal = np.concatenate([self.initial_precision[None], information + self.step_precision])
        diagonal = np.ascontiguousarray(diagonal)
        diagonal[:-1] += self._information_from_next
        self.gains = np.zeros(information.shape)
        posterior_log_det = _eliminate(diagonal, coupling, self.gains)
        if np.isnan(posterior_log_det):
            raise np.linalg.LinAlgError("The states' precision is not positive definite.")
        self._covariances_given_next = diagonal

        prior_log_det = len(information) * linalg.log_determinant(step_factor)
        prior_log_det += linalg.log_determinant(initial_factor)
        self.log_det = posterior_log_det + prior_log_det

    def _filter(self, vectors: Array, initial: Array | None) -> Array:
        """Return the information vectors given the data up to each time."""
        if initial is None:
            at_start = np.zeros(vectors.shape[1:])
        else:
            at_start = initial @ self.initial_precision
        filtered = np.ascontiguousarray(np.concatenate([at_start[None], vectors]))
        transposed_gains = np.ascontiguousarray(self.gains.transpose(0, 2, 1))
        _substitute(filtered, transposed_gains, forwards=True)
        return filtered

    def means(self, vectors: Array, initial: Array | None = None) -> Array:
        """Return the smoothed means, from information vectors and the initial state's means."""
        states = _multiply(self._filter(vectors, initial), self._covariances_given_next)
        _substitute(states, self.gains, forwards=False)
        return states

    def covariances(self) -> Array:
        """Return the smoothed covariances; at lag one, ``gains[t] @ covariances[t + 1]``."""
        covariances = self._covariances_given_next.copy()
        _smooth_covariances(covariances, self.gains)
        return covariances

    def filtered(self, vectors: Array, initial: Array) -> tuple[Array, Array]:
        """Return the means and covariances given the data up to each time."""
        precisions = np.linalg.inv(self._covariances_given_next)
        precisions[:-1] -= self._information_from_next
        covariances = np.linalg.inv(precisions)
        return self._filter(vectors, initial) @ covariances, covariances
