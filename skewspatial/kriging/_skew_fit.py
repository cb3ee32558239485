"""Fitting the skew-Gaussian model: annealing, Monte Carlo EM, and draws for prediction."""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from .._numerics.em_momentum import run_stochastic_em
from .._numerics.stopping import Stop
from .._process.posterior import Posterior, Trend, trend_root
from .._typing import Array
from ._skew_chains import LatentLaw
from ._skew_em import SkewParameters, SkewProblem
from ._skew_posterior import SkewPosterior

_LARGE_SAMPLE = 5000  # rows; one draw of X then says nearly all about the parameters
_SLICE_SLOWDOWN = 5  # sweeps of the slice sampler that are worth one of the Gibbs sampler
# Budgets in values of X, which are shared out over the rows, and the limits of the result.
_E_STEP_BUDGET = 3000
_MOST_E_STEP_DRAWS = 24
_KEPT_BUDGET = 2**20
_KEPT_DRAWS = (16, 512)
_ANNEALING_BUDGET = 2**17
_ANNEALING_STEPS = (40, 800)


@dataclass(frozen=True)
class Effort:
    """How much sampling a fit does. A thinning is the number of sweeps between two draws."""

    n_chains: int
    e_step_draws: int
    e_step_thinning: int
    em_window: int
    annealing_steps: int
    kept_draws: int
    kept_thinning: int

    @classmethod
    def of(cls, n_rows: int, is_gibbs: bool, n_chains: int | None, n_draws: int | None) -> Self:
        """Choose what the user has not."""
        is_large = n_rows > _LARGE_SAMPLE
        sweeps = 1 if is_gibbs else _SLICE_SLOWDOWN
        n_chains = n_chains or (2 if is_large else 4)
        return cls(
            n_chains=n_chains,
            e_step_draws=int(np.clip(_E_STEP_BUDGET // n_rows, n_chains, _MOST_E_STEP_DRAWS)),
            e_step_thinning=2 * sweeps,
            em_window=8 if is_large else 20,
            annealing_steps=sweeps * int(np.clip(_ANNEALING_BUDGET // n_rows, *_ANNEALING_STEPS)),
            kept_draws=n_draws or int(np.clip(_KEPT_BUDGET // n_rows, *_KEPT_DRAWS)),
            kept_thinning=sweeps * (2 if is_large else 6),
        )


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
    problem: SkewProblem, theta: Array, effort: Effort, *, max_iter: int, tol: float, verbose: int
) -> SkewFit:
    """Run EM from `theta`, then sample X and estimate the likelihood."""
    chains = problem.chains
    chains.anneal(
        problem.latent_law(problem.unpack(theta)), effort.annealing_steps // 2, from_prior=True
    )
    n_iter = 1
    stop = Stop.CONVERGED
    if problem.has_free_parameters:
        result = run_stochastic_em(
            partial(problem.step, n_draws=effort.e_step_draws, thinning=effort.e_step_thinning),
            theta,
            problem.bounds,
            max_iter=max_iter,
            tol=tol,
            window=effort.em_window,
            verbose=verbose,
        )
        theta = result.estimate
        n_iter = result.n_iter
        stop = result.stop

    parameters = problem.unpack(theta)
    law = problem.latent_law(parameters)
    chains.draw(law, 1, thinning=effort.annealing_steps // 4)  # a burn-in at the final estimates
    x = chains.draw(law, effort.kept_draws, effort.kept_thinning)
    log_likelihood, error = chains.log_likelihood(law, effort.annealing_steps)
    posterior = _posterior(problem, parameters, law, x)
    return SkewFit(parameters, posterior, log_likelihood, error, n_iter, stop)


def _posterior(
    problem: SkewProblem, parameters: SkewParameters, law: LatentLaw, x: Array
) -> SkewPosterior:
    solver = problem.gaussian.solver
    sample = problem.gaussian.observations
    white_design = law.gaussian.whiten(sample.design)
    gaussian = Posterior(
        solver,
        covariance=problem.gaussian.covariances.at(parameters.gaussian_theta),
        total=parameters.total,
        design=sample.design,
        values=sample.values - parameters.scale * np.abs(x) ** parameters.power,
        trend=Trend(parameters.trend_weights, trend_root(white_design @ white_design.T)),
    )
    latent = Posterior(
        solver,
        covariance=problem.latent.at(parameters.latent_theta),
        total=1.0,
        design=sample.design[:0],
        values=x,
        trend=Trend.zero(),
    )
    return SkewPosterior(gaussian.prepared(), latent.prepared(), parameters.scale, parameters.power)
