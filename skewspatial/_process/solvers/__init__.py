"""Linear algebra with a covariance matrix: dense, or by Vecchia's approximation."""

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
