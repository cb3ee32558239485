"""The Kalman filter and smoother, in information form.

States ``x_t = G x_(t−1) + η_t`` have a block-tridiagonal precision. The data add a matrix `J[t]`
to its diagonal and pull on each of several vectors through `h[t]`, one row per vector. Time zero
is the initial state.
"""

import numpy as np

from .._runtime.compile import compiled
from .._typing import Array
from . import linalg

_SMALL = 8  # up to this many states, a call of BLAS costs more than the arithmetic


@compiled
def _add_product(target: Array, first: Array, second: Array) -> None:
    """Add ``first @ second.T`` to `target`."""
    if first.shape[1] > _SMALL:
        product = np.dot(first, second.T)
        for i in range(len(first)):
            for j in range(len(second)):
                target[i, j] += product[i, j]
        return
    for i in range(len(first)):
        for j in range(len(second)):
            total = 0.0
            for k in range(first.shape[1]):
                total += first[i, k] * second[j, k]
            target[i, j] += total


@compiled
def _invert(block: Array) -> float:
    """Invert in place; return the log-determinant, or NaN unless positive definite."""
    log_det, size = 0.0, len(block)
    if size > _SMALL:
        if not linalg.factor_in_place(block):
            return np.nan
        for i in range(size):
            log_det += 2.0 * np.log(block[i, i])
        linalg.invert_in_place(block)
        return log_det
    for k in range(size):  # Gauss-Jordan elimination
        pivot, block[k, k] = block[k, k], 1.0
        if not pivot > 0.0:
            return np.nan
        log_det += np.log(pivot)
        for j in range(size):
            block[k, j] /= pivot
        for i in range(size):
            if i != k:
                share, block[i, k] = block[i, k], 0.0
                for j in range(size):
                    block[i, j] -= share * block[k, j]
    return log_det


@compiled
def _eliminate(blocks: Array, link: Array, gains: Array) -> float:
    """Overwrite the diagonal blocks with inverse Schur complements; return the log-determinant."""
    log_det, carried = _invert(blocks[0]), np.empty_like(link)
    for t in range(len(gains)):
        _add_product(gains[t], blocks[t], link)
        for i in range(len(link)):
            for j in range(len(link)):
                carried[i, j] = -gains[t, j, i]
        _add_product(blocks[t + 1], carried, link)
        log_det += _invert(blocks[t + 1])
    return log_det


@compiled
def _sweep(values: Array, matrices: Array, forward: bool) -> None:
    """Add each time's vectors, times a matrix, to those of the next or the previous time."""
    for step in range(len(matrices)):
        t = step if forward else len(matrices) - 1 - step
        _add_product(values[t + forward], values[t + 1 - forward], matrices[t])


@compiled
def _multiply(values: Array, matrices: Array) -> Array:
    result = np.zeros(values.shape)
    for t in range(len(values)):
        _add_product(result[t], values[t], matrices[t])
    return result


@compiled
def _smooth_covariances(covariances: Array, gains: Array) -> None:
    for t in range(len(gains) - 1, -1, -1):
        lagged = np.zeros(gains[t].shape)
        _add_product(lagged, gains[t], covariances[t + 1])
        _add_product(covariances[t], lagged, gains[t])


class Smoother:
    """The states' posterior; `log_det` is the data's share of the observations' log-determinant."""

    def __init__(self, J: Array, transition: Array, innovation: Array, initial: Array) -> None:
        factors = linalg.cholesky(innovation), linalg.cholesky(initial)
        self.step_precision, self.initial_precision = map(linalg.inverse, factors)
        link = self.step_precision @ transition
        self.ahead = transition.T @ link
        self.inverses = np.concatenate([self.initial_precision[None], J + self.step_precision])
        self.inverses = np.ascontiguousarray(self.inverses)
        self.inverses[:-1] += self.ahead
        self.gains = np.zeros(J.shape)
        self.log_det = _eliminate(self.inverses, link, self.gains)
        if np.isnan(self.log_det):
            raise np.linalg.LinAlgError("The states' precision is not positive definite.")
        step, start = map(linalg.log_determinant, factors)
        self.log_det += len(J) * step + start

    def _forward(self, h: Array, initial: Array | None) -> Array:
        first = np.zeros(h.shape[1:]) if initial is None else initial @ self.initial_precision
        pulls = np.ascontiguousarray(np.concatenate([first[None], h]))
        _sweep(pulls, np.ascontiguousarray(self.gains.transpose(0, 2, 1)), True)
        return pulls

    def means(self, h: Array, initial: Array | None = None) -> Array:
        """Return the smoothed means, given each vector's prior mean of the initial state."""
        states = _multiply(self._forward(h, initial), self.inverses)
        _sweep(states, self.gains, False)
        return states

    def explained(self, h: Array) -> Array:
        """Return what the states take from the vectors' inner products."""
        pulls = self._forward(h, None)
        return np.tensordot(pulls, _multiply(pulls, self.inverses), ([0, 2], [0, 2]))

    def draw(self, h: Array, rng: np.random.Generator) -> Array:
        """Filter forwards and sample backwards."""
        states = _multiply(self._forward(h, None), self.inverses)
        states += _multiply(rng.standard_normal(states.shape), np.linalg.cholesky(self.inverses))
        _sweep(states, self.gains, False)
        return states

    def covariances(self) -> Array:
        """Return the smoothed covariances; at lag one, ``gains[t] @ covariances[t + 1]``."""
        covariances = self.inverses.copy()
        _smooth_covariances(covariances, self.gains)
        return covariances

    def filtered(self, h: Array, initial: Array) -> tuple[Array, Array]:
        """Return the means and covariances given the data up to each time."""
        precisions = np.linalg.inv(self.inverses)
        precisions[:-1] -= self.ahead
        covariances = np.linalg.inv(precisions)
        return self._forward(h, initial) @ covariances, covariances
