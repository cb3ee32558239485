"""Finding the step of a series that has gaps, and perhaps a few wrong times.

A few stray times must not refine the grid. They are left off it, for `TimeAxis` to report.
"""

import numpy as np

from .._typing import Array
from .times import DAY, Times

_LEAST_MONTH = 27 * DAY  # February, with room for a change of the clock
_DAY_OF_MONTH_SPREAD = 3  # months end on the 28th to the 31st
_LEAST_SHARE_ON_STEADY_DAY = 0.8
_LEAST_SHARE_ON_GRID = 0.85  # with fewer, the others are too many to be strays
# A finer grid is credible only if some gap is at most this many of its steps, such as a week of
# days. Else it is an accident of the numbers' common divisor.
_LONGEST_SHORTEST_GAP = 7
_WHOLE_STEP_TOLERANCE = 0.05  # in steps; allows for times written with few decimals


def _commonest(values: Array) -> int:
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()])


def is_monthly(times: Times) -> bool:
    """Tell whether dates mark months: by their start, their end, or a steady day."""
    clock, first_rows = np.unique(times.clock, return_index=True)
    if len(clock) < 2 or np.median(np.diff(clock)) < _LEAST_MONTH:
        return False
    _, days = Times(times.labels[first_rows], clock, times.calendar).months()
    is_steady = np.abs(days - np.median(days)) <= _DAY_OF_MONTH_SPREAD
    return bool(is_steady.mean() > _LEAST_SHARE_ON_STEADY_DAY)


def integer_grid(positions: Array) -> tuple[int, int]:
    """Return the step of whole-numbered positions, and one position that is on their grid."""
    distinct = np.unique(positions)
    if len(distinct) == 1:
        return 1, int(distinct[0])
    gaps = np.diff(distinct)
    usual_step = _commonest(gaps)
    phases = distinct % usual_step
    is_on_grid = phases == _commonest(phases)

    finest_step = int(np.gcd.reduce(gaps))
    is_finest_credible = gaps.min() <= _LONGEST_SHORTEST_GAP * finest_step
    if is_on_grid.mean() < _LEAST_SHARE_ON_GRID and is_finest_credible:
        return finest_step, int(distinct[0])
    return usual_step, int(distinct[is_on_grid][0])


def fractional_step(positions: Array) -> float:
    """Return the step of real numbers, such as decimal years.

    It is an average over the gaps that are whole steps, which undoes rounding and ignores strays.
    """
    gaps = np.diff(np.unique(positions))
    if not gaps.size:
        return 1.0
    # The lower quartile lies above the strays' short gaps, and below those of missing times.
    rough_step = np.sort(gaps)[len(gaps) // 4]
    ratios = gaps / rough_step
    n_steps = np.rint(ratios)
    is_whole = (np.abs(ratios - n_steps) < _WHOLE_STEP_TOLERANCE) & (n_steps > 0)
    return float(gaps[is_whole].sum() / n_steps[is_whole].sum())
