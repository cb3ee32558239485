"""The few numbers through which a region's data meet the latent variables.

Let r = y − loc, and let P be the precision of the observed part of the noise. A row enters the
likelihood only through its summary, so integrals and Gibbs sweeps cost nothing per site.
"""

from dataclasses import dataclass

import numpy as np

from ..._numerics import linalg
from ..._numerics.gaps import fill_gaps
from ..._typing import Array
from .law import RegionLaw
from .rows import FieldRows

# A summary is a plain array, for the compiled loops. With a = x_weights and b = u_weights:
RR = 0  # r'Pr
RX = 1  # r'Pa
RU = 2  # r'Pb
XX = 3  # a'Pa
XU = 4  # a'Pb
UU = 5  # b'Pb
COUNT = 6  # the number of sites observed
LOG_DET = 7  # log|P⁻¹|
SUMMARY_SIZE = 8

# The order of the latent regressors (s, X, U).
ON_S = 0
ON_X = 1
ON_U = 2


@dataclass
class GapRegression:
    """What the observed sites say about the missing ones, in the `rows` that have any.

    There ``s (y − loc)`` has mean ``(s, X, U) @ weights[row]``, and `covariance` is the sum of the
    covariances around it. `missing_summary` is what the gaps take from each row's summary.
    """

    rows: Array
    weights: Array
    covariance: Array
    missing_summary: Array


def residuals(law: RegionLaw, data: FieldRows) -> tuple[Array, GapRegression | None]:
    """Return ``y − loc``, with each gap at its conditional mean when X = U = 0."""
    values = data.columns(law.sites)
    values -= law.loc
    if not np.isnan(values.sum()):
        return values, None
    gaps = _regress_gaps(law, values)
    values[gaps.rows] = gaps.weights[:, ON_S]
    return values, gaps


def _regress_gaps(law: RegionLaw, values: Array) -> GapRegression:
    is_missing = np.isnan(values)
    rows = np.flatnonzero(is_missing.any(axis=1))
    is_missing = is_missing[rows]
    precision = linalg.inverse(law.noise_factor)

    weights = np.empty((len(rows), 3, len(law.sites)))
    weights[:, ON_S] = values[rows]
    weights[:, ON_X] = law.x_weights
    weights[:, ON_U] = law.u_weights
    log_det, covariance = fill_gaps(precision, is_missing, weights)
    # X and U act on a gap only through the part of their weights that kriging does not predict.
    latent_weights = np.array([law.x_weights, law.u_weights])
    weights[:, ON_X:] = latent_weights - weights[:, ON_X:]

    products = weights[:, ON_X:] @ (precision @ latent_weights.T)
    missing_summary = np.zeros((len(rows), SUMMARY_SIZE))
    missing_summary[:, XX] = products[:, 0, 0]
    missing_summary[:, XU] = products[:, 0, 1]
    missing_summary[:, UU] = products[:, 1, 1]
    missing_summary[:, COUNT] = is_missing.sum(axis=1)
    missing_summary[:, LOG_DET] = -log_det
    return GapRegression(rows, weights, covariance, missing_summary)


def summarise(law: RegionLaw, data: FieldRows) -> tuple[Array, Array]:
    """Return the summary of each row, and that of a row without gaps that equals `loc`."""
    values, gaps = residuals(law, data)
    values = linalg.whiten(law.noise_factor, values, overwrite=True)
    weights = linalg.whiten(law.noise_factor, np.array([law.x_weights, law.u_weights]))

    products = weights @ weights.T
    complete = np.zeros(SUMMARY_SIZE)
    complete[XX] = products[0, 0]
    complete[XU] = products[0, 1]
    complete[UU] = products[1, 1]
    complete[COUNT] = len(law.sites)
    complete[LOG_DET] = linalg.log_determinant(law.noise_factor)

    summary = np.tile(complete, (len(values), 1))
    summary[:, RR] = np.einsum("ij,ij->i", values, values)
    summary[:, RX : RU + 1] = values @ weights.T
    if gaps is not None:
        summary[gaps.rows] -= gaps.missing_summary
        summary[summary[:, COUNT] == 0] = 0.0  # exactly, whatever the rounding
    return summary, complete


def second_moments(law: RegionLaw, data: FieldRows, latent_products: Array) -> tuple[Array, Array]:
    """Return the means of v v' and of v (s, X, U) for ``v = s (y − loc)``.

    `latent_products` holds each row's 3 × 3 second moments of (s, X, U).
    """
    values, gaps = residuals(law, data)
    if gaps is not None:
        values[gaps.rows] = 0.0  # these rows are added below
    cross = values.T @ latent_products[:, ON_S]
    values *= np.sqrt(latent_products[:, ON_S, ON_S, None])
    square = values.T @ values
    if gaps is not None:
        n_sites = len(law.sites)
        weighted = latent_products[gaps.rows] @ gaps.weights
        cross += weighted.sum(axis=0).T
        of_means = gaps.weights.reshape(-1, n_sites).T @ weighted.reshape(-1, n_sites)
        square += of_means + gaps.covariance
    return square / len(data), cross / len(data)
