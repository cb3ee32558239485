"""The rows of a field in a chosen order, without a copy of the field."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._runtime.parallel import blocks
from ..._typing import Array
from .._sites import columns

_SORTING_COLUMNS = 16  # at a time; unless the data have ties, the first column settles the order


@dataclass
class FieldRows:
    """The rows ``X[order]``; None keeps them as they are."""

    X: Array
    order: Array | None = None

    @classmethod
    def sorted(cls, X: Array, sites: Array) -> Self:
        """Put the rows in an order that their values at `sites` decide.

        Rows are independent, but their positions decide which random numbers each chain gets and
        how sums are rounded. After sorting, a fit is the same to the last bit for any order.
        """
        return cls(X, _lexicographic_order(X, sites))

    def __len__(self) -> int:
        return len(self.X)

    def columns(self, sites: Array) -> Array:
        """Return a float64 copy of some columns."""
        values = columns(self.X, sites)
        return values if self.order is None else values.take(self.order, axis=0)


def _lexicographic_order(X: Array, sites: Array) -> Array:
    """Sort by the first site and break ties by the next; no shift or scale changes the result."""
    order = np.arange(len(X))
    tied = np.arange(len(X))  # the positions in `order` that are not yet settled
    groups = np.zeros(len(X), np.intp)  # of these positions, by the columns seen so far
    for part in blocks(len(sites), _SORTING_COLUMNS):
        keys = X[np.ix_(order[tied], sites[part])]
        keys[np.isnan(keys)] = np.inf  # so that two gaps are equal
        ranking = np.lexsort((*keys.T[::-1], groups))
        order[tied] = order[tied[ranking]]
        keys = keys[ranking]

        starts_group = (groups[1:] != groups[:-1]) | (keys[1:] != keys[:-1]).any(axis=1)
        groups = np.append(0, np.cumsum(starts_group))
        is_tied = np.bincount(groups)[groups] > 1
        if not is_tied.any():
            break
        tied = tied[is_tied]
        groups = groups[is_tied]
    return order
