"""Taking in new rows without estimating again."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.utils import _safe_indexing
from sklearn.utils.validation import check_is_fitted

from .._inputs.checks import show_rows
from .._inputs.columns import Rows
from .._inputs.measurements import Measurements
from .._inputs.repeats import Repeats, find_repeats
from .._inputs.wild import Neighbours
from .._runtime.interrupts import interruptible
from .._state import State, nest, section
from .._typing import Array
from ..warps import Warp
from .regressor import Regressor
from .screening import Screening


@dataclass(frozen=True)
class HeldRows:
    """All rows so far, as they were given; `values` is NaN in those that do not count.

    The first `n_fitted` are those of the fit. Saved format 1 lost any redundant `covariates`, and
    then they are None.
    """

    values: Array
    covariates: Array | None
    censored: Array | None
    errors: Array | None
    n_fitted: int

    def __len__(self) -> int:
        return len(self.values)

    def followed_by(self, rows: Rows) -> Rows:
        """Return these rows and then new ones, with neither points nor a design."""

        def joined(held: Any, new: Any) -> Any:
            return None if held is None else np.concatenate([held, new])

        n_rows = len(self) + len(rows)
        return Rows(
            points=np.empty((n_rows, 0)),
            design=np.empty((0, n_rows)),
            covariates=joined(self.covariates, rows.covariates),
            censored=joined(self.censored, rows.censored),
            errors=joined(self.errors, rows.errors),
        )

    def to_state(self) -> State:
        """Return the named values that `from_state` needs."""
        return dict(vars(self))

    @classmethod
    def from_state(cls, state: State) -> Self:
        """Undo `to_state`."""
        return cls(**state)


class Updatable(Regressor):
    """A regressor with `update`.

    A subclass supplies `_take_in`, and keeps the place and the time of its rows. Their values,
    covariates, limits and errors are kept here, from the fit's call of `_screen` on.
    """

    warp_: Warp

    @abstractmethod
    def _take_in(self, rows: Rows, y: Array) -> None:
        """Place new rows, pass them through `_screen_update`, and condition on all rows.

        It sets `log_likelihood_` and the trend's coefficients. It must replace attributes and never
        change one in place, since a failure only puts the old ones back.
        """

    def update(self, X: Any, y: Any) -> Self:
        """Take in new rows without estimating again.

        The covariance, the dynamics, the warp and the bounds stay as fitted. The trend, the site
        effects and the log-likelihood become those of all rows. If the update fails, the model is
        left as it was. See :doc:`/forecasting`.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            With all the columns of the training table, at any times and places. From now on the
            training rows are the earlier ones followed by these.
        y : array-like of shape (n_rows,)
            The values. NaN is a gap, and a row that the model holds already is counted once.

        Returns
        -------
        self
            The updated estimator.
        """
        check_is_fitted(self)
        if self._held.covariates is None:
            raise ValueError(
                "This model was saved by release 0.1.0, whose files do not hold covariates that "
                "are constant or explained by others. Fit it again, and it can be updated."
            )
        before = dict(vars(self))
        try:
            with interruptible():
                self._columns, rows, y = self._columns.read_update(self, X, y)
                self._check_new_values(rows, y)
                self._take_in(rows, y)
        except BaseException:
            self.__dict__ = before
            raise
        return self

    def _check_new_values(self, rows: Rows, y: Array) -> None:
        """Refuse values that the fitted bounds or the fitted warp rule out."""
        bounds = self._bounds
        detected = y if rows.censored is None else np.where(rows.censored, np.nan, y)
        bounds.check_new(detected, self._held.values)
        has_value = ~np.isnan(y)
        values = np.clip(y[has_value], bounds.lower_threshold, bounds.upper_threshold)
        z, log_slope = self.warp_.forward(values)
        is_outside = np.zeros(len(y), bool)
        is_outside[has_value] = ~(np.isfinite(z) & np.isfinite(log_slope))
        if is_outside.any():
            raise ValueError(
                f"The values in rows {show_rows(is_outside)}, such as {y[is_outside][0]:g}, lie "
                f"outside the domain of the fitted {self.warp_.name} warp. Correct them, or fit "
                'again on all rows with warp="shifted-box-cox", "sinh-arcsinh" or "auto".'
            )

    def _screen(
        self, rows: Rows, y: Array, repeats: Repeats, neighbours: Neighbours
    ) -> tuple[Rows, Measurements]:
        rows, measurements = super()._screen(rows, y, repeats, neighbours)
        self._hold(rows, y, n_fitted=len(y))
        return rows, measurements

    def _hold(self, rows: Rows, y: Array, n_fitted: int) -> None:
        values = np.where(self._training.observed, y, np.nan)
        self._held = HeldRows(values, rows.covariates, rows.censored, rows.errors, n_fitted)

    def _screen_update(
        self, rows: Rows, y: Array, *, cells: Array, stations: Array, neighbours: Neighbours
    ) -> tuple[Rows, Measurements]:
        """Record new `rows`; return the design and the measurements of all, the held ones first.

        The other arguments, too, are of all rows. `cells` number their place and time, and
        `stations` their station; for a row without a value that counts, any number will do. The
        design has a new basis, and one more regressor for each covariate that has begun to vary.
        """
        held = self._held
        table = held.followed_by(rows)
        values = np.append(held.values, y)
        has_value = ~np.isnan(values)
        repeats = find_repeats(
            table, values, cells=cells[has_value], stations=stations[has_value], n_held=len(held)
        )
        screening = Screening.of_update(
            self,
            table,
            values,
            held=self._training,
            bounds=self._bounds,
            repeats=repeats,
            neighbours=neighbours,
            is_robust=self._is_robust,
        )
        self._training = self._training.extended(
            rows, values, table.censored, repeats, screening.outliers, screening.remark
        )
        self._hold(table, values, held.n_fitted)
        table = self._columns.narrow_design(table, self._training.observed)
        self.n_parameters_ += len(table.design) - len(rows.design)
        return table, screening.measurements

    def _first_fit_parameters(self, n_fitted: int) -> dict[str, Any]:
        """Return those `_refit_parameters` that differ for the first `n_fitted` rows alone."""
        return {}

    def replay(self, estimator: Any, X: Any, y: Any) -> Any:
        """Fit a copy as this model was fitted: on the first rows, then updated with the rest.

        So :func:`skewspatial.parametric_bootstrap` credits each estimate with only the rows that
        it came from.

        Parameters
        ----------
        estimator : estimator
            From :meth:`clone_for_refit`.
        X, y : array-like
            As many rows as this model holds, as from :meth:`simulate_training_data`.

        Returns
        -------
        estimator
            The same, fitted.
        """
        check_is_fitted(self)
        n_fitted = self._held.n_fitted
        if n_fitted == len(self._held):
            return estimator.fit(X, y)
        first, rest = np.split(np.arange(len(y)), [n_fitted])
        estimator.set_params(**self._first_fit_parameters(n_fitted))
        estimator.fit(_safe_indexing(X, first), _safe_indexing(y, first))
        return estimator.update(_safe_indexing(X, rest), _safe_indexing(y, rest))

    def _remarks(self) -> str:
        n_new = np.count_nonzero(self._training.observed[self._held.n_fitted :])
        if not n_new:
            return super()._remarks()
        remark = (
            f"{n_new} of the values came by update. The trend and the log-likelihood are of all; "
            f"the other estimates are of the first {self._training.n_values - n_new}."
        )
        return "\n".join(filter(None, [super()._remarks(), remark]))

    def _private_state(self) -> State:
        return super()._private_state() | nest("held", self._held.to_state())

    def _restore(self, state: State) -> None:
        super()._restore(state)
        self._held = HeldRows.from_state(section(state, "held"))


def require_learnt_covariance(*, had_varied: bool, varies: bool) -> None:
    """Refuse values that vary about their trend, after a fit to values that did not."""
    if varies and not had_varied:
        raise ValueError(
            "The values of the fit did not vary about their trend, so it has learnt no covariance "
            "for these that do. Fit again on all rows."
        )
