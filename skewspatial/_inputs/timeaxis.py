"""The regular grid that a set of times lies on."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from .._state import State
from .._typing import Array
from .times import DAY, YEAR_LENGTH, Times, month_starts, to_dates
from .timestep import fractional_step, integer_grid, is_monthly

Scale = Literal["clock", "instant", "month"]

# How far a time may lie off the grid, in steps. Dates are exact, but numbers may be rounded.
_DATE_TOLERANCE = 1e-6
_NUMBER_TOLERANCE = 1e-2
_MONTH_END = 29  # counted from zero; a series marked on the 30th or the 31st means the last day
# A span beyond both of these, in steps, is taken for a typing error.
_LONGEST_SPAN_PER_TIME = 50
_LONGEST_HARMLESS_SPAN = 20_000


@dataclass
class TimeAxis:
    """Numbers the steps of a regular grid of times from the first fitted one.

    `origin` and `step` are positions. According to `scale`, a position is a number or the local
    clock's milliseconds, UTC's milliseconds, or a count of months. `day` is the day of the month
    that marks a monthly step, counted from zero.
    """

    calendar: str | None
    scale: Scale
    origin: float
    step: float
    day: int = 0

    @classmethod
    def fit(cls, times: Times) -> Self:
        """Find the grid of `times`, or show the times that spoil it."""
        if times.calendar is None and np.any(times.clock % 1):
            axis = cls._through_fractions(times)
        elif times.calendar is not None and is_monthly(times):
            axis = cls._through_months(times)
        else:
            axis = cls._through_ticks(times)
        steps = axis.steps(times)
        check_span(times, steps)
        axis.origin += int(steps.min()) * axis.step
        return axis

    @classmethod
    def _through_fractions(cls, times: Times) -> Self:
        origin = float(times.clock.min())
        return cls(calendar=None, scale="clock", origin=origin, step=fractional_step(times.clock))

    @classmethod
    def _through_months(cls, times: Times) -> Self:
        months, days = times.months()
        step, origin = integer_grid(months)
        return cls(times.calendar, "month", origin=origin, step=step, day=int(np.median(days)))

    @classmethod
    def _through_ticks(cls, times: Times) -> Self:
        """Return a grid of whole numbers or of milliseconds."""
        scale: Scale = "clock"
        positions = times.clock
        # Daily series follow the local clock; shorter steps must ignore its changes.
        if times.instant is not None and np.any((times.clock - times.clock[0]) % DAY):
            scale = "instant"
            positions = times.instant
        step, origin = integer_grid(positions.astype(np.int64))
        if times.calendar is not None and np.ptp(positions) == 0:
            step = DAY  # a single date shows no step
        return cls(times.calendar, scale, origin=origin, step=step)

    def to_state(self) -> State:
        """Return the named values that `from_state` needs."""
        return {
            "calendar": self.calendar,
            "scale": self.scale,
            "origin": self.origin,
            "step": self.step,
            "day": self.day,
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        """Undo `to_state`."""
        return cls(state["calendar"], state["scale"], state["origin"], state["step"], state["day"])

    def _positions(self, times: Times) -> Array:
        if self.scale == "clock":
            return times.clock
        if self.scale == "instant":
            return times.steady_clock
        # A month is marked by its one day nearest to `self.day`. Any other day in the same month
        # is put half a month later, and so off the grid.
        months, days = times.months()
        order = np.lexsort([np.abs(days - self.day), months])
        marking_rows = order[np.searchsorted(months[order], months)]
        return np.where(days == days[marking_rows], months, months + 0.5)

    def steps(self, times: Times) -> Array:
        """Return the step that each time falls on."""
        if times.calendar != self.calendar:
            raise ValueError(
                f"These times are {_describe_kind(times.calendar)}, but the model was fitted to "
                f"{_describe_kind(self.calendar)}. Give times of the same kind."
            )
        exact = (self._positions(times) - self.origin) / self.step
        steps = np.rint(exact)
        tolerance = _NUMBER_TOLERANCE if self.calendar is None else _DATE_TOLERANCE
        is_off_grid = np.abs(exact - steps) > tolerance
        if is_off_grid.any():
            raise ValueError(
                f"These times are off the regular step of {self._describe_step()}: "
                f"{times.show(is_off_grid)}. Correct them, or round or resample the series to a "
                "regular step."
            )
        return steps.astype(np.int64)

    def _describe_step(self) -> str:
        if self.calendar is None:
            return f"{self.step:g}"
        if self.scale == "month":
            return f"{self.step:g} month(s)"
        days = self.step / DAY
        return f"{days:g} day(s)" if days >= 1 else f"{days * 24:g} h"

    def labels(self, steps: Array) -> Array:
        """Return the time of each step."""
        positions = self.origin + steps * self.step
        if self.calendar is None:
            return positions
        positions = positions.astype(np.int64)
        if self.scale != "month":
            return to_dates(positions, self.calendar)
        last_days = month_starts(positions + 1, self.calendar) - DAY
        if self.day >= _MONTH_END:
            return to_dates(last_days, self.calendar)
        marking_days = month_starts(positions, self.calendar) + self.day * DAY
        return to_dates(np.minimum(marking_days, last_days), self.calendar)

    @property
    def steps_per_year(self) -> float | None:
        """The length of a year; None for times that are plain numbers."""
        if self.calendar is None:
            return None
        if self.scale == "month":
            return 12 / self.step
        return YEAR_LENGTH[self.calendar] * DAY / self.step

    @property
    def year_phase(self) -> float:
        """The steps from the start of a year (1970, for dates) to the middle of the first step."""
        if self.calendar is None:
            return 0.5
        return self.origin / self.step + 0.5

    @property
    def steps_per_day(self) -> float | None:
        """The length of a day; None unless the step is shorter."""
        if self.calendar is None or self.scale == "month" or self.step >= DAY:
            return None
        return DAY / self.step


def _describe_kind(calendar: str | None) -> str:
    return "numbers" if calendar is None else f"dates of the {calendar} calendar"


def check_span(times: Times, steps: Array) -> None:
    """Refuse times so far apart that they must hold a typing error."""
    distinct = np.unique(steps)
    span = int(distinct[-1] - distinct[0])
    if span <= max(_LONGEST_SPAN_PER_TIME * len(distinct), _LONGEST_HARMLESS_SPAN):
        return
    widest = np.diff(distinct).argmax()
    before = times.show(steps == distinct[widest])
    after = times.show(steps == distinct[widest + 1])
    raise ValueError(
        f"{len(distinct)} distinct times span {span:,} steps, with the widest gap between "
        f"{before} and {after}. Correct the time that is wrong."
    )
