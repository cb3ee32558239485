"""The state equation ``Y_t = G Y_(t−1) + η_t``, and its free parameters as one vector."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._inputs.checks import check_range
from ..._numerics import linalg
from ..._numerics.scoring import box
from ..._typing import Array

_STATIONARY_LIMIT = 0.9999  # of a diagonal transition; the stationary variance is infinite at one
_TRANSITION_LIMIT = 1e3  # of the entries of any other
_FACTOR_LIMIT = 8.0  # of the innovations' factor over its scale; the diagonal is in logarithms


@dataclass
class StateEquation:
    """G, the covariance of η, and that of Y_0, which if not given is the stationary one."""

    transition: Array
    innovation: Array
    given_initial: Array | None

    @cached_property
    def initial(self) -> Array:
        """The covariance of Y_0."""
        if self.given_initial is None:
            return _solve_lyapunov(self.transition, self.innovation)
        return self.given_initial


def _solve_lyapunov(transition: Array, sources: Array) -> Array:
    """Solve ``P = G P G' + source``, for one source or a stack of them."""
    diagonal = transition.diagonal()
    if np.count_nonzero(transition) == np.count_nonzero(diagonal):
        return sources / (1 - np.outer(diagonal, diagonal))
    # An unstable transition gives an indefinite matrix, which the engine refuses.
    system = np.eye(transition.size) - np.kron(transition, transition)
    columns = sources.reshape(-1, transition.size).T
    return np.linalg.solve(system, columns).T.reshape(sources.shape)


def _read_matrix(value: Any, name: str, size: int, is_covariance: bool) -> Array:
    """Return a square matrix from itself, its diagonal or one number."""
    matrix = check_range(value, name)
    if matrix.shape in [(), (size,)]:
        matrix = matrix * np.eye(size)
    is_valid = matrix.shape == (size, size)
    if is_valid and is_covariance:
        is_valid = np.allclose(matrix, matrix.T) and linalg.factor_in_place(matrix.copy())
    if not is_valid:
        kind = "positive-definite " if is_covariance else ""
        raise ValueError(
            f"{name} must be a number, {size} numbers or a {kind}{size} x {size} matrix; "
            f"got {value!r}."
        )
    return matrix


def _read_pattern(value: Any, name: str, size: int, is_covariance: bool) -> tuple[Array, Array]:
    """Return which entries of a matrix are free, and the values of the others."""
    if value is None:
        return np.eye(size, dtype=bool), np.zeros((size, size))
    if isinstance(value, str) and value == "full":
        return np.ones((size, size), bool), np.zeros((size, size))
    return np.zeros((size, size), bool), _read_matrix(value, name, size, is_covariance)


class EquationDerivatives(NamedTuple):
    """The derivatives of a `StateEquation`'s matrices, one for each parameter."""

    transition: Array
    innovation: Array
    initial: Array | None


class StateEquationFamily:
    """The vector holds G's free entries, then those of the innovations' Cholesky factor.

    That factor's rows are over `scales`, each state's typical size, and its diagonal is in
    logarithms. A diagonal G is negative only if the states `may_alternate`. The other
    arguments are the estimator's.
    """

    def __init__(
        self,
        scales: Array,
        *,
        transition: Any,
        innovation_variance: Any,
        initial_variance: Any,
        may_alternate: bool,
    ) -> None:
        n_states = len(scales)
        self.scales = scales
        self.free_transition, self._fixed_transition = _read_pattern(
            transition, "transition", n_states, is_covariance=False
        )
        free_innovation, self._fixed_innovation = _read_pattern(
            innovation_variance, "innovation_variance", n_states, is_covariance=True
        )
        self.free_innovation = np.tril(free_innovation)
        self.given_initial = None
        if initial_variance is not None:
            self.given_initial = _read_matrix(
                initial_variance, "initial_variance", n_states, is_covariance=True
            )
        elif np.abs(np.linalg.eigvals(self._fixed_transition)).max() >= 1:
            raise ValueError("This transition has no stationary law. Give an initial_variance.")

        is_stationary_diagonal = initial_variance is None and transition is None
        limit = _STATIONARY_LIMIT if is_stationary_diagonal else _TRANSITION_LIMIT
        low = 0.0 if transition is None and not may_alternate else -limit
        self._n_transition = int(np.count_nonzero(self.free_transition))
        n_factor = int(np.count_nonzero(self.free_innovation))
        self.bounds = np.hstack(
            [box(low, limit, self._n_transition), box(-_FACTOR_LIMIT, _FACTOR_LIMIT, n_factor)]
        )

    def pack(self, transition: Array, innovation: Array) -> Array:
        """Return the vector that holds the free entries of these matrices."""
        factor = np.linalg.cholesky(innovation) / self.scales[:, None]
        np.fill_diagonal(factor, np.log(factor.diagonal()))
        return np.concatenate([transition[self.free_transition], factor[self.free_innovation]])

    def _factor(self, theta: Array) -> Array:
        factor = np.zeros(self.free_innovation.shape)
        factor[self.free_innovation] = theta[self._n_transition :]
        np.fill_diagonal(factor, np.exp(factor.diagonal()))
        return self.scales[:, None] * factor

    def at(self, theta: Array) -> StateEquation:
        """Return the equation at `theta`."""
        transition = self._fixed_transition.copy()
        transition[self.free_transition] = theta[: self._n_transition]
        innovation = self._fixed_innovation
        if self.free_innovation.any():
            factor = self._factor(theta)
            innovation = factor @ factor.T
        return StateEquation(transition, innovation, self.given_initial)

    def differentiate(self, theta: Array) -> EquationDerivatives:
        """Return the derivatives at `theta`; a given initial covariance has none."""
        shape = len(theta), *self.free_transition.shape
        in_transition = np.zeros(shape)
        in_transition[np.arange(self._n_transition), *np.nonzero(self.free_transition)] = 1.0

        factor = self._factor(theta)
        rows, columns = np.nonzero(self.free_innovation)
        in_factor = np.zeros(shape)
        slopes = np.where(rows == columns, factor[rows, columns], self.scales[rows])
        in_factor[np.arange(self._n_transition, len(theta)), rows, columns] = slopes
        in_innovation = _plus_transpose(in_factor @ factor.T)
        if self.given_initial is not None:
            return EquationDerivatives(in_transition, in_innovation, initial=None)

        # The derivative of P = G P G' + Q is an equation of the same form.
        equation = self.at(theta)
        through_transition = in_transition @ (equation.initial @ equation.transition.T)
        sources = _plus_transpose(through_transition) + in_innovation
        in_initial = _solve_lyapunov(equation.transition, sources)
        return EquationDerivatives(in_transition, in_innovation, in_initial)


def _plus_transpose(matrices: Array) -> Array:
    return matrices + matrices.transpose(0, 2, 1)
