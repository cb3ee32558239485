"""The days, months and years of a record's rows."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._inputs.placement import RowPlacement
from .._inputs.timeaxis import TimeAxis
from .._inputs.times import DAY, Times
from .._typing import Array
from ..fields._generator.domain import DAYS_PER_YEAR

N_MONTHS = 12
# Named by their months, which hold in both hemispheres. January is zero.
SEASONS = {"Dec-Feb": (11, 0, 1), "Jun-Aug": (5, 6, 7)}

_LEAST_COVERAGE = 0.8  # of a period's steps, for its mean or its maximum to count
_FEWEST_STEPS = 2  # in a period; the mean of one step would only repeat another statistic
_MOST_TIMES_OF_DAY = 24  # finer steps share their hour's mean, which a short record can estimate
_CALENDARS_DIFFER = 0.02  # relative; a year of 360 or 366 steps still has steps of a day


@dataclass
class Periods:
    """Consecutive stretches of rows, which begin at `starts` and are about `length` steps long."""

    starts: Array
    length: float

    def _are_covered(self, counts: Array) -> Array:
        return counts >= _LEAST_COVERAGE * self.length

    def _count(self, is_seen: Array) -> Array:
        return np.add.reduceat(is_seen, self.starts, axis=1, dtype=np.int32)

    def means(self, values: Array) -> Array:
        """Return series × periods, with NaN where too much is missing."""
        is_seen = ~np.isnan(values)
        counts = self._count(is_seen)
        sums = np.add.reduceat(np.where(is_seen, values, 0.0), self.starts, axis=1)
        return sums / np.where(self._are_covered(counts), counts, np.nan)

    def maxima(self, values: Array) -> Array:
        """Return series × periods, with NaN where too much is missing."""
        maxima = np.fmax.reduceat(values, self.starts, axis=1)
        return np.where(self._are_covered(self._count(~np.isnan(values))), maxima, np.nan)


@dataclass(kw_only=True)
class RowCalendar:
    """When the rows of a grid lie; it has `n_steps` rows for each member, one after another.

    `cells` number each row's month and time of day, the classes whose means are the cycles.
    `steps_per_day` is None unless a day is a whole number of steps. Periods are None if they are no
    longer than a step. Years run from the record's first month, so that none is lost at its ends.
    """

    n_steps: int
    steps_per_day: int | None
    month_of_year: Array
    n_times_of_day: int
    cells: Array
    days: Periods | None
    months: Periods | None
    years: Periods | None

    @classmethod
    def of(cls, axis: TimeAxis, placement: RowPlacement, period: float) -> Self:
        """Read the calendar; without dates, a year has `period` steps and starts at step zero."""
        steps = placement.span
        steps_per_year = axis.steps_per_year or period
        if axis.calendar is None:
            steps_per_day = _whole(period / DAYS_PER_YEAR, _CALENDARS_DIFFER)
            months = np.floor(N_MONTHS * (steps + 0.5) / period).astype(np.intp)
            clock = steps * DAY // (steps_per_day or 1)
        elif axis.scale == "month":
            steps_per_day = None
            months = (axis.origin + steps * axis.step).astype(np.intp)
            clock = np.zeros_like(steps)
        else:
            steps_per_day = _whole(DAY / axis.step, tolerance=0.0)
            clock = (axis.origin + steps * axis.step).astype(np.int64)
            if axis.scale == "instant":
                clock += axis.utc_offset
            midnights = clock - clock % DAY
            months, _ = Times(midnights, midnights, axis.calendar).months()

        def periods(numbers: Array, length: float) -> Periods | None:
            if length < _FEWEST_STEPS:
                return None
            starts = np.flatnonzero(np.diff(numbers, prepend=numbers[0] - 1))
            member_starts = len(steps) * np.arange(placement.n_members)
            return Periods(np.add.outer(member_starts, starts).ravel(), length)

        n_times_of_day = min(steps_per_day or 1, _MOST_TIMES_OF_DAY)
        time_of_day = (clock % DAY + 1) * n_times_of_day // DAY % n_times_of_day
        cells = months % N_MONTHS * n_times_of_day + time_of_day
        return cls(
            n_steps=len(steps),
            steps_per_day=steps_per_day,
            month_of_year=np.tile(months % N_MONTHS, placement.n_members),
            n_times_of_day=n_times_of_day,
            cells=np.tile(cells, placement.n_members).astype(np.intp),
            days=periods(clock // DAY, steps_per_day or 0),
            months=periods(months, steps_per_year / N_MONTHS),
            years=periods((months - months[0]) // N_MONTHS, steps_per_year),
        )

    @property
    def n_cells(self) -> int:
        """The number of pairs of a month and a time of day."""
        return N_MONTHS * self.n_times_of_day

    @property
    def n_members(self) -> int:
        """The number of ensemble members."""
        return len(self.cells) // self.n_steps

    def in_season(self, season: str) -> Array:
        """Mark the rows of one of `SEASONS`."""
        is_in_season = np.isin(np.arange(N_MONTHS), SEASONS[season])
        return is_in_season[self.month_of_year]

    def has_past(self, lag: int) -> Array:
        """Mark the rows whose own member has a row `lag` steps before."""
        return np.tile(np.arange(self.n_steps) >= lag, self.n_members)


def _whole(number: float, tolerance: float) -> int | None:
    """Return the positive integer that `number` stands for, if there is one."""
    nearest = round(number)
    return nearest if nearest > 0 and abs(number - nearest) <= tolerance * nearest else None
