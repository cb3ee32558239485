"""What a solver does. Vectors are rows, with one entry per point."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from ..geometry import Lags
from ..typing import Array


class CorrelationLike(Protocol):
    """A correlation with a unit diagonal, of which `share` is independent noise."""

    share: float

    def between(self, lags: Lags) -> Array:
        """Return the correlations of distinct observations."""

    def differentiate(self, lags: Lags) -> tuple[Array, list[Array]]:
        """Return those correlations and their derivative in each free parameter."""


@dataclass
class Terms:
    """``log|R|`` and ``Z R⁻¹ Z'``, their derivatives, and the Fisher information."""

    log_det: float
    gram: Array
    by_log_det: Array
    by_gram: Array
    information: Array


class Whitener(NamedTuple):
    """The columns of a matrix B with ``B'B = R⁻¹``; without `rows`, each ends at the last row."""

    starts: Array
    rows: Array
    values: Array
    squares: Array


class Factor(ABC):
    """A factorised correlation matrix R."""

    log_det: float

    @abstractmethod
    def whiten(self, vectors: Array) -> Array:
        """Apply B."""

    @abstractmethod
    def colour(self, vectors: Array) -> Array:
        """Apply the inverse of B."""

    @abstractmethod
    def solve(self, vectors: Array) -> Array:
        """Apply the inverse of R."""

    @abstractmethod
    def whitener(self) -> Whitener:
        """Return B by columns, with each column's sum of squares."""


class Interpolator(ABC):
    """Simple-kriging weights for some new points, on the observed points in `index`."""

    index: Any

    @abstractmethod
    def apply(self, vectors: Array) -> Array:
        """Interpolate vectors that are given at the points in `index`."""

    @abstractmethod
    def explained(self) -> Array:
        """Return the share of each new point's variance that the observations explain."""


class Solver(ABC):
    """Works with correlation matrices at `points`."""

    points: Array

    @property
    def n_terms(self) -> int:
        """The number of points in the likelihood."""
        return len(self.points)

    @property
    @abstractmethod
    def batch_size(self) -> int:
        """How many new points to interpolate at once."""

    @abstractmethod
    def terms(
        self, correlation: CorrelationLike, vectors: Array, derivatives: bool = True
    ) -> Terms:
        """Return the parts of a Gaussian likelihood."""

    @abstractmethod
    def factor(self, correlation: CorrelationLike) -> Factor:
        """Factorise the matrix."""

    @abstractmethod
    def prepare(self, correlation: CorrelationLike) -> Any:
        """Do the work that all interpolations with this correlation share."""

    @abstractmethod
    def interpolator(
        self, correlation: CorrelationLike, prepared: Any, points: Array
    ) -> Interpolator:
        """Return the weights for new points."""

    @abstractmethod
    def support(self, points: Array) -> Array:
        """Return, in order, the observed points that interpolation at `points` uses."""
