"""The latent variables (s, X, U) of every region: their prior, and what an E-step learns."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._numerics import linalg
from ..._numerics.variates import HALF_NORMAL_MEAN, HALF_NORMAL_VARIANCE
from ..._runtime.compile import compiled
from ..._typing import Array
from .summary import COUNT, RR, RU, RX, UU, XU, XX

LARGEST_DF = 1e7  # stands in for infinity when a skewed region has no heavy tail

# The posterior moments that the M-step needs of each row and region, along an array's last axis.
E_SS = 0
E_SX = 1
E_SU = 2
E_XX = 3
E_XU = 4
E_UU = 5
E_LOG_S = 6
N_MOMENTS = 7
PRODUCTS = np.array([[E_SS, E_SX, E_SU], [E_SX, E_XX, E_XU], [E_SU, E_XU, E_UU]])  # as a matrix


class LatentPrior:
    """The prior of X, given by the Cholesky `factor` of Σ, and each region's `df`.

    `complete` holds each region's summary of a row without gaps.
    """

    def __init__(self, *, factor: Array, df: Array, complete: Array, is_gaussian: bool) -> None:
        self.precision = linalg.inverse(factor)
        self.log_determinant = linalg.log_determinant(factor)
        self.df = np.minimum(df, LARGEST_DF)
        self.complete = complete
        self.is_gaussian = is_gaussian

    def gaussian_factors(self, summary: Array) -> tuple[Array, Array]:
        """Write each region's likelihood as ``exp(potential X − precision X² / 2)``.

        Returns the precisions and the potentials. They are exact for the Gaussian model; otherwise
        U is taken as normal and s as known.
        """
        if self.is_gaussian:
            return summary[..., XX].copy(), summary[..., RX].copy()
        s = np.sqrt((self.df + summary[..., COUNT]) / (self.df + summary[..., RR]))
        u_precision = summary[..., UU] + 1 / HALF_NORMAL_VARIANCE
        u_potential = s * summary[..., RU] + HALF_NORMAL_MEAN / HALF_NORMAL_VARIANCE
        through_u = summary[..., XU] / u_precision
        precision = np.maximum(summary[..., XX] - through_u * summary[..., XU], 0)
        potential = s * summary[..., RX] - through_u * u_potential
        return precision, potential


@dataclass
class LatentPosterior:
    """Per row: the log-density, the last correction in it, and each region's latent `moments`.

    `ratios` holds E[X/s] and E[U/s]. `effect_products` is the sum of E[X X'] over the rows.
    """

    log_density: Array
    correction: Array
    moments: Array
    ratios: Array
    effect_products: Array

    @classmethod
    def empty(cls, n_rows: int, n_regions: int) -> Self:
        """Return a posterior whose rows await `place`."""
        return cls(
            log_density=np.empty(n_rows),
            correction=np.empty(n_rows),
            moments=np.empty((n_rows, n_regions, N_MOMENTS)),
            ratios=np.empty((n_rows, n_regions, 2)),
            effect_products=np.zeros((n_regions, n_regions)),
        )

    def place(self, rows: Array, part: LatentPosterior) -> None:
        """Take in the posterior of some rows."""
        self.log_density[rows] = part.log_density
        self.correction[rows] = part.correction
        self.moments[rows] = part.moments
        self.ratios[rows] = part.ratios
        self.effect_products += part.effect_products


@compiled
def effect_covariances(prior_precision: Array, factor_precision: Array) -> tuple[Array, Array]:
    """Return for each row of Gaussian factors the covariance of X, and its log-determinant."""
    n_rows, n_regions = factor_precision.shape
    covariance = np.empty((n_rows, n_regions, n_regions))
    log_determinant = np.zeros(n_rows)
    for t in range(n_rows):
        for r in range(n_regions):
            for q in range(n_regions):
                covariance[t, r, q] = prior_precision[r, q]
            covariance[t, r, r] += factor_precision[t, r]
        linalg.factor_in_place(covariance[t])
        for r in range(n_regions):
            log_determinant[t] -= 2 * np.log(covariance[t, r, r])
        linalg.invert_in_place(covariance[t])
    return covariance, log_determinant


def multiply_rows(matrices: Array, rows: Array) -> Array:
    """Multiply each row by its own symmetric matrix, or by the only one."""
    if len(matrices) == 1:
        return rows @ matrices[0]
    return np.einsum("tij,tj->ti", matrices, rows)


def diagonals(matrices: Array) -> Array:
    """Return a view of each matrix's diagonal."""
    return np.einsum("tii->ti", matrices)


def sum_of_products(mean: Array, covariance: Array) -> Array:
    """Return the sum of E[X X'] over rows that have a covariance each, or share one."""
    return mean.T @ mean + len(mean) * covariance.mean(axis=0)
