"""Gaussian vectors with gaps, through the precision of complete ones.

Split a vector of mean zero into its missing part m and its observed part o, and its precision Q
likewise. Given the observed part, the missing one has the covariance ``Q_mm⁻¹`` and the mean
``−Q_mm⁻¹ Q_mo x_o``. So a row costs the cube of its number of gaps, and not of its length.

An entry that is seen through further noise of variance d is a gap with the prior precision 1/d
about its value. A true gap has an infinite d.
"""

from typing import NamedTuple

import numpy as np

from .._runtime.compile import compiled
from .._typing import Array
from . import linalg


class Filling(NamedTuple):
    """What each row's gaps and noise add to the log-determinant, and the doubt that they leave.

    `covariance_sum` adds up the rows' conditional covariances, and `variances` has their diagonals.
    """

    log_det: Array
    covariance_sum: Array
    variances: Array


@compiled
def _fill_rows(
    precision: Array, noise: Array, products: Array, vectors: Array
) -> tuple[Array, Array, Array]:
    """Do the work of `fill_noisy`; `products` holds the vectors times the precision."""
    n_rows, n_vectors, n_sites = vectors.shape
    covariance_sum = np.zeros((n_sites, n_sites))
    variances = np.zeros((n_rows, n_sites))
    log_det = np.zeros(n_rows)
    gaps = np.empty(n_sites, np.intp)
    for row in range(n_rows):
        n_gaps = 0
        for site in range(n_sites):
            if noise[row, site] > 0:
                gaps[n_gaps] = site
                n_gaps += 1

        # Plain loops, since Numba's fancy indexing is slow both to compile and to run.
        block = np.empty((n_gaps, n_gaps))
        gap_products = np.empty((n_vectors, n_gaps))
        for i in range(n_gaps):
            for j in range(n_gaps):
                block[i, j] = precision[gaps[i], gaps[j]]
            for k in range(n_vectors):
                gap_products[k, i] = products[row, k, gaps[i]]
            if noise[row, gaps[i]] < np.inf:
                block[i, i] += 1 / noise[row, gaps[i]]
                log_det[row] += np.log(noise[row, gaps[i]])

        if not linalg.factor_in_place(block):
            raise np.linalg.LinAlgError("The precision of some gaps is not positive definite.")
        for i in range(n_gaps):
            log_det[row] += 2 * np.log(block[i, i])
        linalg.invert_in_place(block)  # now the gaps' conditional covariance
        negated_changes = np.dot(gap_products, block)

        for i in range(n_gaps):
            variances[row, gaps[i]] = block[i, i]
            for j in range(n_gaps):
                covariance_sum[gaps[i], gaps[j]] += block[i, j]
            for k in range(n_vectors):
                vectors[row, k, gaps[i]] -= negated_changes[k, i]
    return log_det, covariance_sum, variances


def _fill_independent(precisions: Array, noise: Array, vectors: Array) -> Filling:
    """Do the work of `fill_noisy` for a diagonal precision, where each entry only shrinks."""
    kept_shares = 1 / (1 + precisions * noise)
    vectors *= kept_shares[:, None]
    with np.errstate(divide="ignore"):
        variances = 1 / (precisions + 1 / noise)
    log_det = np.log(np.where(np.isinf(noise), precisions, 1 + precisions * noise)).sum(axis=1)
    return Filling(log_det, np.diag(variances.sum(axis=0)), variances)


def fill_noisy(precision: Array, missing: Array, noise: Array | None, vectors: Array) -> Filling:
    """Do as `fill_gaps`, for entries with further `noise`, whose variances are rows × sites.

    The noisy entries too become their conditional means. The precision times a filled vector is
    then the original times the inverse of the covariance with the noise. So a quadratic form pairs
    a filled vector with an original one.
    """
    if noise is not None and np.count_nonzero(precision) == len(precision):
        return _fill_independent(precision.diagonal(), np.where(missing, np.inf, noise), vectors)
    log_det = np.zeros(len(missing))
    variances = np.zeros(missing.shape)
    incomplete = np.flatnonzero((missing if noise is None else missing | (noise > 0)).any(axis=1))
    if not incomplete.size:
        return Filling(log_det, np.zeros_like(precision), variances)
    row_noise = np.where(missing[incomplete], np.inf, 0.0 if noise is None else noise[incomplete])
    filled = np.where(missing[incomplete, None], 0.0, vectors[incomplete])
    products = (filled.reshape(-1, len(precision)) @ precision).reshape(filled.shape)
    log_det[incomplete], covariance_sum, variances[incomplete] = _fill_rows(
        precision, row_noise, products, filled
    )
    vectors[incomplete] = filled
    return Filling(log_det, covariance_sum, variances)


def fill_gaps(precision: Array, missing: Array, vectors: Array) -> tuple[Array, Array]:
    """Replace the gaps in rows × vectors × sites by their conditional means, in place.

    The precision times a filled vector is then the observed part's precision times that part,
    padded with zeros. So quadratic forms in filled vectors are those of the observed parts.

    Returns what each row's gaps add to the log-determinant of the covariance, ``log|Q_mm|``, and
    the sum over the rows of the gaps' conditional covariances. Raises `LinAlgError` if a
    ``Q_mm`` is not positive definite.
    """
    filling = fill_noisy(precision, missing, None, vectors)
    return filling.log_det, filling.covariance_sum
