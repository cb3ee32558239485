"""Our target for Numba computes what Python does, frees what it makes, and keeps to itself."""

import gc
import sys
import tracemalloc
from itertools import product
from typing import NamedTuple

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skewspatial._runtime import compile as compiling
from skewspatial._runtime.compile import compiled


class Tables(NamedTuple):
    first: np.ndarray
    second: np.ndarray


@compiled
def list_range(start, stop, step, out):
    count = 0
    for number in range(start, stop, step):
        out[count] = number
        count += 1
    return count


def test_ranges_count_as_pythons_do():
    out = np.empty(20, np.intp)
    for arguments in product([-4, 0, 5], [-4, 0, 5, 6], [-3, -1, 1, 2, 20]):
        assert list(out[: list_range(*arguments, out)]) == list(range(*arguments))
    with pytest.raises(ValueError, match="zero"):
        list_range(0, 3, 0, out)


@compiled
def index_everywhere(cube, flags, i, j, k):
    plane = cube[i]
    row = cube[i, j]
    cube[i, j, k] += plane[0, -1] + row[np.uint64(1)] + cube[np.int32(j), 1][k]
    flags[i, k] = row.size * len(plane) > cube.shape[2] + i + 12
    return plane, row, flags[i, k], plane.copy(), cube[:, j].copy()


@pytest.mark.parametrize("indices", [(1, 0, 3), (-1, -2, -4), (2, -3, 0)])
def test_indices_select_what_numpys_do(indices):
    cube = np.arange(60, dtype=np.float32).reshape(3, 4, 5)
    ours = cube.copy(), np.zeros((3, 5), bool)
    numpys = cube.copy(), np.zeros((3, 5), bool)
    found = index_everywhere(*ours, *indices)
    expected = index_everywhere.py_func(*numpys, *indices)
    for value, other in zip([*found, *ours], [*expected, *numpys], strict=True):
        assert_array_equal(value, other, strict=True)
    assert np.shares_memory(found[0], ours[0])
    assert not np.shares_memory(found[3], ours[0])


@compiled
def products(left, right, vector):
    by_layout = np.dot(left, right), np.dot(right.T, left.T), np.dot(left, left.T)
    by_vector = np.dot(left, vector), np.dot(vector, right), np.dot(right.T, vector)
    return by_layout, by_vector, np.dot(vector, left.T)


@pytest.mark.parametrize("shape", [(2, 3, 4), (1, 3, 1), (2, 0, 4), (0, 3, 4), (2, 3, 0)])
def test_products_are_numpys(shape):
    rng = np.random.default_rng(0)
    arguments = rng.random(shape[:2]), rng.random(shape[1:]), rng.random(shape[1])
    found, expected = (
        [*layouts, *vectors, last]
        for layouts, vectors, last in (products(*arguments), products.py_func(*arguments))
    )
    for value, other in zip(found, expected, strict=True):
        assert_allclose(value, other, strict=True)
    with pytest.raises(ValueError, match=r"shapes|sizes"):
        products(*arguments[:2], np.ones(7))


@compiled
def make_zeros(rows, columns):
    return np.zeros((rows, 2, columns), np.int32)


def test_new_arrays_are_numpys():
    zeros = make_zeros(3, 5)
    assert_array_equal(zeros, np.zeros((3, 2, 5), np.int32), strict=True)
    assert zeros.strides == (40, 20, 4)
    for shape in [(-1, 2), (-2, -2), (2**40, 2**40)]:
        with pytest.raises(ValueError, match=r"negative|too"):
            make_zeros(*shape)
    with pytest.raises(MemoryError):
        make_zeros(2**28, 2**28)


@compiled
def filled_row(size, value):
    table = np.empty((2, size))
    for i in range(size):
        table[1, i] = value
    return table[1]


@compiled
def juggle(tables, size, n_rounds):
    """Hold arrays in every way: made once, on one path or in each round, and seen later."""
    first, second = tables
    if n_rounds == 0:
        return second[0], 0.0
    kept = np.zeros((2, size))
    previous = kept[0]
    total = 0.0
    for number in range(n_rounds):
        made = filled_row(size, number + 1.0)
        pair = (made[1:], first[0]) if number % 2 else (kept[1], made)
        filled_row(size, -1.0)  # takes the place of an array that was freed too soon
        total += previous[0] + pair[0][0] + pair[1][0]
        previous = made[:3]
    if n_rounds == 3:
        return kept[1], total
    return previous, total


@pytest.mark.parametrize("n_rounds", [0, 1, 3, 4])
def test_arrays_live_just_as_long_as_they_are_needed(n_rounds):
    size = 10_000
    tables = Tables(np.full((2, 3), 100.0), np.full((2, 3), 200.0))
    row, total = juggle(tables, size, n_rounds)
    filled_row(size, -1.0)
    expected_row, expected_total = juggle.py_func(tables, size, n_rounds)
    assert_array_equal(row, expected_row)
    assert total == expected_total

    del row, expected_row
    counts = [sys.getrefcount(table) for table in tables]
    tracemalloc.start()
    try:
        for _ in range(10):
            juggle(tables, size, n_rounds)
        n_bytes_left, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert n_bytes_left < size
    assert n_rounds == 0 or peak > size  # so the tracing does see these arrays
    assert [sys.getrefcount(table) for table in tables] == counts


def test_a_users_functions_are_compiled_as_ever(monkeypatch, tmp_path):
    def scaled_ones(divisor):
        return np.ones(2)[0] / max(divisor, 0.0)

    def in_reverse(divisor):
        return max(divisor, 0.0) / np.ones(2)[0]

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert compiled(scaled_ones)(0.0) == np.inf
    with pytest.raises(ZeroDivisionError):
        numba.njit(scaled_ones)(0.0)
    assert compiled(in_reverse)(3.0) == 3
    assert gc.isenabled()


def test_a_loop_can_be_rebuilt_in_another_process():
    state = make_zeros._reduce_states() | {"uuid": "unknown here"}  # as pickle would bring it
    copy = type(make_zeros)._rebuild(**state)
    assert copy is not make_zeros
    assert copy(1, 1).shape == (1, 2, 1)


def test_numba_alone_serves_where_the_target_is_untested(monkeypatch, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compiling, "_IS_LEAN", False)
    loop = compiled(list_range.py_func)
    assert loop(0, 5, 2, np.empty(3, np.intp)) == 3
    assert loop.targetoptions["nogil"]
