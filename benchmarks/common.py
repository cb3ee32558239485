"""What the benchmark scripts share: options, clocks, memory and the report of targets."""

import argparse
import resource
import time
from collections.abc import Callable, Iterable, Sequence
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
from scipy import fft
from scipy.stats import norm

from skewspatial._estimator.report import format_table


def options(description: str | None, data: bool = False, **defaults: Any) -> argparse.Namespace:
    """Read the command line; `defaults` name further options."""
    parser = argparse.ArgumentParser(description=description)
    if data:
        parser.add_argument("--data", type=Path, help="the folder of the external data sets")
    for name, value in defaults.items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=type(value), default=value)
    return parser.parse_args()


def timed(function: Callable[..., Any], *args: Any, repeat: int = 1) -> tuple[float, Any]:
    """Return the shortest time of a call in seconds, and its last result."""
    best = np.inf
    for _ in range(repeat):
        start = time.perf_counter()
        result = function(*args)
        best = min(best, time.perf_counter() - start)
    return best, result


def peak_bytes() -> int:
    """Return the most memory that this process has held (Linux)."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024


def in_fresh_process(function: Callable[..., Any], *args: Any) -> Any:
    """Call `function` in a new interpreter, so that its peak memory is its own."""
    from concurrent.futures import ProcessPoolExecutor

    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def effective_size(draws: np.ndarray) -> np.ndarray:
    """Return each column's effective sample size, by Geyer's initial positive sequence."""
    n, centred = len(draws), draws - draws.mean(axis=0)
    covariance = fft.irfft(np.abs(fft.rfft(centred, 2 * n, axis=0)) ** 2, axis=0)[: n - n % 2]
    pairs = (covariance[::2] + covariance[1::2]) / (covariance[0] + 1e-300)
    time_scale = 2 * np.sum(pairs * np.cumprod(pairs > 0, axis=0), axis=0) - 1
    return np.where(covariance[0] > 0, n / np.maximum(time_scale, 1), 1.0)


def show(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a table."""
    print(
        format_table(dict(zip(header, zip(*rows, strict=True), strict=True))),
        end="\n\n",
        flush=True,
    )


def target(name: str, value: float, *, at_least: float = -np.inf, at_most: float = np.inf) -> None:
    """Print a measured figure beside its target."""
    limits = [f"{s} {v:g}" for s, v in [("≥", at_least), ("≤", at_most)] if np.isfinite(v)]
    verdict = "met   " if at_least <= value <= at_most else "MISSED"
    print(f"{verdict} {name}: {value:.4g} (target {', '.join(limits)})", flush=True)


def normal_scores(
    y: np.ndarray, mean: np.ndarray, std: np.ndarray, confidence: float = 0.9
) -> np.ndarray:
    """Return each row's squared error, CRPS and coverage under a normal prediction."""
    z = (y - mean) / std
    crps = std * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5)
    return np.array([(y - mean) ** 2, crps, np.abs(z) < norm.isf((1 - confidence) / 2)])


def scores(y: np.ndarray, distribution: Any, confidence: float = 0.9) -> np.ndarray:
    """Return the same for one of our distributions."""
    covered = np.abs(distribution.cdf(y) - 0.5) < confidence / 2
    return np.array([(y - distribution.mean()) ** 2, distribution.crps(y), covered])
