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

from .._runtime.compile import compiled, compiled_in_order
from .._typing import Array


def _bind(library: str, name: str, n_arguments: int) -> Any:
    """Return a Fortran routine for compiled code to call; every argument is a pointer."""
    symbol = f"skewspatial_{name}"
    add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    return types.ExternalFunction(symbol, types.void(*[types.voidptr] * n_arguments))


def _flag(letter: str) -> Array:
    """Return a Fortran option in a form that has an address."""
    return np.array([ord(letter)], np.uint8)


_dpotrf = _bind("lapack", "dpotrf", 5)  # Cholesky factor
_dpotri = _bind("lapack", "dpotri", 5)  # inverse from the factor
_dgemm = _bind("blas", "dgemm", 13)  # general product
_dtrmm = _bind("blas", "dtrmm", 11)  # triangular product
_dtrsm = _bind("blas", "dtrsm", 11)  # triangular solve

_UPPER = _flag("U")
_LEFT = _flag("L")
_NOT_TRANSPOSED = _flag("N")
_TRANSPOSED = _flag("T")
_NON_UNIT_DIAGONAL = _flag("N")
_ONE = np.ones(1)
_FEW_MULTIPLICATIONS = 200  # up to so many, a call of BLAS costs more than the arithmetic


@compiled
def factor_in_place(matrix: Array) -> bool:
    """Overwrite a C-ordered matrix with its lower Cholesky factor; False if there is none."""
    n = matrix.shape[0]
    size = np.empty(1, np.int32)
    status = np.empty(1, np.int32)
    size[0] = n
    _dpotrf(_UPPER.ctypes, size.ctypes, matrix.ctypes, size.ctypes, status.ctypes)
    for i in range(n):
        for j in range(i + 1, n):
            matrix[i, j] = 0.0
    # LAPACK need not report a NaN, but any NaN spreads to the last pivot.
    return status[0] == 0 and np.isfinite(matrix[n - 1, n - 1])


@compiled
def invert_in_place(factor: Array) -> None:
    """Overwrite a lower Cholesky factor with the inverse of the matrix it factors."""
    n = factor.shape[0]
    size = np.empty(1, np.int32)
    status = np.empty(1, np.int32)
    size[0] = n
    _dpotri(_UPPER.ctypes, size.ctypes, factor.ctypes, size.ctypes, status.ctypes)
    for i in range(n):
        for j in range(i + 1, n):
            factor[i, j] = factor[j, i]


@compiled
def apply_factor(factor: Array, rows: Array, solve: bool, transpose: bool) -> None:
    """Multiply C-ordered rows in place by a lower factor, its inverse, or their transposes."""
    row_length = np.empty(1, np.int32)
    n_rows = np.empty(1, np.int32)
    n_rows[0], row_length[0] = rows.shape

    # These are BLAS's own names. It sees the factor transposed, and the rows as columns.
    side = _LEFT.ctypes
    uplo = _UPPER.ctypes
    transa = (_NOT_TRANSPOSED if transpose else _TRANSPOSED).ctypes
    diag = _NON_UNIT_DIAGONAL.ctypes
    m = row_length.ctypes
    n = n_rows.ctypes
    alpha = _ONE.ctypes
    if solve:
        _dtrsm(side, uplo, transa, diag, m, n, alpha, factor.ctypes, m, rows.ctypes, m)
    else:
        _dtrmm(side, uplo, transa, diag, m, n, alpha, factor.ctypes, m, rows.ctypes, m)


@compiled_in_order
def add_product(target: Array, weight: float, first: Array, second: Array) -> None:
    """Add ``weight * first @ second.T`` to `target`; all three are C-ordered."""
    n_rows, n_columns = target.shape
    n_terms = first.shape[1]
    if n_rows * n_columns * n_terms <= _FEW_MULTIPLICATIONS:
        for i in range(n_rows):
            for j in range(n_columns):
                total = 0.0
                for term in range(n_terms):
                    total += first[i, term] * second[j, term]
                target[i, j] += weight * total
        return

    # These are BLAS's own names. It sees every matrix transposed.
    m = np.empty(1, np.int32)
    n = np.empty(1, np.int32)
    k = np.empty(1, np.int32)
    alpha = np.empty(1, np.float64)
    m[0] = n_columns
    n[0] = n_rows
    k[0] = n_terms
    alpha[0] = weight
    _dgemm(
        _TRANSPOSED.ctypes,
        _NOT_TRANSPOSED.ctypes,
        m.ctypes,
        n.ctypes,
        k.ctypes,
        alpha.ctypes,
        second.ctypes,
        k.ctypes,
        first.ctypes,
        k.ctypes,
        _ONE.ctypes,
        target.ctypes,
        m.ctypes,
    )


def _workspace(values: Array, overwrite: bool) -> Array:
    """Return `values` as C-ordered doubles: a copy, unless they may be overwritten."""
    if overwrite:
        return np.asarray(values, np.float64, order="C")
    return np.array(values, np.float64, order="C")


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


def matrix_power(
    matrix: Array, exponent: float, *, least: float = 0.0, least_share: float = 0.0
) -> Array:
    """Return a symmetric matrix's power, with a floor under its eigenvalues.

    The floor is `least`, plus `least_share` times the greatest of them.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(matrix)
    eigenvalues = np.maximum(eigenvalues, least_share * eigenvalues.max() + least)
    return (eigenvectors * eigenvalues**exponent) @ eigenvectors.T


def _applied(
    factor: Array, rows: Array, *, solve: bool, transpose: bool = False, overwrite: bool
) -> Array:
    """Return the result of `apply_factor`, for arrays of any layout and with any leading axes."""
    result = _workspace(rows, overwrite)
    if result.size:
        flat = result.reshape(-1, len(factor))
        apply_factor(np.ascontiguousarray(factor, np.float64), flat, solve, transpose)
    return result


def whiten(factor: Array, rows: Array, overwrite: bool = False) -> Array:
    """Apply the inverse of a lower factor to each row."""
    return _applied(factor, rows, solve=True, overwrite=overwrite)


def colour(factor: Array, rows: Array, overwrite: bool = False) -> Array:
    """Apply a lower factor to each row."""
    return _applied(factor, rows, solve=False, overwrite=overwrite)


def solve(factor: Array, rows: Array) -> Array:
    """Apply the inverse of ``factor @ factor.T`` to each row."""
    return _applied(factor, whiten(factor, rows), solve=True, transpose=True, overwrite=True)
