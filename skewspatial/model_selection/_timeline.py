"""The times of a long table, on the step that a model finds for them if they have one."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._inputs.places import find_coordinates, number_stations
from .._inputs.point_column import PointColumn
from .._inputs.step_argument import Unit, read_step
from .._inputs.tables import as_table, column, numeric_columns, time_position
from .._inputs.timeaxis import TimeAxis
from .._inputs.times import Times, read_times
from .._numerics.points import distinct
from .._runtime.messages import silenced
from .._typing import Array

_EXAMPLES = {
    "number": "a positive number, since the times are numbers",
    "millisecond": 'a duration such as "6h" or "3D"',
    "month": 'a count of months such as "3MS", since the times are monthly',
}


def read_length(length: Any, unit: Unit, name: str) -> float:
    """Read a length of time, which is written like a `step`, in the `unit` of some times."""
    error = ValueError(f"{name} must be {_EXAMPLES[unit]}; got {length!r}.")
    try:
        found = read_step(length)
    except ValueError:
        raise error from None
    if found.unit != unit:
        raise error
    return found.length


@dataclass(frozen=True)
class Timeline:
    """Each row's position: its step on the `axis`, or without one its own time."""

    times: Times
    axis: TimeAxis | None
    positions: Array

    @classmethod
    def of(cls, X: Any, time: Any, step: Any, station: Any) -> Self:
        """Read a table's times; the other arguments are as a network takes them."""
        table, names = as_table(X, mixed=True)
        position = time_position(time, table, names)
        if position is None:
            raise ValueError("X has no column of dates. Pass the time column as `time`.")
        times = read_times(column(table, position), f"column {names[position]!r}")
        with silenced():  # the model will say what it makes of the table
            series = _number_series(table, names, time, station)
            try:
                axis = TimeAxis.fit(times, series, step)
            except ValueError:
                if step is not None:
                    raise
                return cls(times, None, times.steady_clock)
        if axis.calendar is None:
            times = times.as_counts()
        return cls(times, axis, axis.steps(times))

    @property
    def unit(self) -> Unit:
        """What lengths of time count."""
        if self.times.calendar is None:
            return "number"
        return "month" if self.axis and self.axis.scale == "month" else "millisecond"

    @property
    def step(self) -> float:
        """The length of time from one position to the next whole one."""
        return self.axis.step if self.axis else 1.0

    def resolving(self, horizon: Any) -> Self:
        """Go by the rows' own times if a duration or a number is too short for the found step."""
        with suppress(ValueError):  # `read_length` will say what is wrong
            length, unit = read_step(horizon)
            if unit != "month" and (self.unit == "month" or length < self.step):
                return type(self)(self.times, None, self.times.steady_clock)
        return self

    def place(self, others: Any, name: str) -> tuple[Times, Array]:
        """Read `others`, which need not lie on a step; return them and their positions."""
        own = self.times
        times = read_times(others, name)
        if own.calendar is None:
            times = times.as_counts()
        if times.calendar != own.calendar or bool(times.zones) != bool(own.zones):
            raise ValueError(
                f"{name} must be times of the same kind as {own.name}, with a time zone only if "
                f"that has one. Got {times.labels[0]!r}, where X has {own.labels[0]!r}."
            )
        if self.axis is None:
            return times, times.steady_clock
        positions = self.axis.fractional_steps(times)
        # A stamp that the table has means its step, even if it lies a little off that.
        rows = own.find(times)
        return times, np.where(rows >= 0, self.positions[rows], positions)


def _number_series(table: Any, names: list[Any], time: Any, station: Any) -> Array | None:
    """Number the stations if they can be told, since the step shows in each one's gaps."""
    if station is not None:
        return number_stations(table, names, station)
    try:
        if (points := PointColumn.find(table)) is not None:
            return distinct(points.read(table))[1]
        columns = find_coordinates(table, names, time=time, station=None)
        _, series = distinct(numeric_columns(table, names, columns))
    except ValueError:
        return None
    return series
