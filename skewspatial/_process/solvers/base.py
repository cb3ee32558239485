"""What a solver does with a covariance matrix C. Vectors are rows, with one entry per point."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._numerics.variates import LOG_2PI
from ..._typing import Array
from ..covariance import Covariance


@dataclass
class Terms:
    """``log|C|`` and the Gram matrix ``Z C⁻¹ Z'`` of some vectors Z.

    Their derivatives have the covariance's free parameters as the first axis, and `information`
    is the Fisher information in those.
    """

    log_det: float
    gram: Array
    log_det_derivatives: Array
    gram_derivatives: Array
    information: Array


class Whitener(NamedTuple):
    """A matrix B with ``B'B = C⁻¹``, by compressed columns, and each column's sum of squares.

    If `rows` is empty, B is triangular and each column's `values` end at its last row.
    """

    starts: Array
    rows: Array
    values: Array
    squares: Array


class Factor(ABC):
    """A factorised covariance matrix."""

    log_det: float

    @abstractmethod
    def whiten(self, vectors: Array) -> Array:
        """Apply B."""

    @abstractmethod
    def colour(self, vectors: Array) -> Array:
        """Apply the inverse of B."""

    @abstractmethod
    def solve(self, vectors: Array) -> Array:
        """Apply the inverse of C."""

    def log_density(self, residuals: Array, total: float) -> float:
        """Return the normal log-density of one vector with the covariance ``total · C``."""
        quadratic = np.square(self.whiten(residuals)).sum() / total
        return float(-(residuals.size * (LOG_2PI + np.log(total)) + self.log_det + quadratic) / 2)

    def inverse_diagonal(self) -> Array:
        """Return the diagonal of the inverse of C."""
        return self.whitener().squares

    @abstractmethod
    def whitener(self) -> Whitener:
        """Return B by columns."""


class KrigingWeights(ABC):
    """Simple-kriging weights for some new points, on the observed points in `index`."""

    index: Array | slice

    @abstractmethod
    def apply(self, vectors: Array) -> Array:
        """Interpolate vectors that are given at the points in `index`."""

    @abstractmethod
    def variance(self) -> Array:
        """Return the variance of a new observation at each new point, given the observed ones."""


class Located(NamedTuple):
    """New `points`, and their `relation` to a solver's own: the lags, or their neighbours.

    It does not depend on the covariance, so several interpolators can share it.
    """

    points: Array
    relation: Any


class Interpolator(ABC):
    """Holds the work that all interpolations with one covariance share."""

    @abstractmethod
    def weights(self, located: Located) -> KrigingWeights:
        """Return the weights for new points, which its own solver has located."""


class HeldOutTerms(NamedTuple):
    """Simple kriging of some points, each from the others; `gram` is as in `Terms`.

    `misses` are each vector less its kriged value. `variances` leave out the points' row noise.
    """

    gram: Array
    misses: Array
    variances: Array


# From a covariance and some vectors.
HoldOut = Callable[[Covariance, Array], HeldOutTerms]


class Solver(ABC):
    """Works with covariance matrices at `points`.

    An approximate solver uses `n_neighbors` of them for each, the nearest in ``points @ stretch``.
    """

    points: Array
    n_neighbors: int | None = None
    stretch: Array | None = None
    n_jobs: int | None = None

    @property
    def n_terms(self) -> int:
        """The number of points in the likelihood."""
        return len(self.points)

    @property
    def term_rows(self) -> Array | slice:
        """The points that stand for those in the likelihood; a random part leaves that to all."""
        return slice(None)

    @property
    @abstractmethod
    def batch_size(self) -> int:
        """How many new points to interpolate at once."""

    @abstractmethod
    def restricted_to(self, rows: Array) -> Solver:
        """Return a solver of the same kind for some of the points."""

    @abstractmethod
    def terms(self, covariance: Covariance, vectors: Array, derivatives: bool = True) -> Terms:
        """Return the parts of a Gaussian likelihood."""

    @abstractmethod
    def factor(self, covariance: Covariance) -> Factor:
        """Factorise the matrix."""

    @abstractmethod
    def interpolator(self, covariance: Covariance) -> Interpolator:
        """Prepare to interpolate."""

    @abstractmethod
    def locate(self, points: Array) -> Located:
        """Relate new points to the observed ones."""

    @abstractmethod
    def hold_out(self, rows: Array) -> HoldOut:
        """Prepare to predict each of some of the points from all the others."""

    @abstractmethod
    def support(self, points: Array) -> Array:
        """Return, in order, the observed points that interpolation at `points` uses."""
