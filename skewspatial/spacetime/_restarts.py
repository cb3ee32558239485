"""Leaving a low hill or a plateau of a network's likelihood, by restarting the kernel."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._numerics.optimize import Maximum
from .._numerics.stopping import Stop
from .._process.families import STARTING_LOGITS, CovarianceFamily
from .._process.search import is_weakly_determined
from .._typing import Array
from ..kernels._family import KernelFamily

_MOST_RESTARTS = 4
_WORTHWHILE_GAIN = 0.01  # in log-likelihood; less is the same hill again
_PLATEAU_INFORMATION = 0.1  # a standard error of three, on a log-like scale
_INFORMATION_EXCESS = 4.0  # a search's information is of complete data: no gaps, and known states
_FEW_STATIONS = 30  # any line through a few of them makes a hill, however long the record


def highest_maximum[AnyMaximum: Maximum](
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
        if best.stop is Stop.OUT_OF_ITERATIONS or not _is_in_doubt(best, covariances.kernels):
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


def _is_in_doubt(maximum: Maximum, kernels: KernelFamily) -> bool:
    """Tell whether the kernel may be on a plateau or, with several parameters, on a low hill."""
    if kernels.size < 2:
        return bool(np.any(maximum.information.diagonal()[: kernels.size] < _PLATEAU_INFORMATION))
    if len(kernels.length_positions) > 1 and kernels.n_points < _FEW_STATIONS:
        return True
    cautious = replace(maximum, information=maximum.information / _INFORMATION_EXCESS)
    return is_weakly_determined(cautious, kernels)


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
    # Each choice of the shortest axis has its own hill, and another where it makes thin streaks.
    by_shortest_axis = defaultdict(list)
    for start in fresh:
        by_shortest_axis[start[lengths].argmin()].append(start)
    for starts in by_shortest_axis.values():
        *rounder, streak = sorted(starts, key=lambda start: np.ptp(start[lengths]))
        groups += [rounder, [streak]]
    return groups
