"""Gaussian vectors with gaps, through the precision of complete ones.

Split a vector of mean zero into its missing part m and its observed part o, and its precision Q
likewise. Given the observed part, the missing one has the covariance ``Q_mm⁻¹`` and the mean
``−Q_mm⁻¹ Q_mo x_o``. So a row costs the cube of its number of gaps, and not of its length.

An entry that is seen through further noise of variance d is a gap with the prior precision 1/d
about its value. A true gap has an infinite d.
"""

from typing import NamedTuple

import numpy as np

from .._runtime.compile import compiled_in_order
from .._typing import Array
from . import linalg


class Filling(NamedTuple):
    """What each row's gaps and noise add to the log-determinant, and the covariance they leave.

    `covariance_sum` adds up the rows' conditional covariances, and `variances` has their diagonals.
    """

    log_det: Array
    covariance_sum: Array
    variances: Array


@compiled_in_order
def _fill_rows(
    precision: Array,
    noise: Array,
    products: Array,
    weighted_error: Array,
    vectors: Array,
    filling: Filling,
) -> bool:
    """Do the work of `fill_noisy`, into a `filling` of zeros; False if a factor does not exist.

    `products` holds the vectors times the precision. `weighted_error` is any `error_covariance`
    with the precision on both sides.
    """
    n_rows, n_vectors, n_sites = vectors.shape
    gaps = np.empty(n_sites, np.intp)
    for row in range(n_rows):
        n_gaps = 0
        for site in range(n_sites):
            if noise[row, site] > 0:
                gaps[n_gaps] = site
                n_gaps += 1

        block = _submatrix(precision, gaps[:n_gaps])
        for i in range(n_gaps):
            if noise[row, gaps[i]] < np.inf:
                block[i, i] += 1 / noise[row, gaps[i]]
                filling.log_det[row] += np.log(noise[row, gaps[i]])
        if not linalg.factor_in_place(block):
            return False
        for i in range(n_gaps):
            filling.log_det[row] += 2 * np.log(block[i, i])
        linalg.invert_in_place(block)  # now the gaps' conditional covariance

        gap_products = np.empty((n_vectors, n_gaps))
        changes = np.empty((n_vectors, n_gaps))
        for k in range(n_vectors):
            for i in range(n_gaps):
                gap_products[k, i] = products[row, k, gaps[i]]
                changes[k, i] = 0.0
        linalg.add_product(changes, -1.0, gap_products, block)

        if len(weighted_error):
            block = _with_error(block, _submatrix(weighted_error, gaps[:n_gaps]))
        for i in range(n_gaps):
            filling.variances[row, gaps[i]] = block[i, i]
            for j in range(n_gaps):
                filling.covariance_sum[gaps[i], gaps[j]] += block[i, j]
            for k in range(n_vectors):
                vectors[row, k, gaps[i]] += changes[k, i]
    return True


@compiled_in_order
def _submatrix(matrix: Array, indices: Array) -> Array:
    """Take some rows and columns; Numba's fancy indexing is slow both to compile and to run."""
    size = len(indices)
    block = np.empty((size, size))
    for i in range(size):
        for j in range(size):
            block[i, j] = matrix[indices[i], indices[j]]
    return block


@compiled_in_order
def _with_error(covariance: Array, weighted_error: Array) -> Array:
    """Return ``covariance + covariance @ weighted_error @ covariance``."""
    size = len(covariance)
    half = np.empty((size, size))
    total = np.empty((size, size))
    for i in range(size):
        for j in range(size):
            half[i, j] = 0.0
            total[i, j] = covariance[i, j]
    linalg.add_product(half, 1.0, covariance, weighted_error)
    linalg.add_product(total, 1.0, half, covariance)
    return total


def fill_noisy(
    precision: Array,
    missing: Array,
    noise: Array | None,
    vectors: Array,
    error_covariance: Array | None = None,
) -> Filling:
    """Do as `fill_gaps`, for entries with further `noise`, whose variances are rows × sites.

    The noisy entries too become their conditional means. The precision times a filled vector is
    then the original times the inverse of the covariance with the noise. So a quadratic form pairs
    a filled vector with an original one.

    `error_covariance` is that of an error in the vectors themselves. What it does to their changes
    is added to the conditional covariances.
    """
    log_det = np.zeros(len(missing))
    covariance_sum = np.zeros(precision.shape)
    variances = np.zeros(missing.shape)
    incomplete = np.flatnonzero((missing if noise is None else missing | (noise > 0)).any(axis=1))
    if not incomplete.size:
        return Filling(log_det, covariance_sum, variances)
    row_noise = np.where(missing[incomplete], np.inf, 0.0 if noise is None else noise[incomplete])
    filled = np.where(missing[incomplete, None], 0.0, vectors[incomplete])
    products = (filled.reshape(-1, len(precision)) @ precision).reshape(filled.shape)
    weighted_error = (
        np.empty((0, 0)) if error_covariance is None else precision @ error_covariance @ precision
    )
    found = Filling(log_det[incomplete], covariance_sum, variances[incomplete])
    if not _fill_rows(precision, row_noise, products, weighted_error, filled, found):
        raise np.linalg.LinAlgError("The precision of some gaps is not positive definite.")
    vectors[incomplete] = filled
    log_det[incomplete] = found.log_det
    variances[incomplete] = found.variances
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
