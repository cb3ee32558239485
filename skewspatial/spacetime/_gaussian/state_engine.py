"""A panel's covariance as a state-space system, through the Kalman smoother.

Equation numbers are those of Fassò and Cameletti, *A General Spatio-Temporal Model for
Environmental Data*.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._numerics import linalg
from ..._numerics.gaps import Filling, fill_noisy
from ..._numerics.kalman import Smoother
from ..._numerics.scoring import MatrixScore
from ..._runtime.memory import check_memory
from ..._typing import Array
from .engine import PanelEngine, PanelVectors, RowLinks, rows_by_step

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


class _LevelErrors(NamedTuple):
    """The levels' share in the errors ``z_t − loadings · x_t``, given the data.

    Each time has a row for its mean, and one for its covariance with each of the states. `filling`
    allows for its own `covariance`.
    """

    original: Array
    filled: Array
    covariance: Array
    filling: Filling


class StateEngine(PanelEngine):
    """Collapses each time's values to the states' dimension, so the recursion is small.

    The levels are never written out over the times, which would cost the cube of their number at
    each. They need only the sums of the noise's precision and of the weighted vectors.
    """

    def __init__(self, system: StateSystem, vectors: PanelVectors) -> None:
        n_steps, n_varying, n_series = vectors.varying.shape
        n_states = len(system.transition)
        per_step = (n_varying + n_states) * (_WORKING_COPIES * n_series + n_varying)
        check_memory(8.0 * n_steps * per_step, "This model", "Use fewer stations or times.")
        self.system = system
        self.missing = vectors.missing
        self.initial_means = np.zeros((vectors.count, n_states))
        if vectors.initial_means is not None:
            self.initial_means = vectors.initial_means
        self._cell_noise = vectors.cell_noise
        self._levels = vectors.levels
        self._vectors = slice(n_varying)
        self._loadings = slice(n_varying, None)

        noise_log_det = self._weight_by_noise(vectors.varying)
        products = self._weighted @ self._original.transpose(0, 2, 1)
        of_levels = self._levels @ self._weighted[:, self._loadings].transpose(0, 2, 1)
        of_varying = products[:, self._vectors, self._loadings]
        self.state_information = np.concatenate([of_levels, of_varying], axis=1)
        state_precisions = products[:, self._loadings, self._loadings]
        self.smoother = Smoother(
            state_precisions, system.transition, system.innovation, system.initial
        )
        self.states = self.smoother.means(self.state_information, self.initial_means)

        self.log_det = self.smoother.log_det + noise_log_det
        self.gram = self._with_levels(products[:, self._vectors, self._vectors].sum(axis=0))
        self.gram -= self._explained(self.states, self.initial_means)

    def _fill(self, vectors: Array, error_covariance: Array | None = None) -> Filling:
        """Replace the gaps and the noisy cells by their conditional means, in place."""
        gaps = self.missing & ~self._is_empty[:, None]
        vectors[self._is_empty] = 0.0
        return fill_noisy(self.noise_precision, gaps, self._cell_noise, vectors, error_covariance)

    def _weight_by_noise(self, vectors: Array) -> float:
        """Apply the noise's precision to the vectors and loadings; return its log-determinant.

        With the gaps filled by their conditional means, one matrix product serves all times.
        """
        factor = linalg.cholesky(self.system.noise)
        self.noise_precision = linalg.inverse(factor)
        self._is_empty = np.asarray(self.missing.all(axis=1))
        self.n_observed_steps = int(np.count_nonzero(~self._is_empty))
        loadings = self.system.loadings.T * ~self._is_empty[:, None, None]
        filled = np.concatenate([vectors, loadings], axis=1)
        # Filling a true gap leaves the products as they are, so only noise needs a copy.
        self._original = filled if self._cell_noise is None else filled.copy()
        self._filling = self._fill(filled)
        self._filled = filled
        self._weighted = (_as_rows(filled) @ self.noise_precision).reshape(filled.shape)
        return self._filling.log_det.sum() + self.n_observed_steps * linalg.log_determinant(factor)

    def _with_levels(self, gram: Array) -> Array:
        """Put the levels before the varying vectors, in their inner products under the noise."""
        if not len(self._levels):
            return gram
        weighted = self._levels @ self.noise_precision
        among_levels = self.n_observed_steps * weighted @ self._levels.T
        among_levels -= weighted @ self._filling.covariance_sum @ weighted.T
        cross = self._weighted[:, self._vectors].sum(axis=0) @ self._levels.T
        return np.block([[among_levels, cross.T], [cross, gram]])

    def _explained(self, states: Array, initial_means: Array | float) -> Array:
        """Return what the states take from the products of the engine's vectors with others."""
        by_data = np.tensordot(self.state_information, states[1:], ([0, 2], [0, 2]))
        initial_errors = states[0] - initial_means
        return by_data + self.initial_means @ self.smoother.initial_precision @ initial_errors.T

    def inner_products(self, others: Array) -> tuple[Array, Array]:
        filled = others.copy()
        self._fill(filled)
        weighted = (_as_rows(filled) @ self.noise_precision).reshape(filled.shape)
        products = weighted @ self._original.transpose(0, 2, 1)
        information = products[:, :, self._loadings]
        states = self.smoother.means(information)
        gram = np.tensordot(weighted, others, ([0, 2], [0, 2]))
        gram -= np.tensordot(information, states[1:], ([0, 2], [0, 2]))
        with_levels = weighted.sum(axis=0) @ self._levels.T
        cross = np.hstack([with_levels, products[:, :, self._vectors].sum(axis=0)]).T
        return cross - self._explained(states, initial_means=0.0), gram

    @cached_property
    def _state_covariances(self) -> Array:
        return self.smoother.covariances()

    def _errors(self, cells: Array, combinations: Array, states: Array) -> tuple[Array, Array]:
        """Return the errors' means, and the states' covariance times the loadings.

        `cells` are the filled vectors and loadings, or their changes, and `states` are combined.
        The levels' own share in the errors is left out.
        """
        loadings = cells[:, self._loadings]
        weights = combinations[0, len(self._levels) :]
        means = weights @ cells[:, self._vectors] - (states[1:, :1] @ loadings)[:, 0]
        roots = states[1:, 1:]
        covariances = self._state_covariances[1:] + roots.transpose(0, 2, 1) @ roots
        return means, covariances @ loadings

    def _level_errors(self, combinations: Array, states: Array) -> _LevelErrors:
        rows = combinations[:, : len(self._levels)] @ self._levels
        means = np.tile(rows[:1], (len(self.missing), 1, 1))
        with_states = states[1:, 1:].transpose(0, 2, 1) @ rows[1:]
        original = np.concatenate([means, with_states], axis=1)
        filled = original.copy()
        covariance = rows[1:].T @ rows[1:]
        return _LevelErrors(original, filled, covariance, self._fill(filled, covariance))

    def _noise_products(self, combinations: Array, states: Array) -> Array:
        """Return the expected products of the errors, added up over the times with values."""
        means, with_states = self._errors(self._filled, combinations, states)
        left = self._filling.covariance_sum
        if len(self._levels):
            levels = self._level_errors(combinations, states)
            means += levels.filled[:, 0]
            with_states -= 2 * levels.filled[:, 1:]
            lost_in_gaps = left @ self.noise_precision @ levels.covariance
            left = levels.filling.covariance_sum + self.n_observed_steps * levels.covariance
            left -= 2 * lost_in_gaps
        loadings = self._filled[:, self._loadings]
        products = means.T @ means + _as_rows(with_states).T @ _as_rows(loadings) + left
        return (products + products.T) / 2  # each doubled term stands for its transpose too

    def smoothed_products(self, combinations: Array) -> SmoothedProducts:
        """Take the E-step, with the products of every row of `combinations` added up."""
        states = combinations @ self.states
        covariances = self._state_covariances
        earlier = _as_rows(states[:-1])
        later = _as_rows(states[1:])
        lag_covariance = np.tensordot(covariances[1:], self.smoother.gains, ([0, 2], [0, 2]))
        initial_errors = states[0] - combinations @ self.initial_means
        return SmoothedProducts(
            noise=self._noise_products(combinations, states),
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

    def denoise(self, combinations: Array) -> tuple[Array, Array]:
        states = combinations @ self.states
        changes = self._filled - self._original
        shifts, with_states = self._errors(changes, combinations, states)
        variances = self._filling.variances
        if len(self._levels):
            levels = self._level_errors(combinations, states)
            level_changes = levels.filled - levels.original
            shifts += level_changes[:, 0]
            with_states -= 2 * level_changes[:, 1:]
            variances = levels.filling.variances
        from_states = np.einsum("tks,tks->ts", with_states, changes[:, self._loadings])
        return shifts, variances + from_states

    def interpolate(self, steps: Array, links: RowLinks) -> tuple[Array, Array]:
        n_levels = len(self._levels)
        values = np.empty((len(self.gram), len(steps)))
        variance = links.variance.copy()
        for step, rows in rows_by_step(steps):
            cross = links.cross[rows]
            # Krige within the time; the states act through what that leaves of the loadings.
            kriged = cross @ self._weighted[step].T
            loadings = links.loadings[rows] - kriged[:, self._loadings]
            values[:, rows] = self.states[step + 1] @ loadings.T
            values[n_levels:, rows] += kriged[:, self._vectors].T
            state_covariance = self._state_covariances[step + 1]
            variance[rows] += np.einsum("ij,ij->i", loadings @ state_covariance, loadings)
            seen = ~self.missing[step]
            if seen.any() and cross.any():
                noise = self.system.noise[np.ix_(seen, seen)]
                if self._cell_noise is not None:
                    noise += np.diag(self._cell_noise[step, seen])
                factor = linalg.cholesky(noise)
                whitened = linalg.whiten(factor, cross[:, seen])
                variance[rows] -= np.square(whitened).sum(axis=1)
                values[:n_levels, rows] += linalg.whiten(factor, self._levels[:, seen]) @ whitened.T
        return values, variance
