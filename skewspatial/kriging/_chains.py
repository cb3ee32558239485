"""Markov chains over the latent field of the skew-Gaussian model."""

from dataclasses import dataclass

import numpy as np

from .._core.folded import Folded, advance
from .._core.parallel import parallel_map
from .._core.random import stream
from .._core.solvers.base import Factor
from .._core.typing import Array
from .._core.variates import LOG_2PI


@dataclass
class Target:
    """The law of X given ``values = scale |X|^power + W``, where W has the variance `total`."""

    field: Factor
    noise: Factor
    total: float
    values: Array
    scale: float
    power: float

    def residuals(self, x: Array) -> Array:
        """Return W for each row of `x`."""
        return self.values - self.scale * np.abs(x) ** self.power


class Chains:
    """Independent chains that keep their state from one call to the next."""

    def __init__(
        self, count: int, edges: Array, gibbs: bool, seed: int, n_jobs: int | None
    ) -> None:
        self.count = count
        self.edges = edges
        self.gibbs = gibbs
        self.seed = seed
        self.n_jobs = n_jobs
        self.states, self.calls = np.empty((count, 0)), 0

    def run(self, target: Target, heats: Array, every: int) -> tuple[Array, Array]:
        """Return the kept states of all chains, and each chain's log-likelihood at each sweep."""
        unit, size = np.sqrt(target.total), len(target.values)
        scales = np.full(size, target.scale / unit)
        whiteners = target.field.whitener(), target.noise.whitener()
        model = Folded(*whiteners, scales, float(target.power), self.edges)
        fields = target.field.whiten(self.states)
        noises = target.noise.whiten(target.residuals(self.states) / unit)
        self.calls += 1
        tasks = [
            (
                stream(self.seed, self.calls, k),
                model,
                *(v[k].copy() for v in (self.states, fields, noises)),
                heats,
                every,
                self.gibbs,
            )
            for k in range(self.count)
        ]
        kept, misfits = zip(
            *parallel_map(
                advance, tasks, self.n_jobs if size * len(heats) > 20_000 else 1, "threads"
            ),
            strict=True,
        )
        self.states = np.array([states[-1] for states in kept])
        constant = size * (LOG_2PI + np.log(target.total)) + target.noise.log_det
        return np.concatenate(kept), -(np.array(misfits) + constant) / 2

    def draw(self, target: Target, count: int, every: int) -> Array:
        """Return at least `count` states, `every` sweeps apart."""
        return self.run(target, np.ones(every * -(-count // self.count)), every)[0]

    def anneal(self, target: Target, n_steps: int, cooling: bool = True) -> Array:
        """Pass from the prior to the posterior, or back; return each chain's work.

        The work is a stochastic lower bound on the log-likelihood when cooling and an upper bound
        otherwise (Grosse, Ghahramani and Adams, "Sandwiching the marginal likelihood").
        """
        # The heat grows geometrically once the data outweigh the prior.
        strength = 1 + 10 * target.scale**2 / target.total * np.mean(
            target.noise.whitener().squares
        )
        heats = np.expm1(np.linspace(0, np.log1p(strength), n_steps + 1)) / strength
        heats[0] = 1e-12
        if cooling:
            normal = stream(self.seed, self.calls).standard_normal((self.count, len(target.values)))
            self.states = target.field.colour(normal)
        path = heats if cooling else heats[::-1].copy()
        return np.abs(np.diff(path)) @ self.run(target, path[:-1], n_steps)[1].T

    def log_likelihood(self, target: Target, n_steps: int) -> tuple[float, float]:
        """Return the log-likelihood and its error; the chains must be at the posterior."""
        states = self.states
        upper, lower = (self.anneal(target, n_steps, cooling) for cooling in (False, True))
        self.states = states
        scatter = np.sqrt((upper.var() + lower.var()) / (4 * max(self.count - 1, 1)))
        # The two biases are equal to first order, so a quarter of the gap is a cautious error.
        return float((upper + lower).mean() / 2), float(
            np.hypot(scatter, (upper - lower).mean() / 4)
        )
