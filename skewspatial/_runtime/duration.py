"""Saying at once that work will take hours.

A fit is judged from a count of its operations, before it starts. A loop of like steps is judged
from the pace of its first few. Neither changes a result.
"""

from collections.abc import Iterable, Iterator
from time import monotonic

from joblib import effective_n_jobs

from .messages import warn

_MINUTE = 60
_HOUR = 60 * _MINUTE
_DAY = 24 * _HOUR
# An estimate may be off by a factor of three. This one then catches an hour, and spares minutes.
_LONG = 20 * _MINUTE
_LEAST_WATCHED = 2.0  # seconds; a shorter stretch says little about the pace


class LongRunWarning(UserWarning):
    """A call has started that may take an hour or more; see :doc:`/troubleshooting`.

    Parameters
    ----------
    message : str
        The work, its rough duration, and the option that scales.

    Examples
    --------
    To refuse such calls:

    >>> import warnings
    >>> from skewspatial import LongRunWarning
    >>> warnings.simplefilter("error", LongRunWarning)  # doctest: +SKIP
    """

    def __init__(self, message: str) -> None:
        super().__init__(message)


def _in_words(seconds: float) -> str:
    if seconds < 1.5 * _HOUR:
        return f"{round(seconds / _MINUTE, -1):.0f} minutes"
    if seconds < 2 * _DAY:
        return f"{seconds / _HOUR:.0f} hours"
    return f"{seconds / _DAY:,.0f} days"


def check_duration(seconds: float, work: str, remedy: str, n_jobs: int | None = 1) -> None:
    """Warn of long `work`, and suggest the `remedy`. `n_jobs` share its `seconds` on one core."""
    if seconds >= _LONG:  # counting a cluster's workers takes time
        seconds /= effective_n_jobs(n_jobs)
    if seconds >= _LONG:
        message = f"{work} will take roughly {_in_words(seconds)}. {remedy}"
        warn(message, LongRunWarning, is_urgent=True)


class Pace:
    """Watches `total` units of `work`, and warns once if the rest will take long.

    The first step and the slowest other one do not count: they may compile, or start workers.
    """

    def __init__(self, total: int, work: str, remedy: str) -> None:
        self._n_left = total
        self._work = work
        self._remedy = remedy
        self._last_time: float | None = None
        self._slowest = 0.0, 0  # that step's seconds and units
        self._seconds = 0.0
        self._n_timed = 0
        self._has_warned = False

    def advance(self, n_units: int = 1) -> None:
        """Note the end of a step."""
        self._n_left -= n_units
        started, self._last_time = self._last_time, monotonic()
        if started is None or self._has_warned:
            return
        step = self._last_time - started, n_units
        (seconds, n_timed), self._slowest = sorted([step, self._slowest])
        self._seconds += seconds
        self._n_timed += n_timed
        if self._seconds >= _LEAST_WATCHED:
            seconds_left = self._seconds / self._n_timed * self._n_left
            self._has_warned = seconds_left >= _LONG
            check_duration(seconds_left, self._work, self._remedy)


def paced[T](steps: Iterable[T], total: int, work: str, remedy: str) -> Iterator[T]:
    """Yield `total` steps under a `Pace`."""
    pace = Pace(total, work, remedy)
    for step in steps:
        yield step
        pace.advance()
