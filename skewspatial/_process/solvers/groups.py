"""The likelihood of the last member of each small group of points, given the others.

The derivatives and the information follow Guinness, *Gaussian Process Learning via Fisher Scoring
of Vecchia's Approximation*. A group's *contrast* b is the last row of its inverse Cholesky factor:
``b · z`` is the last member's standardised error of prediction.
"""

from dataclasses import fields
from typing import NamedTuple

import numpy as np

from ..._numerics.lags import GroupLags
from ..._runtime.parallel import blocks
from ..._typing import Array
from ..covariance import Covariance
from . import batched
from .base import Terms

_VECTOR_WIDTH = 8
# Blocks of half the size are a few per cent quicker, but threads then wait more for each other.
_CACHE_ENTRIES = 2**15  # per lane of a vector
_MOST_VECTORS = 64


class _Factors(NamedTuple):
    lower: Array
    pivots: Array
    contrast: Array


def _cache_blocks(n_groups: int, size: int) -> list[slice]:
    """Cut the groups into runs whose matrices fit in the cache."""
    n_vectors = int(np.clip(_CACHE_ENTRIES // size**2, 1, _MOST_VECTORS))
    return blocks(n_groups, _VECTOR_WIDTH * n_vectors)


def _factorise(lags: GroupLags, values: Array, variance: Array | float) -> _Factors:
    lower = np.ascontiguousarray(lags.masked(values))
    pivots = np.full(lags.is_real.shape, variance, np.float64)
    contrast = batched.find_contrasts(lower, pivots)
    if not np.isfinite(pivots[-1]).all():
        raise np.linalg.LinAlgError("The covariance of some neighbours is not positive definite.")
    return _Factors(lower, pivots, contrast)


def _variances(covariance: Covariance, lags: GroupLags, groups: Array) -> Array | float:
    """Return the variance of each member; one beyond `groups` is a new point."""
    variances = covariance.variance(lags.members)
    if (rows := covariance.row_noise) is None:
        return variances
    variances = np.full(lags.is_real.shape, variances, np.float64)
    variances[: groups.shape[1]] += rows.variances[groups.T]
    return variances


def contrasts(
    covariance: Covariance, points: Array, groups: Array, last: Array | None = None
) -> Array:
    """Return one contrast per row of `groups`, to each of which `last` may add a new point."""
    size = groups.shape[1] if last is None else groups.shape[1] + 1
    result = np.empty((len(groups), size))
    for part in _cache_blocks(len(groups), size):
        lags = GroupLags(points, groups[part], None if last is None else last[part])
        factors = _factorise(
            lags, covariance.between(lags), _variances(covariance, lags, groups[part])
        )
        result[part] = factors.contrast.T
    return result


def add_terms(parts: list[Terms]) -> Terms:
    """Return the terms of several sets of groups together."""
    totals = {field.name: sum(getattr(p, field.name) for p in parts) for field in fields(Terms)}
    return Terms(**totals)  # type: ignore[arg-type]


def group_terms(
    covariance: Covariance, points: Array, groups: Array, vectors: Array, derivatives: bool
) -> Terms:
    """Return the likelihood's terms, summed over `groups`."""
    parts = [
        _block_terms(covariance, points, groups[part], vectors, derivatives)
        for part in _cache_blocks(*groups.shape)
    ]
    return add_terms(parts)


def _block_terms(
    covariance: Covariance, points: Array, groups: Array, vectors: Array, derivatives: bool
) -> Terms:
    lags = GroupLags(points, groups)
    if derivatives:
        values, changes = covariance.differentiate(lags)
    else:
        values = covariance.between(lags)
        changes = []
    lower, pivots, contrast = _factorise(lags, values, _variances(covariance, lags, groups))

    # One array holds the contrast and its derivatives, to be applied to the vectors together.
    rows = covariance.row_noise
    row_changes = rows.derivatives if rows is not None and derivatives else ()
    stack = np.zeros((1 + len(changes) + len(row_changes), *contrast.shape))
    stack[0] = contrast
    moves = stack[1:]
    variance_changes = covariance.differentiate_variance(lags.members) if changes else None
    for k, change in enumerate(changes):  # each move becomes −L⁻¹ D b
        if variance_changes is not None:
            moves[k] = -variance_changes[k] * contrast
        change = np.ascontiguousarray(lags.masked(change))
        batched.subtract_and_solve(moves[k], change, contrast, lower, pivots)
    for move, row_change in zip(moves[len(changes) :], row_changes, strict=True):
        move[:] = -row_change[groups.T] * contrast
        batched.solve_lower(lower, pivots, move)
    errors, log_det_derivatives, information = batched.finish_terms(
        stack, lower, pivots, groups, vectors
    )
    products = errors @ errors[0].T
    return Terms(
        log_det=-2 * float(np.log(pivots[-1]).sum()),
        gram=products[0],
        log_det_derivatives=log_det_derivatives,
        gram_derivatives=products[1:] + products[1:].transpose(0, 2, 1),
        information=information,
    )
