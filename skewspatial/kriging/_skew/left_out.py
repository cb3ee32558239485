"""Predicting each row of a skew-Gaussian sample from the others, at fixed parameters.

The stored draws of X have seen the row. Weights that undo this can have infinite variance: a
surprising value is then predicted far too well, and nothing shows it. So the chains run again
without the row, from stored draws.
"""

from dataclasses import dataclass

import numpy as np

from ..._inputs.columns import Rows
from ..._numerics.neighbors import adjacent_pairs, nearest, snap
from ..._process.observations import Observations
from ..._process.solvers.base import Solver
from ..._runtime.compile import compiled
from ..._runtime.parallel import Shared, blocks, parallel_imap
from ..._typing import Array
from .chains import Chains
from .model import SkewModel
from .posterior import FEWEST_COMPONENTS, SkewPosterior

_MOST_ROWS_SINGLY = 200
_FEWEST_FOLDS = 24
_STORED_DRAWS_PER_FOLD = 2
_NEIGHBOURS_PER_FOLD = 2  # the nearest points that a row avoids sharing a fold with
_N_CHAINS = 4
_BURN_IN = 40  # sweeps, in which a chain forgets the row
_THINNING = 2
_DRAW_BUDGET = 2**17  # values of X in each fold, and the limits of the number of draws
_DRAWS = (32, 256)
_COMPONENT_BUDGET = 2**22  # of all rows together, which are held at once


@dataclass
class _FoldStart:
    """What every fold starts from; `states` has a stored draw of X for each chain."""

    model: SkewModel
    solver: Solver
    sample: Observations
    states: Array
    n_draws: int


@compiled
def _spread_over_folds(order: Array, neighbours: Array, n_folds: int) -> Array:
    """Give each point in `order` the fold whose nearest member is last among its `neighbours`."""
    folds = np.full(len(neighbours), -1)
    first_taken = np.empty(n_folds, np.intp)
    for turn, point in enumerate(order):
        first_taken[:] = neighbours.shape[1]
        for rank in range(neighbours.shape[1] - 1, -1, -1):
            fold = folds[neighbours[point, rank]]
            if fold >= 0:
                first_taken[fold] = rank
        best = turn % n_folds  # among equals, this keeps the folds of like size
        for step in range(1, n_folds):
            fold = (turn + step) % n_folds
            if first_taken[fold] > first_taken[best]:
                best = fold
        folds[point] = best
    return folds


def distant_folds(points: Array, n_folds: int) -> list[Array]:
    """Return the rows to leave out together: single ones or, of many, rows that lie far apart."""
    if len(points) <= n_folds:
        return list(np.arange(len(points))[:, None])
    neighbours = nearest(points, _NEIGHBOURS_PER_FOLD * n_folds)
    # Crowded points go first, since they do not see the lone ones whose neighbours they are.
    snapped = snap(points)
    reach = np.square(snapped - snapped[neighbours[:, -1]]).sum(axis=1)
    folds = _spread_over_folds(np.argsort(reach, kind="stable"), neighbours, n_folds)
    return [np.flatnonzero(folds == fold) for fold in np.unique(folds)]


def _count_folds(n_rows: int, n_stored: int) -> int:
    """Return fewer folds as each costs more, or as few draws would blur what more folds add."""
    at_even_cost = _MOST_ROWS_SINGLY**3 // n_rows**2
    return max(min(at_even_cost, n_stored // _STORED_DRAWS_PER_FOLD), _FEWEST_FOLDS)


def _predict_fold(fitted: _FoldStart, fold: Array, seed: int) -> Array:
    """Sample X given the other rows; return the components of the fold's predictions."""
    n_rows = len(fitted.sample)
    kept = np.delete(np.arange(n_rows), fold)
    sample = fitted.sample[kept]
    solver = fitted.solver.restricted_to(kept)
    law = fitted.model.latent_law(solver, sample)
    chains = Chains(_N_CHAINS, adjacent_pairs(sample.points), is_gibbs=True, seed=seed, n_jobs=1)
    chains.states = np.ascontiguousarray(fitted.states[:, kept])
    chains.draw(law, 1, thinning=_BURN_IN)
    x = chains.draw(law, fitted.n_draws, _THINNING)

    posterior = fitted.model.posterior(solver, sample, x)
    rows = Rows(fitted.sample.points[fold], fitted.sample.design[:, fold])
    n_components = int(np.clip(_COMPONENT_BUDGET // n_rows, 1, FEWEST_COMPONENTS))
    parts = [
        posterior.components(rows[part], noise=True, fewest=n_components)
        for part in blocks(len(rows), posterior.batch_size)
    ]
    return np.concatenate(parts, axis=-1)


def leave_out(posterior: SkewPosterior, sample: Observations, n_jobs: int | None) -> Array:
    """Return the means and the variances of each row's equally likely normal components."""
    assert posterior.latent is not None
    stored = posterior.latent.values
    states = stored[np.linspace(0, len(stored) - 1, _N_CHAINS).astype(int)]
    n_draws = int(np.clip(min(_DRAW_BUDGET // len(sample), len(stored)), *_DRAWS))
    model = SkewModel.of(posterior)
    fitted = Shared(_FoldStart(model, posterior.gaussian.solver, sample, states, n_draws))
    folds = distant_folds(sample.points, _count_folds(len(sample), len(stored)))
    # The seeds are fixed, so that a model always gives the same answer.
    tasks = [(fitted, fold, seed) for seed, fold in enumerate(folds)]
    found = np.empty(0)
    for fold, own in zip(
        folds, parallel_imap(_predict_fold, tasks, n_jobs, "threads"), strict=True
    ):
        if not found.size:
            found = np.empty((2, own.shape[1], len(sample)))
        found[:, :, fold] = own
    return found
