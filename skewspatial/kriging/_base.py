"""What the kriging estimators of one variable share."""

from abc import abstractmethod
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._estimator.base import fresh_fit
from .._estimator.convergence import warn_if_flat, warn_on_bounds, warn_unless_converged
from .._estimator.regressor import Regressor
from .._estimator.report import kernel_estimates
from .._inputs.checks import check_count, check_number, check_range
from .._inputs.columns import Rows
from .._inputs.geometry import Geometry
from .._inputs.repeats import Repeats, repeats_in_sample
from .._inputs.tables import check_target
from .._inputs.wild import Neighbours, nearest_points
from .._numerics.lags import CrossLags
from .._numerics.points import distinct
from .._numerics.stopping import Stop
from .._process.covariance import Covariance
from .._process.families import CovarianceFamily
from .._process.likelihood import Likelihood
from .._process.observations import Observations, is_all_trend
from .._process.posterior import Posterior
from .._process.solvers import choose_neighbors, make_solver
from .._process.solvers.cost import check_fit_duration
from .._process.solvers.sizes import MOST_AXES_OF_A_MAP, MOST_DENSE_ON_A_MAP, USUAL_NEIGHBORS
from .._runtime.parallel import serial_blas
from .._state import State, nest, section
from .._typing import Array
from ..distributions import PredictiveDistribution
from ..distributions._mixture import Mixture
from ..kernels._standard import kernel_or_default
from ._stored import PosteriorBuilder, posterior_state

_FEWEST_FOR_BLAS_THREADS = 1000  # rows; threads pay only on large dense matrices
_USUAL_EVALUATIONS = 6  # of the whole sample's likelihood, after the pilot's search
_MOST_ROWS_SHOWN = 10
_LEFT_OUT_BATCH = 2048


class Outcome(NamedTuple):
    """How a fit ended, and the names of any estimates that are on a bound."""

    stop: Stop
    n_iter: int
    on_bounds: list[str]


