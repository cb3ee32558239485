"""Reading a times × sites table by site, and setting aside the sites that carry no information."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._runtime.compile import compiled
from .._runtime.parallel import blocks
from .._state import State
from .._typing import Array


def _read_only(X: Array) -> Array:
    """Return a view for which one compilation serves, whether or not `X` is writeable."""
    view = np.ascontiguousarray(X).view()
    view.flags.writeable = False
    return view


@compiled
def _gather(X: Array, sites: Array, values: Array) -> None:
    """Copy in strips of rows, which suits either order of `values`."""
    strip = 1 if values.strides[1] < values.strides[0] else 16
    for first in range(0, len(X), strip):
        if strip == 1:
            for j in range(len(sites)):
                values[first, j] = X[first, np.uint64(sites[j])]
        else:
            for j in range(len(sites)):
                for t in range(first, min(first + strip, len(X))):
                    values[t, j] = X[t, sites[j]]


def columns(X: Array, sites: Array) -> Array:
    """Return a float64 copy of some columns."""
    values = np.empty((len(X), len(sites)))
    _gather(_read_only(X), sites, values)
    return values


def series(X: Array, sites: Array) -> Array:
    """Return a float64 copy of some columns, with one row per site."""
    values = np.empty((len(sites), len(X)))
    _gather(_read_only(X), sites, values.T)
    return values


@compiled
def place_series(X: Array, sites: Array, values: Array) -> None:
    """Undo `series`."""
    for first in range(0, len(sites), 64):
        for t in range(len(X)):
            for j in range(first, min(first + 64, len(sites))):
                X[t, sites[j]] = values[j, t]


def column_blocks(n_rows: int, n_columns: int) -> list[slice]:
    """Cut the columns into blocks of a few megabytes."""
    return blocks(n_columns, max(16, 2**19 // n_rows))


def standardised(X: Array, sites: Array) -> Array:
    """Return columns with unit sum of squares and zeros in the gaps, to compare sites."""
    values = columns(X, sites)
    values = np.nan_to_num(values - np.nanmean(values, axis=0), copy=False)
    return values / np.sqrt(np.einsum("ij,ij->j", values, values) + 1e-300)


def order_statistics(values: Array) -> Iterator[tuple[Array, Array]]:
    """Yield the rows of `values` that share a count of observations, and these, sorted."""
    ordered, counts = np.sort(values, axis=1), np.count_nonzero(~np.isnan(values), axis=1)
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
        low, high = np.fmin.reduce(X, axis=0), np.fmax.reduce(X, axis=0)
        varies = high > low
        if not varies.any():
            raise ValueError("Every column of X is constant or NaN, so there is nothing to fit.")
        return cls(np.flatnonzero(varies), np.where(varies, np.nan, low).astype(np.float64))

    def to_state(self) -> State:
        """Return the named values that `from_state` needs."""
        return {"active": self.active, "constant": self.constant}

    @classmethod
    def from_state(cls, state: State) -> Self:
        """Undo `to_state`."""
        return cls(state["active"], state["constant"])

    @property
    def idle(self) -> Array:
        """The sites left out."""
        return np.delete(np.arange(len(self.constant)), self.active)

    def expand(self, values: Array, fill: Any = np.nan) -> Array:
        """Spread one value per active site over all sites."""
        full = np.full((len(self.constant), *values.shape[1:]), fill, dtype=values.dtype)
        full[self.active] = values
        return full

    def widen(self, table: Array) -> Array:
        """Return a table of the active sites with columns of NaN for the others."""
        if table.shape[1] == len(self.constant):
            return table
        full = np.full((len(table), len(self.constant)), np.nan, table.dtype)
        full[:, self.active] = table
        return full

    def new_field(self, n_rows: int, dtype: Any = np.float64) -> Array:
        """Return an array whose idle sites are set and whose active sites await values."""
        field, idle = np.empty((n_rows, len(self.constant)), dtype), self.idle
        field[:, idle] = self.constant[idle]
        return field

    def fill_idle(self, X: Array) -> Array:
        """Return a float64 copy of `X` with the gaps at constant sites filled."""
        filled, idle = X.astype(np.float64), self.idle
        filled[:, idle] = np.where(np.isnan(filled[:, idle]), self.constant[idle], filled[:, idle])
        return filled

    def new_covariance(self) -> Array:
        """Return zeros, with NaN in the rows and columns of sites that have no data."""
        known = np.where(np.isnan(self.constant), np.nan, 0.0)
        known[self.active] = 0.0
        return np.add.outer(known, known)
