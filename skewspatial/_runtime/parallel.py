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


class Shared:
    """An argument of many tasks, which a cluster sends to each worker once."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __sizeof__(self) -> int:
        return 2**20  # joblib's dask back end scatters only what looks large


def _run(function: Callable[..., T], pooled: bool, *arguments: Any) -> T:
    """Run one task; parallel work inside it stays on its worker."""
    outer, _worker.busy = _is_busy(), pooled
    try:
        with serial_blas():
            return function(*(a.value if isinstance(a, Shared) else a for a in arguments))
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
    where: str = "here",
) -> Iterator[T]:
    """Yield ``function(*task)`` for each task in order, for results too large to hold at once.

    Tasks too brief for their data to travel stay "here", on threads, under any back end. Others go
    to "threads" or "processes" unless joblib is configured otherwise.
    """
    tasks = list(tasks)
    if _is_serial(tasks, n_jobs):
        return (_run(function, _is_busy(), *task) for task in tasks)
    hint = {"require": "sharedmem"} if where == "here" else {"prefer": where}
    pool = Parallel(n_jobs=n_jobs, return_as="generator", **hint)
    # Only top-level arguments are sent once for all tasks.
    return pool(delayed(_run)(function, True, *task) for task in tasks)


def parallel_map(
    function: Callable[..., T],
    tasks: Iterable[tuple[Any, ...]],
    n_jobs: int | None,
    where: str = "here",
) -> list[T]:
    """Return ``function(*task)`` for each task, in order."""
    with serial_blas():
        return list(parallel_imap(function, tasks, n_jobs, where))


def parallel_fill(
    function: Callable[..., None], tasks: Iterable[tuple[Any, ...]], n_jobs: int | None
) -> None:
    """Run tasks that write into shared arrays: on threads, whatever back end is configured."""
    parallel_map(function, tasks, n_jobs)


def blocks(length: int, size: int) -> list[slice]:
    """Cut ``range(length)`` into consecutive slices of at most `size`."""
    size = max(1, size)
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]
