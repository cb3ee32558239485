"""What the three kriging estimators share."""

from abc import abstractmethod
from contextlib import nullcontext
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._core.checks import check_count, check_number
from .._core.columns import Columns, Rows
from .._core.geometry import Lags, distinct
from .._core.likelihood import Likelihood
from .._core.neighbors import snap
from .._core.optimize import Maximum
from .._core.ordering import build_tree
from .._core.parallel import serial_blas
from .._core.progress import warn_if_flat, warn_not_converged, warn_on_bounds
from .._core.regressor import Regressor
from .._core.report import kernel_estimates
from .._core.solvers.dense import Dense
from .._core.typing import Array
from .._core.warps import Warp
from ..kernels import Exponential
from ..kernels._covariance import Covariance
from ._posterior import Posterior
from ._search import explore, make_solver, refine


def _refuse_replicates(points: Array, rows: Array) -> None:
    place = distinct(points)[1]
    counts = np.bincount(place)
    if counts.max() > 1:
        raise ValueError(
            f"Rows {sorted(rows[place == counts.argmax()].tolist())[:10]} are at the same place, "
            "which a zero nugget cannot explain. Use nugget=None, or average them."
        )


class Kriging(Regressor):
    """A linear trend plus a stationary field."""

    _most_dense: ClassVar[int]
    _default_neighbors: ClassVar[int] = 30
    kernel: Any
    metric: str
    variance: float | None
    nugget: float | None
    n_neighbors: Any
    max_iter: int
    tol: float
    n_jobs: int | None
    verbose: int
    converged_: bool
    n_iter_: int

    @abstractmethod
    def _fit(self, problem: Likelihood) -> list[str]:
        """Fit, starting from the Gaussian problem; return the estimates that are on a bound."""

    def fit(self, X: Any, y: Any) -> Self:
        """Fit to one row per location; rows whose `y` is NaN are passed over."""
        check_count(self.max_iter, "max_iter")
        check_number(self.tol, "tol", 0)
        intercept = getattr(self, "intercept", None)
        self._offset = 0.0 if intercept is None else check_number(intercept, "intercept")
        self._columns, rows, y = Columns.fit(self, X, y, intercept is None)
        self._remember(y)
        # One order for any order of the rows, in which near places are near in memory.
        seen = np.flatnonzero(self._observed)
        self._order = seen[canonical_order(rows.points[seen], y[seen])]
        rows, y = rows[self._order], y[self._order] - self._offset
        if self.nugget is not None and np.all(self.nugget == 0):
            _refuse_replicates(rows.points, self._order)
        kernel = Exponential() if self.kernel is None else self.kernel
        covariance = Covariance(kernel, rows.points, self.metric, self.variance, self.nugget)
        self._require_values(len(rows.design) + covariance.size + covariance.free_total)
        auto = None if len(y) <= self._most_dense else self._default_neighbors
        solver = make_solver(self.n_neighbors, auto, rows.points, self.n_jobs)
        self.n_neighbors_ = getattr(solver, "count", None)
        # BLAS threads pay only on large dense matrices.
        with nullcontext() if isinstance(solver, Dense) and len(y) > 1000 else serial_blas():
            on_bounds = self._fit(Likelihood(solver, covariance, rows.design, y, Warp(np.empty(0))))
        if not self.converged_:
            warn_not_converged(self, self.n_iter_)
        warn_on_bounds(self, on_bounds)
        return self

    @staticmethod
    def _is_exact(problem: Likelihood) -> bool:
        """Tell whether the trend leaves nothing but rounding, as for a constant `y`."""
        rest = problem.y - (problem.design @ problem.y / len(problem.y)) @ problem.design
        return bool(np.abs(rest).max() <= 1e-13 * np.abs(problem.y).max())

    def _maximise(self, problem: Likelihood, tol: float, max_iter: int) -> Maximum:
        if self._is_exact(problem):
            theta = np.append(problem.covariance.starts()[0], problem.warp.parameters)
            return Maximum(theta, problem.value(theta), np.eye(len(theta)), 1, True)
        return refine(problem, explore(problem, tol).theta, tol, max_iter, self.verbose)

    def _store(self, covariance: Covariance, theta: Array, posterior: Posterior) -> list[str]:
        """Keep the Gaussian part of the model, and return what is on a bound."""
        self._posterior = posterior
        self.kernel_, self.variance_, self.nugget_ = covariance.describe(theta, posterior.total)
        intercept, self.coef_ = self._columns.coefficients(posterior.weights)
        self.intercept_ = float(intercept) + self._offset
        return covariance.family.on_bounds(theta[: covariance.family.size])

    def _warn_if_flat(self, covariance: Covariance) -> bool:
        spacing, correlation = covariance.family.extent.spacing, self._posterior.correlation
        varies = covariance.size and self._posterior.total > 1e-24 * np.square(self.intercept_)
        near = self._along_axis(correlation, spacing).max()
        return bool(varies) and warn_if_flat(near, self._observed.sum())

    def _along_axis(self, correlation: Any, distance: Any) -> Array:
        """Return the correlation at these distances along the first axis."""
        ends = np.zeros((np.size(distance), self._posterior.solver.points.shape[1]))
        ends[:, 0] = np.ravel(distance)
        return correlation.between(Lags(ends, 0 * ends[:1])).reshape(np.shape(distance))

    def variogram(self, distance: Any) -> Array:
        """Return the fitted semivariance at each distance along the first axis (east)."""
        check_is_fitted(self)
        own = self._posterior.total * (1 - self._along_axis(self._posterior.correlation, distance))
        return np.where(np.asarray(distance) == 0, 0.0, own)

    def marginal_density(self, residual: Any) -> Array:
        """Return the fitted density of a value less its linear trend, after any warp."""
        check_is_fitted(self)
        total = self._posterior.total
        return np.exp(-np.square(residual) / (2 * total)) / np.sqrt(2 * np.pi * total)

    def _residuals(self, rows: Rows, y: Array) -> Array:
        return y - self._offset - self._posterior.weights @ rows.design

    def _estimates(self) -> dict[str, float]:
        own = {"variance": self.variance_, "nugget": self.nugget_}
        return (
            self._columns.named(self.intercept_, self.coef_)
            | own
            | kernel_estimates(self.kernel_, "kernel")
        )


def canonical_order(points: Array, y: Array) -> Array:
    """Sort by place and value, then by the leaves of a tree."""
    points = snap(points)
    order = np.lexsort([y, *points.T])
    return order[build_tree(points[order]).index_]
