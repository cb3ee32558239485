"""The EM driver. It owns iteration, stopping and progress; each model supplies its iterates."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

from .._runtime.progress import progress_bar
from .stopping import Stop


@dataclass
class Iterate[Estimate]:
    """The estimate after one iteration, with its log-likelihood if the model watches it."""

    estimate: Estimate
    log_likelihood: float = math.nan


@dataclass
class EMResult[Estimate]:
    """The last estimate, the log-likelihood after each iteration, and why they ended."""

    estimate: Estimate
    log_likelihoods: list[float]
    stop: Stop

    @property
    def n_iter(self) -> int:
        """The number of iterations."""
        return len(self.log_likelihoods)


def run_em[Estimate](
    iterates: Iterator[Iterate[Estimate]],
    has_converged: Callable[[Estimate, list[float]], bool],
    *,
    max_iter: int,
    verbose: int = 0,
) -> EMResult[Estimate]:
    """Take iterates until the stopping rule is met.

    `iterates` is a generator that yields at least once, and returns if it can go no further.
    `has_converged` is given each estimate in turn, with the log-likelihoods so far.
    """
    log_likelihoods: list[float] = []
    with progress_bar("EM", max_iter, verbose) as bar:
        for iterate in islice(iterates, max_iter):
            log_likelihoods.append(iterate.log_likelihood)
            if not math.isnan(iterate.log_likelihood):
                bar.set_postfix(log_likelihood=f"{iterate.log_likelihood:.2f}", refresh=False)
            bar.update()
            if has_converged(iterate.estimate, log_likelihoods):
                return EMResult(iterate.estimate, log_likelihoods, Stop.CONVERGED)
    stop = Stop.OUT_OF_ITERATIONS if len(log_likelihoods) == max_iter else Stop.STALLED
    return EMResult(iterate.estimate, log_likelihoods, stop)
