"""Holding BLAS to one thread, and leaving it as it was found."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

type Limits = dict[Any, int]  # by the controller of each library


@cache  # slow, since it searches the loaded libraries
def _libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _set_limit(library: Any, n_threads: int) -> None:
    # From threadpoolctl 3.8, the first thread to set OpenBLAS's limit owns it and the others are
    # ignored. But any thread may be the last to leave, and the user's must have their turn after.
    disown = getattr(library, "clear_controlling_thread", lambda force: None)
    disown(force=True)
    library.set_num_threads(n_threads)
    disown(force=True)


@cache
def _is_process_wide(library: Any) -> bool:
    """Try whether another thread can lower this one's limit to one.

    That depends on threadpoolctl's version, and on the library: MKL and OpenMP can tell threads
    apart.
    """
    other = threading.Thread(target=_set_limit, args=(library, 1))
    other.start()
    other.join()
    return bool(library.num_threads == 1)


class _BlasLimit:
    """Each holder lifts the limits of its own thread, and the last one those of the process."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._n_holders = 0
        self._process_limits: Limits = {}
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._renew_lock)

    def _renew_lock(self) -> None:
        self._lock = threading.Lock()  # the thread that held it was not forked

    def acquire(self) -> Limits:
        """Set the limit of one thread; return this thread's own former limits."""
        thread_limits: Limits = {}
        with self._lock:
            for library in _libraries():
                n_threads = library.num_threads or 1
                if n_threads > 1:
                    former = self._process_limits if _is_process_wide(library) else thread_limits
                    former.setdefault(library, n_threads)
                    _set_limit(library, 1)
            self._n_holders += 1
        return thread_limits

    def release(self, thread_limits: Limits) -> None:
        """Undo `acquire`."""
        with self._lock:
            self._n_holders -= 1
            former = thread_limits
            if self._n_holders == 0:
                former = thread_limits | self._process_limits
                self._process_limits = {}
            for library, n_threads in former.items():
                _set_limit(library, n_threads)


_blas_limit = _BlasLimit()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread, which also makes its rounding the same for every `n_jobs`."""
    thread_limits = _blas_limit.acquire()
    try:
        yield
    finally:
        _blas_limit.release(thread_limits)
