"""Many small Cholesky factorisations at once.

The groups are the last axis of every array, so the innermost loops vectorise. A symmetric matrix
is held as its diagonal and its strict lower triangle, row by row. A factor L is held as its
strict lower triangle and `pivots`, the reciprocals of its diagonal.

Threads wait for each other at every return to Python, so the public loops do several steps each.
"""

import numpy as np

from ..._runtime.compile import compiled, inlined
from ..._typing import Array


@inlined
def _row_start(row: int) -> int:
    return row * (row - 1) // 2


@compiled
def _subtract_products(out: Array, first: Array, i: int, second: Array, j: int, count: int) -> None:
    """Subtract the inner products of `count` rows of `first` from i and of `second` from j."""
    # Four products at a time keep `out` in registers.
    for k in range(0, count - 3, 4):
        a0, a1, a2, a3 = first[i + k], first[i + k + 1], first[i + k + 2], first[i + k + 3]
        b0, b1, b2, b3 = second[j + k], second[j + k + 1], second[j + k + 2], second[j + k + 3]
        for g in range(len(out)):
            out[g] -= a0[g] * b0[g] + a1[g] * b1[g] + a2[g] * b2[g] + a3[g] * b3[g]
    for k in range(count - count % 4, count):
        a0 = first[i + k]
        b0 = second[j + k]
        for g in range(len(out)):
            out[g] -= a0[g] * b0[g]


@compiled
def _factorise(lower: Array, diagonal: Array) -> None:
    """Overwrite matrices with their factors, and `diagonal` with the pivots; NaN on failure."""
    for i in range(len(diagonal)):
        row = _row_start(i)
        for j in range(i):
            entry = lower[row + j]
            pivot = diagonal[j]
            _subtract_products(entry, lower, row, lower, _row_start(j), j)
            for g in range(len(entry)):
                entry[g] *= pivot[g]
        pivot = diagonal[i]
        _subtract_products(pivot, lower, row, lower, row, i)
        for g in range(len(pivot)):
            pivot[g] = 1.0 / np.sqrt(pivot[g])


@compiled
def solve_lower(lower: Array, pivots: Array, vector: Array) -> None:
    """Apply ``L⁻¹`` in place."""
    for i in range(len(vector)):
        entry = vector[i]
        pivot = pivots[i]
        _subtract_products(entry, lower, _row_start(i), vector, 0, i)
        for g in range(len(entry)):
            entry[g] *= pivot[g]


@compiled
def _solve_transposed(lower: Array, pivots: Array, vector: Array) -> None:
    """Apply the transpose of ``L⁻¹`` in place."""
    for i in range(len(vector) - 1, -1, -1):
        solved = vector[i]
        pivot = pivots[i]
        for g in range(len(solved)):
            solved[g] *= pivot[g]
        for j in range(i):
            earlier = vector[j]
            entry = lower[_row_start(i) + j]
            for g in range(len(solved)):
                earlier[g] -= entry[g] * solved[g]


@compiled
def find_contrasts(lower: Array, diagonal: Array) -> Array:
    """Factorise in place, and return the last row of each ``L⁻¹``; NaN on failure."""
    _factorise(lower, diagonal)
    size, n_groups = diagonal.shape
    contrast = np.zeros((size, n_groups))
    for g in range(n_groups):
        contrast[size - 1, g] = 1.0
    _solve_transposed(lower, diagonal, contrast)
    return contrast


@compiled
def subtract_and_solve(
    move: Array, change: Array, contrast: Array, lower: Array, pivots: Array
) -> None:
    """Overwrite `move` with ``L⁻¹ (move − D b)``; the symmetric `change` D has a zero diagonal."""
    for i in range(len(move)):
        weight = contrast[i]
        for j in range(i):
            earlier = move[j]
            entry = change[_row_start(i) + j]
            for g in range(len(earlier)):
                earlier[g] -= entry[g] * weight[g]
        _subtract_products(move[i], change, _row_start(i), contrast, 0, i)
    solve_lower(lower, pivots, move)


@compiled
def _information(moves: Array) -> Array:
    """Return the inner products of the moves, in which the last member counts half."""
    n_moves, size, n_groups = moves.shape
    information = np.empty((n_moves, n_moves))
    for a in range(n_moves):
        for b in range(a + 1):
            negated = np.zeros(n_groups)
            _subtract_products(negated, moves[a], 0, moves[b], 0, size - 1)
            total = 0.0
            for g in range(n_groups):
                total += moves[a, size - 1, g] * moves[b, size - 1, g] / 2 - negated[g]
            information[a, b] = total
            information[b, a] = total
    return information


@compiled
def _apply_contrasts(contrasts: Array, groups: Array, vectors: Array) -> Array:
    """Return, per contrast, vector and group, the weighted sum over the group's members."""
    n_contrasts, size, n_groups = contrasts.shape
    sums = np.zeros((n_contrasts, len(vectors), n_groups))
    negated = np.empty((size, n_groups))
    for v in range(len(vectors)):
        for g in range(n_groups):
            for k in range(size):
                negated[k, g] = -vectors[v, groups[g, k]]
        for c in range(n_contrasts):
            _subtract_products(sums[c, v], contrasts[c], 0, negated, 0, size)
    return sums


@compiled
def finish_terms(
    stack: Array, lower: Array, pivots: Array, groups: Array, vectors: Array
) -> tuple[Array, Array, Array]:
    """Return the errors and their derivatives, those of ``log|C|``, and the information.

    The `stack` has the contrast b and then, for each derivative D of the matrix, the move
    ``−L⁻¹ D b``. The moves are overwritten with the derivatives of b.
    """
    moves = stack[1:]
    information = _information(moves)
    log_det_derivatives = np.zeros(len(moves))
    for k in range(len(moves)):
        last = moves[k, len(pivots) - 1]  # −b' D b
        for g in range(len(last)):
            log_det_derivatives[k] -= last[g]
            last[g] /= 2
        _solve_transposed(lower, pivots, moves[k])
    return _apply_contrasts(stack, groups, vectors), log_det_derivatives, information


@compiled
def solve_in_order(order: Array, groups: Array, contrasts: Array, values: Array) -> None:
    """Solve the sparse triangular system in place; `values` has one row per point."""
    for i in order:
        row = values[i]
        for k in range(groups.shape[1] - 1):
            if groups[i, k] < 0:
                continue
            weight = contrasts[i, k]
            neighbour = values[groups[i, k]]
            for s in range(len(row)):
                row[s] -= weight * neighbour[s]
        for s in range(len(row)):
            row[s] /= contrasts[i, -1]
