"""Gaussian vectors with gaps, through the precision of complete ones."""

import numpy as np

from .._runtime.compile import compiled
from .._typing import Array
from . import linalg


@compiled
def _fill(precision: Array, missing: Array, pulls: Array, vectors: Array) -> tuple[Array, Array]:
    size = len(precision)
    covariance = np.zeros((size, size))
    log_det = np.zeros(len(missing))
    index = np.empty(size, np.intp)
    for row in range(len(missing)):
        count = 0
        for site in range(size):
            index[count] = site
            count += missing[row, site]
        block, pull = np.empty((count, count)), np.empty((vectors.shape[1], count))
        for i in range(count):
            for j in range(count):
                block[i, j] = precision[index[i], index[j]]
            for k in range(len(pull)):
                pull[k, i] = pulls[row, k, index[i]]
        linalg.factor_in_place(block)
        for i in range(count):
            log_det[row] += 2 * np.log(block[i, i])
        linalg.invert_in_place(block)
        means = np.dot(pull, block)
        for i in range(count):
            for j in range(count):
                covariance[index[i], index[j]] += block[i, j]
            for k in range(len(pull)):
                vectors[row, k, index[i]] = -means[k, i]
    return log_det, covariance


def fill_gaps(precision: Array, missing: Array, vectors: Array) -> tuple[Array, Array]:
    """Replace the gaps in rows × vectors × sites by their conditional means, in place.

    The precision times a filled vector is the observed part's own, padded with zeros. Returns what
    each row's gaps add to the log-determinant of the covariance, and the sum of their conditional
    covariances.
    """
    rows, log_det = np.flatnonzero(missing.any(axis=1)), np.zeros(len(missing))
    if not rows.size:
        return log_det, np.zeros_like(precision)
    part = np.where(missing[rows, None], 0.0, vectors[rows])
    pulls = (part.reshape(-1, len(precision)) @ precision).reshape(part.shape)
    log_det[rows], covariance = _fill(precision, missing[rows], pulls, part)
    vectors[rows] = part
    return log_det, covariance
