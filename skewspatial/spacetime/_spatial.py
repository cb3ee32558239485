"""The spatial covariance at a panel's series, as part of a parameter vector."""

import numpy as np

from .._numerics import linalg
from .._numerics.lags import CrossLags
from .._process.families import CovarianceFamily
from .._process.simulate import draw_field
from .._typing import Array


class Spatial:
    """The vector is the covariance's, then the log of any free total variance over `unit`."""

    def __init__(self, covariance: CovarianceFamily, points: Array, unit: float) -> None:
        self.covariance, self.points, self.unit = covariance, points, unit
        self.bounds = np.hstack(
            [covariance.bounds, np.tile([[-20.0], [10.0]], int(covariance.has_free_total))]
        )
        self.size = self.bounds.shape[1]
        self._latest = np.full(1, np.nan), np.empty((0, 0))

    def total(self, theta: Array) -> float:
        """Return the variance with the nugget."""
        if self.covariance.has_free_total:
            return self.unit * float(np.exp(theta[self.size - 1]))
        return self.covariance.implied_total(theta)[0]

    def nugget(self, theta: Array) -> float:
        """Return the nugget."""
        return self.total(theta) * self.covariance.at(theta).nugget_share

    def signal(self, theta: Array, first: Array, second: Array | None = None) -> Array:
        """Return covariances without the nugget; `second` is by default the series."""
        lags = CrossLags(first, self.points if second is None else second)
        return self.total(theta) * self.covariance.at(theta).between(lags)

    def matrix(self, theta: Array) -> Array:
        """Return the series' covariance with the nugget; it must not be overwritten."""
        own, (last, matrix) = theta[: self.size], self._latest
        # Most differences of a longer vector leave this part alone.
        if not np.array_equal(own, last):
            matrix = self.signal(theta, self.points)
            np.fill_diagonal(matrix, self.total(theta))
            self._latest = own.copy(), matrix
        return matrix

    def changes(self, theta: Array) -> Array:
        """Return that matrix's derivatives; it is cheap, so they are differences."""
        own, size = theta[: self.size], len(self.points)
        steps = 1e-5 * np.eye(self.size)
        changes = [(self.matrix(own + step) - self.matrix(own - step)) / 2e-5 for step in steps]
        return np.reshape(changes, (self.size, size, size))

    def loss(self, theta: Array, moments: Array) -> float:
        """Return minus twice the log-likelihood per time of data with these second moments."""
        factor = linalg.cholesky(self.matrix(theta))
        return linalg.log_determinant(factor) + float(np.vdot(linalg.inverse(factor), moments))

    def start(self, residuals: Array) -> Array:
        """Return the start that best matches the products of residuals, which may hold NaN."""
        seen, values = ~np.isnan(residuals), np.nan_to_num(residuals)
        counts, products = seen.T @ (1.0 * seen), values.T @ values
        level = [
            np.log(max(products.trace() / counts.trace() / self.unit, 1e-3))
        ] * self.covariance.has_free_total
        starts = [np.append(start, level) for start in self.covariance.starts()]
        return min(
            starts, key=lambda x: float(np.sum((m := self.matrix(x)) * (counts * m - 2 * products)))
        )

    def draw(
        self, theta: Array, points: Array, shape: tuple[int, int], rng: np.random.Generator
    ) -> Array:
        """Return independent fields without the nugget."""
        fields = draw_field(self.covariance.at(theta), points, shape[0] * shape[1], rng)
        return np.sqrt(self.total(theta)) * fields.reshape(*shape, -1)
