"""Leaving a low hill or a plateau of a network's likelihood, by restarting the kernel."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from .._numerics.optimize import Maximum
from .._numerics.stopping import Stop
from .._process.families import STARTING_LOGITS, CovarianceFamily
from .._process.search import is_weakly_determined
from .._typing import Array

_MOST_RESTARTS = 4
_WORTHWHILE_GAIN = 0.01  # in log-likelihood; less is the same hill again

AnyMaximum = TypeVar("AnyMaximum", bound=Maximum)


def highest_maximum(
    best: AnyMaximum,
    covariances: CovarianceFamily,
    *,
    screen: Callable[[AnyMaximum, Array], float],
    climb: Callable[[Array], AnyMaximum],
) -> AnyMaximum:
    """Climb from other kernels for as long as that gains, if the data leave the kernel in doubt.

    ``screen(best, start)`` ranks the starts cheaply. Vectors begin with that of `covariances`.
    """
    for _ in range(_MOST_RESTARTS):
        if best.stop is Stop.OUT_OF_ITERATIONS:
            break
        if not is_weakly_determined(best, covariances.kernels):
            break
        rivals = []
        for starts in _groups_of_starts(best.theta, covariances):
            values = [screen(best, start) for start in starts]
            if np.isfinite(values).any():
                rivals.append(climb(starts[np.nanargmax(values)]))
        rival = max(rivals, key=lambda maximum: maximum.value, default=best)
        if not rival.value > best.value + _WORTHWHILE_GAIN:
            break
        best = rival
    return best


def _groups_of_starts(theta: Array, covariances: CovarianceFamily) -> list[list[Array]]:
    """Return starts that move one parameter, and starts that replace the whole kernel.

    The best of all starts is mostly on the same hill, so the best of each group gets a climb.
    """
    _, middling, _ = STARTING_LOGITS
    others = theta[covariances.size :]
    fresh = [np.append(start, others) for start in covariances.starts([middling])]
    groups = [covariances.trial_starts(theta)]
    lengths = covariances.kernels.length_positions
    if len(lengths) < 2:
        return [*groups, fresh]
    # Each choice of the shortest axis has its own hill.
    for axis in range(len(lengths)):
        groups.append([start for start in fresh if start[lengths].argmin() == axis])
    return groups
