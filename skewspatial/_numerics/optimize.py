"""Maximising a likelihood by safeguarded Fisher scoring inside a box.

Convergence is judged by the gradient alone: by the gain that a whole step promises. A step that
has to be shortened, or that fails, is never taken for convergence.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from .._runtime.progress import progress_bar
from .._typing import Array
from .floats import TINY
from .scoring import LONGEST_STEP, damped_direction, points_outward
from .stopping import Stop

_SHORTENING = 0.3
_MOST_SHORTENINGS = 12
# A nearly singular matrix leaves rounding in the likelihood that hides a gain of this size.
# It is what an estimate loses at a seventh of a standard error from the maximum.
_NEGLIGIBLE_GAIN = 0.01
_LEAST_SECANT_CURVATURE = 0.05  # as a share of the assumed one; below it a secant is not trusted
_WIDE_BOX = 8.0  # a parameter with this much room is a logarithm or a logit, with flat ends


class Objective(Protocol):
    """A function to maximise inside the box `bounds`."""

    @property
    def bounds(self) -> Array:
        """The lower and the upper limits."""

    def scoring(self, theta: Array) -> tuple[float, Array, Array]:
        """Return the value, its gradient, and a positive-definite guess at minus its Hessian."""


@dataclass
class Maximum:
    """Where a search ended and why, with the value and the information there."""

    theta: Array
    value: float
    information: Array
    n_iter: int
    stop: Stop


class _Position(NamedTuple):
    theta: Array
    value: float
    gradient: Array
    information: Array


_Evaluator = Callable[[_Position, Array], _Position | None]  # from an origin, at a vector


class _Secant(NamedTuple):
    step: Array
    gradient_drop: Array


Secants = deque[_Secant]


def maximise(
    objective: Objective,
    theta: Array,
    *,
    tol: float,
    max_iter: int,
    verbose: int = 0,
    memory: int | Secants = 2,
    by_gradient: bool = False,
) -> Maximum:
    """Climb from `theta` until a whole step promises to gain less than `tol`.

    The last `memory` secants correct the information, which is wrong where the model is. Where a
    step fails, the search restarts without them, and then along the plain gradient. With
    `by_gradient` a step's gain is the integral of the gradient, for values that are approximate.
    Searches of nearly the same objective may share their secants, with one queue as `memory`.
    """
    bounds = objective.bounds
    theta = np.clip(theta, *bounds)
    here = _Position(theta, *objective.scoring(theta))
    secants: Secants = memory if isinstance(memory, deque) else deque(maxlen=memory)
    evaluate = partial(_evaluate, objective, by_gradient)
    stop = Stop.OUT_OF_ITERATIONS
    n_iter = 0
    with progress_bar("scoring", max_iter, verbose) as bar:
        while n_iter < max_iter:
            n_iter += 1
            directions = _directions(here, secants, bounds)
            gain = float(np.max([here.gradient @ direction / 2 for direction in directions]))
            reached = None
            if gain > tol:
                reached = _take_step(evaluate, bounds, here, directions, secants, tol)
            if reached is None:
                reached = _leave_plateau(evaluate, bounds, here, tol)
                if reached is not None:
                    secants.clear()
            if reached is None:
                stop = Stop.CONVERGED if gain <= max(tol, _NEGLIGIBLE_GAIN) else Stop.STALLED
                break
            here = reached
            bar.update()
    return Maximum(here.theta, here.value, here.information, n_iter, stop)


def _evaluate(
    objective: Objective, by_gradient: bool, origin: _Position, theta: Array
) -> _Position | None:
    """Return None where the model is not defined."""
    try:
        position = _Position(theta, *objective.scoring(theta))
    except np.linalg.LinAlgError:
        return None
    if not np.isfinite([position.value, *position.gradient]).all():
        return None
    if by_gradient:
        gain = float((origin.gradient + position.gradient) @ (theta - origin.theta)) / 2
        return position._replace(value=origin.value + gain)
    return position


def _corrected(information: Array, secants: Iterable[_Secant]) -> Array:
    """Apply a BFGS update for each secant."""
    for step, gradient_drop in secants:
        assumed_drop = information @ step
        assumed = step @ assumed_drop
        observed = step @ gradient_drop
        if observed > _LEAST_SECANT_CURVATURE * assumed > 0:
            information = information - np.outer(assumed_drop, assumed_drop) / assumed
            information = information + np.outer(gradient_drop, gradient_drop) / observed
    return information


def _direction(here: _Position, curvature: Array, bounds: Array) -> Array:
    """Return the scoring direction among the parameters that the box lets move."""
    is_free = ~points_outward(here.theta, here.gradient, bounds)
    while True:
        direction = damped_direction(here.gradient, curvature, is_free)
        is_blocked = points_outward(here.theta, direction, bounds)
        if not is_blocked.any():
            return direction
        is_free &= ~is_blocked


def _directions(here: _Position, secants: Sequence[_Secant], bounds: Array) -> list[Array]:
    """List the directions to try, from the boldest to the safest."""
    # The size times the diagonal bounds the curvature, however the parameters are correlated.
    diagonal = np.abs(here.information.diagonal())
    curvatures = [here.information, np.diag(len(diagonal) * diagonal)]
    if secants:
        curvatures.insert(0, _corrected(here.information, secants))
    return [_direction(here, curvature, bounds) for curvature in curvatures]


def _take_step(
    evaluate: _Evaluator,
    bounds: Array,
    here: _Position,
    directions: list[Array],
    secants: deque[_Secant],
    tol: float,
) -> _Position | None:
    """Move along the first direction that gains, and record the secant."""
    for direction in directions:
        for theta in _shrinking_steps(here, direction, bounds, tol):
            reached = evaluate(here, theta)
            if reached is not None and reached.value > here.value:
                secants.append(_Secant(theta - here.theta, here.gradient - reached.gradient))
                return reached
        secants.clear()
    return None


def _shrinking_steps(
    here: _Position, direction: Array, bounds: Array, tol: float
) -> Iterator[Array]:
    """Yield ever nearer points along `direction`, while they could gain enough to matter."""
    step = direction * min(1.0, LONGEST_STEP / np.abs(direction).max(initial=TINY))
    for _ in range(_MOST_SHORTENINGS):
        if not here.gradient @ step > tol / 10:
            return
        yield np.clip(here.theta + step, *bounds)
        step = step * _SHORTENING


def _leave_plateau(
    evaluate: _Evaluator, bounds: Array, here: _Position, tol: float
) -> _Position | None:
    """Try long strides inward for parameters far out on their scale; return any better point.

    As a variance or a length tends to zero, the gradient in its logarithm vanishes whether or not
    the maximum lies that way. Only its sign is left to go by.
    """
    for index, (low, high) in enumerate(bounds.T):
        if not _WIDE_BOX < high - low < np.inf:
            continue
        to_middle = (low + high) / 2 - here.theta[index]
        if abs(to_middle) < (high - low) / 6 or to_middle * here.gradient[index] < 0:
            continue
        best = here
        for fraction in (0.25, 0.5, 0.75, 1.0):
            theta = here.theta.copy()
            theta[index] += fraction * to_middle
            reached = evaluate(best, theta)
            if reached is None or reached.value < best.value - tol:
                break
            best = reached
        if best.value > here.value + tol:
            return best
    return None
