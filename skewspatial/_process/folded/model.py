"""The folded model, and the arithmetic that all its moves share."""

from typing import NamedTuple

import numpy as np

from ..._runtime.compile import compiled, inlined
from ..._typing import Array
from ..solvers.base import Whitener

LARGEST_LOG_ODDS = 50.0  # against a move; it is never taken beyond this, and exp stays finite


class Folded(NamedTuple):
    """The whiteners of X and W; `scale` has one entry per site, and `edges` joins next-door sites.

    With no edges, no patches are flipped.
    """

    field: Whitener
    noise: Whitener
    scale: Array
    power: float
    edges: Array


# The column operations use unsigned indices. These spare Numba's test for a negative index, which
# would keep the loops from vectorising.


@inlined
def column_dot(matrix: Whitener, site: int, vector: Array) -> float:
    """Return the inner product of a site's column with `vector`."""
    start = matrix.starts[site]
    stop = matrix.starts[site + 1]
    total = 0.0
    if len(matrix.rows):
        for k in range(start, stop):
            total += matrix.values[np.uint64(k)] * vector[np.uint32(matrix.rows[np.uint64(k)])]
    else:  # a dense column, which ends at the last row
        for k in range(start, stop):
            total += matrix.values[np.uint64(k)] * vector[np.uint64(k + len(vector) - stop)]
    return total


@inlined
def add_column(matrix: Whitener, site: int, multiple: float, vector: Array) -> None:
    """Add a multiple of a site's column to `vector`."""
    start = matrix.starts[site]
    stop = matrix.starts[site + 1]
    if len(matrix.rows):
        for k in range(start, stop):
            vector[np.uint32(matrix.rows[np.uint64(k)])] += multiple * matrix.values[np.uint64(k)]
    else:  # a dense column, which ends at the last row
        for k in range(start, stop):
            vector[np.uint64(k + len(vector) - stop)] += multiple * matrix.values[np.uint64(k)]


@compiled
def raised(base: float, power: float) -> float:
    """Return ``base ** power``, without the slow call for the usual power of one."""
    return base if power == 1.0 else base**power
