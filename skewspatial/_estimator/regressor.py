"""What all models of a value at a place share: predictions, scores and reports."""

import numbers
from abc import abstractmethod
from typing import Any

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from .._inputs.bounds import Bounds
from .._inputs.checks import check_count
from .._inputs.columns import Columns, Rows
from .._inputs.crs import parse_crs
from .._inputs.measurements import Measurements, at_most
from .._inputs.repeats import Repeats
from .._inputs.tables import check_target
from .._inputs.wild import Neighbours
from .._runtime.filters import swaps_filters
from .._runtime.memory import check_memory
from .._runtime.messages import warn
from .._runtime.parallel import serial_blas
from .._runtime.random import stream
from .._state import State, nest, section
from .._typing import Array, RandomLike
from ..distributions import PredictiveDistribution
from . import report
from .model import GenerativeModel
from .screening import Screening
from .training import TrainingRecord

_BYTES_PER_DRAWN_VALUE = 24.0  # the result, with its mean and its error


class Regressor(RegressorMixin, GenerativeModel):
    """A model with a predictive distribution at any row."""

    log_likelihood_: float
    n_parameters_: int
    variance_: float
    nugget_: float

    @abstractmethod
    def _distribution(self, rows: Rows, noise: bool) -> PredictiveDistribution:
        """Return the predictive distribution of the latent value, before errors and bounds."""

    @abstractmethod
    def _draw(
        self, rows: Rows, count: int, rng: np.random.Generator, conditional: bool, noise: bool
    ) -> Array:
        """Return joint draws."""

    def _mean(self, rows: Rows, noise: bool) -> Array:
        return self._observed_distribution(rows, noise).mean()

    def _observed_bounds(self, noise: bool) -> Bounds:
        """The signal is a mean, so it comes as near to a bound as it likes."""
        return self._bounds if noise else self._bounds.without_gaps()

    def _observed_distribution(self, rows: Rows, noise: bool) -> PredictiveDistribution:
        latent = self._distribution(rows, noise)
        errors = rows.errors if noise else None
        return latent.observed(self._observed_bounds(noise), rows.censored, errors)

    def _observed_draws(
        self, rows: Rows, count: int, rng: np.random.Generator, conditional: bool, noise: bool
    ) -> Array:
        with serial_blas():
            latent = self._draw(rows, count, rng, conditional, noise)
        if noise and rows.errors is not None:
            latent = latent + rows.errors * rng.standard_normal(latent.shape)
        return self._observed_bounds(noise).observe(latent)

    def _read_training_data(self, X: Any, y: Any, intercept: bool = True) -> tuple[Rows, Array]:
        """Learn the columns' roles; return all rows, and `y` with NaN in its gaps."""
        self._columns, rows, y = Columns.fit(self, X, y, intercept)
        return rows, y

    def _screen(
        self, rows: Rows, y: Array, repeats: Repeats, neighbours: Neighbours
    ) -> tuple[Rows, Measurements]:
        """Record the training data; return the rows, and values with gaps for those left out."""
        screening = Screening.of(
            self, rows, y, repeats=repeats, neighbours=neighbours, is_robust=self._is_robust
        )
        measurements = screening.measurements
        if repeats.rows.size or screening.outliers.size:
            rows = self._columns.narrow_design(rows, ~np.isnan(measurements.values))
        self._bounds = screening.bounds
        self._training = TrainingRecord.of(rows, y, repeats, screening.outliers, screening.remark)
        return rows, measurements

    @property
    def _is_robust(self) -> bool:
        """Whether ``outliers="auto"`` leaves wild values out. A plain Gaussian model keeps them."""
        return getattr(self, "warp", None) is not None

    @property
    def outliers_(self) -> Array:
        """The positions of the training rows that were left out as wild."""
        check_is_fitted(self)
        return self._training.outliers

    @property
    def lower_bound_(self) -> float:
        """The least possible value, as given or found; minus infinity if there is none."""
        check_is_fitted(self)
        return self._bounds.lower

    @property
    def upper_bound_(self) -> float:
        """The greatest possible value, as given or found; infinity if there is none."""
        check_is_fitted(self)
        return self._bounds.upper

    def _require_values(self, n_parameters: int) -> None:
        """Record the number of parameters, and refuse fewer values than that."""
        self.n_parameters_ = n_parameters
        if self._training.n_values < n_parameters:
            raise ValueError(
                f"The model has {n_parameters} parameters but only {self._training.n_values} "
                "samples with a value. Give more rows, drop covariates, or fix some parameters."
            )

    def _read(self, X: Any) -> Rows:
        check_is_fitted(self)
        return self._columns.read(self, X)

    def _private_state(self) -> State:
        columns = nest("columns", self._columns.to_state())
        bounds = nest("bounds", self._bounds.to_state())
        return columns | bounds | nest("training", self._training.to_state())

    def _restore(self, state: State) -> None:
        self._columns = Columns.from_state(section(state, "columns"))
        self._training = TrainingRecord.from_state(section(state, "training"))
        self._bounds = Bounds.from_state(section(state, "bounds"))

    @property
    def nugget_share_(self) -> float:
        """``nugget_ / (variance_ + nugget_)``, which the field models call their nugget."""
        return self.nugget_ / (self.variance_ + self.nugget_)

    @property
    def metric_(self) -> str:
        """The metric of the fit: `metric`, or "lonlat" for points with a geographic CRS."""
        check_is_fitted(self)
        return self._columns.geometry.metric

    @property
    def coords_(self) -> list[Any]:
        """The names of the columns that hold the coordinates; for an array, their positions."""
        check_is_fitted(self)
        return [self._columns.names[k] for k in self._columns.coords]

    @property
    def time_column_(self) -> Any:
        """The name of the column that holds the times; for an array, its position; or None."""
        check_is_fitted(self)
        position = self._columns.time
        return None if position is None else self._columns.names[position]

    @property
    def has_geometry_(self) -> bool:
        """Whether the first of `coords_` is a GeoPandas column of points."""
        check_is_fitted(self)
        return self._columns.point_column is not None

    @property
    def crs_(self) -> Any:
        """The ``pyproj.CRS`` of the training points, or None."""
        check_is_fitted(self)
        points = self._columns.point_column
        return None if points is None or points.crs is None else parse_crs(points.crs)

    @property
    def extent_(self) -> Array | None:
        """The least and the greatest training :meth:`coordinates`, as two rows.

        Across the date line, longitudes pass 180. It is None in a model saved by release 0.1.0.
        """
        check_is_fitted(self)
        return self._columns.extent

    def coordinates(self, X: Any) -> Array:
        """Return the columns of `X` that the model takes as its coordinates.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            With the columns of the training table.

        Returns
        -------
        ndarray of shape (n_rows, n_coordinates)
            In their own units. Points give x and y in the CRS of the fit, and in degrees if that
            is geographic.
        """
        check_is_fitted(self)
        return self._columns.read_coordinates(self, X)

    def predict(self, X: Any, return_std: bool = False, *, noise: bool = True) -> Any:
        """Return the predictive means, on the scale of `y`.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            With the columns of the training table.
        return_std : bool, default=False
            Return the standard deviations too.
        noise : bool, default=True
            Predict a new observation. False predicts the signal, without the nugget.

        Returns
        -------
        mean : ndarray of shape (n_rows,)
            The means.
        std : ndarray of shape (n_rows,)
            The standard deviations, if `return_std`.
        """
        rows = self._read(X)
        if not return_std:
            return self._mean(rows, noise)
        mean, variance = self._observed_distribution(rows, noise).stats()
        return mean, np.sqrt(variance)

    def predict_distribution(self, X: Any, *, noise: bool = True) -> PredictiveDistribution:
        """Return each row's whole predictive distribution.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            With the columns of the training table.
        noise : bool, default=True
            Predict a new observation. False predicts the signal, without the nugget.

        Returns
        -------
        PredictiveDistribution
            One distribution per row, on the scale of `y`.
        """
        return self._observed_distribution(self._read(X), noise)

    def sample(
        self,
        X: Any,
        n_samples: int = 1,
        random_state: RandomLike = None,
        *,
        conditional: bool = True,
        noise: bool = True,
    ) -> Array:
        """Draw jointly at the rows of `X`.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            With the columns of the training table.
        n_samples : int, default=1
            The number of draws.
        random_state : int, RandomState, Generator or None, default=None
            None uses the estimator's own, if it has one.
        conditional : bool, default=True
            Draw given the training data. False draws from the fitted model alone.
        noise : bool, default=True
            Draw new observations. False draws the signal, without the nugget.

        Returns
        -------
        ndarray of shape (n_samples, n_rows)
            The draws, on the scale of `y`.
        """
        if isinstance(X, numbers.Integral):
            raise ValueError(
                f"{type(self).__name__} draws at the rows of X, which come first; got {X}. Call "
                f"sample(X, n_samples={X}, random_state=...)."
            )
        rows = self._read(X)
        count = check_count(n_samples, "n_samples")
        check_memory(
            _BYTES_PER_DRAWN_VALUE * count * len(rows),
            f"Drawing {count:,} samples of {len(rows):,} rows",
            "Draw fewer at a time, each time with another random_state.",
        )
        rng = stream(self._seed(random_state))
        return self._observed_draws(rows, count, rng, conditional, noise)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the coefficient of determination of the predictive means.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            With the columns of the training table.
        y : array-like of shape (n_rows,)
            The true values; rows with NaN are passed over. A prediction below a censored row's
            limit has no error.
        sample_weight : array-like of shape (n_rows,) or None, default=None
            The rows' weights.

        Returns
        -------
        float
            R².
        """
        rows = self._read(X)
        predicted = self._mean(rows, noise=True)
        y = at_most(check_target(y, predicted), predicted, rows.censored)
        observed = ~np.isnan(y)
        weights = None if sample_weight is None else np.asarray(sample_weight)[observed]
        score = swaps_filters(r2_score)
        return float(score(y[observed], predicted[observed], sample_weight=weights))

    def _simulate_training_data(self, X: Any, rng: np.random.Generator) -> tuple[Any, ...]:
        observed = self._training.observed
        if len(X) != len(observed):
            raise ValueError(f"X has {len(X)} rows. Pass the {len(observed)} training rows.")
        (y,) = self.sample(X, 1, rng, conditional=False)
        if (limits := self._training.limits) is not None:
            X = self._columns.with_censored(X, y <= limits)
            y = np.fmax(y, limits)
        return X, np.where(observed, y, np.nan)

    def _refit_parameters(self) -> dict[str, Any]:
        """Simulated data have the fitted bounds, and nothing wild."""
        parameters: dict[str, Any] = {"outliers": "keep"}
        if hasattr(self, "lower_bound"):
            parameters |= {"lower_bound": self._bounds.lower, "upper_bound": self._bounds.upper}
        return parameters

    def _check_training_data(self, X: Any, y: Any) -> None:
        """Object to a criterion of any other data than those fitted."""
        check_is_fitted(self)
        remedy = "Judge a model on other data with skewspatial.metrics."
        if y is not None and not self._training.has_values(check_target(y, y)):
            raise ValueError(
                f"AIC and BIC describe the training data, and this y is different. {remedy}"
            )
        if X is not None and not self._has_training_rows(X):
            warn(f"AIC and BIC describe the training data, not this different X. {remedy}")

    def _recorded_rows(self, X: Any) -> Rows:
        """Return the rows of `X` in the form that the training record describes."""
        return self._columns.read(self, X)

    def _has_training_rows(self, X: Any) -> bool:
        try:
            return self._training.has_rows(self._recorded_rows(X))
        except ValueError:  # it does not even have the same columns
            return False

    def aic(self, X: Any = None, y: Any = None) -> float:
        """Return Akaike's information criterion of the training data.

        Parameters
        ----------
        X, y : array-like or None, default=None
            Not needed. If given they must be the training data: another `X` gets a warning, and
            another `y` an error.

        Returns
        -------
        float
            Lower is better.
        """
        self._check_training_data(X, y)
        return report.aic(self.log_likelihood_, self.n_parameters_)

    def bic(self, X: Any = None, y: Any = None) -> float:
        """Return the Bayesian information criterion of the training data.

        Parameters
        ----------
        X, y : array-like or None, default=None
            As in :meth:`aic`.

        Returns
        -------
        float
            Lower is better.
        """
        self._check_training_data(X, y)
        return report.bic(self.log_likelihood_, self.n_parameters_, self._training.n_values)

    @property
    def _counted(self) -> str:
        """What the summary calls the values."""
        return "rows"

    def _remarks(self) -> str:
        """Return anything that the summary must say beside the estimates."""
        return self._training.remark

    def summary(self) -> str:
        """Describe the fit and list the estimates.

        Returns
        -------
        str
            Text to print.
        """
        estimates = self.estimates()
        columns = {"parameter": list(estimates), "value": list(estimates.values())}
        table = report.format_table(columns)  # type: ignore[arg-type]
        return report.format_summary(
            self, self._training.n_values, self._remarks(), table, counted=self._counted
        )
