"""The regular grid that a set of times lies on."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from .._state import State
from .._typing import Array
from .times import DAY, YEAR_LENGTH, Times, month_starts, to_dates

Scale = Literal["clock", "instant", "month"]


def _commonest(values: Array) -> int:
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()])


def _is_monthly(times: Times) -> bool:
    """Tell whether the times mark months: by their start, their end, or a steady day."""
    distinct = Times(times.labels, np.unique(times.clock), times.calendar)
    gaps = np.diff(distinct.clock)
    if not gaps.size or np.median(gaps) < 27 * DAY:
        return False
    day = distinct.months()[1]
    return bool(np.mean(np.abs(day - np.median(day)) <= 3) > 0.8)


def _find_step(positions: Array) -> tuple[int, int]:
    """Return the step and one position on the grid. A few strays do not refine the grid."""
    distinct = np.unique(positions)
    if len(distinct) == 1:
        return 1, int(distinct[0])
    gaps = np.diff(distinct)
    usual, finest = _commonest(gaps), int(np.gcd.reduce(gaps))
    on_grid = distinct % usual == _commonest(distinct % usual)
    if on_grid.mean() < 0.85 and gaps.min() <= 7 * finest:
        return finest, int(distinct[0])
    return usual, int(distinct[on_grid][0])


def _fractional_step(gaps: Array) -> float:
    """Average over the gaps that are whole steps, which undoes rounding and ignores strays."""
    if not gaps.size:
        return 1.0
    ratios = gaps / np.sort(gaps)[len(gaps) // 4]
    whole = (np.abs(ratios - np.rint(ratios)) < 0.05) & (ratios > 0.5)
    return float(gaps[whole].sum() / np.rint(ratios[whole]).sum())


@dataclass
class TimeAxis:
    """Numbers the steps of a regular grid of times from the first fitted one.

    A position is a number, a count of milliseconds or a count of months, according to `scale`.
    `day` is the day of the month that marks a monthly step.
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
            distinct = np.unique(times.clock)
            axis = cls(None, "clock", float(distinct[0]), _fractional_step(np.diff(distinct)))
        elif times.calendar and _is_monthly(times):
            months, days = times.months()
            size, anchor = _find_step(months)
            axis = cls(times.calendar, "month", anchor, size, int(np.median(days)))
        else:
            # Daily series follow the local clock; shorter steps must ignore its changes.
            daily = times.instant is None or not np.any((times.clock - times.clock[0]) % DAY)
            axis = cls(times.calendar, "clock" if daily else "instant", 0, 1)
            positions = axis._positions(times).astype(np.int64)
            axis.step, axis.origin = _find_step(positions)
            if times.calendar and np.ptp(positions) == 0:
                axis.step = DAY
        steps = axis.steps(times)
        check_span(times, steps)
        axis.origin += int(steps.min()) * axis.step
        return axis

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
        if self.scale == "month":
            months, days = times.months()
            # One month must not be marked by two different days.
            order = np.lexsort([np.abs(days - self.day), months])
            first = order[np.searchsorted(months[order], months)]
            return np.where(days == days[first], months, months + 0.5)
        return (
            times.instant if self.scale == "instant" and times.instant is not None else times.clock
        )

    def steps(self, times: Times) -> Array:
        """Return the step that each time falls on."""
        if times.calendar != self.calendar:
            kinds = [
                f"dates of the {c} calendar" if c else "numbers"
                for c in (times.calendar, self.calendar)
            ]
            raise ValueError(
                f"These times are {kinds[0]}, but the model was fitted to {kinds[1]}. "
                "Give times of the same kind."
            )
        exact = (self._positions(times) - self.origin) / self.step
        steps = np.rint(exact)
        off = np.abs(exact - steps) > (1e-6 if self.calendar else 1e-2)
        if off.any():
            raise ValueError(
                f"These times are off the regular step of {self._describe()}: {times.show(off)}. "
                "Correct them, or round or resample the series to a regular step."
            )
        return steps.astype(np.int64)

    def _describe(self) -> str:
        if self.calendar is None:
            return f"{self.step:g}"
        if self.scale == "month":
            return f"{self.step:g} month(s)"
        return f"{self.step / DAY:g} day(s)" if self.step >= DAY else f"{self.step / DAY * 24:g} h"

    def labels(self, steps: Array) -> Array:
        """Return the time of each step."""
        positions = self.origin + steps * self.step
        if self.calendar is None:
            return positions
        positions = positions.astype(np.int64)
        if self.scale == "month":
            start, end = (month_starts(positions + k, self.calendar) for k in (0, 1))
            positions = (
                end - DAY if self.day >= 29 else np.minimum(start + self.day * DAY, end - DAY)
            )
        return to_dates(positions, self.calendar)

    @property
    def steps_per_year(self) -> float | None:
        """The length of a year; None for times that are plain numbers."""
        if self.calendar is None:
            return None
        return (12 if self.scale == "month" else YEAR_LENGTH[self.calendar] * DAY) / self.step

    @property
    def year_phase(self) -> float:
        """The steps from the start of a year to the middle of the first one."""
        return (self.origin / self.step if self.calendar else 0.0) + 0.5

    @property
    def steps_per_day(self) -> float | None:
        """The length of a day; None unless the step is shorter."""
        subdaily = self.calendar and self.scale != "month" and self.step < DAY
        return DAY / self.step if subdaily else None


def check_span(times: Times, steps: Array) -> None:
    """Refuse times so far apart that they must hold a typing error."""
    distinct = np.unique(steps)
    span = int(distinct[-1] - distinct[0])
    if span > max(50 * len(distinct), 20_000):
        widest = np.diff(distinct).argmax()
        ends = [times.show(steps == step) for step in distinct[widest : widest + 2]]
        raise ValueError(
            f"{len(distinct)} distinct times span {span:,} steps, with the widest gap between "
            f"{ends[0]} and {ends[1]}. Correct the time that is wrong."
        )
