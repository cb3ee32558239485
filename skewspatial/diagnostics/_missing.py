"""Summaries that pass over NaN, and are silently NaN if too little is known."""

import numpy as np

from .._typing import Array


def count_known(values: Array, axis: int | None = -1) -> Array:
    """Count the values that are not NaN."""
    return np.asarray(np.count_nonzero(~np.isnan(values), axis=axis))


def mean_of_known(values: Array, axis: int | None = -1, fewest: int = 1) -> Array:
    """Return the mean of at least `fewest` values."""
    counts = count_known(values, axis)
    return np.nansum(values, axis=axis) / np.where(counts >= fewest, counts, np.nan)


def std_of_known(values: Array, fewest: int) -> Array:
    """Return each row's standard deviation, with Bessel's correction, of at least `fewest`."""
    counts = count_known(values)
    squares = np.nansum((values - mean_of_known(values)[:, None]) ** 2, axis=1)
    return np.sqrt(squares / np.where(counts >= fewest, counts - 1, np.nan))
