"""Telling the user, once, why a first call is slow."""

import logging
import multiprocessing
import time

_PATIENCE = 2.0  # seconds of compiling that need no explanation
_ONCE = "skewspatial is compiling its loops for this machine, once. Later runs are quicker."
_EACH_TIME = (
    "skewspatial is compiling its loops, and cannot keep them for later runs. "
    "Set NUMBA_CACHE_DIR to a folder that can be written."
)


class CompilingNotice:
    """Adds up the time spent on compiling. Numba's lock lets in one thread at a time."""

    def __init__(self) -> None:
        self._seconds = 0.0
        self._counted_until = -float("inf")
        self._is_given = False

    def count(self, start: float, *, is_kept: bool) -> None:
        """Note a compilation that ends now, and began at this `time.monotonic`."""
        now = time.monotonic()
        self._seconds += now - max(start, self._counted_until)  # it may contain its callees'
        self._counted_until = now
        is_worker = multiprocessing.parent_process() is not None  # each would repeat the line
        if self._seconds > _PATIENCE and not self._is_given and not is_worker:
            self._is_given = True
            logging.getLogger("skewspatial").warning(_ONCE if is_kept else _EACH_TIME)
