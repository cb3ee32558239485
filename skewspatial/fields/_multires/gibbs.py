"""One Gibbs chain per time step over (s, X, U) of every region.

A sweep first redraws each region's three variables together, because X and U are nearly
collinear, and then all the X together, because the prior ties them.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..._numerics import linalg
from ..._numerics.variates import (
    HALF_NORMAL_VARIANCE,
    fill_gamma,
    fill_normal,
    fill_positive_normal,
)
from ..._runtime.compile import compiled
from ..._runtime.parallel import blocks, parallel_map
from ..._runtime.random import stream
from ..._typing import Array
from .law import COUNT, RR, RU, RX, UU, XU, XX
from .likelihood import Prior
from .quadrature import integrate_out


@compiled
def _update_region(
    rng: np.random.Generator,
    row: Array,
    df: float,
    own: float,
    state: Array,
    work: Array,
    last: bool,
) -> None:
    """Redraw one region's (s, X, U) at all times; the prior's pull on X comes in ``work[0]``.

    It leaves the data's pull on X in ``work[1]``. Variates are drawn apart from the algebra so
    that the algebra vectorises. The `last` region's X waits for the joint draw that follows.
    """
    s, x, u = state[0], state[1], state[2]
    others, pull, first, gamma, chance = work[0], work[1], work[2], work[3], work[4]
    for t in range(len(s)):
        terms = integrate_out(
            row[RR, t], row[RX, t], row[RU, t], row[XX, t], row[XU, t], row[UU, t], own, others[t]
        )
        first[t] = (terms[3] * s[t] + terms[4]) / math.sqrt(terms[2])
        gamma[t] = 0.5 * (df + row[COUNT, t] + 1.0)
    fill_positive_normal(rng, first)
    fill_gamma(rng, gamma)
    for t in range(len(s)):
        chance[t] = rng.standard_exponential()
    for t in range(len(s)):
        curve, slope, u_precision, u_along_s, u_pull = integrate_out(
            row[RR, t], row[RX, t], row[RU, t], row[XX, t], row[XU, t], row[UU, t], own, others[t]
        )
        # s moves with U/s held, since the data pin that ratio and not U. Its density is
        # s^power exp(−curve s²/2 + slope s); the proposal is the chi density with the same mode.
        ratio, power = first[t] / (math.sqrt(u_precision) * s[t]), df + row[COUNT, t]
        curve += df + ratio * (u_precision * ratio - 2.0 * u_along_s)
        slope += u_pull * ratio
        inverse_mode = (math.sqrt(slope * slope + 4.0 * curve * power) - slope) / (2.0 * power)
        trial = math.sqrt(2.0 * gamma[t] / power) / inverse_mode
        loss = slope * (trial - s[t]) * (0.5 * inverse_mode * (trial + s[t]) - 1.0)
        gamma[t], first[t] = trial if chance[t] > loss else s[t], ratio
    for t in range(len(s)):
        s[t], u[t] = gamma[t], first[t] * gamma[t]
    for t in range(len(s)):
        pull[t] = s[t] * row[RX, t] - u[t] * row[XU, t]
    if not last:
        fill_normal(rng, chance)
        for t in range(len(s)):
            std = 1.0 / math.sqrt(row[XX, t] + own)
            x[t] = std * ((pull[t] + others[t]) * std + chance[t])


@compiled
def _accumulate(sums: Array, s: Array, x: Array, u: Array, side: float) -> None:
    for k, (one, other) in enumerate(((s, s), (s, x), (s, u), (x, x), (x, u), (u, u))):
        total = sums[k]
        for t in range(len(s)):
            total[t] += one[t] * other[t]
    for t in range(len(s)):
        sums[7, t] *= s[t]
    for k, values in enumerate((x, u)):
        total = sums[8 + k]
        for t in range(len(s)):
            total[t] += side * values[t]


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
) -> tuple[Array, Array, Array]:
    """Advance a block of chains; X enters the averages through its conditional mean.

    Arrays have regions first and times last. Returns the new state, the sum of X X', and per
    region the sums of the seven latent moments, a spare row, and for X and U the first half of
    the draws minus the second.
    """
    state, (n_regions, _, n_rows) = state.copy(), state.shape
    sums, effects = np.zeros((n_regions, 10, n_rows)), np.zeros((n_regions, n_regions))
    work = np.empty((5, n_rows))
    pull = np.empty((n_regions, n_rows))
    noise = np.empty((n_regions, n_rows))
    sums[:, 7], gappy = 1.0, np.zeros(n_regions, np.bool_)
    for r in range(n_regions):
        for t in range(n_rows):
            gappy[r] |= summary[r, XX, t] < full[r]
    for sweep in range(-n_warm, n_draws):
        for r in range(n_regions):
            work[0] = 0.0
            for q in range(n_regions):
                weight = precision[r, q] * (q != r)
                for t in range(n_rows):
                    work[0, t] -= weight * state[q, 1, t]
            last = r == n_regions - 1 and not gappy[r]
            _update_region(rng, summary[r], df[r], precision[r, r], state[r], work, last)
            for t in range(n_rows):
                pull[r, t] = work[1, t]
            # A made-up reading of X replaces what gaps took, so all rows share one factorisation.
            for t in range(n_rows if gappy[r] else 0):
                lost = max(full[r] - summary[r, XX, t], 0.0)
                pull[r, t] += lost * state[r, 1, t] + math.sqrt(lost) * rng.standard_normal()
            fill_normal(rng, noise[r])
        mean, scatter = np.dot(covariance, pull), np.dot(root, noise)
        for r in range(n_regions):
            for t in range(n_rows):
                state[r, 1, t] = mean[r, t] + scatter[r, t]
        if sweep < 0:
            continue
        square = np.dot(mean, mean.T)
        for r in range(n_regions):
            for q in range(n_regions):
                effects[r, q] += square[r, q]
            _accumulate(
                sums[r], state[r, 0], mean[r], state[r, 2], 1.0 if 2 * sweep < n_draws else -1.0
            )
            if sweep % 16 == 15 or sweep == n_draws - 1:  # one logarithm serves many sweeps
                for t in range(n_rows):
                    sums[r, 6, t] += math.log(sums[r, 7, t])
                    sums[r, 7, t] = 1.0
    return state, effects, sums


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
        self.blocks = blocks(n_rows, 256)
        self.states = [np.ones((n_regions, 3, part.stop - part.start)) for part in self.blocks]
        self.seed, self.n_jobs, self.calls = seed, n_jobs, 0

    def run(self, summary: Array, prior: Prior, n_draws: int) -> Draws:
        """Average over `n_draws` further sweeps, rounded up to an even number."""
        model, n_draws = sweep_constants(prior), n_draws + n_draws % 2
        lengths, covariance = (1 if self.calls else 20, n_draws), model[3]
        tasks = [
            (
                stream(self.seed, self.calls, k),
                summary[part].transpose(1, 2, 0).copy(),
                *model,
                self.states[k],
                *lengths,
            )
            for k, part in enumerate(self.blocks)
        ]
        self.calls += 1
        states, effects, sums = zip(*parallel_map(run_chains, tasks, self.n_jobs), strict=True)
        self.states, means = list(states), np.concatenate(sums, axis=2).transpose(2, 0, 1) / n_draws
        means[..., 3] += covariance.diagonal()
        noise = np.square(means[..., 8:]).mean(axis=0) @ [1, 1 / HALF_NORMAL_VARIANCE]
        return Draws(
            means[..., :7], np.sum(effects, axis=0) / n_draws + len(means) * covariance, noise
        )
