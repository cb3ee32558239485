"""Choosing a solver, and finding the maximum of a likelihood with it."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._core.checks import check_count
from .._core.likelihood import Likelihood
from .._core.optimize import Maximum, maximise
from .._core.solvers.base import Solver
from .._core.solvers.dense import Dense
from .._core.solvers.vecchia import Vecchia
from .._core.typing import Array

_SMALL, _PILOT_TERMS = 400, 4000


def make_solver(n_neighbors: Any, auto: int | None, points: Array, n_jobs: int | None) -> Solver:
    """Return the solver that `n_neighbors` asks for."""
    if isinstance(n_neighbors, str) and n_neighbors == "auto":
        n_neighbors = auto
    if n_neighbors is None:
        return Dense(points)
    return Vecchia(points, check_count(n_neighbors, 'n_neighbors, unless "auto" or None,'), n_jobs)


def _pilot(solver: Solver) -> Solver:
    """Return a cheap solver with nearly the same maximum."""
    if isinstance(solver, Vecchia):
        return solver.thinned(_PILOT_TERMS) if solver.n_terms > 2 * _PILOT_TERMS else solver
    return solver if solver.n_terms <= _SMALL else Vecchia(solver.points, 20)


def explore(problem: Likelihood, tol: float) -> Maximum:
    """Climb from the best of many starts, with a cheap solver if the sample is large."""
    pilot = replace(problem, solver=_pilot(problem.solver))
    starts = [np.append(start, problem.warp.parameters) for start in problem.covariance.starts()]
    values = np.array([pilot.value(start) for start in starts])
    if not np.isfinite(values).any():
        raise ValueError(
            "The covariance is not positive definite at any start. Use nugget=None, and check that "
            "the kernel is a valid correlation function."
        )
    # Small samples often have several modes.
    best = np.argsort(-values)[: 2 if pilot.solver.n_terms <= _SMALL else 1]
    fits = [
        maximise(pilot, starts[k], tol=max(tol, 1e-3), max_iter=50)
        for k in best
        if np.isfinite(values[k])
    ]
    return max(fits, key=lambda fit: fit.value)


def refine(problem: Likelihood, theta: Array, tol: float, max_iter: int, verbose: int) -> Maximum:
    """Finish with the problem's own solver, whose neighbours first adapt to any anisotropy."""
    solver, kernel = problem.solver, problem.covariance.family.at(theta)
    if isinstance(solver, Vecchia) and kernel._rounded(solver.points) is not solver.points:
        problem.solver = Vecchia(solver.points, solver.count, solver.n_jobs, kernel)
    if isinstance(problem.solver, Vecchia) and solver.n_terms > 50 * _PILOT_TERMS:
        # The pilot's error is many of this sample's standard errors; a tenth closes most of it.
        tenth = replace(problem, solver=problem.solver.thinned(solver.n_terms // 10))
        theta = maximise(tenth, theta, tol=0.1, max_iter=10).theta
    return maximise(problem, theta, tol=tol * solver.n_terms, max_iter=max_iter, verbose=verbose)
