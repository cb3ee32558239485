"""Reading a target with one column for each of several variables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from sklearn.utils import check_array

from .._runtime.filters import swaps_filters
from .._runtime.messages import about_variable
from .._typing import Array
from .fill_values import unmasked
from .tables import check_target, column, is_frame


def has_columns(y: Any) -> bool:
    """Tell whether `y` has a column for each variable, even if that is only one."""
    return is_frame(y) or np.asarray(y).ndim > 1


@swaps_filters
def read_targets(y: Any, variables: Sequence[Any] | None = None) -> tuple[Array, list[Any]]:
    """Return a two-dimensional `y` as floats with NaN in its gaps, and its columns' names.

    Given the fitted `variables`, it must have their columns, of which some may be empty.
    """
    y = unmasked(y)
    if not is_frame(y):
        y = check_array(y, ensure_2d=False, ensure_all_finite=False, input_name="y")
    if len(y.shape) != 2 or not y.shape[1]:
        raise ValueError(f"y must have one column for each variable; got the shape {y.shape}.")
    positions = list(range(y.shape[1]))
    names = list(y.columns) if is_frame(y) else positions
    if len(set(names)) < len(names):
        raise ValueError(f"The columns of y must have distinct names; got {names}.")
    if variables is not None:
        are_named = positions not in (names, list(variables))
        if len(names) != len(variables) or (are_named and names != list(variables)):
            raise ValueError(
                f"y must have the columns of the fit in the same order, {list(variables)}; got "
                f"{names}. Fill a column with NaN to leave its variable out."
            )
    values = np.full(y.shape, np.nan)
    for k, name in enumerate(names):
        with about_variable(name):
            values[:, k] = _read_variable(column(y, k), may_be_empty=variables is not None)
    if np.isnan(values).all():
        raise ValueError("Every value of y is NaN, so there is nothing to score.")
    return values, names


def _read_variable(given: Any, may_be_empty: bool) -> Array:
    values = check_array(
        given, dtype=np.float64, ensure_2d=False, ensure_all_finite="allow-nan", input_name="y"
    )
    return check_target(values, values, may_be_empty)


def per_variable(value: Any, name: str, variables: Sequence[Any], default: Any) -> list[Any]:
    """Read a parameter that is one for all variables, a list of one for each, or a dict by name."""
    if isinstance(value, Mapping):
        if unknown := [key for key in value if key not in variables]:
            raise ValueError(f"{name} names {unknown}, but the variables are {list(variables)}.")
        return [value.get(variable, default) for variable in variables]
    if not isinstance(value, list | tuple | np.ndarray):
        return [value] * len(variables)
    if len(value) != len(variables):
        raise ValueError(
            f"{name} has {len(value)} entries, but y has {len(variables)} variables. Give one for "
            "all, one for each, or a dict by name."
        )
    return list(value)