class Kriging(Regressor):
    """A linear trend plus a stationary field.

    `_sample` holds the rows with a value, less any fixed intercept (`_offset`), and `_order` their
    positions in the training table. `_posterior` is that of the model's Gaussian part.
    """

    _most_dense: ClassVar[int]  # rows that n_neighbors="auto" solves exactly, with many axes
    _default_neighbors: ClassVar[int] = USUAL_NEIGHBORS
    _remedy_if_long: ClassVar[str | None] = None  # None suggests a cheaper solver
    kernel: Any
    metric: str
    variance: float | None
    nugget: float | None
    n_neighbors: Any
    max_iter: int
    tol: float
    n_jobs: int | None
    verbose: int

    @abstractmethod
    def _fit(self, likelihood: Likelihood) -> Outcome:
        """Fit, given the likelihood of the plain Gaussian model."""

    @abstractmethod
    def _restore_posterior(self, state: State, builder: PosteriorBuilder) -> None:
        """Rebuild what predictions use."""

    @fresh_fit
    def fit(self, X: Any, y: Any) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            One row per location, with its coordinates and any covariates.
        y : array-like of shape (n_rows,)
            The values; rows with NaN are passed over.

        Returns
        -------
        self
            The fitted estimator.
        """
        check_count(self.max_iter, "max_iter")
        check_number(self.tol, "tol", 0)
        self._read_sample(X, y)
        likelihood = self._gaussian_likelihood()
        with self._blas_threads():
            outcome = self._fit(likelihood)
        self.n_iter_ = outcome.n_iter
        self.converged_ = outcome.stop is Stop.CONVERGED
        warn_unless_converged(self, outcome.stop, outcome.n_iter)
        warn_on_bounds(self, outcome.on_bounds)
        return self

    def _read_sample(self, X: Any, y: Any) -> None:
        intercept = getattr(self, "intercept", None)
        self._offset = 0.0 if intercept is None else check_number(intercept, "intercept")
        rows, y = self._read_training_data(X, y, intercept=intercept is None)
        repeats, neighbours = find_repeats_and_neighbours(rows, y, self._columns.geometry)
        rows, measured = self._screen(rows, y, repeats, neighbours)
        observed = np.flatnonzero(self._training.observed)
        how = () if measured[observed].are_plain else (measured.sides, measured.errors)
        values = measured.values - self._offset
        sample = Observations(rows.points, rows.design, values, *how)[observed]
        order = sample.canonical_order()
        self._sample = sample[order]
        self._order = observed[order]

    def _gaussian_likelihood(self) -> Likelihood:
        sample = self._sample
        kernel = kernel_or_default(self.kernel)
        family = CovarianceFamily(kernel, sample.points, self.metric_, self.variance, self.nugget)
        if family.nugget == 0:
            is_exact = np.ones(len(sample), bool) if sample.errors is None else sample.errors == 0
            _refuse_replicates(sample.points[is_exact], self._order[is_exact])
        self._require_values(len(sample.design) + family.size + int(family.has_free_total))
        self.n_neighbors_ = self._choose_neighbors()
        self._check_duration()
        stretch = family.typical_stretch(sample.points.shape[1])
        solver = make_solver(sample.points, self.n_neighbors_, stretch, self.n_jobs)
        return Likelihood(solver, sample, family)

    def _count_evaluations(self) -> float:
        """Return the fit's work, roughly, in evaluations of the likelihood and its gradient."""
        return _USUAL_EVALUATIONS

    def _check_duration(self) -> None:
        check_fit_duration(
            type(self).__name__,
            len(self._sample),
            self.n_neighbors_,
            n_evaluations=self._count_evaluations(),
            n_jobs=self.n_jobs,
            remedy=self._remedy_if_long,
        )

    def _search_settings(self) -> dict[str, Any]:
        return {"tol": self.tol, "max_iter": self.max_iter, "verbose": self.verbose}

    def _choose_neighbors(self) -> int | None:
        n_rows, n_axes = self._sample.points.shape
        most_dense = self._most_dense
        if n_axes <= MOST_AXES_OF_A_MAP:
            most_dense = min(most_dense, MOST_DENSE_ON_A_MAP)
        return choose_neighbors(self.n_neighbors, n_rows, most_dense, self._default_neighbors)

    def _blas_threads(self) -> AbstractContextManager[None]:
        if self.n_neighbors_ is None and len(self._sample) > _FEWEST_FOR_BLAS_THREADS:
            return nullcontext()
        return serial_blas()

    def _keep(self, posterior: Posterior, family: CovarianceFamily, theta: Array) -> None:
        """Keep the Gaussian part of the model, and set the attributes that describe it."""
        self._posterior = posterior
        self.kernel_, self.variance_, self.nugget_ = family.describe(theta, posterior.total)
        intercept, self.coef_ = self._columns.design.coefficients(posterior.trend.weights)
        self.intercept_ = float(intercept) + self._offset

    def _review(self, family: CovarianceFamily, theta: Array) -> list[str]:
        """Warn if the map will be flat; otherwise name the estimates that are on a bound."""
        if not family.size or is_all_trend(self._sample.design, self._sample.values):
            return []
        n_axes = self._sample.points.shape[1]
        spacing = family.kernels.extent.spacing
        nearest = highest_correlation(self._posterior.covariance, n_axes, spacing)
        if warn_if_flat(nearest, len(self._sample)):
            return []
        return family.kernels.on_bounds(theta)

    def _leave_one_out(self) -> Mixture:
        """Return the law of each latent value of the sample, given the other rows."""
        mean, variance = self._posterior.left_out_signal()
        return Mixture(self._offset + mean, np.sqrt(variance + self.nugget_))

    def leave_one_out(self) -> PredictiveDistribution:
        """Return each training value's distribution given the others, without a refit.

        The trend is estimated anew each time, and the other parameters are not.

        Returns
        -------
        PredictiveDistribution
            In the order of the training rows, without those whose `y` was NaN or wild. A repeat is
            left out together with its original.
        """
        check_is_fitted(self)
        by_row = np.argsort(self._order)
        as_given = by_row[np.searchsorted(self._order, self._training.counted_rows, sorter=by_row)]
        mixture = self._leave_one_out().select(as_given)
        distribution = PredictiveDistribution(len(as_given), mixture.select, _LEFT_OUT_BATCH)
        sample = self._sample[as_given]
        censored = None
        if sample.sides is not None:  # a value on a bound is no limit
            censored = (sample.sides < 0) & (sample.values > self._bounds.lower_threshold)
        return distribution.observed(self._bounds, censored, sample.errors)

    def _covariogram(self) -> tuple[float, Covariance]:
        """Return the variance and the correlation of the whole process, after any warp."""
        return self._posterior.total, self._posterior.covariance

    def variogram(self, distance: Any, direction: Any = None) -> Array:
        """Return the fitted semivariance in one direction, after any warp.

        Parameters
        ----------
        distance : array-like
            Distances of any shape, in km with ``metric="lonlat"``.
        direction : array-like of shape (n_coordinates,) or None, default=None
            A vector of any length; east and north with ``metric="lonlat"``. None is the first axis.

        Returns
        -------
        ndarray
            The semivariance at each, nugget included.
        """
        check_is_fitted(self)
        variance, correlation = self._covariogram()
        semivariance = variance * (1 - _along(self._unit_vector(direction), correlation, distance))
        return np.where(np.asarray(distance) == 0, 0.0, semivariance)

    def _unit_vector(self, direction: Any) -> Array:
        n_coordinates = self._columns.n_coordinates
        given = check_range(
            np.eye(n_coordinates)[0] if direction is None else direction, "direction"
        )
        if given.shape != (n_coordinates,) or not given.any():
            raise ValueError(
                f"direction must be a vector of {n_coordinates} numbers, not all zero; got "
                f"{direction!r}."
            )
        vector = np.zeros(self._sample.points.shape[1])  # on the globe, the last axis is up
        vector[:n_coordinates] = given / np.linalg.norm(given)
        return vector

    def marginal_density(self, residual: Any) -> Array:
        """Return the fitted density of a value less its linear trend, after any warp.

        Parameters
        ----------
        residual : array-like
            Values of any shape, on the scale of :meth:`residuals`.

        Returns
        -------
        ndarray
            The density at each.
        """
        check_is_fitted(self)
        return self._marginal_density(np.asarray(residual, np.float64))

    def _marginal_density(self, residual: Array) -> Array:
        variance = self._posterior.total
        return np.exp(-np.square(residual) / (2 * variance)) / np.sqrt(2 * np.pi * variance)

    def residuals(self, X: Any, y: Any) -> Array:
        """Return values less the fitted linear trend, after any warp.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            With the columns of the training table.
        y : array-like of shape (n_rows,)
            The values.

        Returns
        -------
        ndarray of shape (n_rows,)
            NaN where `y` is.
        """
        rows = self._read(X)
        values = self._warped(check_target(y, X) - self._offset)
        return values - self._posterior.trend.weights @ rows.design

    def _warped(self, y: Array) -> Array:
        return y

    def _estimates(self) -> dict[str, float]:
        estimates = self._columns.named(self.intercept_, self.coef_)
        estimates |= {"variance": self.variance_, "nugget": self.nugget_}
        return estimates | kernel_estimates(self.kernel_, "kernel")

    def _private_state(self) -> State:
        sample = {
            "sample.rows": self._order,
            "sample.points": self._sample.points,
            "sample.design": self._sample.design,
            "sample.values": self._sample.values,
            "sample.sides": self._sample.sides,
            "sample.errors": self._sample.errors,
            "sample.offset": self._offset,
        }
        return super()._private_state() | sample | nest("process", posterior_state(self._posterior))

    def _restore(self, state: State) -> None:
        super()._restore(state)
        sample = section(state, "sample")
        self._order = sample["rows"]
        self._offset = sample["offset"]
        self._sample = Observations(
            sample["points"], sample["design"], sample["values"], sample["sides"], sample["errors"]
        )
        builder = PosteriorBuilder(self._sample, self.n_neighbors_, self.n_jobs)
        with self._blas_threads():
            self._restore_posterior(state, builder)


