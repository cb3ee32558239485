"""Gaussian vectors with gaps, through the precision of complete ones.

Split a vector of mean zero into its missing part m and its observed part o, and its precision Q
likewise. Given the observed part, the missing one has the covariance ``Q_mm⁻¹`` and the mean
``−Q_mm⁻¹ Q_mo x_o``. So a row costs the cube of its number of gaps, and not of its length.
"""

import numpy as np

from .._runtime.compile import compiled
from .._typing import Array
from . import linalg


@compiled
def _fill_rows(
    precision: Array, missing: Array, products: Array, vectors: Array
) -> tuple[Array, Array]:
    """Do the work of `fill_gaps`; at a row's gaps, `products` holds ``Q_mo x_o``."""
    n_rows, n_vectors, n_sites = vectors.shape
    covariance_sum = np.zeros((n_sites, n_sites))
    log_det = np.zeros(n_rows)
    gaps = np.empty(n_sites, np.intp)
    for row in range(n_rows):
        n_gaps = 0
        for site in range(n_sites):
            if missing[row, site]:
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

        if not linalg.factor_in_place(block):
            raise np.linalg.LinAlgError("The precision of some gaps is not positive definite.")
        for i in range(n_gaps):
            log_det[row] += 2 * np.log(block[i, i])
        linalg.invert_in_place(block)  # now the gaps' conditional covariance
        negated_means = np.dot(gap_products, block)

        for i in range(n_gaps):
            for j in range(n_gaps):
                covariance_sum[gaps[i], gaps[j]] += block[i, j]
            for k in range(n_vectors):
                vectors[row, k, gaps[i]] = -negated_means[k, i]
    return log_det, covariance_sum


def fill_gaps(precision: Array, missing: Array, vectors: Array) -> tuple[Array, Array]:
    """Replace the gaps in rows × vectors × sites by their conditional means, in place.

    The precision times a filled vector is then the observed part's precision times that part,
    padded with zeros. So quadratic forms in filled vectors are those of the observed parts.

    Returns what each row's gaps add to the log-determinant of the covariance, ``log|Q_mm|``, and
    the sum over the rows of the gaps' conditional covariances. Raises `LinAlgError` if a
    ``Q_mm`` is not positive definite.
    """
    log_det = np.zeros(len(missing))
    incomplete = np.flatnonzero(missing.any(axis=1))
    if not incomplete.size:
        return log_det, np.zeros_like(precision)
    filled = np.where(missing[incomplete, None], 0.0, vectors[incomplete])
    products = (filled.reshape(-1, len(precision)) @ precision).reshape(filled.shape)
    log_det[incomplete], covariance_sum = _fill_rows(
        precision, missing[incomplete], products, filled
    )
    vectors[incomplete] = filled
    return log_det, covariance_sum
