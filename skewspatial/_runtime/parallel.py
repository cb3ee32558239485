"""Parallel work as joblib is configured, with BLAS held to one thread per worker."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Literal

from joblib import Parallel, cpu_count, delayed, effective_n_jobs
from joblib.parallel import get_active_backend

from .blas import serial_blas

type Where = Literal["here", "threads", "processes"]

_SIZE_WORTH_SCATTERING = 2**20  # joblib's dask back end sends ahead only what looks large
_TASKS_AHEAD_PER_THREAD = 8  # bounds the results that wait to be taken
# joblib refuses to prefer processes and require shared memory, even if the user set one of the two.
_HINTS: dict[Where, dict[str, str]] = {
    "threads": {"prefer": "threads"},
    "processes": {},  # its default
}


class _ThreadRole(threading.local):
    """Whether the current thread is running a pool's task."""

    is_worker = False


_this_thread = _ThreadRole()


class Shared:
    """An argument of many tasks, which a cluster sends to each worker once.

    The task receives the `value` itself.
    """

    def __init__(self, value: Any) -> None:
        self.value = value

    def __sizeof__(self) -> int:
        return _SIZE_WORTH_SCATTERING


def _run[T](function: Callable[..., T], *arguments: Any) -> T:
    """Run one task on the current thread."""
    values = [item.value if isinstance(item, Shared) else item for item in arguments]
    with serial_blas():
        return function(*values)


def _run_as_worker[T](function: Callable[..., T], *arguments: Any) -> T:
    """Run one task of a pool; parallel work inside it stays on this worker."""
    was_worker = _this_thread.is_worker
    _this_thread.is_worker = True
    try:
        return _run(function, *arguments)
    finally:
        _this_thread.is_worker = was_worker


def _pool(n_jobs: int | None, where: Where) -> Parallel:
    """Return a pool that suits the work, under whatever the user has set in `parallel_config`."""
    hints = _HINTS[where]
    backend, _ = get_active_backend(**hints)
    can_stream = getattr(backend, "supports_return_generator", False)  # multiprocessing cannot
    return Parallel(
        n_jobs=n_jobs,
        return_as="generator" if can_stream else "list",
        # Large arrays would become maps of a file. A chain cannot write into a read-only one, and
        # would send a copy-on-write one back as the name of the unchanged file.
        max_nbytes=None,
        **hints,
    )


def _on_own_threads[T](
    function: Callable[..., T], tasks: list[tuple[Any, ...]], n_jobs: int | None
) -> Iterator[T]:
    """Yield results as soon as they are ready; joblib looks for them only every 10 ms."""
    if n_jobs is not None and n_jobs > 0:
        n_threads = n_jobs
    else:  # joblib's configuration may count the cores of a whole cluster
        n_threads = min(effective_n_jobs(n_jobs), cpu_count())
    pool = ThreadPoolExecutor(n_threads)
    pending: deque[Future[T]] = deque()
    try:
        for task in tasks:
            if len(pending) == _TASKS_AHEAD_PER_THREAD * n_threads:
                yield pending.popleft().result()
            pending.append(pool.submit(_run_as_worker, function, *task))
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def parallel_imap[T](
    function: Callable[..., T],
    tasks: Iterable[tuple[Any, ...]],
    n_jobs: int | None,
    where: Where = "here",
) -> Iterator[T]:
    """Yield ``function(*task)`` for each task in order, for results too large to hold at once.

    Tasks that write into shared arrays, or are too brief for their data to travel, stay "here": on
    threads, under any back end. Others go to "threads" or "processes" unless joblib is configured
    otherwise; they may change their arguments, but only what they return is sure to come back.
    """
    tasks = list(tasks)
    if len(tasks) < 2 or _this_thread.is_worker or effective_n_jobs(n_jobs) == 1:
        return (_run(function, *task) for task in tasks)
    if where == "here":
        return _on_own_threads(function, tasks, n_jobs)
    pool = _pool(n_jobs, where)
    # A task is spread out, since only top-level arguments are sent once for all tasks.
    return iter(pool(delayed(_run_as_worker)(function, *task) for task in tasks))


def parallel_map[T](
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
