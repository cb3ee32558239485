"""Checks of values and parameters, with errors that name the cause and the remedy."""

import numbers
import warnings
from collections import Counter
from typing import Any

import numpy as np
from sklearn.utils.validation import validate_data

from .._runtime.parallel import blocks
from .._typing import Array

_SENTINELS = np.array([-99.0, -99.9, -99.99, -999.0, -999.9, -999.99, -9999.0, -9999.9, -99999.0])
_SENTINELS = np.concatenate([_SENTINELS, -_SENTINELS[3:], [-32767.0, -32768.0, 32767.0, 65535.0]])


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
        values = np.array(np.nan)
    if not np.all(((values >= low) if closed else (values > low)) & (values < high)):
        interval = f"{'[' if closed else '('}{low:g}, {high:g})"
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


def warn_fill_values(values: Array, name: str) -> None:
    """Warn of conventional missing-value codes that lie far from all other values."""
    low, high = (f.reduce(values, axis=None) for f in (np.fmin, np.fmax))
    if not (low <= -99 or high >= 999):
        return
    counts: Counter[float] = Counter()
    low, high = np.inf, -np.inf
    for rows in blocks(len(values), 2**20 * len(values) // values.size):
        part = values[rows].ravel()
        suspect = np.isin(part, _SENTINELS.astype(part.dtype)) | (np.abs(part) >= 9e19)
        counts.update(dict(zip(*np.unique(part[suspect], return_counts=True), strict=True)))
        low = np.fmin.reduce(part[~suspect], initial=low)
        high = np.fmax.reduce(part[~suspect], initial=high)
    margin = (high - low) / 2
    for value, count in counts.items():
        if high >= low and not low - margin <= value <= high + margin:
            warnings.warn(
                f"{name} holds the value {value:.6g} {count} times, which looks like a code for "
                "missing data but is used as a measurement. Replace it with NaN.",
                stacklevel=4,
            )


def check_field(estimator: Any, X: Any, *, reset: bool) -> Array:
    """Return `X` as a C-ordered float array, copied only if it is not one already."""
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
    warn_fill_values(X, "X")
    return X
