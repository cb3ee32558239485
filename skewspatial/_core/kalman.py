"""The Kalman filter and smoother, in information form.

States ``x_t = G x_(t−1) + η_t`` have a block-tridiagonal precision. The data add a matrix `J[t]`
to its diagonal and pull on each of several vectors through `h[t]`, one row per vector. Time zero
is the initial state.
"""

import numpy as np

from . import linalg
from .compile import compiled
from .typing import Array


@compiled
def _eliminate(blocks: Array, link: Array) -> float:
    """Overwrite the diagonal blocks with inverse Schur complements; return the log-determinant."""
    log_det, size = 0.0, len(link)
    for t in range(len(blocks)):
        block = blocks[t]
        if t:
            carried = np.dot(np.dot(link, blocks[t - 1]), link.T)
            for i in range(size):
                for j in range(size):
                    block[i, j] -= carried[i, j]
        if not linalg.factor_in_place(block):
            return np.nan
        for i in range(size):
            log_det += 2.0 * np.log(block[i, i])
        linalg.invert_in_place(block)
    return log_det


@compiled
def _sweep(values: Array, gains: Array, forward: bool) -> None:
    for step in range(len(gains)):
        t = step if forward else len(gains) - 1 - step
        change = np.dot(values[t], gains[t]) if forward else np.dot(values[t + 1], gains[t].T)
        target = values[t + forward]
        for k in range(target.shape[0]):
            for i in range(target.shape[1]):
                target[k, i] += change[k, i]


@compiled
def _smooth_covariances(covariances: Array, gains: Array) -> None:
    for t in range(len(gains) - 1, -1, -1):
        change = np.dot(np.dot(gains[t], covariances[t + 1]), gains[t].T)
        for i in range(len(change)):
            for j in range(len(change)):
                covariances[t, i, j] += change[i, j]


class Smoother:
    """The states' posterior; `log_det` is the data's share of the observations' log-determinant."""

    def __init__(self, J: Array, transition: Array, innovation: Array, initial: Array) -> None:
        factors = linalg.cholesky(innovation), linalg.cholesky(initial)
        self.step_precision, self.initial_precision = map(linalg.inverse, factors)
        link = self.step_precision @ transition
        self.ahead = transition.T @ link
        self.inverses = np.concatenate([self.initial_precision[None], J + self.step_precision])
        self.inverses[:-1] += self.ahead
        self.log_det = _eliminate(self.inverses, link)
        if np.isnan(self.log_det):
            raise np.linalg.LinAlgError("The states' precision is not positive definite.")
        self.log_det += len(J) * linalg.log_determinant(factors[0]) + linalg.log_determinant(
            factors[1]
        )
        self.gains = self.inverses[:-1] @ link.T

    def _forward(self, h: Array, initial: Array) -> Array:
        pulls = np.concatenate([(initial @ self.initial_precision)[None], h])
        _sweep(pulls, self.gains, True)
        return pulls

    def means(self, h: Array, initial: Array) -> Array:
        """Return the smoothed means, given each vector's prior mean of the initial state."""
        states = self._forward(h, initial) @ self.inverses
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
