"""The regular grid that a set of times lies on."""

from dataclasses import asdict, dataclass
from typing import Any, Literal, Self

import numpy as np

from .._runtime.messages import warn
from .._state import State
from .._typing import Array
from .clock import describe_kind, like_the_fitted
from .packed_dates import refuse_misread_dates
from .step_argument import Step, read_step
from .times import DAY, HOUR, MINUTE, SECOND, YEAR_LENGTH, Times, month_starts, read_times, to_dates
from .timestep import (
    FINEST_CREDIBLE,
    NUMBER_TOLERANCE,
    SAME_DAY_OF_MONTH,
    Grid,
    Stamps,
    commonest,
    grid_of_dates,
    grid_of_numbers,
    grid_with_step,
    is_monthly,
)

Scale = Literal["clock", "instant", "month"]

_MONTH_END = 29  # counted from zero; a series marked on the 30th or the 31st means the last day
_DAYS_IN_MONTH = 31
# A span beyond both of these, in steps, is taken for a mistake.
_LONGEST_SPAN_PER_TIME = 50
_LONGEST_HARMLESS_SPAN = 20_000
_UNITS = {"day(s)": DAY, "h": HOUR, "min": MINUTE, "s": SECOND, "ms": 1}
_OFF_STEP_REMEDY = (
    "Correct them, or round them to a regular step, as a network's `step` does. For times on no "
    "step, use SpaceTimeKriging."
)


@dataclass(frozen=True)
class Moves:
    """How many times were put on their step, and from how far at most."""

    n_times: int
    farthest: float

    def __add__(self, other: Moves) -> Moves:
        return Moves(self.n_times + other.n_times, max(self.farthest, other.farthest))


@dataclass
class TimeAxis:
    """Numbers the steps of a regular grid of times from the first fitted one.

    `origin` and `step` are positions. According to `scale`, a position is a number or the local
    clock's milliseconds, UTC's milliseconds, or a count of months. `day` is the day of the month
    that marks a monthly step, counted from zero. A step takes the times from `early` before it to
    `late` after it, which for months are days.

    `zones` name the fitted times' zones, and `utc_offset` is their greatest lead over UTC. Saved
    format 1 did not record them, so there they are None.
    """

    calendar: str | None
    scale: Scale
    origin: float
    step: float
    early: float
    late: float
    day: int = 0
    zones: tuple[str, ...] | None = ()
    utc_offset: int = 0

    @classmethod
    def fit(cls, times: Times, series: Array | None = None, step: Any = None) -> Self:
        """Find the grid of `times`, or show the times that spoil it.

        `series` numbers each time's station, and `step` is as an estimator takes it.
        """
        if step is None:
            axis = cls._with_found_step(times, series)
        else:
            axis = cls._with_given_step(times, read_step(step))
        axis.zones = times.zones
        if times.instant is not None:
            axis.utc_offset = int(np.max(times.clock - times.instant))
        steps = axis.steps(times)
        check_span(times, steps)
        axis.origin += int(steps.min()) * axis.step
        return axis

    @classmethod
    def _on(cls, grid: Grid, calendar: str | None, scale: Scale = "clock") -> Self:
        return cls(calendar, scale, grid.origin, grid.step, grid.early, grid.late)

    @classmethod
    def _with_found_step(cls, times: Times, series: Array | None) -> Self:
        stamps = Stamps.of(times.clock, series)
        if times.calendar is None:
            refuse_misread_dates(stamps.distinct, times.name)
            return cls._on(grid_of_numbers(stamps), calendar=None)
        if is_monthly(times, stamps):
            return cls._through_months(times, step=None)

        scale: Scale = "clock"
        grid = grid_of_dates(stamps)
        # Daily series follow the local clock. Shorter steps, and UTC's days, ignore its changes.
        if times.instant is not None and np.any((times.clock - times.clock[0]) % DAY):
            are_utc_days = not np.any((times.instant - times.instant[0]) % DAY)
            if are_utc_days or grid.step % DAY:
                scale = "instant"
                stamps = Stamps.of(times.instant, series)
                grid = grid_of_dates(stamps)
        _check_regular(times, stamps, grid)
        return cls._on(grid, times.calendar, scale)

    @classmethod
    def _with_given_step(cls, times: Times, step: Step) -> Self:
        if step.unit == "number":
            times = times.as_counts()
        if (step.unit == "number") != (times.calendar is None):
            raise ValueError(
                f"The values of {times.name} are {describe_kind(times.calendar)}. For dates, step "
                'must be a duration such as "h", "D" or "MS"; for numbers, a number.'
            )
        if step.unit == "month":
            return cls._through_months(times, int(step.length))
        if times.calendar is None:
            return cls._on(grid_with_step(times.clock, step.length, are_dates=False), None)
        is_steady = times.instant is not None and step.length % DAY != 0
        positions = times.steady_clock if is_steady else times.clock
        grid = grid_with_step(positions, int(step.length), are_dates=True)
        return cls._on(grid, times.calendar, "instant" if is_steady else "clock")

    @classmethod
    def _through_months(cls, times: Times, step: int | None) -> Self:
        months, days = times.months()
        day = int(np.median(days))
        is_steady = step is None and np.abs(days - day).max() <= SAME_DAY_OF_MONTH
        reach = SAME_DAY_OF_MONTH if is_steady else _DAYS_IN_MONTH
        first = int(months.min())
        step = step or int(np.gcd.reduce(months - first)) or 1
        if np.any((months - first) % step):  # so quarters and years are the calendar's
            first -= first % step
        return cls(times.calendar, "month", first, step, early=reach, late=reach, day=day)

    def to_state(self) -> State:
        """Return the named values that `from_state` needs."""
        return asdict(self)

    @classmethod
    def from_state(cls, state: State) -> Self:
        """Undo `to_state`."""
        return cls(**state)

    def _like_the_fitted(self, times: Times) -> Times:
        return like_the_fitted(times, self.calendar, self.zones, self.utc_offset)

    def _place(self, times: Times) -> tuple[Array, Array, Array]:
        """Return each time's step, how far after that it lies, and whether that is too far."""
        times = self._like_the_fitted(times)
        if self.scale == "month":
            return self._place_in_months(times)
        positions = times.steady_clock if self.scale == "instant" else times.clock
        steps, offsets = Grid(self.origin, self.step, self.early, self.late).place(positions)
        return steps, offsets, offsets > self.late

    def _place_in_months(self, times: Times) -> tuple[Array, Array, Array]:
        months, days = times.months()
        steps, months_late = np.divmod(months - int(self.origin), int(self.step))
        days_late = days - self.day
        days_late[np.abs(days_late) <= SAME_DAY_OF_MONTH] = 0
        offsets = (_DAYS_IN_MONTH * months_late + days_late) * DAY
        if self.late >= _DAYS_IN_MONTH:
            return steps, offsets, np.zeros(len(steps), bool)
        # Any one day may stand for its month, such as its end for its start, but not two days.
        order = np.lexsort([np.abs(days_late), months])
        marking_rows = order[np.searchsorted(months[order], months)]
        is_marking = (days == days[marking_rows]) | (days_late == 0)
        return steps, offsets, (months_late > 0) | ~is_marking

    def steps(self, times: Times) -> Array:
        """Return the step that each time falls on."""
        steps, _, is_off_grid = self._place(times)
        if is_off_grid.any():
            raise ValueError(
                f"These values of {times.name} are off the regular step of "
                f"{self.describe(self.step)}: {times.show(is_off_grid)}. {_OFF_STEP_REMEDY}"
            )
        return steps

    def fractional_steps(self, times: Times) -> Array:
        """Return how many steps from the first any times lie; of months, how many whole ones."""
        times = self._like_the_fitted(times)
        if self.scale == "month":
            steps, _, _ = self._place_in_months(times)
            return steps - (read_times(self.labels(steps)).clock > times.clock)
        positions = times.steady_clock if self.scale == "instant" else times.clock
        return (positions - self.origin) / self.step

    def moves(self, times: Times) -> Moves:
        """Count the times that are put on their step."""
        _, offsets, _ = self._place(times)
        moves = np.abs(offsets)
        moves = moves[moves > (NUMBER_TOLERANCE * self.step if self.calendar is None else 0)]
        return Moves(len(moves), float(moves.max(initial=0)))

    def describe_moves(self, times: Times) -> str:
        """Say how many of the times were put on their step, if any were."""
        return self.remark_on(self.moves(times))

    def remark_on(self, moves: Moves) -> str:
        """Put any `moves` into words."""
        if not moves.n_times:
            return ""
        farthest = f"{moves.farthest:.3g}" if self.calendar is None else _duration(moves.farthest)
        return (
            f"{moves.n_times:,} times were put on the step of {self.describe(self.step)}, from "
            f"up to {farthest} away."
        )

    def describe(self, length: float) -> str:
        """Show a difference of positions, with its unit."""
        if self.calendar is None:
            return f"{length:g}"
        return f"{length:g} month(s)" if self.scale == "month" else _duration(length)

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


