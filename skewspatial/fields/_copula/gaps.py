"""The missing scores of a time, given its observed ones.

The residuals are linear in the missing scores. Under a multivariate t, those scores are t again:
centred where the residuals' sum of squares is least, with a df that counts the observed sites.
That is exact when every earlier site is a parent. Otherwise each residual is first divided by the
scale that its observed parents suggest, and importance weights correct what remains.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu
from scipy.special import gammaincinv, gammaln, logsumexp

from ..._runtime.parallel import blocks
from ..._runtime.random import stream
from ..._typing import Array
from .._spline import Splines
from .law import SparseTCopula, log_density

_N_PAIRS = 32  # of antithetic draws, each pair with its own stratum of the mixing variable
_SCORES_PER_BATCH = 2**16  # many small systems factorise faster as one, up to about this size


def batches_with_gaps(is_missing: Array) -> list[Array]:
    """Group the times that have gaps; `is_missing` has one row per site."""
    times = np.flatnonzero(is_missing.any(axis=0))
    return [times[part] for part in blocks(len(times), _SCORES_PER_BATCH // len(is_missing))]


class GapProposal:
    """The proposal for `scores` with one row per site and a gap at every time.

    Gap k is at ``sites[k]`` and ``times[k]``. The residuals of all times form one vector, time
    by time, so that they share one block-diagonal factorisation.
    """

    def __init__(self, copula: SparseTCopula, whitening: sparse.csc_array, scores: Array) -> None:
        self._copula = copula
        self._n_times = scores.shape[1]
        is_missing = np.isnan(scores).T
        self.times, self.sites = np.nonzero(is_missing)
        self._n_missing = np.bincount(self.times, minlength=self._n_times)
        self._df = copula.df + copula.n_sites - self._n_missing
        self._design = self._residuals_per_gap(whitening)

        self._mode = np.nan_to_num(scores)
        residuals = self._move_to_least_squares((whitening @ self._mode).T.ravel())
        if not copula.is_dense:
            weights = _inverse_local_scales(copula, residuals, is_missing).ravel()
            self._design.data *= weights[self._design.indices]
            residuals = self._move_to_least_squares(residuals.ravel() * weights)
        self._df_plus_sum = copula.df + np.square(residuals).sum(axis=1)

    def _residuals_per_gap(self, whitening: sparse.csc_array) -> sparse.csc_array:
        """Return the derivative of the vector of residuals in each missing score."""
        n_sites = self._copula.n_sites
        columns = whitening[:, self.sites]
        block_start = np.repeat(self.times * n_sites, np.diff(columns.indptr))
        return sparse.csc_array(
            (columns.data, columns.indices + block_start, columns.indptr),
            shape=(self._n_times * n_sites, len(self.sites)),
        )

    def _move_to_least_squares(self, residuals: Array) -> Array:
        """Move the mode to where the residuals are least, and return them, one row per time."""
        precision = (self._design.T @ self._design).tocsc()
        # Without pivoting, and in a symmetric order, LU serves as the sparse Cholesky factor.
        self._factor: SuperLU = splu(
            precision,
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
        step = -self._factor.solve(self._design.T @ residuals)
        self._mode[self.sites, self.times] += step
        return (residuals + self._design @ step).reshape(self._n_times, -1)

    def _deviation(self, normal: Array, gamma: Array) -> Array:
        """Return a draw less the mode, from a normal per residual and a Gamma(df/2) per time."""
        gaussian = self._factor.solve(self._design.T @ normal.ravel())
        return gaussian * np.sqrt(self._df_plus_sum / (2 * gamma))[self.times]

    def _completed(self, deviation: Array) -> Array:
        scores = self._mode.copy()
        scores[self.sites, self.times] += deviation
        return scores

    def impute(self, rng: np.random.Generator) -> Array:
        """Return the scores with one draw in their gaps."""
        normal = rng.standard_normal((self._n_times, self._copula.n_sites))
        gamma = rng.standard_gamma(self._df / 2)
        return self._completed(self._deviation(normal, gamma))

    def _weighted_draws(self, seed: int) -> Iterator[tuple[Array, Array]]:
        """Yield completed scores with each time's log-weight.

        Every time gets the same random numbers, so its result does not depend on the others.
        """
        exponent = (self._df + self._n_missing) / 2
        log_pivots = np.log(self._factor.U.diagonal())[self._factor.perm_c]
        log_determinant = np.bincount(self.times, log_pivots)
        constant = gammaln(exponent) - gammaln(self._df / 2) + log_determinant / 2
        constant -= self._n_missing / 2 * np.log(np.pi * self._df_plus_sum)
        distinct_df, df_index = np.unique(self._df, return_inverse=True)
        for pair in range(_N_PAIRS):
            normal = stream(seed, pair).standard_normal(self._copula.n_sites)
            gamma = gammaincinv(distinct_df / 2, (pair + 0.5) / _N_PAIRS)[df_index]
            deviation = self._deviation(np.tile(normal, self._n_times), gamma)
            squares = np.square(self._design @ deviation).reshape(self._n_times, -1)
            log_proposal = constant - exponent * np.log1p(squares.sum(axis=1) / self._df_plus_sum)
            for sign in (1, -1):
                scores = self._completed(sign * deviation)
                yield scores, log_density(self._copula, scores) - log_proposal

    def log_marginal(self, seed: int) -> Array:
        """Return the log-density of each time's observed scores."""
        log_weights = [log_weight for _, log_weight in self._weighted_draws(seed)]
        return logsumexp(log_weights, axis=0) - np.log(len(log_weights))

    def mean_values(self, splines: Splines, seed: int) -> Array:
        """Return the conditional mean of each gap, on the scale of the data."""
        mean = np.zeros(len(self.sites))
        log_total = np.full(self._n_times, -np.inf)
        for scores, log_weight in self._weighted_draws(seed):  # a running mean, to keep no draw
            log_total = np.logaddexp(log_total, log_weight)
            share = np.exp(log_weight - log_total)
            values = splines.to_values(scores)[self.sites, self.times]
            mean += share[self.times] * (values - mean)
        return mean


def _inverse_local_scales(copula: SparseTCopula, residuals: Array, is_missing: Array) -> Array:
    """Return ``√((df + k) / (df + Σ r²))`` over each site and its parents; k counts the observed.

    The arrays have one row per time.
    """
    squares = _sum_over_groups(residuals**2, copula.parents, start=copula.df)
    n_observed = _sum_over_groups(np.where(is_missing, 0.0, 1.0), copula.parents, start=copula.df)
    return np.sqrt(n_observed / squares)


def _sum_over_groups(values: Array, parents: Array, start: float) -> Array:
    """Add to `start` the values of each site and of its parents; `values` has a row per time."""
    padded = np.pad(values, [(0, 0), (0, 1)])  # so that the parent −1 adds zero
    sums = values + start
    for kth_parents in parents.T:
        sums += padded[:, kth_parents]
    return sums
