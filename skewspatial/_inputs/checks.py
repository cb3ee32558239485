"""Checks of values and parameters, with errors that name the cause and the remedy."""

import numbers
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from sklearn.utils.validation import validate_data

from .._runtime.filters import swaps_filters
from .._runtime.messages import about_variable
from .._typing import Array
from .fill_values import unmasked, warn_fill_values

_MOST_ROWS_SHOWN = 5


def show_rows(is_shown: Array) -> str:
    """List the first few of some rows."""
    rows = np.flatnonzero(is_shown)
    more = f" and {len(rows) - _MOST_ROWS_SHOWN} more" if len(rows) > _MOST_ROWS_SHOWN else ""
    return f"{rows[:_MOST_ROWS_SHOWN].tolist()}{more}"


def check_count(value: Any, name: str, minimum: int = 1) -> int:
    """Return `value` if it is an integer of at least `minimum`."""
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or value < minimum:
        raise ValueError(f"{name} must be an integer of at least {minimum}; got {value!r}.")
    return int(value)


def check_range(
    value: Any, name: str, low: float = -np.inf, high: float = np.inf, *, closed: bool = False
) -> Array:
    """Return `value` as floats strictly between the limits, or equal to `low` if `closed`."""
    try:
        values = np.asarray(value, dtype=np.float64)
    except TypeError, ValueError:
        values = np.array(np.nan)  # lies in no interval
    is_above_low = values >= low if closed else values > low
    if not np.all(is_above_low & (values < high)):
        bracket = "[" if closed else "("
        interval = f"{bracket}{low:g}, {high:g})"
        raise ValueError(f"{name} must be numeric and lie in {interval}; got {value!r}.")
    return values


def check_number(
    value: Any, name: str, low: float = -np.inf, high: float = np.inf, *, closed: bool = False
) -> float:
    """Return a single number that passes `check_range`."""
    if np.ndim(value):
        raise ValueError(f"{name} must be a single number; got {value!r}.")
    return float(check_range(value, name, low, high, closed=closed))


def check_choice(value: Any, name: str, choices: tuple[Any, ...]) -> None:
    """Raise unless `value` is one of `choices`."""
    if np.ndim(value) or value not in choices:
        raise ValueError(f"{name} must be one of {list(choices)}; got {value!r}.")


@swaps_filters
def check_field(
    estimator: Any, X: Any, *, reset: bool, variables: Sequence[Hashable] = (None,)
) -> Array:
    """Return `X` as a C-ordered float array, copied only if it is not one already.

    The `variables` have equal shares of the columns, one after the other.
    """
    X = validate_data(
        estimator,
        unmasked(X),
        reset=reset,
        dtype=[np.float64, np.float32],
        order="C",
        ensure_all_finite="allow-nan",
        ensure_min_samples=2 if reset else 1,
    )
    for name, values in zip(variables, np.split(X, len(variables), axis=1), strict=True):
        with about_variable(name):
            warn_fill_values(values, "X")
    return X
