"""A panel's covariance as a state-space system, through the Kalman smoother.

Equation numbers are those of Fassò and Cameletti, *A General Spatio-Temporal Model for
Environmental Data*.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._numerics import linalg
from ..._numerics.gaps import fill_noisy
from ..._numerics.kalman import Smoother
from ..._numerics.scoring import MatrixScore
from ..._runtime.memory import check_memory
from ..._typing import Array
from .engine import PanelEngine, RowLinks

_WORKING_COPIES = 6  # of the vectors and the loadings, at the peak of an evaluation


@dataclass
class StateSystem:
    """``z_t = loadings · x_t + e_t`` and ``x_t = transition · x_(t−1) + η_t``: equations 5 and 6.

    `noise`, `innovation` and `initial` are the covariances of e, η and x_0.
    """

    loadings: Array
    noise: Array
    transition: Array
    innovation: Array
    initial: Array


@dataclass
class SmoothedProducts:
    """Sums over time of expected products, given the data: the E-step, equations 11 to 13."""

    noise: Array  # W
    earlier: Array  # T · S00
    lagged: Array  # T · S10
    later: Array  # T · S11
    initial: Array  # of x_0 about its prior mean

    def innovations(self, transition: Array) -> Array:
        """Return the expected products of the states' innovations."""
        mixed = transition @ self.lagged.T
        return self.later - mixed - mixed.T + transition @ self.earlier @ transition.T


@dataclass
class StateScores:
    """The score in each matrix of a `StateSystem` that has parameters."""

    noise: MatrixScore
    transition: MatrixScore
    innovation: MatrixScore
    initial: MatrixScore


def _as_rows(vectors: Array) -> Array:
    return vectors.reshape(-1, vectors.shape[-1])