def _along(direction: Array, correlation: Covariance, distance: Any) -> Array:
    """Return the correlation of distinct observations at these distances in one direction."""
    lags = CrossLags(np.outer(distance, direction), np.zeros((1, len(direction))))
    return correlation.between(lags).reshape(np.shape(distance))


def highest_correlation(correlation: Covariance, n_axes: int, distance: float) -> float:
    """Return the correlation along the longest axis, since one direction is enough for a map."""
    stretch = correlation.stretch(n_axes)
    longest_axis = np.eye(n_axes)[0] if stretch is None else np.linalg.svd(stretch).U[:, -1]
    return float(_along(longest_axis, correlation, distance))


def find_repeats_and_neighbours(
    rows: Rows, y: Array, geometry: Geometry
) -> tuple[Repeats, Neighbours]:
    """Return what the screening of one spatial sample needs."""
    radius = geometry.precision(rows.points[~np.isnan(y)])
    return repeats_in_sample(rows, y, radius), partial(_neighbours, rows.points, y)


def _neighbours(points: Array, y: Array, row: int) -> Array:
    others = np.flatnonzero(~np.isnan(y) & (np.arange(len(y)) != row))
    return others[nearest_points(points[others], points[row])]


def _refuse_replicates(points: Array, rows: Array) -> None:
    _, place = distinct(points)
    counts = np.bincount(place)
    if counts.max(initial=0) > 1:
        replicates = sorted(rows[place == counts.argmax()].tolist())
        raise ValueError(
            f"Rows {replicates[:_MOST_ROWS_SHOWN]} are at the same place, which a zero nugget "
            "cannot explain. Use nugget=None, or average them."
        )
