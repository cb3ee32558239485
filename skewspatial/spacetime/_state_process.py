"""The three-stage model's matrices, and its EM algorithm."""

from typing import Any

import numpy as np

from .._inputs.checks import check_range
from .._numerics import linalg
from .._numerics.scoring import climb, scoring_direction
from .._typing import Array
from ._engine import Links, Matrices, StateEngine, innovation_moments
from ._likelihood import PanelLikelihood, Process
from ._loadings import Loadings
from ._spatial import Spatial

_PRECISION = 1e-3  # of the paper's stopping rule


def square_matrix(value: Any, name: str, size: int, covariance: bool = True) -> Array:
    """Return a matrix from itself, its diagonal or one number."""
    matrix = check_range(value, name)
    if matrix.shape in [(), (size,)]:
        matrix = matrix * np.eye(size)
    valid = matrix.shape == (size, size)
    if not valid or (
        covariance and not (np.allclose(matrix, matrix.T) and linalg.factor_in_place(matrix.copy()))
    ):
        kind = "positive-definite " * covariance
        raise ValueError(
            f"{name} must be a number, {size} numbers or a {kind}{size} × {size} matrix; "
            f"got {value!r}."
        )
    return matrix


def _pattern(value: Any, name: str, size: int) -> tuple[Array, Array]:
    """Return which entries are free, and the fixed matrix."""
    if value is None or (isinstance(value, str) and value == "full"):
        return np.eye(size, dtype=bool) | (value is not None), np.zeros((size, size))
    return np.zeros((size, size), bool), square_matrix(value, name, size, name != "transition")


class StateProcess(Process):
    """The vector is the spatial one, G's free entries, then those of the innovations' factor.

    That factor is over `scale`, with its diagonal in logarithms.
    """

    def __init__(
        self,
        spatial: Spatial,
        loadings: Loadings,
        series: Array,
        transition: Any,
        innovation: Any,
        initial: Any,
    ) -> None:
        self.spatial, self.loadings, self.at_series = spatial, loadings, loadings.values[series]
        size = loadings.values.shape[1]
        self.scale = np.sqrt(
            spatial.unit / np.maximum(np.mean(loadings.values**2, axis=0), 1e-300)
        )[:, None]
        self.moves, self.transition = _pattern(transition, "transition", size)
        self.varies, self.innovation = _pattern(innovation, "innovation_variance", size)
        self.varies &= np.tri(size, dtype=bool)
        self.initial = None if initial is None else square_matrix(initial, "initial_variance", size)
        self.n_initial = 0 if initial is None else size
        if initial is None and np.abs(np.linalg.eigvals(self.transition)).max() >= 1:
            raise ValueError("This transition has no stationary law. Give an initial_variance.")
        reach = 0.9999 if initial is None and transition is None else 1e3
        limits = [reach] * self.moves.sum() + [8.0] * self.varies.sum()
        self.bounds = np.hstack([spatial.bounds, np.outer([-1, 1], limits)])

    def pack(self, spatial: Array, transition: Array, innovation: Array) -> Array:
        """Return the vector."""
        factor = np.linalg.cholesky(innovation) / self.scale
        np.fill_diagonal(factor, np.log(factor.diagonal()))
        return np.clip(
            np.concatenate([spatial, transition[self.moves], factor[self.varies]]), *self.bounds
        )

    def start(self, residuals: Array) -> Array:
        """Split the variance between the states and the rest by regressing on the loadings."""
        states = np.nan_to_num(residuals) @ np.linalg.pinv(self.at_series).T
        rest = residuals - 0.8 * states @ self.at_series.T
        variance = np.maximum(np.mean(states**2, axis=0), 1e-3 * self.scale[:, 0] ** 2)
        lagged = np.clip(
            np.sum(states[1:] * states[:-1], axis=0) / len(states) / variance, 0.1, 0.95
        )
        return self.pack(
            self.spatial.start(rest), np.diag(lagged), np.diag(variance * (1 - lagged**2))
        )

    def matrices(self, theta: Array) -> Matrices:
        own = theta[self.spatial.size :]
        transition = self.transition.copy()
        innovation = self.innovation
        transition[self.moves] = own[: self.moves.sum()]
        if self.varies.any():
            factor = np.zeros_like(transition)
            factor[self.varies] = own[self.moves.sum() :]
            np.fill_diagonal(factor, np.exp(factor.diagonal()))
            innovation = (self.scale * factor) @ (self.scale * factor).T
        initial = _stationary(transition, innovation) if self.initial is None else self.initial
        dynamics = {"transition": transition, "innovation": innovation, "initial": initial}
        return {"loadings": self.at_series, "noise": self.spatial.matrix(theta), **dynamics}

    def nugget(self, theta: Array) -> float:
        return self.spatial.nugget(theta)

    def links(self, theta: Array, points: Array) -> Links:
        own = np.full(len(points), self.spatial.total(theta) - self.nugget(theta))
        return Links(self.loadings.at(points), self.spatial.signal(theta, points), own)

    def simulate(
        self,
        theta: Array,
        points: Array,
        initial: Array,
        shape: tuple[int, int],
        rng: np.random.Generator,
    ) -> Array:
        matrices = self.matrices(theta)
        states = rng.standard_normal((shape[0] + 1, shape[1], len(self.transition)))
        states[0] = linalg.colour(linalg.cholesky(matrices["initial"]), states[0]) + (
            initial if initial.size else 0
        )
        states[1:] = linalg.colour(linalg.cholesky(matrices["innovation"]), states[1:])
        for t in range(shape[0]):
            states[t + 1] += states[t] @ matrices["transition"].T
        return states[1:] @ self.loadings.at(points).T + self.spatial.draw(
            theta, points, shape, rng
        )

    def check_steps(self, steps: Array, n_steps: int) -> None:
        if self.initial is not None and steps.min() < 0:
            raise ValueError(
                "With an initial_variance the model starts at the first training time and says "
                "nothing of earlier ones. Use initial_variance=None."
            )

    def update(self, theta: Array, engine: StateEngine, rows: Array) -> Array:
        """Take the M-step: closed forms for G and Σ_η, and a scoring step for the rest."""
        sums, transition = engine.moments(rows), engine.matrices["transition"].copy()
        if self.moves.all():
            transition = np.linalg.solve(sums["earlier"], sums["lagged"].T).T
        elif self.moves.any():
            precision = engine.smoother.step_precision
            transition = np.diag(
                np.linalg.solve(
                    precision * sums["earlier"], (precision @ sums["lagged"]).diagonal()
                )
            )
        innovation = innovation_moments(sums, transition) / len(engine.missing)
        innovation *= self.varies | self.varies.T | np.eye(len(innovation), dtype=bool)
        spatial, moments = self.spatial, sums["noise"] / engine.present.sum()
        own, noise = theta[: spatial.size], engine.matrices["noise"]
        if spatial.size:
            changes = engine.precision @ spatial.changes(own)
            gradient = np.einsum("aij,ji->a", changes, engine.precision @ (moments - noise)) / 2
            direction = scoring_direction(
                own, gradient, np.einsum("aij,bji->ab", changes, changes) / 2, spatial.bounds
            )
            own = climb(
                lambda x: -spatial.loss(x, moments),
                own,
                -spatial.loss(own, moments),
                direction,
                spatial.bounds,
            )
        return self.pack(own, transition, innovation)


