"""Deciding which of a table's values count in a fit, and how each was observed."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._inputs.bounds import Bounds
from .._inputs.checks import check_choice, show_rows
from .._inputs.columns import Rows
from .._inputs.measurements import Measurements
from .._inputs.repeats import Repeats
from .._inputs.wild import Neighbours, find_wild
from .._runtime.messages import warn
from .._typing import Array
from .training import TrainingRecord

_MOST_CATEGORIES = 3  # with so few distinct values, no pile is taken for a bound
_FEWEST_PER_CATEGORY = 3  # on average; fewer ties may be those of a tiny sample


@dataclass
class Screening:
    """The `measurements`, with gaps in place of repeats and `outliers`; `remark` sums it up."""

    measurements: Measurements
    bounds: Bounds
    outliers: Array
    remark: str

    @classmethod
    def of(
        cls,
        estimator: Any,
        rows: Rows,
        y: Array,
        *,
        repeats: Repeats,
        neighbours: Neighbours,
        is_robust: bool,
    ) -> Self:
        """Screen `y`. Unless the model `is_robust`, it keeps wild values with a warning."""
        y = _without_repeats(y, repeats)
        is_censored = np.zeros(len(y), bool) if rows.censored is None else rows.censored
        bounds = _find_bounds(estimator, y, is_censored)
        measured = Measurements.of(rows, y, bounds)
        outliers = _find_outliers(estimator, y, measured, neighbours, is_robust)
        if outliers.size:  # they may have hidden a pile
            y = y.copy()
            y[outliers] = np.nan
            bounds = _find_bounds(estimator, y, is_censored)
            measured = Measurements.of(rows, y, bounds)
        if not bounds and getattr(estimator, "lower_bound", -np.inf) is None:
            _warn_of_categories(y)
        return cls(measured, bounds, outliers, _remark(rows, y, bounds, len(outliers)))

    @classmethod
    def of_update(
        cls,
        estimator: Any,
        rows: Rows,
        y: Array,
        *,
        held: TrainingRecord,
        bounds: Bounds,
        repeats: Repeats,
        neighbours: Neighbours,
        is_robust: bool,
    ) -> Self:
        """Screen the values that follow the `held` ones, which come first in `rows` and in `y`."""
        n_held = len(held.observed)
        y = _without_repeats(y, repeats, n_held)
        measured = Measurements.of(rows, y, bounds)
        outliers = _find_outliers(estimator, y, measured, neighbours, is_robust, n_held)
        y = y.copy()
        y[outliers] = np.nan
        remark = _remark(rows, y, bounds, len(held.outliers) + len(outliers))
        return cls(Measurements.of(rows, y, bounds), bounds, outliers, remark)


def _remark(rows: Rows, y: Array, bounds: Bounds, n_outliers: int) -> str:
    is_censored = np.zeros(len(y), bool) if rows.censored is None else rows.censored
    remarks = [bounds.describe(np.where(is_censored, np.nan, y))]
    if n_censored := np.count_nonzero(is_censored & ~np.isnan(y)):
        remarks.append(f"{n_censored} values are censored.")
    if n_outliers:
        remarks.append(f"{n_outliers} wild value(s) were left out; see outliers_.")
    return " ".join(filter(None, remarks))


def _find_outliers(
    estimator: Any,
    y: Array,
    measured: Measurements,
    neighbours: Neighbours,
    is_robust: bool,
    n_held: int = 0,
) -> Array:
    """Warn of wild values after the first `n_held`; return those that are to be left out."""
    choice = getattr(estimator, "outliers", "warn")
    check_choice(choice, "outliers", ("auto", "drop", "warn", "keep"))
    if choice == "keep":
        return np.empty(0, np.intp)
    wild = find_wild(np.where(measured.is_free, y, np.nan), measured.errors, neighbours)
    wild = wild[wild >= n_held]
    is_dropped = choice == "drop" or (choice == "auto" and is_robust)
    _warn_of_wild(wild - n_held, y[n_held:], is_dropped)
    return wild if is_dropped else wild[:0]


def _without_repeats(y: Array, repeats: Repeats, n_held: int = 0) -> Array:
    if not repeats.rows.size:
        return y
    first = repeats.rows.argmin()
    pair = sorted([int(repeats.originals[first]), int(repeats.rows[first])])
    example = f"row {pair[1] - n_held} of the update" if n_held else f"rows {pair}"
    warn(
        f"{len(repeats.rows)} row(s) repeat another in place, time and value, such as "
        f"{example}. Each is counted once. Drop them, and check the join or the feed."
    )
    y = y.copy()
    y[repeats.rows] = np.nan
    return y


def _find_bounds(estimator: Any, y: Array, is_censored: Array) -> Bounds:
    detected = np.where(is_censored, np.nan, y)
    if not hasattr(estimator, "lower_bound") or np.isnan(detected).all():
        return Bounds()
    lower_bound = estimator.lower_bound
    if lower_bound is None and np.any(y[is_censored] <= np.nanmin(detected)):
        lower_bound = -np.inf  # some values lie below all that were detected
    return Bounds.find(detected, lower_bound, estimator.upper_bound)


def _warn_of_categories(y: Array) -> None:
    values = y[~np.isnan(y)]
    n_levels = len(np.unique(values))
    if 1 < n_levels <= _MOST_CATEGORIES and len(values) >= _FEWEST_PER_CATEGORY * n_levels:
        warn(
            f"There are only {n_levels} distinct values, which are kriged as a continuous quantity "
            "without bounds. If nearly all lie on a floor, pass it as lower_bound. A category "
            "belongs among the covariates."
        )


def _warn_of_wild(wild: Array, y: Array, is_dropped: bool) -> None:
    if not wild.size:
        return
    outcome = 'They are left out; see outliers_. If they are real, pass outliers="keep".'
    if not is_dropped:
        outcome = 'They will distort the fit. Correct them, or pass outliers="drop".'
    warn(
        f"The values in rows {show_rows(np.isin(np.arange(len(y)), wild))} are wild: "
        f"{y[wild[0]]:g} is far beyond the others, and no neighbour supports it. {outcome}"
    )
