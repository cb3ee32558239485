"""The EM driver: iteration, acceleration, Monte Carlo sample size and stopping."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .progress import progress_bar
from .typing import Array

_MOST_DRAWS = 5000


@dataclass
class Step:
    """What one EM step found.

    `noise` is the log-likelihood that the update is expected to lose to Monte Carlo error.
    """

    update: Array
    noise: float = 0.0


class Model(Protocol):
    """A model fitted by EM, with its parameters in one vector inside the box `bounds`."""

    bounds: Array

    def evaluate(self, theta: Array) -> tuple[float, Callable[[int], Step]]:
        """Return the log-likelihood at `theta`, and the step from there given a sample size."""


@dataclass
class Result:
    """The best parameters found, and the best log-likelihood after each iteration."""

    theta: Array
    history: list[float]
    converged: bool
    n_draws: int


def remaining_gain(history: list[float]) -> float:
    """Estimate by Aitken's extrapolation what the last window and all later ones gain.

    Windows replace single iterations because acceleration and sampling make those irregular.
    """
    window = max(3, len(history) // 6)
    if len(history) <= 2 * window:
        return math.inf
    earlier = history[-1 - window] - history[-1 - 2 * window]
    latest = history[-1] - history[-1 - window]
    rate = min(latest / earlier, 0.8) if earlier > 0 else 0.8
    return latest / (1 - rate)


def run_em(
    model: Model, theta: Array, *, max_iter: int, tol: float, n_draws: int = 0, verbose: int = 0
) -> Result:
    """Maximise a likelihood by EM with Nesterov's momentum.

    An extrapolation that lowers the likelihood is dropped for the plain EM update. The run stops
    once the remaining gain plus the Monte Carlo loss is below `tol`, in log-likelihood units;
    zero, as for a model with nothing to estimate, stops it at once.
    """
    best, update, history = theta, theta, [-math.inf]
    last, streak, extrapolated, noise, converged = -math.inf, 0.0, False, 0.0, False
    with progress_bar("EM", max_iter, verbose) as bar:
        for _ in range(max_iter):
            value, take_step = _evaluate(model, theta, extrapolated)
            if extrapolated and not value >= last:
                theta, streak = update, streak / 3
                value, take_step = model.evaluate(theta)
            if value > history[-1]:
                best = theta
            history.append(max(value, history[-1]))
            bar.set_postfix(log_likelihood=f"{history[-1]:.2f}", refresh=False)
            bar.update()
            converged = not tol or remaining_gain(history[1:]) + noise < tol
            if converged:
                break
            assert take_step is not None
            step = take_step(n_draws)
            noise = step.noise
            # Noise may take a small part of each step's gain, and in the end of the tolerance.
            allowed = max(value - last, tol) / 2
            growth = min(max(noise / allowed, 1.0), 1.5)
            n_draws = max(n_draws, min(math.ceil(n_draws * growth), _MOST_DRAWS))
            momentum = streak / (streak + 3)
            theta = np.clip(step.update + momentum * (step.update - update), *model.bounds)
            update, last, streak, extrapolated = step.update, value, streak + 1, momentum > 0
    return Result(best, history[1:], converged, n_draws)


def _evaluate(
    model: Model, theta: Array, may_fail: bool
) -> tuple[float, Callable[[int], Step] | None]:
    try:
        return model.evaluate(theta)
    except np.linalg.LinAlgError:
        if not may_fail:
            raise
        return -math.inf, None


def run_stochastic_em(
    step: Callable[[Array], Array],
    theta: Array,
    bounds: Array,
    *,
    max_iter: int,
    tol: float,
    window: int,
    verbose: int = 0,
) -> tuple[Array, int, bool]:
    """Run Monte Carlo EM with momentum when the likelihood is too dear to watch.

    The iterates settle into noise around the maximum. The run stops when no parameter's mean
    over the last third of them differs from the third before by more than `tol` plus its scatter.
    Returns that mean, the number of iterations, and whether the rule was met.
    """
    path, velocity, settled = [theta], np.zeros_like(theta), False
    with progress_bar("EM", max_iter, verbose) as bar:
        while len(path) <= max_iter and not settled:
            velocity = np.clip(0.6 * velocity + step(path[-1]) - path[-1], -0.3, 0.3)
            path.append(np.clip(path[-1] + velocity, *bounds))
            bar.update()
            size = max(len(path) // 3, 1)
            earlier, latest = np.array(path[-2 * size : -size]), np.array(path[-size:])
            if size >= window:
                scatter = np.sqrt(earlier.var(axis=0) + latest.var(axis=0))
                settled = bool(np.all(np.abs(latest.mean(0) - earlier.mean(0)) < tol + scatter))
    return latest.mean(axis=0), len(path) - 1, settled
