"""The copula's scores as a chain of regressions: its density and its draws.

Site i has ``w_i = weights_i · w_parents + spread_i r_i``. Given its k parents' residuals, r_i is
Student-t with ``df + k`` degrees of freedom and squared scale ``(df + Σ r_parent²) / (df + k)``.
With all earlier sites as parents this is the multivariate t. Arrays have one row per site.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from ..._numerics.variates import fill_gamma, fill_normal
from ..._runtime.compile import compiled
from ..._runtime.parallel import blocks, parallel_map
from ..._state import State
from ..._typing import Array

_LANES = 32  # sites whose variances are found together
_NEGLIGIBLE = 1e-4


class Network(NamedTuple):
    """The regressions; `parents` is padded with −1, and `order` puts parents first."""

    order: Array
    parents: Array
    counts: Array
    weights: Array
    spread: Array
    df: float

    def to_state(self) -> State:
        """Return the named values that `from_state` needs."""
        return {
            "order": self.order,
            "parents": self.parents,
            "coefficients": self.weights,
            "residual_scale": self.spread,
        }

    @classmethod
    def from_state(cls, state: State, df: float) -> Self:
        """Undo `to_state`."""
        return cls(
            order=state["order"],
            parents=state["parents"],
            counts=np.count_nonzero(state["parents"] >= 0, axis=1),
            weights=state["coefficients"],
            spread=state["residual_scale"],
            df=float(df),
        )

    def whitening(self) -> sparse.csc_array:
        """Return the matrix that turns scores into residuals."""
        rows, slots = np.nonzero(self.parents >= 0)
        own = np.arange(len(self.order))
        values = np.append(-self.weights[rows, slots] / self.spread[rows], 1 / self.spread)
        cells = np.append(rows, own), np.append(self.parents[rows, slots], own)
        return sparse.csc_array((values, cells), shape=(len(own), len(own)))

    def standardised(self, nearby: Array, n_jobs: int | None) -> Self:
        """Rescale the scores to unit variance; `nearby` lists the sites with near ones together."""
        rank = np.argsort(self.order)
        ranked = rank[self.parents[self.order]], self.counts[self.order], self.weights[self.order]
        tasks = [
            (*ranked, self.spread[self.order], rank[nearby[part]])
            for part in blocks(len(rank), 256 * _LANES)
        ]
        std = np.empty(len(rank))
        std[nearby] = np.sqrt(np.concatenate(parallel_map(_variances, tasks, n_jobs)))
        weights = self.weights * std[self.parents] / std[:, None]
        return self._replace(weights=weights, spread=self.spread / std)


@compiled
def _variances(parents: Array, counts: Array, weights: Array, spread: Array, sites: Array) -> Array:
    """Trace sites back through their ancestors; everything is indexed by rank."""
    reach, pending = np.zeros((len(spread), _LANES)), np.zeros(len(spread), np.bool_)
    variance, own = np.zeros(len(sites) + _LANES), np.empty(_LANES)
    for first in range(0, len(sites), _LANES):
        last, total = 0, variance[first:]
        for lane in range(min(_LANES, len(sites) - first)):
            site = sites[first + lane]
            reach[site, lane], pending[site], last = 1.0, True, max(last, site)
        for i in range(last, -1, -1):
            if not pending[i]:
                continue
            pending[i], size = False, 0.0
            for lane in range(_LANES):
                own[lane], reach[i, lane] = reach[i, lane], 0.0
                total[lane] += (own[lane] * spread[i]) ** 2
                size += own[lane] ** 2
            for k in range(counts[i] if size > _NEGLIGIBLE**2 else 0):
                weight, target = weights[i, k], reach[parents[i, k]]
                pending[parents[i, k]] = True
                for lane in range(_LANES):
                    target[lane] += weight * own[lane]
    return variance[: len(sites)]


@compiled
def _sum_parents(network: Network, site: int, scores: Array, squares: Array, out: Array) -> None:
    """Leave the conditional mean in ``out[0]``, and df plus the squared residuals in ``out[1]``."""
    for t in range(out.shape[1]):
        out[0, t], out[1, t] = 0.0, network.df
    parents, weights, count = network.parents, network.weights, network.counts[site]
    for k in range(0, count - 2, 3):  # three at a time, to spare loads and stores
        a, b, c = parents[site, k], parents[site, k + 1], parents[site, k + 2]
        u, v, w = weights[site, k], weights[site, k + 1], weights[site, k + 2]
        for t in range(out.shape[1]):
            out[0, t] += u * scores[a, t] + v * scores[b, t] + w * scores[c, t]
        for t in range(out.shape[1]):
            out[1, t] += squares[a, t] + squares[b, t] + squares[c, t]
    for k in range(count - count % 3, count):
        for t in range(out.shape[1]):
            out[0, t] += weights[site, k] * scores[parents[site, k], t]
            out[1, t] += squares[parents[site, k], t]


@compiled
def log_density(network: Network, scores: Array) -> Array:
    """Return the log-density of each column of complete `scores`."""
    n_rows = scores.shape[1]
    squares, sums, total = np.empty(scores.shape), np.empty((2, n_rows)), np.zeros(n_rows)
    for site in network.order:
        _sum_parents(network, site, scores, squares, sums)
        half, spread = (network.df + network.counts[site]) / 2, network.spread[site]
        constant = math.lgamma(half + 0.5) - math.lgamma(half) - math.log(spread * math.pi**0.5)
        for t in range(n_rows):
            square, load = ((scores[site, t] - sums[0, t]) / spread) ** 2, sums[1, t]
            squares[site, t] = square
            total[t] += constant - 0.5 * math.log(load) - (half + 0.5) * math.log1p(square / load)
    return total


@compiled
def draw_scores(network: Network, rng: np.random.Generator, n_rows: int) -> Array:
    """Return scores with one independent draw per column."""
    scores, sums = np.empty((len(network.order), n_rows)), np.empty((2, n_rows))
    squares, normal, gamma = np.empty(scores.shape), np.empty(n_rows), np.empty(n_rows)
    for site in network.order:
        _sum_parents(network, site, scores, squares, sums)
        half, spread = (network.df + network.counts[site]) / 2, network.spread[site]
        fill_normal(rng, normal)
        gamma[:] = half
        fill_gamma(rng, gamma)
        for t in range(n_rows):
            residual = normal[t] * math.sqrt(0.5 * sums[1, t] / gamma[t])
            scores[site, t], squares[site, t] = sums[0, t] + spread * residual, residual**2
    return scores