def _duration(milliseconds: float) -> str:
    unit = next((name for name, length in _UNITS.items() if milliseconds >= length), "ms")
    return f"{milliseconds / _UNITS[unit]:.3g} {unit}"


def longest_span(n_distinct: int) -> int:
    """Return the most steps that so many distinct times may span."""
    return max(_LONGEST_SPAN_PER_TIME * n_distinct, _LONGEST_HARMLESS_SPAN)


def _is_too_long(n_distinct: int, span: float) -> bool:
    return span > longest_span(n_distinct)


def _check_regular(times: Times, stamps: Stamps, grid: Grid) -> None:
    """Object to a step that is an accident of the dates' common divisor."""
    if grid.step >= DAY or stamps.typical_gap <= FINEST_CREDIBLE * grid.step:
        return
    phases = times.steady_clock % int(stamps.typical_gap)
    message = (
        f"The values of {times.name} are about {_duration(stamps.typical_gap)} apart, but these "
        f"are off the regular step: {times.show(phases != commonest(phases))}."
    )
    if _is_too_long(len(stamps.distinct), np.ptp(stamps.distinct) / grid.step):
        raise ValueError(f"{message} {_OFF_STEP_REMEDY}")
    warn(f"{message} So the step is {_duration(grid.step)}, with mostly gaps. {_OFF_STEP_REMEDY}")


def check_span(times: Times, steps: Array) -> None:
    """Refuse times so far apart that they must hold a typing error."""
    distinct = np.unique(steps)
    span = int(distinct[-1] - distinct[0])
    if not _is_too_long(len(distinct), span):
        return
    widest = np.diff(distinct).argmax()
    before = times.show(steps == distinct[widest])
    after = times.show(steps == distinct[widest + 1])
    raise ValueError(
        f"{len(distinct)} distinct values of {times.name} span {span:,} steps, with the widest gap "
        f"between {before} and {after}. {_OFF_STEP_REMEDY}"
    )
