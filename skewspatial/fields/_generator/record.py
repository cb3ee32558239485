"""A field over time, from an array, a data frame or a DataArray, placed on its time axis."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..._inputs.checks import check_field
from ..._inputs.labelled import Layout, is_labelled
from ..._inputs.timeaxis import TimeAxis, check_span
from ..._inputs.times import Times, read_times
from ..._typing import Array


def _holds_times(name: Any, column: Any) -> bool:
    if str(name).lower() in ("time", "date", "datetime", "timestamp"):
        return True
    values = np.asarray(column[:50] if not hasattr(column, "iloc") else column.iloc[:50])
    if values.dtype.kind in "OUS":
        try:
            return read_times(values[:1]).calendar is not None
        except ValueError as error:
            return "ambiguous" in str(error)
    return values.dtype.kind == "M"


def _split_frame(frame: Any) -> tuple[Any, Times | None]:
    """Take the times from a date column or, failing that, from the index."""
    is_pandas = hasattr(frame, "iloc")
    dated = [
        name
        for name, kind in zip(frame.columns, frame.dtypes, strict=True)
        if not str(kind).lower().startswith("float") and _holds_times(name, frame[name])
    ]
    if len(dated) > 1:
        raise ValueError(f"X has several time columns, {dated}. Keep one, or make it the index.")
    if dated:
        rest = frame.drop(columns=dated) if is_pandas else frame.drop(dated)
        return rest, read_times(frame[dated[0]], f"column {dated[0]!r}")
    return frame, read_times(frame.index, "the index of X") if is_pandas and len(frame) else None


@dataclass
class Record:
    """A table with one row per member and time; `times` are those of one member, if known."""

    values: Array
    times: Times | None
    n_members: int = 1

    @classmethod
    def read(cls, estimator: Any, X: Any, layout: Layout | None, *, reset: bool) -> Self:
        """Check `X` against the estimator."""
        times, n_members = None, 1
        if is_labelled(X):
            X, labels, n_members = (layout or Layout.of(X)).flatten(X)
            times = read_times(labels, "the time coordinate")
        elif hasattr(X, "columns") and hasattr(X, "dtypes"):
            X, times = _split_frame(X)
        return cls(check_field(estimator, X, reset=reset), times, n_members)


@dataclass
class Placement:
    """Where a record's rows lie in a grid that has every step, member after member."""

    rows: Array
    first: int
    n_steps: int
    n_members: int

    @classmethod
    def of(cls, record: Record, axis: TimeAxis) -> Self:
        """Place `record`; rows without times run on from the first fitted step."""
        if record.times is None:
            return cls(np.arange(len(record.values)), 0, len(record.values), 1)
        steps = distinct_steps(record.times, axis)
        first, n_steps = int(steps.min()), int(np.ptp(steps)) + 1
        rows = np.add.outer(n_steps * np.arange(record.n_members), steps - first).ravel()
        return cls(rows, first, n_steps, record.n_members)

    @property
    def steps(self) -> Array:
        """The step of each row of the grid."""
        return np.tile(self.first + np.arange(self.n_steps), self.n_members)

    @property
    def _in_order(self) -> bool:
        return np.array_equal(self.rows, np.arange(self.n_steps * self.n_members))

    def spread(self, values: Array) -> Array:
        """Return the grid, with NaN at absent times."""
        if self._in_order:
            return values
        grid = np.full((self.n_steps * self.n_members, values.shape[1]), np.nan, values.dtype)
        grid[self.rows] = values
        return grid

    def collect(self, grid: Array) -> Array:
        """Undo `spread`."""
        return grid if self._in_order else grid[self.rows]


def distinct_steps(times: Times, axis: TimeAxis) -> Array:
    """Return the steps of times that must not repeat."""
    steps = axis.steps(times)
    check_span(times, steps)
    _, which, counts = np.unique(steps, return_inverse=True, return_counts=True)
    if counts.max() > 1:
        raise ValueError(
            f"These times occur more than once: {times.show(counts[which] > 1)}. Keep one row per "
            "time, or give ensemble members their own dimension in a DataArray."
        )
    return steps