class StateEngine(PanelEngine):
    """Collapses each time's values to the states' dimension, so the recursion is small.

    `initial_means` has each vector's prior mean of x_0, by default zero.
    """

    def __init__(
        self,
        system: StateSystem,
        missing: Array,
        vectors: Array,
        initial_means: Array | None,
        cell_noise: Array | None,
    ) -> None:
        n_steps, n_vectors, n_series = vectors.shape
        n_states = len(system.transition)
        check_memory(
            8.0 * n_steps * (n_vectors + n_states) * (_WORKING_COPIES * n_series + n_vectors),
            "This model",
            "Use fewer stations or times, or StateSpaceKriging without site_effects.",
        )
        if initial_means is None:
            initial_means = np.zeros((n_vectors, n_states))
        self.system = system
        self.missing = missing
        self.initial_means = initial_means
        self._cell_noise = cell_noise
        self._vectors = slice(n_vectors)
        self._loadings = slice(n_vectors, None)

        noise_log_det = self._weight_by_noise(vectors)
        products = self._weighted @ self._original.transpose(0, 2, 1)
        self.state_information = products[:, self._vectors, self._loadings]
        state_precisions = products[:, self._loadings, self._loadings]
        self.smoother = Smoother(
            state_precisions, system.transition, system.innovation, system.initial
        )
        self.states = self.smoother.means(self.state_information, initial_means)

        self.log_det = self.smoother.log_det + noise_log_det
        explained = np.tensordot(self.state_information, self.states[1:], ([0, 2], [0, 2]))
        initial_errors = initial_means - self.states[0]
        self.gram = products[:, self._vectors, self._vectors].sum(axis=0) - explained
        self.gram += initial_means @ self.smoother.initial_precision @ initial_errors.T

    def _weight_by_noise(self, vectors: Array) -> float:
        """Apply the noise's precision to the vectors and loadings; return its log-determinant.

        With the gaps filled by their conditional means, one matrix product serves all times.
        """
        factor = linalg.cholesky(self.system.noise)
        self.noise_precision = linalg.inverse(factor)
        is_empty = np.asarray(self.missing.all(axis=1))
        self.n_observed_steps = int(np.count_nonzero(~is_empty))
        loadings = np.tile(self.system.loadings.T, (len(vectors), 1, 1))
        filled = np.concatenate([vectors, loadings], axis=1)
        filled[is_empty] = 0.0
        gaps = self.missing & ~is_empty[:, None]
        # Filling a true gap leaves the products as they are, so only noise needs a copy.
        self._original = filled if self._cell_noise is None else filled.copy()
        self._filling = fill_noisy(self.noise_precision, gaps, self._cell_noise, filled)
        self._filled = filled
        self._weighted = (_as_rows(filled) @ self.noise_precision).reshape(filled.shape)
        return self._filling.log_det.sum() + self.n_observed_steps * linalg.log_determinant(factor)

    def smoothed_products(self, combinations: Array) -> SmoothedProducts:
        """Take the E-step, with the products of every row of `combinations` added up."""
        states = combinations @ self.states
        covariances = self.smoother.covariances()
        loadings = self._filled[:, self._loadings]
        errors = _as_rows(combinations @ self._filled[:, self._vectors] - states[1:] @ loadings)
        from_states = _as_rows(covariances[1:] @ loadings).T @ _as_rows(loadings)
        earlier = _as_rows(states[:-1])
        later = _as_rows(states[1:])
        lag_covariance = np.tensordot(covariances[1:], self.smoother.gains, ([0, 2], [0, 2]))
        initial_errors = states[0] - combinations @ self.initial_means
        return SmoothedProducts(
            noise=errors.T @ errors + from_states + self._filling.covariance_sum,
            earlier=earlier.T @ earlier + covariances[:-1].sum(axis=0),
            lagged=later.T @ earlier + lag_covariance,
            later=later.T @ later + covariances[1:].sum(axis=0),
            initial=initial_errors.T @ initial_errors + covariances[0],
        )

    def scores(self, combinations: Array) -> StateScores:
        """Differentiate the log-likelihood; by Fisher's identity, through equation 11."""
        products = self.smoothed_products(combinations)
        transition = self.system.transition
        step_precision = self.smoother.step_precision
        in_transition = step_precision @ (products.lagged - transition @ products.earlier)
        return StateScores(
            noise=MatrixScore.of_covariance(
                self.noise_precision, products.noise, self.n_observed_steps
            ),
            transition=MatrixScore(in_transition, left=step_precision, right=products.earlier),
            innovation=MatrixScore.of_covariance(
                step_precision, products.innovations(transition), len(self.missing)
            ),
            initial=MatrixScore.of_covariance(self.smoother.initial_precision, products.initial, 1),
        )

    @cached_property
    def _state_covariances(self) -> Array:
        return self.smoother.covariances()

    def denoise(self, combinations: Array) -> tuple[Array, Array]:
        changes = self._filled - self._original
        of_loadings = changes[:, self._loadings]
        states = combinations @ self.states[1:]
        shifts = combinations @ changes[:, self._vectors] - states @ of_loadings
        from_states = np.einsum(
            "tks,tks->ts", self._state_covariances[1:] @ of_loadings, of_loadings
        )
        from_weights = np.square(shifts[:, 1:]).sum(axis=1)
        return shifts[:, 0], self._filling.variances + from_states + from_weights

    def interpolate(self, steps: Array, links: RowLinks) -> tuple[Array, Array]:
        values = np.empty((len(self.gram), len(steps)))
        variance = links.variance.copy()
        order = np.argsort(steps, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(steps[order])) + 1):
            step = steps[rows[0]]
            cross = links.cross[rows]
            # Krige within the time; the states act through what that leaves of the loadings.
            kriged = cross @ self._weighted[step].T
            loadings = links.loadings[rows] - kriged[:, self._loadings]
            values[:, rows] = kriged[:, self._vectors].T + self.states[step + 1] @ loadings.T
            state_covariance = self._state_covariances[step + 1]
            variance[rows] += np.einsum("ij,ij->i", loadings @ state_covariance, loadings)
            seen = ~self.missing[step]
            if seen.any() and cross.any():
                noise = self.system.noise[np.ix_(seen, seen)]
                if self._cell_noise is not None:
                    noise += np.diag(self._cell_noise[step, seen])
                factor = linalg.cholesky(noise)
                variance[rows] -= np.square(linalg.whiten(factor, cross[:, seen])).sum(axis=1)
        return values, variance
