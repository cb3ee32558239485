"""Safeguarded Fisher scoring inside a box."""

from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from . import linalg
from .progress import progress_bar
from .typing import Array

# Parameters are on log-like scales, where the quadratic model holds for about this far.
_LONGEST_STEP = 1.5


def scoring_direction(theta: Array, gradient: Array, information: Array, bounds: Array) -> Array:
    """Return the damped scoring direction, zero for parameters pressed against a bound."""
    free = ~((theta <= bounds[0]) & (gradient < 0) | (theta >= bounds[1]) & (gradient > 0))
    direction = np.zeros_like(theta)
    if not free.any():
        return direction
    system = information.copy() if free.all() else information[np.ix_(free, free)]
    # Damping by the gradient caps the step in flat directions and vanishes at the maximum.
    damping = np.abs(gradient[free]) / _LONGEST_STEP + 1e-10 * system.diagonal() + 1e-12
    system[np.diag_indices_from(system)] += damping
    try:
        direction[free] = linalg.solve(linalg.cholesky(system), gradient[free])
    except np.linalg.LinAlgError:  # rounding in a nearly singular model
        direction[free] = gradient[free] / np.abs(system.diagonal())
    return direction


def climb(
    objective: Callable[[Array], float], theta: Array, value: float, direction: Array, bounds: Array
) -> Array:
    """Shorten `direction` until `objective` is no lower than `value`; return the new point."""
    length = min(1.0, 2 * _LONGEST_STEP / np.abs(direction).max(initial=1e-300))
    for _ in range(10):
        trial = np.clip(theta + length * direction, *bounds)
        try:
            if objective(trial) >= value:
                return trial
        except np.linalg.LinAlgError:
            pass
        length *= 0.4
    return theta


class Objective(Protocol):
    """A function to maximise inside the box `bounds`."""

    @property
    def bounds(self) -> Array:
        """The lower and the upper limits."""

    def scoring(self, theta: Array) -> tuple[float, Array, Array]:
        """Return the value, its gradient, and a positive-definite guess at minus its Hessian."""


@dataclass
class Maximum:
    """Where a search ended, with the value and the information there."""

    theta: Array
    value: float
    information: Array
    n_iter: int
    converged: bool


def maximise(
    objective: Objective,
    theta: Array,
    *,
    tol: float,
    max_iter: int,
    verbose: int = 0,
    memory: int = 2,
) -> Maximum:
    """Fisher scoring, until a step is expected to gain less than `tol`.

    The last `memory` secants correct the information, which is wrong where the model is.
    """
    theta, secants = np.clip(theta, *objective.bounds), deque[tuple[Array, Array]](maxlen=memory)
    value, gradient, information = objective.scoring(theta)
    with progress_bar("scoring", max_iter, verbose) as bar:
        for n_iter in range(1, max_iter + 1):
            curvature = information
            for step, change in secants:
                image = curvature @ step
                if step @ change > 0.05 * (step @ image) > 0:
                    curvature = curvature - np.outer(image, image) / (step @ image)
                    curvature = curvature + np.outer(change, change) / (step @ change)
            direction = scoring_direction(theta, gradient, curvature, objective.bounds)
            direction *= min(1.0, _LONGEST_STEP / np.abs(direction).max(initial=1e-300))
            while True:
                trial = np.clip(theta + direction, *objective.bounds)
                if not gradient @ direction > 2 * tol:
                    return Maximum(theta, value, information, n_iter, True)
                with suppress(np.linalg.LinAlgError):
                    if (reached := objective.scoring(trial))[0] > value:
                        break
                direction *= 0.3
            secants.append((trial - theta, gradient - reached[1]))
            theta, (value, gradient, information) = trial, reached
            bar.update()
    return Maximum(theta, value, information, max_iter, False)
