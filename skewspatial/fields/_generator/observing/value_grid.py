"""Recognising the regular grid on which one site's values lie."""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import linprog

from ...._typing import Array

_NOISE = 1e-4  # of the levels' spread; values so close differ by floating point alone
_FEWEST_LEVELS = 3  # that repeat; any two lie on a grid
_COMMON_SHARE = 0.9  # of the values; the rarest levels may be a few that were interpolated
_LEAST_SHARE_ON_GRID = 0.95
_TOLERANCE = 0.15  # units; whole knots in tenths of m/s lie up to 0.1 off their grid
_EXACT = 2e-3  # units; single precision keeps tenths of a kelvin closer than this
_SAME_GAP = 0.3  # the most by which gaps of one unit differ from the first guess, as a share
_MOST_DIGITS = 6  # of a unit that is tried as a round number
_MOST_EXTRA_DECIMALS = 3  # beyond the unit's first digit, to which values may be written
_WRITING_ERROR = 0.02  # of the last decimal, which single precision may leave
_ALL_DECIMALS = 12  # so many beyond it change nothing that matters


class Levels(NamedTuple):
    """The distinct `values` of a series, in order, with their `counts`.

    `unchanged` is the share of its values that equal the one before.
    """

    values: Array
    counts: Array
    unchanged: float

    @classmethod
    def of(cls, series: Array) -> Self:
        """Take a series without gaps."""
        if len(series) < 2:
            return cls(series, np.ones(len(series), np.intp), 0.0)
        ordered = np.sort(series)
        tenth = len(ordered) // 10
        noise = _NOISE * (ordered[-1 - tenth] - ordered[tenth])
        starts = np.flatnonzero(np.diff(ordered, prepend=-np.inf) > noise)
        counts = np.diff(starts, append=len(ordered))
        n_unchanged = np.count_nonzero(np.abs(np.diff(series)) <= noise)
        return cls(ordered[starts + counts // 2], counts, n_unchanged / (len(series) - 1))

    def mostly(self, is_true: Array) -> bool:
        """Tell whether nearly all values lie on the marked levels."""
        return bool(self.counts @ is_true >= _LEAST_SHARE_ON_GRID * self.counts.sum())

    def repeated(self, share: float) -> Array:
        """Return the commonest levels that hold this share of the values, if they repeat."""
        counts = np.sort(self.counts)[::-1]
        least = counts[np.searchsorted(counts.cumsum(), share * counts.sum())]
        return self.values[self.counts >= max(least, 2)]


class ValueGrid(NamedTuple):
    """Multiples of `unit` plus `offset`, written with so many `decimals`."""

    unit: float
    offset: float
    decimals: int = 0

    def steps(self, values: Array) -> Array:
        """Return the number of each value's nearest point."""
        return np.rint((values - self.offset) / self.unit)

    def is_near(self, values: Array, tolerance: float = _TOLERANCE) -> Array:
        """Mark the values within so many units of a point."""
        errors = values - self.offset - self.unit * self.steps(values)
        return np.abs(errors) <= tolerance * self.unit

    def holds(self, levels: Levels) -> bool:
        """Tell whether rounding to this grid leaves nearly all values as they are."""
        written = np.round(self.offset + self.unit * self.steps(levels.values), self.decimals)
        return levels.mostly(np.abs(written - levels.values) <= _EXACT * self.unit)


def _first_decimal(unit: float) -> int:
    return max(math.ceil(-math.log10(unit)), 0)


def _with_decimals(grid: ValueGrid, levels: Levels) -> ValueGrid:
    first = _first_decimal(grid.unit)
    for decimals in range(first, first + _MOST_EXTRA_DECIMALS + 1):
        errors = np.abs(levels.values - np.round(levels.values, decimals))
        if levels.mostly(errors <= _WRITING_ERROR * 10.0**-decimals):
            return grid._replace(decimals=decimals)
    return grid._replace(decimals=first + _ALL_DECIMALS)


def _through(values: Array, unit: float) -> ValueGrid:
    """Return the grid with this unit that passes through the values, or as near as it can."""
    phase = np.angle(np.exp(2j * np.pi * values / unit).sum()) / (2 * np.pi)
    return ValueGrid(unit, offset=unit * phase if abs(phase) > _EXACT else 0.0)


def _line_through(values: Array) -> ValueGrid:
    """Number the levels by their gaps, most of which are one unit, and fit a line."""
    gaps = np.diff(values)
    guess = np.sort(gaps)[len(gaps) // 4]
    unit = gaps[np.abs(gaps / guess - 1) < _SAME_GAP].mean()
    steps = np.append(0, np.rint(gaps / unit).cumsum())
    steps -= steps.mean()
    return _through(values, float(steps @ (values - values.mean()) / (steps @ steps)))


def _closest_line(grid: ValueGrid, values: Array) -> ValueGrid:
    """Minimise the largest error, so that rounding the line gives back converted values."""
    steps = grid.steps(values)
    errors = (values - grid.offset) / grid.unit - steps
    ones = np.ones(len(values))
    above = np.column_stack([steps, ones, -ones])
    below = np.column_stack([-steps, -ones, -ones])
    result = linprog(
        [0, 0, 1], np.vstack([above, below]), np.append(errors, -errors), bounds=(None, None)
    )
    if not result.success:
        return grid
    stretch, shift, _ = result.x.tolist()
    return ValueGrid(grid.unit * (1 + stretch), grid.offset + grid.unit * shift)


def _refined(grid: ValueGrid, values: Array, levels: Levels) -> ValueGrid:
    """Take the roundest unit that fits the values exactly, or else the closest."""
    for digits in range(1, _MOST_DIGITS + 1):
        rounder = _through(values, float(f"{grid.unit:.{digits}g}"))
        is_alike = abs(rounder.unit / grid.unit - 1) < _EXACT
        if is_alike and rounder.is_near(values, _EXACT).all():
            return rounder
    repeated = levels.repeated(1.0)
    return _closest_line(grid, repeated[grid.is_near(repeated)])


def find_grid(levels: Levels, likely: ValueGrid | None) -> ValueGrid | None:
    """Return the grid of some levels, if they have one. Trying a `likely` one first saves time."""
    if len(levels.values) < _FEWEST_LEVELS:
        return None
    for share in (_COMMON_SHARE, 1.0):
        values = levels.repeated(share)
        if len(values) < _FEWEST_LEVELS:
            continue
        is_likely = likely is not None and abs(np.diff(values).min() / likely.unit - 1) < _SAME_GAP
        if is_likely and likely is not None and likely.holds(levels):
            return likely
        grid = _line_through(values)
        if levels.mostly(grid.is_near(levels.values)):
            return _with_decimals(_refined(grid, values, levels), levels)
    return None


def grid_with_unit(levels: Levels, unit: float) -> ValueGrid:
    """Return the grid of a given unit: through the levels if they lie on one, else through zero."""
    grid = _through(levels.values, unit)
    if len(levels.values) and levels.mostly(grid.is_near(levels.values)):
        return _with_decimals(grid, levels)
    return ValueGrid(unit, 0.0, _first_decimal(unit) + _ALL_DECIMALS)
