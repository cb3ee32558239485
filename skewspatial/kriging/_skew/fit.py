"""Fitting the skew-Gaussian model: annealing, Monte Carlo EM, and draws for prediction."""

import math
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from ..._numerics.em import EMResult
from ..._numerics.em_momentum import run_stochastic_em
from ..._numerics.stopping import Stop
from ..._process.posterior import Posterior, trend_root
from ..._typing import Array
from .effort import Effort
from .em import SkewParameters, SkewProblem
from .levels import MOST_ROWS_AT_ONCE, Level, gain_by_levels, nested_levels
from .posterior import SkewPosterior

_ROWS_PER_REGRESSOR = 10  # the fewest on a level where EM runs


@dataclass
class GaussianFit:
    """The fit without skew; `theta` is its covariance's vector."""

    theta: Array
    posterior: Posterior
    log_likelihood: float


@dataclass
class SkewFit:
    """The estimates, the posterior at them, and how EM ended."""

    parameters: SkewParameters
    posterior: SkewPosterior
    log_likelihood: float
    log_likelihood_error: float
    n_iter: int
    stop: Stop


def fit_skew(
    problem: SkewProblem,
    gaussian: GaussianFit,
    effort: Effort,
    *,
    max_iter: int,
    tol: float,
    verbose: int,
) -> SkewFit:
    """Run EM from the Gaussian fit, then sample X and estimate the likelihood."""
    levels = nested_levels(problem)
    has_subsets = len(levels) > 1
    theta = problem.start(gaussian.posterior, gaussian.theta, on_subset=has_subsets)
    result = _run_em_by_levels(_large_enough(levels), theta, effort, max_iter, tol, verbose)

    parameters = problem.unpack(result.estimate)
    model = problem.model(parameters)
    solver = problem.gaussian.solver
    sample = problem.gaussian.observations
    law = model.latent_law(solver, sample)
    chains = problem.chains

    def draw(count: int, burn_in: int) -> Array:
        chains.draw(law, 1, thinning=burn_in)
        return chains.draw(law, count, effort.kept_thinning)

    if has_subsets:
        # The second pass through the levels finds other signs of X, so half the draws follow it.
        half = math.ceil(effort.kept_draws / 2)
        burn_in = effort.settling_sweeps(len(sample))
        x = draw(half, burn_in)
        gain, error = gain_by_levels(levels, model, gaussian.posterior, effort)
        log_likelihood = gaussian.log_likelihood + gain
        x = np.vstack([x, draw(half, burn_in)])
    else:
        x = draw(effort.kept_draws, burn_in=effort.annealing_steps // 4)
        log_likelihood, error = chains.log_likelihood(law, effort.annealing_steps)
    white_design = law.gaussian.whiten(sample.design)
    posterior = model.posterior(solver, sample, x, trend_root(white_design @ white_design.T))
    return SkewFit(parameters, posterior, log_likelihood, error, result.n_iter, result.stop)


def _large_enough(levels: list[Level]) -> list[Level]:
    """Return the levels that have the rows for EM; on fewer it may lose a skew by chance."""
    fewest = max(MOST_ROWS_AT_ONCE, _ROWS_PER_REGRESSOR * len(levels[-1].sample.design))
    return [level for level in levels[:-1] if len(level) >= fewest] + levels[-1:]


def _run_em_by_levels(
    levels: list[Level], theta: Array, effort: Effort, max_iter: int, tol: float, verbose: int
) -> EMResult[Array]:
    """Run EM on each level in turn, from the estimates and the states of the one before."""

    def run(level: Level, theta: Array, most_iterations: int) -> EMResult[Array]:
        if not level.problem.has_free_parameters:
            return EMResult(theta, [math.nan], Stop.CONVERGED)
        own = effort.on(len(level))
        return run_stochastic_em(
            partial(level.problem.step, n_draws=own.e_step_draws, thinning=own.e_step_thinning),
            theta,
            level.problem.bounds,
            max_iter=most_iterations,
            tol=tol,
            window=own.em_window,
            verbose=verbose,
        )

    first = levels[0]
    law = first.problem.latent_law(first.problem.unpack(theta))
    first.chains.anneal(law, effort.on(len(first)).annealing_steps // 2, from_prior=True)
    result = run(first, theta, max_iter)
    for coarser, level in pairwise(levels):
        model = level.problem.model(level.problem.unpack(result.estimate))
        level.take_over(coarser, model)
        law = model.latent_law(level.solver, level.sample)
        level.chains.draw(law, 1, thinning=effort.settling_sweeps(len(level)))
        most_iterations = max_iter
        if level is not levels[-1]:
            most_iterations = min(max_iter, effort.passing_iterations(len(level)))
        result = run(level, result.estimate, most_iterations)
    return result
