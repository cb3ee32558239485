"""A region's distribution, and the few numbers through which its data meet the latent variables.

In a region ``y = loc + (common X + half U + e) / s``, where X is the large-scale effect, U is
half-normal, ``s = √Z``, and ``e ~ N(0, factor factor')``. With r = y − loc and P the precision of
the observed part of e, a row enters the likelihood only through the entries named below.
"""

from dataclasses import dataclass

import numpy as np

from ..._core import linalg
from ..._core.compile import compiled
from ..._core.typing import Array
from .._sites import columns

# r'Pr, common'Pr, half'Pr, common'P common, common'P half, half'P half, sites seen, log|P⁻¹|
RR, RX, RU, XX, XU, UU, COUNT, LOG_DET = range(8)


@dataclass
class RegionLaw:
    """The parameters of one region, in the data's units; `df` is infinite for a Gaussian."""

    sites: Array
    loc: Array
    common: Array
    half: Array
    factor: Array
    df: float


@dataclass
class Gaps:
    """What the observed sites say about the missing ones, in the `rows` that have any.

    There ``s (y − loc)`` has mean ``(s, X, U) @ weights[row]``. `covariance` is the rest of its
    spread, and `products` the part of the row's summary that the missing sites would have given.
    """

    rows: Array
    weights: Array
    covariance: Array
    products: Array


@compiled
def _condition(
    precision: Array, missing: Array, pulls: Array, effects: Array, weights: Array
) -> tuple[Array, Array]:
    size = len(precision)
    covariance, products = np.zeros((size, size)), np.zeros((len(missing), 8))
    index = np.empty(size, np.intp)
    for row in range(len(missing)):
        count = 0
        for site in range(size):
            index[count] = site
            count += missing[row, site]
        block = np.empty((count, count))
        for i in range(count):
            for j in range(count):
                block[i, j] = precision[index[i], index[j]]
        linalg.factor_in_place(block)
        for i in range(count):
            products[row, LOG_DET] -= 2 * np.log(block[i, i])
        linalg.invert_in_place(block)
        for i in range(count):
            site = index[i]
            for j in range(count):
                covariance[site, index[j]] += block[i, j]
                weights[row, 0, site] -= block[i, j] * pulls[row, index[j]]
                weights[row, 1, site] += block[i, j] * effects[0, index[j]]
                weights[row, 2, site] += block[i, j] * effects[1, index[j]]
            products[row, XX] += weights[row, 1, site] * effects[0, site]
            products[row, XU] += weights[row, 1, site] * effects[1, site]
            products[row, UU] += weights[row, 2, site] * effects[1, site]
        products[row, COUNT] = count
    return covariance, products


def residuals(law: RegionLaw, X: Array) -> tuple[Array, Gaps | None]:
    """Return ``y − loc``, with each gap at its conditional mean when X = U = 0."""
    values = columns(X, law.sites)
    values -= law.loc
    if not np.isnan(values.sum()):
        return values, None
    missing = np.isnan(values)
    rows = np.flatnonzero(missing.any(axis=1))
    values[missing] = 0.0
    precision = linalg.inverse(law.factor)
    weights = np.zeros((len(rows), 3, len(precision)))
    weights[:, 0] = values[rows]
    effects = np.array([law.common, law.half]) @ precision
    rest = _condition(precision, missing[rows], values[rows] @ precision, effects, weights)
    values[rows] = weights[:, 0]
    return values, Gaps(rows, weights, *rest)


def summarise(law: RegionLaw, X: Array) -> tuple[Array, Array]:
    """Reduce each row of the region's data to its eight numbers; also a complete row at `loc`."""
    values, gaps = residuals(law, X)
    values = linalg.whiten(law.factor, values, overwrite=True)
    effects = linalg.whiten(law.factor, np.array([law.common, law.half]))
    (xx, xu), (_, uu) = effects @ effects.T
    complete = np.array([0, 0, 0, xx, xu, uu, len(law.sites), linalg.log_determinant(law.factor)])
    summary = np.tile(complete, (len(values), 1))
    summary[:, RR] = np.einsum("ij,ij->i", values, values)
    summary[:, RX : RU + 1] = values @ effects.T
    if gaps is not None:
        summary[gaps.rows] -= gaps.products
        summary[summary[:, COUNT] == 0] = 0.0  # exactly, whatever the rounding
    return summary, complete


def second_moments(law: RegionLaw, X: Array, latent: Array) -> tuple[Array, Array]:
    """Return the mean of v v' and of v (s, X, U) for ``v = s (y − loc)``.

    `latent` holds each row's 3 × 3 second moments of (s, X, U).
    """
    values, gaps = residuals(law, X)
    if gaps is not None:
        values[gaps.rows] = 0.0
    cross = values.T @ latent[:, 0]
    values *= np.sqrt(latent[:, 0, :1])
    square = values.T @ values
    if gaps is not None:
        weighted, size = latent[gaps.rows] @ gaps.weights, len(square)
        cross += weighted.sum(axis=0).T
        square += gaps.weights.reshape(-1, size).T @ weighted.reshape(-1, size) + gaps.covariance
    return square / len(X), cross / len(X)
