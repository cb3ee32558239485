"""Many small Cholesky factorisations at once.

The groups are the last axis of every array, so the innermost loops vectorise. A matrix is its
strict lower triangle, row by row, with a unit diagonal.
"""

import numpy as np

from ..compile import compiled
from ..typing import Array


@compiled
def _subtract_products(out: Array, first: Array, i: int, second: Array, j: int, count: int) -> None:
    """Subtract the inner products of `count` rows of `first` from i and of `second` from j."""
    for k in range(0, count - 3, 4):
        a, b, c, d = first[i + k], first[i + k + 1], first[i + k + 2], first[i + k + 3]
        u, v, w, x = second[j + k], second[j + k + 1], second[j + k + 2], second[j + k + 3]
        for g in range(len(out)):
            out[g] -= a[g] * u[g] + b[g] * v[g] + c[g] * w[g] + d[g] * x[g]
    for k in range(count - count % 4, count):
        a, u = first[i + k], second[j + k]
        for g in range(len(out)):
            out[g] -= a[g] * u[g]


@compiled
def factorise(lower: Array, size: int) -> Array:
    """Overwrite matrices with their factors; return the reciprocal diagonals, NaN on failure."""
    pivots = np.ones((size, lower.shape[1]))
    for i in range(1, size):
        row = i * (i - 1) // 2
        for j in range(i):
            entry, pivot = lower[row + j], pivots[j]
            _subtract_products(entry, lower, row, lower, j * (j - 1) // 2, j)
            for g in range(len(entry)):
                entry[g] *= pivot[g]
        pivot = pivots[i]
        _subtract_products(pivot, lower, row, lower, row, i)
        for g in range(len(pivot)):
            pivot[g] = 1.0 / np.sqrt(pivot[g])
    return pivots


@compiled
def solve_transposed(lower: Array, pivots: Array, vector: Array) -> None:
    """Apply the transposed factors' inverses in place."""
    for i in range(len(vector) - 1, -1, -1):
        own, pivot = vector[i], pivots[i]
        for g in range(len(own)):
            own[g] *= pivot[g]
        for j in range(i):
            target, entry = vector[j], lower[i * (i - 1) // 2 + j]
            for g in range(len(own)):
                target[g] -= entry[g] * own[g]


@compiled
def whitened_change(lower: Array, pivots: Array, change: Array, contrast: Array) -> Array:
    """Return ``L⁻¹ D b`` for symmetric matrices D with a zero diagonal."""
    out = np.zeros(contrast.shape)
    for i in range(len(out)):
        own, weight = out[i], contrast[i]
        for j in range(i):
            target, entry = out[j], change[i * (i - 1) // 2 + j]
            for g in range(len(own)):
                target[g] -= entry[g] * weight[g]
        _subtract_products(own, change, i * (i - 1) // 2, contrast, 0, i)
    for i in range(len(out)):
        own, pivot = out[i], pivots[i]
        _subtract_products(own, lower, i * (i - 1) // 2, out, 0, i)
        for g in range(len(own)):
            own[g] *= pivot[g]
    return -out


@compiled
def apply_contrasts(contrasts: Array, groups: Array, vectors: Array) -> Array:
    """Return, per contrast, vector and group, the weighted sum over the group's members."""
    n_contrasts, size, count = contrasts.shape
    out, values = np.zeros((n_contrasts, len(vectors), count)), np.empty((size, count))
    for v in range(len(vectors)):
        for g in range(count):
            for k in range(size):
                values[k, g] = -vectors[v, groups[g, k]]
        for c in range(n_contrasts):
            _subtract_products(out[c, v], contrasts[c], 0, values, 0, size)
    return out


@compiled
def recurse(order: Array, groups: Array, contrasts: Array, values: Array) -> None:
    """Solve the sparse triangular system in place; `values` has one row per point."""
    for i in order:
        own = values[i]
        for k in range(groups.shape[1] - 1):
            weight, parent = contrasts[i, k], values[groups[i, k]]
            for s in range(len(own) if groups[i, k] >= 0 else 0):
                own[s] -= weight * parent[s]
        for s in range(len(own)):
            own[s] /= contrasts[i, -1]
