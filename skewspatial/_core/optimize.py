"""A safeguarded Fisher-scoring step inside a box."""

from collections.abc import Callable

import numpy as np

from . import linalg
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
