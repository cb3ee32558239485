"""Parallel work as joblib is configured, with BLAS held to one thread per worker."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Literal

from joblib import Parallel, cpu_count, delayed, effective_n_jobs
from joblib.parallel import get_active_backend

from .blas import serial_blas
from .interrupts import interruptible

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


def _values_of(arguments: tuple[Any, ...]) -> list[Any]:
    return [item.value if isinstance(item, Shared) else item for item in arguments]


def _run[T](function: Callable[..., T], *arguments: Any) -> T:
    """Run one task on the current thread."""
    with serial_blas():
        return function(*_values_of(arguments))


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


def _is_serial(tasks: list[tuple[Any, ...]], n_jobs: int | None) -> bool:
    return len(tasks) < 2 or _this_thread.is_worker or effective_n_jobs(n_jobs) == 1


def _count_threads(n_jobs: int | None) -> int:
    if n_jobs is not None and n_jobs > 0:
        return n_jobs
    return min(effective_n_jobs(n_jobs), cpu_count())  # joblib may count a whole cluster's cores


def _all_on_own_threads[T](
    function: Callable[..., T], tasks: list[tuple[Any, ...]], n_jobs: int | None
) -> list[T]:
    """Let this thread and its helpers each take the next task, until none is left.

    No thread is woken to hand out a task or to take a result, which brief tasks would feel.
    """
    waiting = deque(enumerate(tasks))
    results: dict[int, T] = {}
    errors: dict[int, Exception] = {}

    def take_tasks() -> None:
        while True:
            try:
                number, task = waiting.popleft()
            except IndexError:
                return
            try:
                results[number] = function(*_values_of(task))
            except Exception as error:
                errors[number] = error
                waiting.clear()

    n_threads = min(_count_threads(n_jobs), len(tasks))
    pool = ThreadPoolExecutor(n_threads)
    try:
        helpers = [pool.submit(_run_as_worker, take_tasks) for _ in range(n_threads - 1)]
        with interruptible():  # or Ctrl-C might pass for a task's error
            _run_as_worker(take_tasks)
        for helper in helpers:
            helper.result()
    finally:
        waiting.clear()
        pool.shutdown(wait=False)
    if errors:
        raise errors[min(errors)]  # as on one thread
    return [results[number] for number in range(len(tasks))]


def _on_own_threads[T](
    function: Callable[..., T], tasks: list[tuple[Any, ...]], n_jobs: int | None
) -> Iterator[T]:
    """Yield results as soon as they are ready; joblib looks for them only every 10 ms."""
    n_threads = _count_threads(n_jobs)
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
    if _is_serial(tasks, n_jobs):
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
    tasks = list(tasks)
    with serial_blas():  # once for all tasks, since setting the limit takes time
        if where == "here" and not _is_serial(tasks, n_jobs):
            return _all_on_own_threads(function, tasks, n_jobs)
        return list(parallel_imap(function, tasks, n_jobs, where))


def blocks(length: int, size: int) -> list[slice]:
    """Cut ``range(length)`` into consecutive slices of at most `size`."""
    size = max(1, size)
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]
