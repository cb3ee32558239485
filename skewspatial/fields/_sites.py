"""Reading a times × sites table by site, and setting aside the sites that carry no information."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._numerics.floats import TINY
from .._runtime.compile import compiled
from .._runtime.parallel import blocks
from .._state import State
from .._typing import Array

# A transposing copy goes strip by strip, so that what it reads and writes stays in the cache.
_TIMES_PER_STRIP = 16
_SITES_PER_STRIP = 64
_VALUES_PER_BLOCK = 2**19  # four megabytes
_FEWEST_COLUMNS_PER_BLOCK = 16  # a cache line of singles


def _read_only(X: Array) -> Array:
    """Return a view for which one compilation serves, whether or not `X` is writeable."""
    view = np.ascontiguousarray(X).view()
    view.flags.writeable = False
    return view


@compiled
def _copy_columns(X: Array, sites: Array, values: Array) -> None:
    for t in range(len(X)):
        for j in range(len(sites)):
            values[t, j] = X[t, np.uint64(sites[j])]  # unsigned, which spares a test of the sign


def columns(X: Array, sites: Array) -> Array:
    """Return a float64 copy of some columns."""
    values = np.empty((len(X), len(sites)))
    _copy_columns(_read_only(X), sites, values)
    return values


@compiled
def _copy_series(X: Array, sites: Array, values: Array) -> None:
    for start in range(0, len(X), _TIMES_PER_STRIP):
        stop = min(start + _TIMES_PER_STRIP, len(X))
        for j in range(len(sites)):
            for t in range(start, stop):
                values[j, t] = X[t, sites[j]]


def series(X: Array, sites: Array) -> Array:
    """Return a float64 copy of some columns, with one row per site."""
    values = np.empty((len(sites), len(X)))
    _copy_series(_read_only(X), sites.astype(np.intp, copy=False), values)
    return values


@compiled
def place_series(X: Array, sites: Array, values: Array) -> None:
    """Write `values`, with one row per site, into some columns of `X`; this undoes `series`."""
    for start in range(0, len(sites), _SITES_PER_STRIP):
        stop = min(start + _SITES_PER_STRIP, len(sites))
        for t in range(len(X)):
            for j in range(start, stop):
                X[t, sites[j]] = values[j, t]


def column_blocks(n_rows: int, n_columns: int) -> list[slice]:
    """Cut the columns into blocks of a few megabytes."""
    return blocks(n_columns, max(_FEWEST_COLUMNS_PER_BLOCK, _VALUES_PER_BLOCK // n_rows))


def rows_with_values(X: Array, sites: Array | None = None) -> Array:
    """Mark the rows that have a value in these columns, or in any."""
    if sites is None or len(sites) == X.shape[1]:
        return ~np.isnan(np.fmax.reduce(X, axis=1))  # which needs no array of flags
    parts = column_blocks(len(X), len(sites))
    return np.any([rows_with_values(X[:, sites[part]]) for part in parts], axis=0)


def standardised(X: Array, sites: Array) -> Array:
    """Return centred columns with unit sum of squares and zeros in the gaps, to compare sites."""
    values = columns(X, sites)
    values -= np.nanmean(values, axis=0)
    np.nan_to_num(values, copy=False)
    sums_of_squares = np.einsum("tj,tj->j", values, values)
    return values / np.sqrt(sums_of_squares + TINY)


def order_statistics(values: Array) -> Iterator[tuple[Array, Array]]:
    """Yield the rows of `values` that share a count of observations, and these, sorted."""
    ordered = np.sort(values, axis=1)  # NaN comes last
    counts = np.count_nonzero(~np.isnan(values), axis=1)
    for count in np.unique(counts):
        rows = np.flatnonzero(counts == count)
        yield rows, ordered[rows, :count]


@dataclass
class SiteMask:
    """The sites in the fit (`active`), and the value of the others: a constant, or NaN."""

    active: Array
    constant: Array

    @classmethod
    def fit(cls, X: Array) -> Self:
        """Keep the sites that vary."""
        low = np.fmin.reduce(X, axis=0)  # unlike nanmin, silent about an empty column
        high = np.fmax.reduce(X, axis=0)
        varies = high > low
        if not varies.any():
            raise ValueError("Every column of X is constant or NaN, so there is nothing to fit.")
        constant = np.where(varies, np.nan, low).astype(np.float64)
        return cls(active=np.flatnonzero(varies), constant=constant)

    def to_state(self) -> State:
        """Return the named values that `from_state` needs."""
        return {"active": self.active, "constant": self.constant}

    @classmethod
    def from_state(cls, state: State) -> Self:
        """Undo `to_state`."""
        return cls(state["active"], state["constant"])

    @property
    def n_sites(self) -> int:
        """The number of sites, active or not."""
        return len(self.constant)

    @property
    def idle(self) -> Array:
        """The sites left out."""
        return np.delete(np.arange(self.n_sites), self.active)

    def expand(self, values: Array, fill: Any = np.nan) -> Array:
        """Spread one value per active site over all sites."""
        full = np.full((self.n_sites, *values.shape[1:]), fill, dtype=values.dtype)
        full[self.active] = values
        return full

    def widen(self, table: Array) -> Array:
        """Return a table of the active sites with columns of NaN for the others."""
        if table.shape[1] == self.n_sites:
            return table
        full = np.full((len(table), self.n_sites), np.nan, table.dtype)
        full[:, self.active] = table
        return full

    def new_field(self, n_rows: int, dtype: Any = np.float64) -> Array:
        """Return an array whose idle sites are set and whose active sites await values."""
        field = np.empty((n_rows, self.n_sites), dtype)
        idle = self.idle
        field[:, idle] = self.constant[idle]
        return field

    def fill_idle(self, X: Array) -> Array:
        """Return a float64 copy of `X` with the gaps at constant sites filled."""
        filled = X.astype(np.float64)
        idle = self.idle
        filled[:, idle] = np.where(np.isnan(filled[:, idle]), self.constant[idle], filled[:, idle])
        return filled

    def new_covariance(self) -> Array:
        """Return zeros, with NaN in the rows and columns of sites that have no data."""
        nan_if_empty = np.where(np.isnan(self.constant), np.nan, 0.0)
        nan_if_empty[self.active] = 0.0
        return np.add.outer(nan_if_empty, nan_if_empty)
