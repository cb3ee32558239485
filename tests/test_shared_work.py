"""Work that is cut into blocks, and done on the caller's own threads."""

import threading

import numpy as np
import pytest
from joblib import cpu_count, parallel_config
from numpy.testing import assert_allclose, assert_array_equal

from skewspatial._numerics.kdtree import build_tree
from skewspatial._numerics.neighbors import snap
from skewspatial._process.observations import Observations
from skewspatial._runtime.parallel import parallel_imap, parallel_map
from skewspatial.warps._family import warp_families

PATIENCE = 60  # seconds; only a failure waits so long


@pytest.mark.skipif(cpu_count() < 2, reason="a configured count is capped at the cores")
@pytest.mark.parametrize(("n_jobs", "configured"), [(2, None), (None, 2)])
def test_two_jobs_run_at_once(n_jobs, configured):
    both = threading.Barrier(2)
    with parallel_config(n_jobs=configured):
        arrivals = parallel_map(both.wait, [(PATIENCE,)] * 2, n_jobs)
    assert sorted(arrivals) == [0, 1]


def test_results_come_in_order_and_few_wait():
    started = []
    results = parallel_imap(lambda k: started.append(k) or k, [(k,) for k in range(200)], 2)
    for expected, result in zip(range(200), results, strict=True):
        assert result == expected
        assert len(started) <= expected + 20


def test_an_error_arrives_and_ends_the_work():
    started = []

    def fail_first(k):
        started.append(k)
        return 1 / k

    with pytest.raises(ZeroDivisionError):
        parallel_map(fail_first, [(k,) for k in range(200)], 2)
    assert len(started) < 20


def test_the_error_is_that_of_the_earliest_task():
    has_failed = threading.Event()

    def fail(k):
        if k == 0:
            has_failed.wait(PATIENCE)
        has_failed.set()
        raise ValueError(f"task {k}")

    with pytest.raises(ValueError, match="task 0"):
        parallel_map(fail, [(0,), (1,)], 2)


def test_an_interrupt_does_not_wait_for_the_other_thread():
    caller = threading.current_thread()
    may_end = threading.Event()
    both = threading.Barrier(2)
    ended = []

    def work():
        both.wait(PATIENCE)
        if threading.current_thread() is caller:
            raise KeyboardInterrupt
        ended.append(may_end.wait(PATIENCE))

    with pytest.raises(KeyboardInterrupt):
        parallel_map(work, [()] * 2, 2)
    assert not ended
    may_end.set()


def test_a_long_sample_is_warped_in_blocks_as_it_would_be_whole():
    y = np.random.default_rng(0).lognormal(size=40_000)
    (family,) = warp_families("box-cox", y)
    has_density = y > 0.5

    def whole(power):
        z, log_slope = family.at([power]).forward(y)
        return z / np.exp(log_slope[has_density].mean())

    serial, shared = (family.normalise(np.array([0.3]), y, True, has_density, k) for k in (1, 2))
    assert_allclose(serial.values, whole(0.3), rtol=1e-12)
    assert_allclose(serial.first[0], (whole(0.301) - whole(0.299)) / 0.002, rtol=1e-4, atol=1e-6)
    assert_array_equal(shared.first, serial.first)


def test_the_canonical_order_breaks_ties_by_every_key():
    rng = np.random.default_rng(0)
    points = np.vstack([rng.integers(-3, 4, (150, 2)), rng.normal(size=(50, 2))])
    design = np.vstack([np.ones(200), rng.integers(2, size=200)])
    values = rng.random(200)
    by_place = np.lexsort([design[1], values, *snap(points).T])
    expected = by_place[build_tree(snap(points)[by_place]).index_]
    assert_array_equal(Observations(points, design, values).canonical_order(), expected)
