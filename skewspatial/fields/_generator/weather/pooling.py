"""Many regressions of one form, which borrow strength from each other by empirical Bayes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats

from ...._typing import Array

_N_UPDATES = 12  # of the priors' precisions; the estimates change little after a few
_FIRST_PRECISION = 100.0
_PRECISION_LIMITS = (4.0, 1e8)  # no coefficient is expected to be much above a half
_SMALLEST_SQUARES = 1e-30  # of a group that has been pruned
_RANK_TOLERANCE = 1e-8  # a direction with less of the information adds no degree of freedom


class PooledFit(NamedTuple):
    """The `coefficients` of each regression, and how many free parameters they are worth.

    `p_value` is that of the test that the part which the regressions share is zero, and `gain`
    the log-likelihood that this part adds.
    """

    coefficients: Array
    n_parameters: float
    p_value: float
    gain: float


def shrink(information: Array, scores: Array, groups: Array) -> tuple[Array, float]:
    """Return posterior means under normal priors about zero, and their effective number.

    The coefficients in a group share a prior precision, over all regressions. It is estimated as
    in MacKay, "Bayesian Interpolation", which prunes the groups that the data do not need.
    """
    precisions = np.full(len(groups), _FIRST_PRECISION)
    for _ in range(_N_UPDATES):
        covariances = np.linalg.inv(information + np.diag(precisions))
        means = np.einsum("cij,cj->ci", covariances, scores)
        determined = np.sum(1 - precisions * np.einsum("cii->ci", covariances), axis=0)
        squares = np.bincount(groups, np.sum(means**2, axis=0))
        ratios = np.bincount(groups, determined) / np.maximum(squares, _SMALLEST_SQUARES)
        precisions = ratios.clip(*_PRECISION_LIMITS)[groups]
    return means, float(determined.sum())


@dataclass(kw_only=True)
class Pooling:
    """Each regression's coefficients are a line in its `covariate`, plus a departure of its own.

    `groups` numbers the coefficients, so that those of like size share a number.
    """

    covariate: Array
    groups: Array

    def fit(self, information: Array, scores: Array) -> PooledFit:
        """Take each regression's X'X and X'y, both divided by the variance of its noise."""
        basis = np.column_stack([self.covariate, 1 - self.covariate])
        size = basis.shape[1] * len(self.groups)
        of_line = np.einsum("ca,cb,cij->aibj", basis, basis, information, optimize=True)
        of_line = of_line.reshape(size, size)
        line_scores = (basis.T @ scores).ravel()
        line_groups = np.append(self.groups, self.groups + self.groups.max() + 1)
        line, n_shared = shrink(of_line[None], line_scores[None], line_groups)
        shared = basis @ line.reshape(basis.shape[1], -1)
        left = scores - np.einsum("cij,cj->ci", information, shared)
        departures, n_own = shrink(information, left, self.groups)

        unshrunk, _, rank, _ = np.linalg.lstsq(of_line, line_scores, rcond=_RANK_TOLERANCE)
        p_value = float(stats.chi2.sf(unshrunk @ line_scores, max(rank, 1)))
        gain = float(line[0] @ (line_scores - of_line @ line[0] / 2))
        return PooledFit(shared + departures, n_shared + n_own, p_value, gain)
