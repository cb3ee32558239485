"""Parallel work through joblib, with BLAS held to one thread per worker."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, Literal, TypeAlias, TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from threadpoolctl import ThreadpoolController

T = TypeVar("T")
Where: TypeAlias = Literal["here", "threads", "processes"]

_SIZE_WORTH_SCATTERING = 2**20  # joblib's dask back end sends ahead only what looks large


class _BlasLimit:
    """The limit of one BLAS thread. It is process-wide, so the last holder to leave lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._n_holders = 0
        self._limiter: Any = None

    @cached_property
    def _controller(self) -> ThreadpoolController:
        return ThreadpoolController()  # slow, since it searches the loaded libraries

    def acquire(self) -> None:
        with self._lock:
            if self._n_holders == 0:
                self._limiter = self._controller.limit(limits=1, user_api="blas")
            self._n_holders += 1

    def release(self) -> None:
        with self._lock:
            self._n_holders -= 1
            if self._n_holders == 0:
                self._limiter.restore_original_limits()


class _ThreadRole(threading.local):
    """Whether the current thread is running a pool's task."""

    is_worker = False


_blas_limit = _BlasLimit()
_this_thread = _ThreadRole()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread, which also makes its rounding the same for every `n_jobs`."""
    _blas_limit.acquire()
    try:
        yield
    finally:
        _blas_limit.release()


class Shared:
    """An argument of many tasks, which a cluster sends to each worker once.

    The task receives the `value` itself.
    """

    def __init__(self, value: Any) -> None:
        self.value = value

    def __sizeof__(self) -> int:
        return _SIZE_WORTH_SCATTERING


def _run(function: Callable[..., T], *arguments: Any) -> T:
    """Run one task on the current thread."""
    values = [item.value if isinstance(item, Shared) else item for item in arguments]
    with serial_blas():
        return function(*values)


def _run_as_worker(function: Callable[..., T], *arguments: Any) -> T:
    """Run one task of a pool; parallel work inside it stays on this worker."""
    was_worker = _this_thread.is_worker
    _this_thread.is_worker = True
    try:
        return _run(function, *arguments)
    finally:
        _this_thread.is_worker = was_worker


def parallel_imap(
    function: Callable[..., T],
    tasks: Iterable[tuple[Any, ...]],
    n_jobs: int | None,
    where: Where = "here",
) -> Iterator[T]:
    """Yield ``function(*task)`` for each task in order, for results too large to hold at once.

    Tasks that write into shared arrays, or are too brief for their data to travel, stay "here": on
    threads, under any back end. Others go to "threads" or "processes" unless joblib is configured
    otherwise.
    """
    tasks = list(tasks)
    if len(tasks) < 2 or _this_thread.is_worker or effective_n_jobs(n_jobs) == 1:
        return (_run(function, *task) for task in tasks)
    if where == "here":
        pool = Parallel(n_jobs=n_jobs, return_as="generator", require="sharedmem")
    else:
        pool = Parallel(n_jobs=n_jobs, return_as="generator", prefer=where)
    # A task is spread out, since only top-level arguments are sent once for all tasks.
    return pool(delayed(_run_as_worker)(function, *task) for task in tasks)


def parallel_map(
    function: Callable[..., T],
    tasks: Iterable[tuple[Any, ...]],
    n_jobs: int | None,
    where: Where = "here",
) -> list[T]:
    """Return ``function(*task)`` for each task, in order; `where` is as in `parallel_imap`."""
    with serial_blas():  # once for all tasks, since setting the limit takes time
        return list(parallel_imap(function, tasks, n_jobs, where))


def blocks(length: int, size: int) -> list[slice]:
    """Cut ``range(length)`` into consecutive slices of at most `size`."""
    size = max(1, size)
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]
