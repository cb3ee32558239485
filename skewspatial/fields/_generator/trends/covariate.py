"""Reading a series that a trend follows, such as global temperature, onto a record's steps."""

import numbers
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ...._inputs.timeaxis import TimeAxis
from ...._inputs.times import DAY, YEAR_LENGTH, Times, read_times
from ...._state import State
from ...._typing import Array

_EPOCH_YEAR = 1970
_MONTHS = 12
_SHORTEST_YEAR = 360  # days
_SHORTEST_MONTH = 28
_LAST_YEAR = 9999  # larger numbers are no years
_LEAP_SLACK = 2 / 365  # years; a calendar's years begin so far from those of its mean length


@dataclass(kw_only=True)
class CovariatePath:
    """A covariate's `values` at some `steps`, with straight lines between them.

    It covers the steps from `first` to `last`, a little beyond those. `extent` names its times.
    """

    steps: Array
    values: Array
    first: float
    last: float
    extent: str

    @classmethod
    def read(cls, series: Any, axis: TimeAxis, name: str) -> Self:
        """Take a Series or a DataArray over time, or a number for all times."""
        if isinstance(series, numbers.Real) and np.isfinite(float(series)):
            values = np.array([float(series)])
            extent = f"{values[0]:g} throughout"
            return cls(steps=np.zeros(1), values=values, first=-np.inf, last=np.inf, extent=extent)
        times, values = _read_series(series, name)
        if axis.calendar is None:
            steps, reach = _steps_of_numbers(times, axis, name)
        else:
            years, reach = _years_of(times, axis, name)
            origin, step = _years_of_axis(axis)
            steps = (years - origin) / step
            reach /= step
        extent = f"from {times.labels[0]} to {times.labels[-1]}"
        return cls(
            steps=steps,
            values=values,
            first=float(steps[0] - reach),
            last=float(steps[-1] + reach),
            extent=extent,
        )

    def to_state(self) -> State:
        """Return the named values that `from_state` needs."""
        return {
            "steps": self.steps,
            "values": self.values,
            "first": self.first,
            "last": self.last,
            "extent": self.extent,
        }

    @classmethod
    def from_state(cls, state: State) -> Self | None:
        """Undo `to_state`; an empty state is no path."""
        if not state:
            return None
        return cls(
            steps=state["steps"],
            values=state["values"],
            first=state["first"],
            last=state["last"],
            extent=state["extent"],
        )

    def at(self, steps: Array) -> Array:
        """Return the covariate at these steps."""
        return np.interp(steps, self.steps, self.values)

    def check_covers(self, steps: Array, axis: TimeAxis) -> None:
        """Raise unless the covariate is known at all these steps."""
        outside = steps[(steps < self.first) | (steps > self.last)]
        if outside.size:
            raise ValueError(
                f"The trend's covariate runs {self.extent}, and does not cover {outside.size} of "
                f"the times, from {axis.labels(outside[:1])[0]} on. Give a longer series as trend, "
                "or for runs as the covariate of sample."
            )


def is_series(value: Any) -> bool:
    """Tell whether a value is a pandas Series or a DataArray."""
    return hasattr(value, "dims") or (hasattr(value, "iloc") and hasattr(value, "index"))


def _read_series(series: Any, name: str) -> tuple[Times, Array]:
    """Return the times and the values in order, without the gaps."""
    if not is_series(series) or getattr(series, "ndim", None) != 1:
        raise ValueError(
            f"{name} must be a pandas Series or a one-dimensional DataArray over time; got a "
            f"{type(series).__name__} of shape {np.shape(series)}. Select one series, and give it "
            "dates or years as its index."
        )
    index = series[series.dims[0]] if hasattr(series, "dims") else series.index
    times = read_times(index, f"the index of {name}")
    try:
        values = np.asarray(series, dtype=np.float64)
    except TypeError, ValueError:
        raise ValueError(f"{name} must hold numbers; its type is {series.dtype}.") from None
    if np.isinf(values).any() or np.count_nonzero(~np.isnan(values)) < 2:
        raise ValueError(f"{name} needs at least two values, and none infinite. NaN marks a gap.")
    order = np.argsort(times.steady_clock, kind="stable")
    order = order[~np.isnan(values[order])]
    times = times[order]
    is_repeat = np.append(False, np.diff(times.steady_clock) == 0)
    if is_repeat.any():
        raise ValueError(f"{name} has several values at {times.show(is_repeat)}. Keep one of each.")
    return times, values[order]


def _steps_of_numbers(times: Times, axis: TimeAxis, name: str) -> tuple[Array, float]:
    """Return the steps of a series for data without dates, and its reach beyond its ends."""
    times = times.as_counts()
    if times.calendar is not None:
        raise ValueError(
            f"{name} has dates, but X has none. Give X dates too, or index {name} by the numbers "
            "of the rows of X."
        )
    steps = (times.clock - axis.origin) / axis.step
    return steps, float(np.diff(steps).min()) / 2


def _years_of(times: Times, axis: TimeAxis, name: str) -> tuple[Array, float]:
    """Return the years since 1970 at which a series' values hold, and its reach beyond its ends.

    A yearly or monthly value holds in the middle of its period, whichever day marks it.
    """
    if times.calendar is None:
        if np.abs(times.clock).max() > _LAST_YEAR:
            raise ValueError(f"X has dates, so the index of {name} must hold dates or years.")
        years = times.clock - float(_EPOCH_YEAR)
        if np.any(years % 1):
            return years, float(np.diff(years).min()) / 2 + _LEAP_SLACK
        return years + 0.5, 0.5 + _LEAP_SLACK

    shortest_gap = np.diff(times.steady_clock).min() / DAY
    if shortest_gap >= _SHORTEST_MONTH - 1:  # a change of the clocks takes an hour off
        months, _ = times.months()
        length = _MONTHS if shortest_gap >= _SHORTEST_YEAR else 1
        periods = months // length
        if np.all(np.diff(periods) > 0):
            return (periods + 0.5) * length / _MONTHS, length / _MONTHS / 2 + _LEAP_SLACK
    clock = times.steady_clock if axis.scale == "instant" else times.clock
    year = YEAR_LENGTH[times.calendar]
    return np.maximum.accumulate(clock) / DAY / year, shortest_gap / year


def _years_of_axis(axis: TimeAxis) -> tuple[float, float]:
    """Return the years from 1970 to the first step, and the years in a step."""
    step = 1 / float(axis.steps_per_year or 1)
    if axis.scale == "month":
        return axis.origin / _MONTHS + step / 2, step
    return axis.origin / axis.step * step, step
