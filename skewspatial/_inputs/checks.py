"""Checks of values and parameters, with errors that name the cause and the remedy."""

import numbers
from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from sklearn.utils.validation import validate_data

from .._runtime.filters import swaps_filters
from .._runtime.messages import about_variable, warn
from .._runtime.parallel import blocks
from .._typing import Array

# Conventional codes for missing data. A positive 99 is too often a true value to be among them.
_NEGATIVE_CODES = [-99.0, -99.9, -99.99, -999.0, -999.9, -999.99, -9999.0, -9999.9, -99999.0]
_POSITIVE_CODES = [999.0, 999.9, 999.99, 9999.0, 9999.9, 99999.0]
_LIMITS_OF_16_BITS = [-32767.0, -32768.0, 32767.0, 65535.0]
_FILL_VALUES = np.array(_NEGATIVE_CODES + _POSITIVE_CODES + _LIMITS_OF_16_BITS)
_LEAST_HUGE_CODE = 9e19  # climate models write 1e20, and netCDF's default is near 1e37
_VALUES_PER_BLOCK = 2**20  # bounds the memory of the search for codes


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
    except (TypeError, ValueError):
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


def _could_hold_fill_values(values: Array) -> bool:
    """Rule the codes out from the extremes alone, which is quick and mostly enough."""
    lowest = np.fmin.reduce(values, axis=None)
    highest = np.fmax.reduce(values, axis=None)
    return bool(lowest <= max(_NEGATIVE_CODES) or highest >= min(_POSITIVE_CODES))


def _count_fill_values(values: Array) -> tuple[Counter[float], float, float]:
    """Count each code; return also the lowest and the highest of the other values."""
    counts: Counter[float] = Counter()
    lowest = np.inf
    highest = -np.inf
    # Rounded as the data are, or as they were before they joined others in double precision.
    codes = np.union1d(_FILL_VALUES.astype(values.dtype), _FILL_VALUES.astype(np.float32))
    rows_per_block = _VALUES_PER_BLOCK * len(values) // values.size
    for rows in blocks(len(values), rows_per_block):
        part = values[rows].ravel()
        is_code = np.isin(part, codes) | (np.abs(part) >= _LEAST_HUGE_CODE)
        found, repeats = np.unique(part[is_code], return_counts=True)
        counts.update(dict(zip(found, repeats, strict=True)))
        others = part[~is_code]
        lowest = np.fmin.reduce(others, initial=lowest)
        highest = np.fmax.reduce(others, initial=highest)
    return counts, lowest, highest


def warn_fill_values(values: Array, name: str) -> None:
    """Warn of conventional missing-value codes that lie far from all other values."""
    if not _could_hold_fill_values(values):
        return
    counts, lowest, highest = _count_fill_values(values)
    if lowest > highest:  # there are no other values to judge by
        return
    margin = (highest - lowest) / 2
    for code, count in counts.items():
        if not lowest - margin <= code <= highest + margin:
            warn(
                f"{name} holds the value {code:.6g} {count} times, which looks like a code for "
                "missing data but is used as a measurement. Replace it with NaN."
            )


@swaps_filters
def check_field(
    estimator: Any, X: Any, *, reset: bool, variables: Sequence[Hashable] = (None,)
) -> Array:
    """Return `X` as a C-ordered float array, copied only if it is not one already.

    The `variables` have equal shares of the columns, one after the other.
    """
    if np.ma.isMaskedArray(X):  # as netCDF readers return; the mask would be dropped silently
        X = np.ma.filled(X.astype(np.result_type(X.dtype, np.float32)), np.nan)
    X = validate_data(
        estimator,
        X,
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
