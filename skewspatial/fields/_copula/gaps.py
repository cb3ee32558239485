"""The missing scores of a row, given its observed ones.

The proposal is the conditional law of a multivariate t whose residuals have the scales that the
observed sites suggest. It is exact when every earlier site is a parent; otherwise importance
weights correct it. Several rows share one block-diagonal factorisation.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu
from scipy.special import gammaincinv, gammaln, logsumexp

from ..._runtime.parallel import blocks
from ..._runtime.random import stream
from ..._typing import Array
from .network import Network, log_density

_N_PAIRS = 32  # of antithetic draws


def batches(missing: Array) -> list[Array]:
    """Group the columns of `missing` that have gaps."""
    columns = np.flatnonzero(missing.any(axis=0))
    return [columns[part] for part in blocks(len(columns), 2**16 // len(missing))]


class Proposal:
    """For `scores` with one row per site and gaps in every column."""

    def __init__(self, network: Network, whitening: sparse.csc_array, scores: Array) -> None:
        (n_sites, n_rows), self.network = scores.shape, network
        self.rows, self.sites = np.nonzero(np.isnan(scores.T))
        self.n_missing = np.bincount(self.rows, minlength=n_rows)
        self.df = network.df + n_sites - self.n_missing
        columns = whitening[:, self.sites]
        shift = np.repeat(self.rows * n_sites, np.diff(columns.indptr))
        layout = columns.data, columns.indices + shift, columns.indptr
        self.effect = sparse.csc_array(layout, shape=(scores.size, len(self.rows)))
        self.mode = np.nan_to_num(scores)
        residuals = self._solve((whitening @ self.mode).T.ravel())
        if network.counts.max() < n_sites - 1:
            weights = self._local_weights(residuals, np.isnan(scores).T)
            self.effect.data *= weights[self.effect.indices]
            residuals = self._solve(residuals.ravel() * weights)
        self.load = network.df + np.square(residuals).sum(axis=1)

    def _solve(self, residuals: Array) -> Array:
        """Move the mode to where the residuals are least, and return them, one row per time."""
        options = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
        precision = (self.effect.T @ self.effect).tocsc()
        self.factor: SuperLU = splu(precision, diag_pivot_thresh=0, **options)
        step = -self.factor.solve(self.effect.T @ residuals)
        self.mode[self.sites, self.rows] += step
        return (residuals + self.effect @ step).reshape(len(self.df), -1)

    def _local_weights(self, residuals: Array, missing: Array) -> Array:
        """Return the reciprocal scale of each residual, from the observed part of its parents'."""
        network, load, count = self.network, residuals**2, 1.0 - missing
        sums = np.array([load, count]) + network.df
        padded = np.pad([load, count], [(0, 0), (0, 0), (0, 1)])
        for parents in network.parents.T:
            sums += padded[:, :, parents]
        return np.sqrt(sums[1] / sums[0]).ravel()

    def deviation(self, normal: Array, gamma: Array) -> Array:
        """Return a draw's offset from the mode, given rows of normals and Gamma(df/2) variates."""
        offset = self.factor.solve(self.effect.T @ normal.ravel())
        return offset * np.sqrt(self.load / (2 * gamma))[self.rows]

    def complete(self, deviation: Array) -> Array:
        """Return the scores with their gaps at the mode plus `deviation`."""
        scores = self.mode.copy()
        scores[self.sites, self.rows] += deviation
        return scores

    def impute(self, rng: np.random.Generator) -> Array:
        """Return the scores with one draw in their gaps."""
        normal = rng.standard_normal(self.mode.T.shape)
        return self.complete(self.deviation(normal, rng.standard_gamma(self.df / 2)))

    def weighted_draws(self, seed: int) -> Iterator[tuple[Array, Array]]:
        """Yield completed scores and their log-weights; every row gets the same random numbers."""
        n_rows, half = len(self.df), (self.df + self.n_missing) / 2
        pivots = np.log(self.factor.U.diagonal())[self.factor.perm_c]
        constant = gammaln(half) - gammaln(self.df / 2) + np.bincount(self.rows, pivots) / 2
        constant -= self.n_missing / 2 * np.log(np.pi * self.load)
        distinct, which = np.unique(self.df, return_inverse=True)
        for pair in range(_N_PAIRS):
            normal = np.tile(stream(seed, pair).standard_normal(len(self.mode)), n_rows)
            gamma = gammaincinv(distinct / 2, (pair + 0.5) / _N_PAIRS)[which]
            deviation = self.deviation(normal, gamma)
            radius = np.square(self.effect @ deviation).reshape(n_rows, -1).sum(axis=1)
            proposed = constant - half * np.log1p(radius / self.load)
            for sign in (1, -1):
                scores = self.complete(sign * deviation)
                yield scores, log_density(self.network, scores) - proposed

    def log_marginal(self, seed: int) -> Array:
        """Return the log-density of each column's observed scores."""
        weights = [weight for _, weight in self.weighted_draws(seed)]
        return logsumexp(weights, axis=0) - np.log(len(weights))
