"""LAPACK calls that release the GIL.

SciPy's Python wrappers hold it, which serialises threads, and NumPy has no triangular routines.
The routines are bound by symbol name so that their callers stay cacheable. A C-ordered lower
triangle is LAPACK's upper triangle, so nothing is transposed.
"""

from typing import Any

import numpy as np
from llvmlite.binding import add_symbol
from numba import types
from numba.extending import get_cython_function_address

from .._runtime.compile import compiled
from .._typing import Array


def _bind(library: str, name: str, n_arguments: int) -> Any:
    symbol = f"skewspatial_{name}"
    add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    return types.ExternalFunction(symbol, types.void(*[types.voidptr] * n_arguments))


_dpotrf = _bind("lapack", "dpotrf", 5)
_dpotri = _bind("lapack", "dpotri", 5)
_dtrmm = _bind("blas", "dtrmm", 11)
_dtrsm = _bind("blas", "dtrsm", 11)
_UPPER, _LEFT, _PLAIN, _TRANSPOSED = (np.array([ord(flag)], np.uint8) for flag in "ULNT")
_ONE = np.ones(1)


@compiled
def factor_in_place(matrix: Array) -> bool:
    """Overwrite a C-ordered matrix with its lower Cholesky factor; False if there is none."""
    n = matrix.shape[0]
    size, status = np.empty(1, np.int32), np.empty(1, np.int32)
    size[0] = n
    _dpotrf(_UPPER.ctypes, size.ctypes, matrix.ctypes, size.ctypes, status.ctypes)
    for i in range(n):
        for j in range(i + 1, n):
            matrix[i, j] = 0.0
    return status[0] == 0 and np.isfinite(matrix[n - 1, n - 1])


@compiled
def invert_in_place(factor: Array) -> None:
    """Overwrite a lower Cholesky factor with the inverse of the matrix it factors."""
    n = factor.shape[0]
    size, status = np.empty(1, np.int32), np.empty(1, np.int32)
    size[0] = n
    _dpotri(_UPPER.ctypes, size.ctypes, factor.ctypes, size.ctypes, status.ctypes)
    for i in range(n):
        for j in range(i + 1, n):
            factor[i, j] = factor[j, i]


@compiled
def apply_factor(factor: Array, rows: Array, solve: bool, transpose: bool) -> None:
    """Multiply C-ordered rows in place by a lower factor, its inverse, or their transposes."""
    size, count = np.empty(1, np.int32), np.empty(1, np.int32)
    count[0], size[0] = rows.shape
    side, half, diagonal = _LEFT.ctypes, _UPPER.ctypes, _PLAIN.ctypes
    mode = (_PLAIN if transpose else _TRANSPOSED).ctypes
    n, m, one = size.ctypes, count.ctypes, _ONE.ctypes
    if solve:
        _dtrsm(side, half, mode, diagonal, n, m, one, factor.ctypes, n, rows.ctypes, n)
    else:
        _dtrmm(side, half, mode, diagonal, n, m, one, factor.ctypes, n, rows.ctypes, n)


def _workspace(values: Array, overwrite: bool) -> Array:
    return np.array(values, np.float64, order="C", copy=None if overwrite else True)


def cholesky(matrix: Array, overwrite: bool = False) -> Array:
    """Return the lower Cholesky factor, or raise `LinAlgError`."""
    factor = _workspace(matrix, overwrite)
    if factor.size and not factor_in_place(factor):
        raise np.linalg.LinAlgError("The matrix is not positive definite.")
    return factor


def inverse(factor: Array, overwrite: bool = False) -> Array:
    """Return the inverse of ``factor @ factor.T``."""
    result = _workspace(factor, overwrite)
    if result.size:
        invert_in_place(result)
    return result


def log_determinant(factor: Array) -> float:
    """Return the log-determinant of ``factor @ factor.T``."""
    return 2.0 * float(np.log(factor.diagonal()).sum())


def _apply(factor: Array, rows: Array, solve: bool, transpose: bool, overwrite: bool) -> Array:
    result = _workspace(rows, overwrite)
    if result.size:
        flat = result.reshape(-1, len(factor))
        apply_factor(np.ascontiguousarray(factor, np.float64), flat, solve, transpose)
    return result


def whiten(factor: Array, rows: Array, overwrite: bool = False) -> Array:
    """Apply the inverse of a lower factor to each row."""
    return _apply(factor, rows, True, False, overwrite)


def colour(factor: Array, rows: Array, overwrite: bool = False) -> Array:
    """Apply a lower factor to each row."""
    return _apply(factor, rows, False, False, overwrite)


def solve(factor: Array, rows: Array) -> Array:
    """Apply the inverse of ``factor @ factor.T`` to each row."""
    return _apply(factor, whiten(factor, rows), True, True, True)