def _stationary(transition: Array, innovation: Array) -> Array:
    diagonal = transition.diagonal()
    if np.count_nonzero(transition) == np.count_nonzero(diagonal):
        return innovation / (1 - np.outer(diagonal, diagonal))
    # An unstable transition gives an indefinite matrix, which the engine refuses.
    system = np.eye(transition.size) - np.kron(transition, transition)
    return np.linalg.solve(system, innovation.ravel()).reshape(innovation.shape)


def run_paper_em(
    problem: PanelLikelihood, theta: Array, max_iter: int
) -> tuple[Array, list[float]]:
    """Iterate until the parameters and the likelihood both change by a small fraction.

    The trend and the initial mean are maximised inside the filter at every step.
    """
    process, solution = problem.process, problem.solve(theta)
    history = [solution.value]
    for _ in range(max_iter):
        assert isinstance(process, StateProcess)
        assert isinstance(solution.engine, StateEngine)
        rows, trial = np.vstack([solution.residual, solution.spread]), theta.copy()
        try:
            trial[: process.bounds.shape[1]] = process.update(
                problem.own(theta), solution.engine, rows
            )
            if problem.site_effects:
                square = np.square(rows[:, problem.n_fixed : -1]).sum() / problem.n_effects
                trial[-1] = np.clip(np.log(square / problem.unit), *problem.bounds[:, -1])
            solution = problem.solve(trial)
        except np.linalg.LinAlgError:
            break
        if solution.value < history[-1]:  # the closed forms ignore a stationary start
            break
        # Relative to the count of values, because the likelihood's own size depends on the units.
        settled = solution.value - history[-1] < _PRECISION * len(problem.z)
        settled &= np.linalg.norm(trial - theta) <= _PRECISION * np.linalg.norm(theta)
        theta = trial
        history.append(solution.value)
        if settled:
            break
    return theta, history
