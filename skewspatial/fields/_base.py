"""What all density models of a field share."""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import DensityMixin
from sklearn.utils.validation import check_is_fitted

from .._estimator import report
from .._estimator.model import GenerativeModel
from .._state import State
from .._typing import Array, RandomLike


class ScoredRows(NamedTuple):
    """Each row's log-density, and whether it counts: it has a value, and repeats no other row."""

    log_density: Array
    is_counted: Array


class FieldModel(DensityMixin, GenerativeModel):
    """A model with one log-density per row of a times × sites table."""

    log_likelihood_: float
    n_parameters_: float
    n_jobs: int | None
    random_state: RandomLike
    _n_rows: int  # of the training data

    @abstractmethod
    def score_samples(self, X: Any) -> Array:
        """Return the log-density of the observed values in each row."""

    @abstractmethod
    def _score_rows(self, X: Any) -> ScoredRows:
        """Return `score_samples`, with the rows that count."""

    @abstractmethod
    def sample(self, n_samples: int = 1, *args: Any, **kwargs: Any) -> Any:
        """Draw from the fitted model."""

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the mean log-density per row.

        A row without values counts as little as one that is absent, and a repeated row once.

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
        check_is_fitted(self)
        log_density, is_counted = self._score_rows(X)
        if not is_counted.any():  # the density of nothing is one
            return 0.0
        weights = is_counted if sample_weight is None else is_counted * np.asarray(sample_weight)
        return float(np.average(log_density, weights=weights))

    def _log_likelihood_and_rows(self, X: Any) -> tuple[float, int]:
        check_is_fitted(self)
        if X is None:
            return self.log_likelihood_, self._n_rows
        log_density, is_counted = self._score_rows(X)
        return float(log_density[is_counted].sum()), max(int(is_counted.sum()), 1)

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
        """Return the Bayesian information criterion, whose sample is the rows with values.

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

    def _private_state(self) -> State:
        return {"training.n_rows": self._n_rows}

    def _restore(self, state: State) -> None:
        self._n_rows = state["training.n_rows"]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
