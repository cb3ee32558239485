"""What all models of a value at a place share: predictions, scores and reports."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from joblib import hash as fingerprint
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from . import report
from .checks import check_count
from .columns import Columns, Rows, check_target
from .parallel import serial_blas
from .random import root_seed, stream
from .typing import Array, RandomLike


class Regressor(RegressorMixin, BaseEstimator, ABC):
    """A model with a predictive distribution at any row."""

    log_likelihood_: float
    n_parameters_: int
    _columns: Columns

    @abstractmethod
    def _distribution(self, rows: Rows, noise: bool) -> Any:
        """Return the predictive distribution."""

    @abstractmethod
    def _draw(
        self, rows: Rows, count: int, rng: np.random.Generator, conditional: bool, noise: bool
    ) -> Array:
        """Return joint draws."""

    @abstractmethod
    def _estimates(self) -> dict[str, float]:
        """Return the fitted values by name."""

    def _mean(self, rows: Rows, noise: bool) -> Array:
        return self._distribution(rows, noise).mean()

    def _remember(self, y: Array) -> None:
        self._observed, self._fingerprint = ~np.isnan(y), fingerprint(np.nan_to_num(y))

    def _require_values(self, n_parameters: int) -> None:
        """Record the number of parameters, and refuse fewer values than that."""
        self.n_parameters_, count = n_parameters, int(self._observed.sum())
        if count < n_parameters:
            raise ValueError(
                f"The model has {n_parameters} parameters but only {count} samples with a "
                "value. Give more rows, drop covariates, or fix some parameters."
            )

    def _read(self, X: Any) -> Rows:
        check_is_fitted(self)
        return self._columns.read(self, X)

    def predict(self, X: Any, return_std: bool = False, *, noise: bool = True) -> Any:
        """Return the predictive means and, if asked, standard deviations, on the scale of `y`.

        They are those of a new observation; with ``noise=False``, of the signal without nugget.
        """
        rows = self._read(X)
        if not return_std:
            return self._mean(rows, noise)
        mean, variance = self._distribution(rows, noise)._moments()
        return mean, np.sqrt(variance)

    def predict_distribution(self, X: Any, *, noise: bool = True) -> Any:
        """Return each row's :class:`~skewspatial.distributions.PredictiveDistribution`."""
        return self._distribution(self._read(X), noise)

    def sample(
        self,
        X: Any,
        n_samples: int = 1,
        random_state: RandomLike = None,
        *,
        conditional: bool = True,
        noise: bool = True,
    ) -> Array:
        """Draw jointly at the rows of `X`, shape ``(n_samples, len(X))``.

        Draws are given the training data, or with ``conditional=False`` from the fitted model
        alone. Without `random_state`, the estimator's own is used if it has one.
        """
        rows, count = self._read(X), check_count(n_samples, "n_samples")
        seed = root_seed(
            getattr(self, "random_state", None) if random_state is None else random_state
        )
        with serial_blas():
            return self._draw(rows, count, stream(seed), conditional, noise)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return R² over the rows where `y` is not NaN."""
        predicted = self.predict(X)
        y = check_target(y, predicted)
        seen = ~np.isnan(y)
        weights = None if sample_weight is None else np.asarray(sample_weight)[seen]
        return float(r2_score(y[seen], predicted[seen], sample_weight=weights))

    def _frozen(self) -> dict[str, Any]:
        """Return the parameters that keep a refit's estimates comparable."""
        return {}

    def _replicate(self, X: Any, rng: np.random.Generator) -> tuple[Any, ...]:
        """Return the arguments of a fit to simulated data."""
        if len(X) != len(self._observed):
            raise ValueError(f"X has {len(X)} rows. Pass the {len(self._observed)} training rows.")
        return X, np.where(self._observed, self.sample(X, 1, rng, conditional=False)[0], np.nan)

    def _check_training(self, y: Any) -> None:
        check_is_fitted(self)
        if y is not None and fingerprint(np.nan_to_num(check_target(y, y))) != self._fingerprint:
            raise ValueError(
                "AIC and BIC describe the training data, and this y is different. Judge a model on "
                "other data with skewspatial.metrics."
            )

    def aic(self, X: Any = None, y: Any = None) -> float:
        """Return Akaike's information criterion of the training data; lower is better."""
        self._check_training(y)
        return report.aic(self.log_likelihood_, self.n_parameters_)

    def bic(self, X: Any = None, y: Any = None) -> float:
        """Return the Bayesian information criterion of the training data; lower is better."""
        self._check_training(y)
        return report.bic(self.log_likelihood_, self.n_parameters_, int(self._observed.sum()))

    def summary(self) -> str:
        """Describe the fit and list the estimates."""
        check_is_fitted(self)
        estimates = self._estimates()
        table = report.format_table(
            {"parameter": list(estimates), "value": list(estimates.values())}
        )
        return report.format_summary(self, int(self._observed.sum()), table)
