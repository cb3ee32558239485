"""Parallel work through joblib, with BLAS held to one thread per worker."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from threadpoolctl import ThreadpoolController

T = TypeVar("T")

_lock, _worker = threading.Lock(), threading.local()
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


def _run(function: Callable[..., T], arguments: tuple[Any, ...], pooled: bool = True) -> T:
    """Run one task; parallel work inside it stays on its worker."""
    outer, _worker.busy = _is_busy(), pooled
    try:
        with serial_blas():
            return function(*arguments)
    finally:
        _worker.busy = outer


def _is_busy() -> bool:
    return getattr(_worker, "busy", False)


def _is_serial(tasks: list[Any], n_jobs: int | None) -> bool:
    return len(tasks) < 2 or _is_busy() or effective_n_jobs(n_jobs) == 1


def parallel_imap(
    function: Callable[..., T],
    tasks: Iterable[tuple[Any, ...]],
    n_jobs: int | None,
    where: str = "threads",
) -> Iterator[T]:
    """Yield ``function(*task)`` for each task in order, for results too large to hold at once.

    Tasks go to "threads" or "processes" unless joblib is configured otherwise. Those too brief for
    their data to travel stay "here", on threads, under any back end.
    """
    tasks = list(tasks)
    if _is_serial(tasks, n_jobs):
        return (_run(function, task, _is_busy()) for task in tasks)
    hint = {"require": "sharedmem"} if where == "here" else {"prefer": where}
    pool = Parallel(n_jobs=n_jobs, return_as="generator", **hint)
    return pool(delayed(_run)(function, task) for task in tasks)


def parallel_map(
    function: Callable[..., T],
    tasks: Iterable[tuple[Any, ...]],
    n_jobs: int | None,
    where: str = "threads",
) -> list[T]:
    """Return ``function(*task)`` for each task, in order."""
    with serial_blas():
        return list(parallel_imap(function, tasks, n_jobs, where))


def parallel_fill(
    function: Callable[..., None], tasks: Iterable[tuple[Any, ...]], n_jobs: int | None
) -> None:
    """Run tasks that write into shared arrays: on threads, whatever back end is configured."""
    parallel_map(function, tasks, n_jobs, where="here")


def blocks(length: int, size: int) -> list[slice]:
    """Cut ``range(length)`` into consecutive slices of at most `size`."""
    size = max(1, size)
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]
