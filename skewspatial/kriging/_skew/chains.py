"""Markov chains over the latent field X of the skew-Gaussian model."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._numerics.annealing import annealing_ladder
from ..._numerics.neighbors import adjacent_pairs
from ..._numerics.variates import LOG_2PI
from ..._process.folded import Folded, advance
from ..._process.solvers.base import Factor
from ..._runtime.parallel import parallel_map
from ..._runtime.random import root_seed, stream
from ..._typing import Array

_LEAST_PARALLEL_WORK = 20_000  # updates of a site, per chain; less does not repay a thread


@dataclass
class LatentLaw:
    """The law of X given ``values = scale |X|^power + W``, where W has the variance `total`.

    `latent` and `gaussian` are the factors of the correlations of X and of W.
    """

    latent: Factor
    gaussian: Factor
    total: float
    values: Array
    scale: float
    power: float

    def gaussian_part(self, x: Array) -> Array:
        """Return W for each row of `x`."""
        return self.values - self.scale * np.abs(x) ** self.power


def _advance(*arguments: Any) -> tuple[Array, Array]:
    """Reach a worker by name; a compiled loop would travel as code, and lose its cache."""
    return advance(*arguments)


class Chains:
    """Independent chains that keep their `states`, one row each, from one call to the next.

    `edges` joins next-door sites, for moves that flip the sign of whole patches.
    """

    def __init__(
        self, n_chains: int, edges: Array, *, is_gibbs: bool, seed: int, n_jobs: int | None
    ) -> None:
        self.n_chains = n_chains
        self.states = np.empty((n_chains, 0))
        self._edges = edges
        self._is_gibbs = is_gibbs
        self._seed = seed
        self.n_jobs = n_jobs
        self._n_runs = 0  # each run has its own random streams

    def at(self, points: Array, block: int) -> Chains:
        """Return new chains at other points; each `block` has its own random streams."""
        seed = root_seed(stream(self._seed, 0, 0, block))
        edges = adjacent_pairs(points)
        return Chains(self.n_chains, edges, is_gibbs=self._is_gibbs, seed=seed, n_jobs=self.n_jobs)

    def _run(
        self, law: LatentLaw, inverse_temperatures: Array, thinning: int
    ) -> tuple[Array, Array]:
        """Return the kept states of all chains, and each chain's log-likelihood at each sweep."""
        std = np.sqrt(law.total)
        n_sites = len(law.values)
        model = Folded(
            law.latent.whitener(),
            law.gaussian.whitener(),
            np.full(n_sites, law.scale / std),
            float(law.power),
            self._edges,
        )
        white_latent = law.latent.whiten(self.states)
        white_gaussian = law.gaussian.whiten(law.gaussian_part(self.states) / std)
        self._n_runs += 1
        tasks = []
        for chain in range(self.n_chains):
            rng = stream(self._seed, self._n_runs, chain)
            start = [rows[chain].copy() for rows in (self.states, white_latent, white_gaussian)]
            tasks.append((rng, model, *start, inverse_temperatures, thinning, self._is_gibbs))
        is_long = n_sites * len(inverse_temperatures) > _LEAST_PARALLEL_WORK
        results = parallel_map(_advance, tasks, self.n_jobs if is_long else 1, "threads")
        kept, squares = zip(*results, strict=True)
        self.states = np.array([states[-1] for states in kept])
        constant = n_sites * (LOG_2PI + np.log(law.total)) + law.gaussian.log_det
        return np.concatenate(kept), -(np.array(squares) + constant) / 2

    def draw(self, law: LatentLaw, count: int, thinning: int) -> Array:
        """Return at least `count` states, `thinning` sweeps apart."""
        n_sweeps = thinning * math.ceil(count / self.n_chains)
        states, _ = self._run(law, np.ones(n_sweeps), thinning)
        return states

    def anneal(self, law: LatentLaw, n_steps: int, *, from_prior: bool) -> Array:
        """Pass from the prior to the posterior, or back; return each chain's log-weight.

        From the prior it is a stochastic lower bound on the log-likelihood, and on the way back an
        upper bound (Grosse, Ghahramani and Adams, *Sandwiching the Marginal Likelihood Using
        Bidirectional Monte Carlo*).
        """
        data_precision = law.scale**2 / law.total * np.mean(law.gaussian.whitener().squares)
        ladder = annealing_ladder(1 + 10 * data_precision, n_steps)
        if from_prior:
            rng = stream(self._seed, self._n_runs)
            self.states = law.latent.colour(rng.standard_normal((self.n_chains, len(law.values))))
        else:
            ladder = ladder[::-1].copy()
        _, log_likelihoods = self._run(law, ladder[:-1], thinning=n_steps)
        return np.abs(np.diff(ladder)) @ log_likelihoods.T

    def log_likelihood(self, law: LatentLaw, n_steps: int) -> tuple[float, float]:
        """Return the log-likelihood and its error; the chains must be at the posterior."""
        at_posterior = self.states
        upper = self.anneal(law, n_steps, from_prior=False)
        lower = self.anneal(law, n_steps, from_prior=True)
        self.states = at_posterior
        scatter = np.sqrt((upper.var() + lower.var()) / (4 * max(self.n_chains - 1, 1)))
        # The two biases are equal to first order, so a quarter of the gap is a cautious error.
        bias = (upper - lower).mean() / 4
        return float((upper + lower).mean() / 2), float(np.hypot(scatter, bias))
