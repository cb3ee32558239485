"""The Monte Carlo E-step: blocks of Gibbs chains that stay warm from one iteration to the next."""

from dataclasses import dataclass

import numpy as np

from ..._numerics import linalg
from ..._numerics.variates import HALF_NORMAL_VARIANCE
from ..._runtime.parallel import blocks, parallel_map
from ..._runtime.random import stream
from ..._typing import Array
from .gibbs import U_CONTRAST, X_CONTRAST, SweepConstants, run_chains
from .latent import E_XX, N_MOMENTS, LatentPrior
from .summary import XX

_CHAINS_PER_BLOCK = 256  # enough to vectorise, and few enough to stay in the cache
_COLD_BURN_IN = 20
_WARM_BURN_IN = 1  # an M-step moves the posterior little


@dataclass
class SampledMoments:
    """Monte Carlo estimates of the latent moments and of the sum of E[X X'].

    `error_variance` is, per region, that of the means of X and U, each relative to its prior.
    """

    moments: Array
    effect_products: Array
    error_variance: Array


def sweep_constants(prior: LatentPrior) -> SweepConstants:
    """Factorise the conditional covariance of X, once for all rows and sweeps."""
    data_precision = prior.complete[:, XX].copy()
    covariance = linalg.inverse(linalg.cholesky(prior.precision + np.diag(data_precision)))
    return SweepConstants(
        df=prior.df,
        prior_precision=prior.precision,
        data_precision=data_precision,
        covariance=covariance,
        factor=linalg.cholesky(covariance),
    )


def with_rows_last(summary: Array) -> Array:
    """Return summaries in the layout of `run_chains`."""
    return summary.transpose(1, 2, 0).copy()


class LatentSampler:
    """One chain for each row. Every block of chains has a new random stream in every run."""

    def __init__(self, n_rows: int, n_regions: int, seed: int, n_jobs: int | None = None) -> None:
        self._seed = seed
        self._n_jobs = n_jobs
        self._n_runs = 0
        self._blocks = blocks(n_rows, _CHAINS_PER_BLOCK)
        self._states = [np.ones((n_regions, 3, rows.stop - rows.start)) for rows in self._blocks]

    def run(self, summary: Array, prior: LatentPrior, n_draws: int) -> SampledMoments:
        """Average over `n_draws` further sweeps, rounded up to two equal halves."""
        n_draws += n_draws % 2
        n_burn_in = _WARM_BURN_IN if self._n_runs else _COLD_BURN_IN
        model = sweep_constants(prior)
        tasks = []
        for block, (rows, state) in enumerate(zip(self._blocks, self._states, strict=True)):
            rng = stream(self._seed, self._n_runs, block)
            tasks.append((rng, with_rows_last(summary[rows]), model, state, n_burn_in, n_draws))
        states, products, sums = zip(*parallel_map(run_chains, tasks, self._n_jobs), strict=True)
        self._states = list(states)
        self._n_runs += 1

        means = np.concatenate(sums, axis=2).transpose(2, 0, 1) / n_draws
        # The sums hold the conditional mean of X, so its conditional covariance is still to add.
        means[..., E_XX] += model.covariance.diagonal()
        effect_products = np.sum(products, axis=0) / n_draws + len(means) * model.covariance
        x_error = np.square(means[..., X_CONTRAST]).mean(axis=0)
        u_error = np.square(means[..., U_CONTRAST]).mean(axis=0) / HALF_NORMAL_VARIANCE
        return SampledMoments(means[..., :N_MOMENTS], effect_products, x_error + u_error)
