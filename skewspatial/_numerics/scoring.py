"""Single steps of Fisher scoring inside a box. A box is a row of lower and one of upper bounds."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import numpy as np

from .._typing import Array
from . import linalg
from .floats import TINY

# Parameters are on log-like scales, where the quadratic model holds for about this far.
LONGEST_STEP = 1.5
_MOST_SHORTENINGS = 10
_SHORTENING = 0.4
# A step to the top of a parabola gains half of what its slope promises. One that gains less than
# this share has passed the top by a fifth.
_LEAST_SHARE_OF_SLOPE = 0.4


def box(low: float, high: float, size: int = 1) -> Array:
    """Return the same bounds for `size` parameters."""
    return np.repeat([[low], [high]], size, axis=1)


def points_outward(theta: Array, direction: Array, bounds: Array) -> Array:
    """Tell which parameters are on a bound that `direction` would cross."""
    return ((theta <= bounds[0]) & (direction < 0)) | ((theta >= bounds[1]) & (direction > 0))


def damped_direction(gradient: Array, information: Array, is_free: Array) -> Array:
    """Return the scoring direction in the free parameters, and zero in the others."""
    direction = np.zeros_like(gradient)
    if not is_free.any():
        return direction
    system = information.copy() if is_free.all() else information[np.ix_(is_free, is_free)]
    slope = gradient[is_free]
    # Damping by the gradient caps the step in flat directions and vanishes at the maximum.
    damping = np.abs(slope) / LONGEST_STEP + 1e-10 * system.diagonal() + 1e-12
    np.fill_diagonal(system, system.diagonal() + damping)
    try:
        direction[is_free] = linalg.solve(linalg.cholesky(system), slope)
    except np.linalg.LinAlgError:  # rounding in a nearly singular model
        direction[is_free] = slope / np.abs(system.diagonal())
    return direction


def scoring_direction(theta: Array, gradient: Array, information: Array, bounds: Array) -> Array:
    """Return the damped scoring direction, zero for parameters pressed against a bound."""
    return damped_direction(gradient, information, ~points_outward(theta, gradient, bounds))


def _search(
    objective: Callable[[Array], float], theta: Array, value: float, direction: Array, bounds: Array
) -> tuple[Array, float]:
    """Return the first point along `direction` that is no lower than `value`, and its gain."""
    length = min(1.0, 2 * LONGEST_STEP / np.abs(direction).max(initial=TINY))
    for _ in range(_MOST_SHORTENINGS):
        trial = np.clip(theta + length * direction, *bounds)
        with suppress(np.linalg.LinAlgError):
            trial_value = objective(trial)
            if trial_value >= value:
                return trial, trial_value - value
        length *= _SHORTENING
    return theta, 0.0


def climb(
    objective: Callable[[Array], float], theta: Array, value: float, direction: Array, bounds: Array
) -> Array:
    """Shorten `direction` until `objective` is no lower than `value`; return the new point."""
    return _search(objective, theta, value, direction, bounds)[0]


def climb_to_top(
    objective: Callable[[Array], float],
    theta: Array,
    value: float,
    *,
    gradient: Array,
    direction: Array,
    bounds: Array,
) -> Array:
    """Like `climb`, but come back from a step that has passed the top.

    Where a model fits badly, its information understates the curvature. Scoring then swings from
    side to side, and any momentum on top of it makes the swings grow.
    """
    trial, gain = _search(objective, theta, value, direction, bounds)
    slope = gradient @ (trial - theta)
    if gain >= _LEAST_SHARE_OF_SLOPE * slope:
        return trial
    top = theta + (trial - theta) * slope / (2 * (slope - gain))
    with suppress(np.linalg.LinAlgError):
        if objective(top) >= value + gain:
            return top
    return trial


@dataclass
class MatrixScore:
    """The log-likelihood's gradient in one matrix.

    Were all latent variables known, the information of a change D in the matrix would be
    ``tr(D' left D right)``.
    """

    gradient: Array
    left: Array
    right: Array

    @classmethod
    def of_covariance(cls, precision: Array, products: Array, count: float) -> Self:
        """Return the score in the covariance of `count` normal vectors, from their products."""
        gradient = (precision @ products @ precision - count * precision) / 2
        return cls(gradient, left=precision, right=count / 2 * precision)

    def chain(self, derivatives: Array) -> tuple[Array, Array]:
        """Return the gradient and the information in parameters, given the matrix's derivatives."""
        shape = len(derivatives), self.gradient.size
        flat = derivatives.reshape(shape)
        weighted = (self.left @ derivatives @ self.right).reshape(shape)
        return flat @ self.gradient.ravel(), flat @ weighted.T
