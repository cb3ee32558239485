"""What the field models without time share: their rows are independent draws of one law."""

from abc import abstractmethod
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._inputs.checks import check_count, check_field
from .._inputs.records import repeated_rows
from .._runtime.messages import warn
from .._typing import Array, RandomLike
from ._base import FieldModel, ScoredRows
from ._cost import INDEPENDENT_ROWS_RATE, check_field_duration
from ._sites import SiteMask, rows_with_values


class IndependentRowsModel(FieldModel):
    """A model of a table whose rows are independent; one that repeats another counts once."""

    nugget_: Any

    @property
    @abstractmethod
    def _mask(self) -> SiteMask:
        """The sites in the fit."""

    @abstractmethod
    def _log_density(self, values: Array) -> Array:
        """Return the log-density of the observed values in each row of a checked table."""

    @abstractmethod
    def _draw(self, n_rows: int, seed: int) -> Array:
        """Return independent rows."""

    @property
    def nugget_share_(self) -> Any:
        """`nugget_`, under the name that this share has in the kriging and network models."""
        return self.nugget_

    def _read_training_rows(self, X: Any) -> Array:
        """Check the training data, and keep the rows that count."""
        values = check_field(self, X, reset=True)
        check_field_duration(type(self).__name__, values, INDEPENDENT_ROWS_RATE, self.n_jobs)
        is_repeat = repeated_rows(X, values)
        if is_repeat.any():
            warn(
                f"{np.count_nonzero(is_repeat)} rows of X repeat another, with its label. "
                "Each is counted once."
            )
        is_counted = rows_with_values(values, SiteMask.fit(values).active) & ~is_repeat
        return values if is_counted.all() else values[is_counted]

    def score_samples(self, X: Any) -> Array:
        """Return the joint log-density of the observed values in each row.

        Parameters
        ----------
        X : array-like of shape (n_times, n_sites)
            The field; NaN marks a gap, which is integrated out.

        Returns
        -------
        ndarray of shape (n_times,)
            Zero for a row without values.
        """
        check_is_fitted(self)
        return self._score_rows(X).log_density

    def _score_rows(self, X: Any) -> ScoredRows:
        values = check_field(self, X, reset=False)
        has_values = rows_with_values(values, self._mask.active)
        return ScoredRows(
            log_density=np.where(has_values, self._log_density(values), 0.0),
            is_counted=has_values & ~repeated_rows(X, values),
        )

    def sample(self, n_samples: int = 1, random_state: RandomLike = None) -> Array:
        """Draw independent rows.

        Parameters
        ----------
        n_samples : int, default=1
            The number of rows.
        random_state : int, RandomState, Generator or None, default=None
            None uses the estimator's own.

        Returns
        -------
        ndarray of shape (n_samples, n_sites)
            The draws.
        """
        check_is_fitted(self)
        return self._draw(check_count(n_samples, "n_samples"), self._seed(random_state))

    def _simulate_training_data(self, X: Any, rng: np.random.Generator) -> tuple[Any, ...]:
        values = check_field(self, X, reset=False)
        values = values[~repeated_rows(X, values)]  # the fit counted each once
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
