"""Draws of a unit-variance field without noise, freely or given observations."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..geometry import Lags, distinct
from ..parallel import blocks, parallel_fill
from ..typing import Array
from .base import Solver
from .vecchia import Vecchia

_MOST_DENSE, _N_NEIGHBORS = 2000, 30


def draw_field(
    correlation: Any, points: Array, count: int, rng: np.random.Generator, n_jobs: int | None = None
) -> Array:
    """Return `count` draws of the signal, whose variance is one minus the nugget's share."""
    points, place = distinct(points)
    normal = rng.standard_normal((len(points), count)).T
    if len(points) <= _MOST_DENSE:
        values, vectors = np.linalg.eigh(correlation.between(Lags(points)))
        draws = normal @ ((vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T)
    else:
        solver = Vecchia(points, _N_NEIGHBORS, n_jobs, correlation.kernel)
        draws = solver.factor(replace(correlation, share=1e-8)).colour(normal)
        draws *= np.sqrt(1 - correlation.share)
    return draws[:, place]


def draw_errors(
    solver: Solver,
    correlation: Any,
    prepared: Any,
    points: Array,
    count: int,
    rng: np.random.Generator,
    n_jobs: int | None = None,
) -> Array:
    """Return joint draws of the signal's simple-kriging error at `points`.

    Each is a free draw minus its own interpolation from noisy values at the observed points.
    """
    support = solver.support(points)
    draws = draw_field(correlation, np.vstack([points, solver.points[support]]), count, rng, n_jobs)
    errors, observed = draws[:, : len(points)], draws[:, len(points) :]
    observed += np.sqrt(correlation.share) * rng.standard_normal(observed.shape)

    def subtract(part: slice) -> None:
        weights = solver.interpolator(correlation, prepared, points[part])
        whole = isinstance(weights.index, slice)
        errors[:, part] -= weights.apply(
            observed if whole else observed[:, np.searchsorted(support, weights.index)]
        )

    parallel_fill(subtract, [(part,) for part in blocks(len(points), solver.batch_size)], n_jobs)
    return errors
