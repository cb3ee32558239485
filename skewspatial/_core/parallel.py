"""Parallel work through joblib, with BLAS held to one thread per worker."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from threadpoolctl import ThreadpoolController

T = TypeVar("T")

_lock = threading.Lock()
_holders = 0
_limit: Any = None


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread, which also makes its rounding the same for every `n_jobs`.

    The setting is process-wide, so the last thread to leave restores it.
    """
    global _holders, _limit
    with _lock:
        if not _holders:
            _limit = _controller().limit(limits=1, user_api="blas")
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _limit.restore_original_limits()


def _run(function: Callable[..., T], arguments: tuple[Any, ...]) -> T:
    with serial_blas():
        return function(*arguments)


def parallel_imap(
    function: Callable[..., T], tasks: Iterable[tuple[Any, ...]], n_jobs: int | None
) -> Iterator[T]:
    """Yield ``function(*task)`` for each task in order, for results too large to hold at once."""
    tasks = list(tasks)
    if len(tasks) < 2 or effective_n_jobs(n_jobs) == 1:
        return (_run(function, task) for task in tasks)
    pool = Parallel(n_jobs=n_jobs, prefer="threads", return_as="generator")
    return pool(delayed(_run)(function, task) for task in tasks)


def parallel_map(
    function: Callable[..., T], tasks: Iterable[tuple[Any, ...]], n_jobs: int | None
) -> list[T]:
    """Return ``function(*task)`` for each task, in order."""
    with serial_blas():
        return list(parallel_imap(function, tasks, n_jobs))


def parallel_fill(
    function: Callable[..., None], tasks: Iterable[tuple[Any, ...]], n_jobs: int | None
) -> None:
    """Run tasks that write into shared arrays: on threads, whatever back end is configured."""
    tasks = list(tasks)
    with serial_blas():
        if len(tasks) < 2 or effective_n_jobs(n_jobs) == 1:
            for task in tasks:
                function(*task)
        else:
            Parallel(n_jobs=n_jobs, require="sharedmem")(delayed(function)(*t) for t in tasks)


def blocks(length: int, size: int) -> list[slice]:
    """Cut ``range(length)`` into consecutive slices of at most `size`."""
    size = max(1, size)
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]
