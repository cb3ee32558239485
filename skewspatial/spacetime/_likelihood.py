"""The likelihood of a Gaussian panel, with the trend profiled and site effects integrated out."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._numerics.variates import LOG_2PI
from .._typing import Array
from ._engine import Engine, Links, Matrices, StateEngine
from ._panel import Panel

_STEP = 1e-6


class Process(ABC):
    """A family of covariances, from a vector inside the box `bounds`."""

    engine: ClassVar[type[Engine]] = StateEngine
    bounds: Array
    n_initial: int = 0  # free entries of the initial state's mean

    @abstractmethod
    def matrices(self, theta: Array) -> Matrices:
        """Return what the engine needs."""

    @abstractmethod
    def links(self, theta: Array, points: Array) -> Links:
        """Describe new places."""

    @abstractmethod
    def nugget(self, theta: Array) -> float:
        """Return the variance of the measurement error."""

    @abstractmethod
    def simulate(
        self,
        theta: Array,
        points: Array,
        initial: Array,
        shape: tuple[int, int],
        rng: np.random.Generator,
    ) -> Array:
        """Return the signal, with the axes times, draws (`shape`) and places."""

    def check_steps(self, steps: Array, n_steps: int) -> None:  # noqa: B027
        """Raise for times that the process does not reach."""


@dataclass
class Solution:
    """The engine at some parameters, and the estimated weights of its vectors.

    The vectors are the trend's, the initial mean's, the site effects', and last the values. Rows
    of `root` and `spread` are square roots of the covariance of all weights and of the effects'.
    """

    engine: Engine
    value: float
    weights: Array
    root: Array
    spread: Array

    @property
    def residual(self) -> Array:
        """The combination that leaves the residuals."""
        return np.append(-self.weights, 1.0)


@dataclass
class PanelLikelihood:
    """A function of the process's vector, then any site effects' log-variance over `unit`."""

    process: Process
    panel: Panel
    design: Array
    z: Array
    site_effects: bool
    unit: float

    def __post_init__(self) -> None:
        self._vectors: Array | None = None
        self._latest: tuple[Array, Solution] | None = None
        # Least squares first, or a large mean would swamp the Gram matrix.
        self.plain = self.design @ self.z / len(self.z)
        self.n_fixed = len(self.design) + self.process.n_initial
        self.n_effects = len(self.panel.stations) * self.site_effects
        self.bounds = np.hstack(
            [self.process.bounds, np.tile([[-16.0], [5.0]], int(self.site_effects))]
        )

    def own(self, theta: Array) -> Array:
        """Return the process's part of the vector."""
        return theta[: self.process.bounds.shape[1]]

    def effect_variance(self, theta: Array) -> float:
        """Return the variance of the site effects."""
        return self.unit * float(np.exp(theta[-1])) if self.site_effects else 0.0

    def vectors(self, values: Array | None = None) -> Array:
        """Return the regressors and then `values`, by default the data less their plain trend."""
        values = (self.z - self.plain @ self.design)[None] if values is None else values
        effects = np.arange(self.n_effects)[:, None] == self.panel.station[self.panel.cells[1]]
        return self.panel.spread(
            np.vstack(
                [self.design, np.zeros((self.process.n_initial, len(self.z))), effects, values]
            )
        )

    def engine(
        self,
        theta: Array,
        vectors: Array,
        padding: tuple[int, int] = (0, 0),
        regressors: bool = True,
    ) -> Engine:
        """Whiten `vectors`, with times added before and after."""
        matrices, count = self.process.matrices(self.own(theta)), self.process.n_initial
        initial = np.zeros((vectors.shape[1], len(matrices.get("initial", ()))))
        if regressors and count:
            initial[len(self.design) : self.n_fixed] = -np.sqrt(self.unit) * np.eye(count)
        missing = self.panel.missing
        if any(padding):
            missing = np.pad(missing, [padding, (0, 0)], constant_values=True)
            vectors = np.pad(vectors, [padding, (0, 0), (0, 0)])
        return self.process.engine(matrices, missing, vectors, initial)  # type: ignore[call-arg]

    def precision(self, theta: Array, engine: Engine) -> Array:
        """Return the precision of the regressors' weights."""
        prior = [0.0] * self.n_fixed + [1 / (self.effect_variance(theta) or 1)] * self.n_effects
        gram = engine.gram[: len(prior), : len(prior)]
        return gram + np.diag(prior + 1e-12 * gram.diagonal() + 1e-300)

    def solve(self, theta: Array) -> Solution:
        """Estimate the weights at `theta`."""
        if self._latest is None or not np.array_equal(theta, self._latest[0]):
            self._latest = None  # frees the old engine first
            self._latest = theta.copy(), self._solve(theta)
        return self._latest[1]

    def release(self) -> None:
        """Drop what `solve` keeps for its next call."""
        self._vectors = self._latest = None

    def _solve(self, theta: Array) -> Solution:
        if self._vectors is None:
            self._vectors = self.vectors()
        engine = self.engine(theta, self._vectors)
        precision = self.precision(theta, engine)
        pull = engine.gram[:-1, -1]
        effects = slice(self.n_fixed, None)
        root = np.linalg.inv(np.linalg.cholesky(precision))
        weights, inner = pull @ root.T @ root, np.linalg.cholesky(precision[effects, effects])
        spread = np.pad(np.linalg.inv(inner), [(0, 0), (self.n_fixed, 1)])
        log_det = (
            engine.log_det
            + 2 * np.log(inner.diagonal() * np.sqrt(self.effect_variance(theta))).sum()
        )
        value = -(len(self.z) * LOG_2PI + log_det + engine.gram[-1, -1] - pull @ weights) / 2
        return Solution(engine, float(value), weights, root, spread)

    def scoring(self, theta: Array) -> tuple[float, Array, Array]:
        """Return the value, the gradient (Fisher's identity) and the complete-data information."""
        solution, own = self.solve(theta), self.own(theta)
        rows, size = np.vstack([solution.residual, solution.spread]), len(own)
        gradient, information = np.zeros(len(theta)), np.zeros((len(theta), len(theta)))
        # The map to the matrices is cheap, so it alone is differenced.
        base = self.process.matrices(own)
        moved = [self.process.matrices(own + step) for step in _STEP * np.eye(size)]
        for name, score in solution.engine.scores(rows).items() if size else ():
            changes = np.array([np.atleast_2d(other[name] - base[name]) for other in moved]) / _STEP
            flat = changes.reshape(size, -1)
            gradient[:size] += flat @ score.gradient.ravel()
            information[:size, :size] += (
                flat @ (score.left @ changes @ score.right).reshape(size, -1).T
            )
        if self.site_effects:
            square = np.square(rows[:, self.n_fixed : -1]).sum() / self.effect_variance(theta)
            gradient[-1], information[-1, -1] = (square - self.n_effects) / 2, self.n_effects / 2
        return solution.value, gradient, (information + information.T) / 2
