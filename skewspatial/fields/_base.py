"""What all density models of a field share."""

from abc import abstractmethod
from typing import Any

import numpy as np
from sklearn.base import DensityMixin
from sklearn.utils.validation import check_is_fitted

from .._estimator import report
from .._estimator.model import GenerativeModel
from .._inputs.checks import check_field
from .._state import State
from .._typing import Array, RandomLike


class FieldModel(DensityMixin, GenerativeModel):
    """A model with one log-density per row of a times × sites table."""

    log_likelihood_: float
    n_parameters_: float
    random_state: RandomLike
    _n_rows: int  # of the training data

    @abstractmethod
    def score_samples(self, X: Any) -> Array:
        """Return the log-density of the observed values in each row."""

    @abstractmethod
    def sample(self, n_samples: int = 1, *args: Any, **kwargs: Any) -> Any:
        """Draw from the fitted model."""

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the mean log-density per row.

        Parameters
        ----------
        X : array-like of shape (n_times, n_sites)
            The field; NaN marks a gap.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_times,) or None, default=None
            The rows' weights.

        Returns
        -------
        float
            Greater is better.
        """
        return float(np.average(np.ravel(self.score_samples(X)), weights=sample_weight))

    def _log_likelihood_and_rows(self, X: Any) -> tuple[float, int]:
        check_is_fitted(self)
        if X is None:
            return self.log_likelihood_, self._n_rows
        log_densities = self.score_samples(X)
        return float(np.sum(log_densities)), log_densities.size

    def aic(self, X: Any = None, y: Any = None) -> float:
        """Return Akaike's information criterion.

        Parameters
        ----------
        X : array-like of shape (n_times, n_sites) or None, default=None
            The data to evaluate it on. None is the training data.
        y : None
            Ignored.

        Returns
        -------
        float
            Lower is better.
        """
        log_likelihood, _ = self._log_likelihood_and_rows(X)
        return report.aic(log_likelihood, self.n_parameters_)

    def bic(self, X: Any = None, y: Any = None) -> float:
        """Return the Bayesian information criterion, with the rows as the sample size.

        Parameters
        ----------
        X : array-like of shape (n_times, n_sites) or None, default=None
            The data to evaluate it on. None is the training data.
        y : None
            Ignored.

        Returns
        -------
        float
            Lower is better.
        """
        log_likelihood, n_rows = self._log_likelihood_and_rows(X)
        return report.bic(log_likelihood, self.n_parameters_, n_rows)

    def _simulate_training_data(self, X: Any, rng: np.random.Generator) -> tuple[Any, ...]:
        values = check_field(self, X, reset=False)
        simulated = self.sample(len(values), random_state=rng)
        return (np.where(np.isnan(values), np.nan, simulated),)

    def _indexed(self, *names: str) -> dict[str, float]:
        """Name the finite entries of some fitted vectors."""
        return {
            f"{name}[{position}]": value
            for name in names
            for position, value in enumerate(getattr(self, f"{name}_"))
            if np.isfinite(value)
        }

    def _private_state(self) -> State:
        return {"training.n_rows": self._n_rows}

    def _restore(self, state: State) -> None:
        self._n_rows = state["training.n_rows"]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
