"""One Gibbs chain per time step over (s, X, U) of every region.

A sweep first redraws each region's three variables together, because X and U are nearly
collinear, and then all the X together, because the prior ties them.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..._core import linalg
from ..._core.compile import compiled
from ..._core.parallel import blocks, parallel_map
from ..._core.random import stream
from ..._core.typing import Array
from ..._core.variates import HALF_NORMAL_VARIANCE, positive_normal, tilted_chi
from .law import COUNT, RX, XU, XX
from .likelihood import Prior
from .quadrature import integrate_out


@compiled
def _update_regions(
    rng: np.random.Generator,
    summary: Array,
    df: Array,
    precision: Array,
    full: Array,
    state: Array,
    pull: Array,
) -> None:
    """Redraw (s, X, U) region by region, and leave the data's pull on X in `pull`."""
    s, x, u = state[0], state[1], state[2]
    n_rows, n_regions = x.shape
    for r in range(n_regions):
        own = precision[r, r]
        for t in range(n_rows):
            row, others = summary[t, r], own * x[t, r]
            for q in range(n_regions):
                others -= precision[r, q] * x[t, q]
            curve, slope, u_precision, u_along_s, u_pull = integrate_out(row, own, others)
            u_std = 1.0 / math.sqrt(u_precision)
            # s moves with U/s held, since the data pin that ratio and not U.
            ratio = u_std * positive_normal(rng, (u_along_s * s[t, r] + u_pull) * u_std) / s[t, r]
            curve += df[r] + ratio * (u_precision * ratio - 2.0 * u_along_s)
            s[t, r] = tilted_chi(rng, df[r] + row[COUNT], curve, slope + u_pull * ratio)
            u[t, r] = ratio * s[t, r]
            pull[t, r] = s[t, r] * row[RX] - u[t, r] * row[XU]
            std = 1.0 / math.sqrt(row[XX] + own)
            x[t, r] = std * ((pull[t, r] + others) * std + rng.standard_normal())
            # A made-up reading of X replaces what gaps took, so all rows share one factorisation.
            lost = full[r] - row[XX]
            if lost > 0.0:
                pull[t, r] += lost * x[t, r] + math.sqrt(lost) * rng.standard_normal()


@compiled
def run_chains(
    rng: np.random.Generator,
    summary: Array,
    df: Array,
    precision: Array,
    full: Array,
    covariance: Array,
    root: Array,
    state: Array,
    n_warm: int,
    n_draws: int,
) -> tuple[Array, Array, Array, Array]:
    """Advance a block of chains; X enters the averages through its conditional mean.

    Returns the new state, the latent moments, the sum of E[X X'], and for X and U the difference
    between the means of the first and second half of the draws.
    """
    state = state.copy()
    s, x, u = state[0], state[1], state[2]
    n_rows, n_regions = x.shape
    latent, drift = np.zeros((n_rows, n_regions, 7)), np.zeros((2, n_rows, n_regions))
    pull, effects = np.empty((n_rows, n_regions)), np.zeros((n_regions, n_regions))
    share = 1.0 / n_draws
    for sweep in range(-n_warm, n_draws):
        _update_regions(rng, summary, df, precision, full, state, pull)
        mean = np.dot(pull, covariance)
        for t in range(n_rows):
            for r in range(n_regions):
                x[t, r] = rng.standard_normal()
        linalg.apply_factor(root, x, False, False)
        for t in range(n_rows):
            for r in range(n_regions):
                x[t, r] += mean[t, r]
        if sweep < 0:
            continue
        square, side = np.dot(mean.T, mean), 2 * share if 2 * sweep < n_draws else -2 * share
        for r in range(n_regions):
            for q in range(n_regions):
                effects[r, q] += share * (square[r, q] + n_rows * covariance[r, q])
        for t in range(n_rows):
            for r in range(n_regions):
                a, b, c = s[t, r], mean[t, r], u[t, r]
                terms = (a * a, a * b, a * c, b * b + covariance[r, r], b * c, c * c, math.log(a))
                for k in range(7):
                    latent[t, r, k] += share * terms[k]
                drift[0, t, r] += side * b
                drift[1, t, r] += side * c
    return state, latent, effects, drift


def sweep_constants(prior: Prior) -> tuple[Array, ...]:
    """Return the arguments of `run_chains` that describe the model."""
    full = prior.complete[:, XX].copy()
    covariance = linalg.inverse(linalg.cholesky(prior.precision + np.diag(full)))
    return prior.df, prior.precision, full, covariance, linalg.cholesky(covariance)


@dataclass
class Draws:
    """Monte Carlo estimates of the latent moments and of the sum of E[X X'].

    `noise` is, per region, the error variance of the means of X and U, each relative to its prior.
    """

    latent: Array
    effects: Array
    noise: Array


class Sampler:
    """Chains that stay warm from one EM iteration to the next."""

    def __init__(self, n_rows: int, n_regions: int, seed: int, n_jobs: int | None = None) -> None:
        self.blocks = blocks(n_rows, max(64, 4096 // n_regions))
        self.states = [np.ones((3, part.stop - part.start, n_regions)) for part in self.blocks]
        self.seed, self.n_jobs, self.calls = seed, n_jobs, 0

    def run(self, summary: Array, prior: Prior, n_draws: int) -> Draws:
        """Average over `n_draws` further sweeps, rounded up to an even number."""
        model = sweep_constants(prior)
        lengths = 1 if self.calls else 20, n_draws + n_draws % 2
        tasks = [
            (stream(self.seed, self.calls, k), summary[part], *model, self.states[k], *lengths)
            for k, part in enumerate(self.blocks)
        ]
        self.calls += 1
        states, latent, effects, drift = zip(
            *parallel_map(run_chains, tasks, self.n_jobs), strict=True
        )
        self.states = list(states)
        x_noise, u_noise = np.square(np.concatenate(drift, axis=1)).mean(axis=1) / 4
        return Draws(np.concatenate(latent), sum(effects), x_noise + u_noise / HALF_NORMAL_VARIANCE)
