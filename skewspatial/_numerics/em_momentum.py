"""Two ways to speed up EM by momentum, each with its stopping rule, for the EM driver."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from .._typing import Array
from .em import EMResult, Iterate, run_em

_MOST_DRAWS = 5000  # in a Monte Carlo E-step
_FASTEST_GROWTH = 1.5  # of the number of draws, from one iteration to the next
_SLOWEST_RATE = 0.8  # that Aitken's extrapolation assumes, from one window to the next
_STOCHASTIC_MOMENTUM = 0.6
_LONGEST_STOCHASTIC_STEP = 0.3  # on the parameters' log-like scales


@dataclass
class EMStep:
    """What one EM step found.

    `noise` is the log-likelihood that the update is expected to lose to Monte Carlo error.
    """

    update: Array
    noise: float = 0.0


class EMProblem(Protocol):
    """A model fitted by EM, with its parameters in one vector inside the box `bounds`."""

    bounds: Array

    def evaluate(self, theta: Array) -> tuple[float, Callable[[int], EMStep]]:
        """Return the log-likelihood at `theta`, and the step from there given a sample size."""

    def extrapolate(self, theta: Array, previous: Array, momentum: float) -> Array:
        """Go on from `previous` through `theta`, by this share of the way and within the bounds."""


@dataclass
class BestSoFar:
    """The best parameters found, and the sample size and the noise of the latest E-step."""

    theta: Array
    n_draws: int
    noise: float


def remaining_gain(log_likelihoods: list[float]) -> float:
    """Estimate by Aitken's extrapolation what the last window and all later ones gain.

    Windows replace single iterations because acceleration and sampling make those irregular.
    """
    window = max(3, len(log_likelihoods) // 6)
    if len(log_likelihoods) <= 2 * window:
        return math.inf
    earlier_gain = log_likelihoods[-1 - window] - log_likelihoods[-1 - 2 * window]
    latest_gain = log_likelihoods[-1] - log_likelihoods[-1 - window]
    rate = min(latest_gain / earlier_gain, _SLOWEST_RATE) if earlier_gain > 0 else _SLOWEST_RATE
    return latest_gain / (1 - rate)


def run_accelerated_em(
    problem: EMProblem,
    theta: Array,
    *,
    max_iter: int,
    tol: float,
    n_draws: int = 0,
    verbose: int = 0,
) -> EMResult[BestSoFar]:
    """Maximise a likelihood by EM with Nesterov's momentum.

    The run stops once the remaining gain plus the Monte Carlo loss is below `tol`, in
    log-likelihood units; zero, as for a model with nothing to estimate, stops it at once.
    """

    def has_converged(best: BestSoFar, log_likelihoods: list[float]) -> bool:
        return not tol or remaining_gain(log_likelihoods) + best.noise < tol

    iterates = _nesterov_iterates(problem, theta, n_draws, tol)
    return run_em(iterates, has_converged, max_iter=max_iter, verbose=verbose)


def _nesterov_iterates(
    problem: EMProblem, theta: Array, n_draws: int, tol: float
) -> Iterator[Iterate[BestSoFar]]:
    """An extrapolation that lowers the likelihood is dropped for the plain EM update."""
    value, take_step = problem.evaluate(theta)
    best_theta = theta
    best_value = -math.inf
    previous_update = theta
    previous_value = -math.inf
    streak = 0.0  # of successful steps, which builds up the momentum
    noise = 0.0
    while True:
        if value > best_value:
            best_theta = theta
            best_value = value
        yield Iterate(BestSoFar(best_theta, n_draws, noise), best_value)

        step = take_step(n_draws)
        noise = step.noise
        # Noise may take a small part of each step's gain, and in the end of the tolerance.
        allowed_noise = max(value - previous_value, tol) / 2
        growth = min(max(noise / allowed_noise, 1.0), _FASTEST_GROWTH)
        n_draws = max(n_draws, min(math.ceil(n_draws * growth), _MOST_DRAWS))

        momentum = streak / (streak + 3)
        theta = problem.extrapolate(step.update, previous_update, momentum)
        previous_update = step.update
        previous_value = value
        streak += 1
        try:
            value, take_step = problem.evaluate(theta)
        except np.linalg.LinAlgError:
            if not momentum:
                raise
            value = -math.inf
        if momentum and not value >= previous_value:
            theta = step.update
            streak /= 3
            value, take_step = problem.evaluate(theta)


def run_stochastic_em(
    step: Callable[[Array], Array],
    theta: Array,
    bounds: Array,
    *,
    max_iter: int,
    tol: float,
    window: int,
    verbose: int = 0,
) -> EMResult[Array]:
    """Run Monte Carlo EM with momentum when the likelihood is too dear to watch.

    The iterates settle into noise around the maximum. The run stops when no parameter's mean
    over the last third of them, which is at least `window`, differs from the third before by more
    than `tol` plus its scatter. The estimate is that mean.
    """
    path = [theta]

    def iterates() -> Iterator[Iterate[Array]]:
        velocity = np.zeros_like(theta)
        while True:
            velocity = _STOCHASTIC_MOMENTUM * velocity + step(path[-1]) - path[-1]
            velocity = np.clip(velocity, -_LONGEST_STOCHASTIC_STEP, _LONGEST_STOCHASTIC_STEP)
            path.append(np.clip(path[-1] + velocity, *bounds))
            yield Iterate(path[-1])

    def last_thirds() -> tuple[Array, Array]:
        size = max(len(path) // 3, 1)
        return np.array(path[-2 * size : -size]), np.array(path[-size:])

    def has_converged(_: Array, __: list[float]) -> bool:
        earlier, latest = last_thirds()
        drift = np.abs(latest.mean(axis=0) - earlier.mean(axis=0))
        scatter = np.sqrt(earlier.var(axis=0) + latest.var(axis=0))
        return len(latest) >= window and bool(np.all(drift < tol + scatter))

    result = run_em(iterates(), has_converged, max_iter=max_iter, verbose=verbose)
    _, latest = last_thirds()
    return replace(result, estimate=latest.mean(axis=0))
