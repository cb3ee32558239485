"""A kernel plus a nugget at fixed sites, in the data's own units, for models of many times."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from .._numerics import linalg
from .._numerics.lags import CrossLags
from .._numerics.scoring import MatrixScore, box, climb, scoring_direction
from .._typing import Array
from ..kernels._forms import form_of
from .covariance import KernelWithNugget
from .families import JITTER, CovarianceFamily, FittedCovariance
from .simulate import draw_field

_LOG_TOTAL_BOUNDS = (-20.0, 10.0)  # of the total variance over its unit
_LEAST_STARTING_TOTAL = 1e-3  # units; a start of zero has no logarithm


@dataclass(frozen=True)
class SiteCovariance:
    """``total · correlation``; `lags` pair the sites with each other."""

    total: float
    correlation: KernelWithNugget
    lags: CrossLags

    @classmethod
    def of(cls, kernel: Any, variance: float, nugget: float, sites: Array) -> Self:
        """Return ``variance · kernel + nugget · I``."""
        total = variance + nugget
        form = form_of(kernel, n_axes=sites.shape[1])
        return cls(total, KernelWithNugget(form, max(nugget / total, JITTER)), CrossLags(sites))

    @property
    def nugget(self) -> float:
        """The variance of the noise."""
        return self.total * self.correlation.nugget_share

    @property
    def variance(self) -> float:
        """The variance of the field."""
        return self.total - self.nugget

    def matrix(self) -> Array:
        """Return the sites' covariance, nugget included."""
        return self.total * self.correlation.matrix(self.lags)

    def field_matrix(self) -> Array:
        """Return the sites' covariance without the nugget."""
        return self.total * self.correlation.between(self.lags)

    def between(self, first: Array, second: Array | None = None) -> Array:
        """Return the field's covariances between points; `second` is by default the sites."""
        lags = CrossLags(first, self.lags.first if second is None else second)
        return self.total * self.correlation.between(lags)

    def draw(self, points: Array, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        """Return independent fields without the nugget, with the points as the last axis."""
        fields = draw_field(self.correlation, points, shape[0] * shape[1], rng)
        return np.sqrt(self.total) * fields.reshape(*shape, -1)


class FieldDerivatives(NamedTuple):
    """The derivatives of the field's matrix and of the log-nugget, one for each parameter."""

    field: Array
    log_nugget: Array


class SiteCovarianceFamily:
    """The vector of `covariances`, then the log of any free total variance over `unit`.

    Methods read the first `size` entries of a vector, so a model may append its own.
    """

    def __init__(self, covariances: CovarianceFamily, sites: Array, unit: float) -> None:
        self.covariances = covariances
        self.unit = unit
        self.lags = CrossLags(sites)
        self.bounds = covariances.bounds
        if covariances.has_free_total:
            self.bounds = np.hstack([self.bounds, box(*_LOG_TOTAL_BOUNDS)])
        self.size = self.bounds.shape[1]

    def _total(self, theta: Array) -> tuple[float, Array]:
        """Return the total variance and the gradient of its logarithm."""
        if not self.covariances.has_free_total:
            return self.covariances.implied_total(theta)
        position = self.covariances.size
        return self.unit * float(np.exp(theta[position])), np.eye(self.size)[position]

    def at(self, theta: Array) -> SiteCovariance:
        """Return the covariance at `theta`."""
        total, _ = self._total(theta)
        return SiteCovariance(total, self.covariances.at(theta), self.lags)

    def describe(self, theta: Array) -> FittedCovariance:
        """Return the covariance at `theta` in the user's terms."""
        total, _ = self._total(theta)
        return self.covariances.describe(theta, total)

    def _scaled(self, theta: Array, correlations: Array, derivatives: list[Array]) -> Array:
        """Differentiate the total times some correlations, by the product rule."""
        total, log_gradient = self._total(theta)
        scaled = np.multiply.outer(total * log_gradient, correlations)
        for position, derivative in enumerate(derivatives):
            scaled[position] += total * derivative
        return scaled

    def differentiate_matrix(self, theta: Array) -> Array:
        """Return the derivative of `SiteCovariance.matrix` in each parameter."""
        return self._scaled(theta, *self.covariances.at(theta).differentiate_matrix(self.lags))

    def differentiate_field(self, theta: Array) -> FieldDerivatives:
        """Differentiate the field and the nugget apart."""
        correlation = self.covariances.at(theta)
        _, log_nugget = self._total(theta)
        if correlation.has_free_share:
            log_nugget[self.covariances.kernels.size] += 1 - correlation.nugget_share
        field = self._scaled(theta, *correlation.differentiate(self.lags))
        return FieldDerivatives(field, log_nugget)

    def improve(self, theta: Array, mean_products: Array) -> Array:
        """Take one scoring step towards the covariance of vectors with these mean products."""
        if not self.size:
            return theta

        def objective(trial: Array) -> float:
            factor = linalg.cholesky(self.at(trial).matrix())
            trace = float(np.vdot(linalg.inverse(factor), mean_products))
            return -linalg.log_determinant(factor) - trace

        precision = linalg.inverse(linalg.cholesky(self.at(theta).matrix()))
        score = MatrixScore.of_covariance(precision, mean_products, count=1)
        gradient, information = score.chain(self.differentiate_matrix(theta))
        direction = scoring_direction(theta, gradient, information, self.bounds)
        return climb(objective, theta, objective(theta), direction, self.bounds)

    def start(self, residuals: Array) -> Array:
        """Return the start nearest to the products of residuals: times × sites, NaN in gaps."""
        is_seen = (~np.isnan(residuals)).astype(float)
        values = np.nan_to_num(residuals)
        counts = is_seen.T @ is_seen
        products = values.T @ values
        starts = self.covariances.starts()
        if self.covariances.has_free_total:
            total = max(products.trace() / counts.trace() / self.unit, _LEAST_STARTING_TOTAL)
            starts = [np.append(start, np.log(total)) for start in starts]

        def squared_error(theta: Array) -> float:
            """Sum over all pairs of values at one time, but for a constant."""
            matrix = self.at(theta).matrix()
            return float(np.sum(matrix * (counts * matrix - 2 * products)))

        return min(starts, key=squared_error)
