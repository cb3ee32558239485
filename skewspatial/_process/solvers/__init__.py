"""Linear algebra with a covariance matrix: dense, or by Vecchia's approximation."""

from typing import Any

from ..._inputs.checks import check_count
from ..._typing import Array
from .base import Solver
from .dense import Dense
from .vecchia import Vecchia


def make_solver(
    points: Array, n_neighbors: int | None, stretch: Array | None, n_jobs: int | None
) -> Solver:
    """Return the exact solver if `n_neighbors` is None, and otherwise Vecchia's."""
    if n_neighbors is None:
        return Dense(points)
    return Vecchia(points, n_neighbors, n_jobs, stretch)


def choose_neighbors(n_neighbors: Any, n_points: int, most_dense: int, usual: int) -> int | None:
    """Read an estimator's `n_neighbors`; None is the exact solver."""
    if n_neighbors is None:
        return None
    if isinstance(n_neighbors, str) and n_neighbors == "auto":
        return None if n_points <= most_dense else usual
    return check_count(n_neighbors, 'n_neighbors, unless "auto" or None,')
