"""Noticing what is wrong with a record: too few rows, or a value in the wrong unit."""

import numpy as np

from ..._inputs.checks import show_rows
from ..._inputs.wild import find_wild
from ..._runtime.messages import warn
from ..._typing import Array


def check_length(n_rows: int, order: int) -> None:
    """Raise unless so many rows with values suffice for this order."""
    # After the first lags, the responses must outnumber a site's own weights, mean and scale.
    fewest = 2 * order + 3
    if n_rows < fewest:
        raise ValueError(
            f"X has {n_rows} rows with values, too few for order={order}, which needs "
            f"{fewest}. Give a longer record or lower the order."
        )


def _wild_rows(values: Array, extremes: Array) -> list[int]:
    """Return the rows whose extreme is wild among all, with no support in its row or beside it."""
    n_rows = len(values)
    centre = np.nanmedian(extremes)  # once it is taken off, no value is too small by its logarithm

    def beside(row: int) -> Array:
        return np.array([other for other in (row - 1, row + 1) if 0 <= other < n_rows], np.intp)

    def is_alone(row: int) -> bool:
        others = np.delete(values[row], np.flatnonzero(values[row] == extremes[row])[0])
        pooled = np.append(extremes, others) - centre
        in_row = np.arange(n_rows, len(pooled))
        return row in find_wild(pooled, np.zeros(len(pooled)), lambda _: in_row)

    suspects = find_wild(extremes - centre, np.zeros(n_rows), beside)
    return [row for row in suspects.tolist() if is_alone(row)]


def warn_of_wild_values(values: Array) -> None:
    """Warn of the rows of a record that hold a gross value. Only their extremes are searched."""
    is_wild = np.zeros(len(values), bool)
    for extreme in (np.fmin, np.fmax):
        is_wild[_wild_rows(values, extreme.reduce(values, axis=1).astype(np.float64))] = True
    if is_wild.any():
        warn(
            f"Rows {show_rows(is_wild)} of X hold a value far beyond all others, which no other "
            "site and no adjacent row comes near. The fit keeps it, so runs will have such "
            "values too. If it is an error, correct it or replace it with NaN."
        )
