"""What a model must supply: a Gaussian process on a panel, and a family of them to search."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from ..._numerics.scoring import MatrixScore
from ..._process.sites import SiteCovariance, SiteCovarianceFamily
from ..._typing import Array
from .engine import PanelEngine, PanelVectors, RowLinks


class FreeDraws(NamedTuple):
    """Joint draws of the signal, with the axes steps, draws and places.

    The `stations` have every step, and all the `places` only the steps that were asked for.
    """

    stations: Array
    places: Array


class DrawRequest(NamedTuple):
    """`places` begin with the stations, and `asked` are some of the steps, in increasing order."""

    places: Array
    n_stations: int
    n_steps: int
    asked: Array

    @property
    def stations(self) -> Array:
        """The stations' points."""
        return self.places[: self.n_stations]


class PanelProcess(ABC):
    """A process in space and time with all its parameters set."""

    spatial: SiteCovariance

    @property
    def n_initial(self) -> int:
        """The number of unknown entries in the initial state's mean."""
        return 0

    @property
    def nugget(self) -> float:
        """The variance of the measurement error."""
        return self.spatial.nugget

    @abstractmethod
    def engine(self, vectors: PanelVectors) -> PanelEngine:
        """Apply the inverse covariance to the `vectors`."""

    @abstractmethod
    def links(self, points: Array) -> RowLinks:
        """Describe new places."""

    @abstractmethod
    def simulate(
        self, request: DrawRequest, initial_mean: Array, n_draws: int, rng: np.random.Generator
    ) -> FreeDraws:
        """Draw the signal, without regard to the data."""

    def check_steps(self, steps: Array, n_steps: int) -> None:  # noqa: B027
        """Raise for times that the process does not reach."""

    def check_new_steps(self, steps: Array, n_steps: int) -> None:  # noqa: B027
        """Raise for times to which an update cannot extend the process."""


class ChainTerm(NamedTuple):
    """The score in a matrix, and that matrix's `derivatives` in a run of `parameters`."""

    score: MatrixScore
    parameters: slice
    derivatives: Array


def chained(terms: list[ChainTerm], size: int) -> tuple[Array, Array]:
    """Return the gradient and the complete-data information in `size` parameters."""
    gradient = np.zeros(size)
    information = np.zeros((size, size))
    for term in terms:
        term_gradient, term_information = term.score.chain(term.derivatives)
        gradient[term.parameters] += term_gradient
        information[term.parameters, term.parameters] += term_information
    return gradient, information


class PanelProcessFamily(ABC):
    """Processes as one vector inside the box `bounds`, which begins with that of `spatial`.

    Methods read the first `size` entries of a vector, so others may follow them.
    """

    spatial: SiteCovarianceFamily
    bounds: Array
    n_initial: int = 0
    # The complete-data information overstates the curvature, and it takes many secants to mend it.
    secant_memory: int = 20

    @property
    def size(self) -> int:
        """The number of parameters."""
        return self.bounds.shape[1]

    @abstractmethod
    def start(self, residuals: Array) -> Array:
        """Return a start, given the trend's residuals as times × series with NaN in the gaps."""

    @abstractmethod
    def at(self, theta: Array) -> PanelProcess:
        """Return the process at `theta`."""

    def pilot(self) -> PanelProcessFamily | None:
        """Return any family of the same vector that is far cheaper, with a maximum near its own."""
        return None

    @abstractmethod
    def scoring(self, theta: Array, engine: Any, combinations: Array) -> tuple[Array, Array]:
        """Return the gradient and an information, given the engine of the process at `theta`."""
