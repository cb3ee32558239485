"""Finding the step of times that have gaps, several schedules, or stamps a little off their step.

Stamps at :00 and :03 of each hour are one hourly step if they belong to different stations, and
two steps if one station has both. So the search looks at each series apart.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._typing import Array
from .times import DAY, HOUR, MINUTE, SECOND, Times

_CLOCK_STEPS = (  # what instruments are set to; any longer step is a number of days
    *(hours * HOUR for hours in (24, 12, 8, 6, 4, 3, 2, 1)),
    *(count * unit for unit in (MINUTE, SECOND) for count in (30, 20, 15, 10, 5, 2, 1)),
)
FINEST_CREDIBLE = 31  # steps between a series' values, as for monthly samples on a daily step

# How far a new time may lie off an exact grid, in steps (or in days, if those are shorter).
_DATE_TOLERANCE = 0.25
NUMBER_TOLERANCE = 0.01  # for numbers written with few decimals
# Stamps belong together if they fill less than this share of the step.
_WIDEST_CLUSTER = 0.5
_WIDEST_CLUSTER_IN_A_DATE = 0.6  # sampling from dawn to dusk
_WIDEST_CLUSTER_OF_NUMBERS = 0.25
_NARROWEST_EMPTY_ARC = 0.1  # a shorter one is an accident
_MOST_MERGED = 0.05  # the share of a series' successive stamps that may fall on one step
# Two or three feeds may each stamp a station's value, moments apart. That is less than an hour, and
# than this share of the step.
_WIDEST_BURST = 0.1
_MOST_MERGED_IN_BURSTS = 0.7
_LEAST_REGULAR = 0.8  # the share of them that must be equally many steps apart, to be a schedule
_LEAST_PAIRS_PER_STAMP = 0.25  # with fewer, the series are too short to show a step

_LEAST_MONTH = 27 * DAY  # February, with room for a change of the clock
SAME_DAY_OF_MONTH = 3  # days; months end on the 28th to the 31st
_WIDEST_CLUSTER_IN_A_MONTH = 18  # days
_WHOLE_STEP_TOLERANCE = 0.05  # in steps
# Real numbers that differ by less than this share of their size, or of the least, are one time.
_ROUNDING = 1e-13
_LEAST_SIZE = 1e-100


@dataclass(frozen=True)
class Grid:
    """Steps at ``origin + k · step``. Each takes the times from `early` before to `late` after."""

    origin: float
    step: float
    early: float
    late: float

    def place(self, positions: Array) -> tuple[Array, Array]:
        """Return the step of each position, and how far after that step it lies."""
        since_origin = positions - self.origin
        steps = np.floor((since_origin + self.early) / self.step)
        return steps.astype(np.int64), since_origin - steps * self.step

    def holds(self, positions: Array) -> bool:
        """Tell whether every position is on a step."""
        _, offsets = self.place(positions)
        return bool(np.all(offsets <= self.late))

    def coarsened(self, positions: Array) -> Self:
        """Return the longest multiple of the step that still holds the positions."""
        steps, _ = self.place(positions)
        first = int(steps.min())
        multiple = int(np.gcd.reduce(steps - first)) or 1
        return replace(self, origin=self.origin + first * self.step, step=multiple * self.step)


@dataclass(frozen=True)
class Stamps:
    """The `distinct` positions, and the pairs of successive ones in a series as their numbers."""

    distinct: Array
    earlier: Array
    later: Array

    @classmethod
    def of(cls, positions: Array, series: Array | None) -> Self:
        """Pair the positions; without `series` they are all of one."""
        distinct, number = np.unique(positions, return_inverse=True)
        if series is not None:
            keys = np.unique(series * len(distinct) + number)
            owner, number = np.divmod(keys, len(distinct))
            is_pair = owner[1:] == owner[:-1]
            if np.count_nonzero(is_pair) >= _LEAST_PAIRS_PER_STAMP * len(keys):
                return cls(distinct, number[:-1][is_pair], number[1:][is_pair])
        return cls(distinct, np.arange(len(distinct) - 1), np.arange(1, len(distinct)))

    def gaps(self, values: Array) -> Array:
        """Return the change within each pair, of some values at the distinct positions."""
        return values[self.later] - values[self.earlier]

    @property
    def typical_gap(self) -> float:
        """The median distance within a pair; zero for a single position."""
        gaps = self.gaps(self.distinct)
        return float(np.quantile(gaps, 0.5, method="lower")) if gaps.size else 0.0

    def suit(self, steps: Array, is_clustered: bool) -> bool:
        """Tell whether the distinct positions were meant to be on these steps."""
        gaps = self.gaps(steps)
        if np.mean(gaps == 0) > _MOST_MERGED:
            return False
        return is_clustered or bool(np.mean(gaps == commonest(gaps)) >= _LEAST_REGULAR)


def commonest(values: Array) -> float:
    """Return the most frequent value."""
    distinct, counts = np.unique(values, return_counts=True)
    return distinct[counts.argmax()].item()


def _common_divisor(distinct: Array) -> int:
    """Return the longest step that holds whole numbers exactly; zero for a single one."""
    return int(np.gcd.reduce(np.diff(distinct.astype(np.int64))))


def is_monthly(times: Times, stamps: Stamps) -> bool:
    """Tell whether dates mark months: by their start, their end, or a day of sampling."""
    if stamps.typical_gap < _LEAST_MONTH:
        return False
    months, days = Times(stamps.distinct, stamps.distinct, times.calendar).months()
    if np.abs(days - np.median(days)).max() <= SAME_DAY_OF_MONTH:
        return True
    if _common_divisor(stamps.distinct) >= 7 * DAY:  # such as every four weeks
        return False
    return stamps.suit(months, is_clustered=np.ptp(days) <= _WIDEST_CLUSTER_IN_A_MONTH)


def grid_of_dates(stamps: Stamps) -> Grid:
    """Return the coarsest grid that suits milliseconds. At worst that is their common divisor."""
    step = _common_divisor(stamps.distinct) or DAY  # a single date shows no step
    tolerance = _DATE_TOLERANCE * min(step, DAY)
    exact = Grid(int(stamps.distinct[0]), step, early=tolerance, late=tolerance)
    gaps = stamps.gaps(stamps.distinct)
    if not gaps.size or np.mean(gaps == step) >= _LEAST_REGULAR:
        return exact
    for unit in _CLOCK_STEPS:
        if unit <= step:
            break
        grid, width = _slots(stamps.distinct, unit, by_date=unit == DAY)
        is_by_date = unit == DAY and grid.early == 0
        widest = _WIDEST_CLUSTER_IN_A_DATE if is_by_date else _WIDEST_CLUSTER
        steps, _ = grid.place(stamps.distinct)
        is_burst = width < _WIDEST_BURST and width * unit < HOUR
        is_burst &= np.mean(stamps.gaps(steps) == 0) <= _MOST_MERGED_IN_BURSTS
        if is_burst or stamps.suit(steps, is_clustered=width < widest):
            return grid.coarsened(stamps.distinct)
    return exact


def grid_of_numbers(stamps: Stamps) -> Grid:
    """Return the grid of counts or of real numbers; it may leave some of the latter off."""
    distinct = stamps.distinct
    are_whole = not np.any(distinct % 1)
    step = (_common_divisor(distinct) or 1) if are_whole else _fractional_step(distinct)
    origin = int(distinct[0]) if are_whole else float(distinct[0])
    exact = Grid(origin, step, early=NUMBER_TOLERANCE * step, late=NUMBER_TOLERANCE * step)
    if exact.holds(distinct) and stamps.typical_gap <= FINEST_CREDIBLE * step:
        return exact

    gaps = stamps.gaps(distinct)
    if stamps.typical_gap < _WHOLE_STEP_TOLERANCE * step:  # the gaps are mostly rounding
        return exact
    mean_step = gaps.sum() / np.rint(gaps / stamps.typical_gap).sum()
    grid, width = _slots(distinct, float(mean_step), by_date=False)
    steps, _ = grid.place(distinct)
    is_near_grid = width < _WIDEST_CLUSTER_OF_NUMBERS and stamps.suit(steps, is_clustered=True)
    return grid if is_near_grid else exact


def grid_with_step(positions: Array, step: float, are_dates: bool) -> Grid:
    """Return a grid that takes every position to the step that it is nearest to, or lies in."""
    if not are_dates or step % DAY:
        grid, _ = _slots(positions, step, by_date=False)
        return grid
    days, _ = _slots(positions, DAY, by_date=True)
    day_numbers, _ = days.place(positions)
    in_days, _ = _slots(day_numbers, step // DAY, by_date=False)
    early = days.early + np.floor(in_days.early) * DAY
    return Grid(days.origin + in_days.origin * DAY, step, early=early, late=step - early)


def _slots(positions: Array, step: float, by_date: bool) -> tuple[Grid, float]:
    """Cut time into steps where the fewest positions lie; return also their share of a step.

    With `by_date` the cut is at midnight, unless the positions gather around that.
    """
    phases = np.unique(positions % step)
    arcs = np.diff(phases, append=phases[0] + step)  # the last holds the round time
    widest = len(arcs) - 1 - arcs[::-1].argmax()
    is_arc_clear = arcs[widest] > (_WIDEST_CLUSTER if by_date else _NARROWEST_EMPTY_ARC) * step
    if not is_arc_clear or (by_date and widest == len(arcs) - 1):
        return Grid(0, step, early=0, late=step), float(np.ptp(phases) / step)

    cut = phases[widest] + arcs[widest] / 2
    surround_round_time = widest < len(arcs) - 1 or phases[0] == 0
    origin = 0 if surround_round_time else np.quantile(positions % step, 0.5, method="lower").item()
    early = float((origin - cut) % step)
    return Grid(origin, step, early=early, late=step - early), float(1 - arcs[widest] / step)


def _fractional_step(distinct: Array) -> float:
    """Return the step of real numbers, such as decimal years.

    It is an average over the gaps that are whole steps, which undoes rounding and ignores strays.
    """
    gaps = np.diff(distinct)
    gaps = gaps[gaps > _ROUNDING * max(np.abs(distinct).max(), _LEAST_SIZE)]
    if not gaps.size:
        return 1.0
    # The lower quartile lies above the strays' short gaps, and below those of missing times.
    rough_step = np.sort(gaps)[len(gaps) // 4]
    ratios = gaps / rough_step
    n_steps = np.rint(ratios)
    is_whole = (np.abs(ratios - n_steps) < _WHOLE_STEP_TOLERANCE) & (n_steps > 0)
    return float(gaps[is_whole].sum() / n_steps[is_whole].sum())
