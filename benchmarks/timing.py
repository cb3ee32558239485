"""Clocks and memory.

A shared machine's speed drifts, so rivals take turns, and a ratio is taken within each round.
"""

import resource
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from typing import Any, NamedTuple, Self

import numpy as np
from common import number
from numpy.typing import ArrayLike

N_ROUNDS = 5
N_LONG_ROUNDS = 3  # for work that takes tens of seconds


class Spread(NamedTuple):
    """The median of repeated measurements, and their range."""

    median: float
    least: float
    greatest: float

    @classmethod
    def of(cls, values: ArrayLike) -> Self:
        """Summarise some measurements."""
        return cls(*map(float, np.quantile(values, [0.5, 0, 1])))

    def __str__(self) -> str:
        median, least, greatest = (number(value, digits=3) for value in self)
        return f"{median} ({least} to {greatest})"


@dataclass
class Race:
    """Each rival's seconds in every round, and what it returned in the last."""

    seconds: dict[str, np.ndarray]
    results: dict[str, Any]

    def time(self, name: str) -> Spread:
        """Return a rival's seconds."""
        return Spread.of(self.seconds[name])

    def ratio(self, name: str, baseline: str) -> Spread:
        """Return a rival's time over that of the `baseline`."""
        return Spread.of(self.seconds[name] / self.seconds[baseline])


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    """Return the seconds of one call, and its result."""
    start = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - start, result


def cpu_timed(function: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    """Return the processor seconds of one call, and its result."""
    start = time.process_time()
    result = function(*arguments)
    return time.process_time() - start, result


def race(
    rivals: Mapping[str, Callable[[], Any]], n_rounds: int = N_ROUNDS, warm_up: bool = True
) -> Race:
    """Time the rivals in turns, after a round that loads and compiles what they need.

    Long work has a small warm-up of its own instead. The order reverses from round to round.
    """
    names = list(rivals)
    if warm_up:
        for name in names:
            rivals[name]()
    found = Race({name: np.empty(n_rounds) for name in names}, results={})
    for index in range(n_rounds):
        for name in names:
            found.seconds[name][index], found.results[name] = timed(rivals[name])
        names.reverse()
    return found


def peak_bytes() -> int:
    """Return the most memory that this process has held (Linux)."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024


def in_fresh_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call `function` in a new interpreter, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()
