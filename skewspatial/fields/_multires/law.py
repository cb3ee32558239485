"""A region's distribution, and the few numbers through which its data meet the latent variables.

In a region ``y = loc + (common X + half U + e) / s``, where X is the large-scale effect, U is
half-normal, ``s = √Z``, and ``e ~ N(0, factor factor')``. With r = y − loc and P the precision of
the observed part of e, a row enters the likelihood only through the entries named below.
"""

from dataclasses import dataclass

import numpy as np

from ..._numerics import linalg
from ..._numerics.gaps import fill_gaps
from ..._typing import Array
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


def residuals(law: RegionLaw, X: Array) -> tuple[Array, Gaps | None]:
    """Return ``y − loc``, with each gap at its conditional mean when X = U = 0."""
    values = columns(X, law.sites)
    values -= law.loc
    if not np.isnan(values.sum()):
        return values, None
    missing = np.isnan(values)
    rows = np.flatnonzero(missing.any(axis=1))
    precision, effects = linalg.inverse(law.factor), np.array([law.common, law.half])
    weights = np.concatenate([values[rows, None], np.tile(effects, (len(rows), 1, 1))], axis=1)
    log_det, covariance = fill_gaps(precision, missing[rows], weights)
    values[rows], weights[:, 1:] = weights[:, 0], effects - weights[:, 1:]
    products, lost = np.zeros((len(rows), 8)), weights[:, 1:] @ (precision @ effects.T)
    products[:, XX], products[:, XU], products[:, UU] = lost[:, 0, 0], lost[:, 0, 1], lost[:, 1, 1]
    products[:, COUNT], products[:, LOG_DET] = missing[rows].sum(axis=1), -log_det
    return values, Gaps(rows, weights, covariance, products)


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
