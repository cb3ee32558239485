"""Where the rows of a record lie on a regular axis of time."""

from dataclasses import dataclass
from typing import NoReturn, Self

import numpy as np

from .._runtime.messages import warn
from .._typing import Array
from .records import FieldRecord
from .timeaxis import TimeAxis, check_span
from .times import Times

# If more of the times have rows that disagree, these are several series and not a few slips.
_MOST_CONFLICTS = 0.1
_SAME_VALUE = 1e-6  # relative; one feed may be in single precision


def _repeated(steps: Array) -> Array:
    """Mark every row whose step another row has too."""
    _, which, counts = np.unique(steps, return_inverse=True, return_counts=True)
    return counts[which] > 1


def _refuse_repeats(times: Times, is_repeated: Array) -> NoReturn:
    raise ValueError(
        f"These times occur more than once: {times.show(is_repeated)}. Keep one row per "
        "time, or give ensemble members their own dimension in a DataArray."
    )


def distinct_steps(times: Times, axis: TimeAxis) -> Array:
    """Return the steps of times that must not repeat."""
    steps = axis.steps(times)
    check_span(times, steps)
    is_repeated = _repeated(steps)
    if is_repeated.any():
        _refuse_repeats(times, is_repeated)
    return steps


def _check_repeats(record: FieldRecord, times: Times, steps: Array) -> None:
    """Warn of the times that several rows share, or refuse them if many of those disagree."""
    rows = np.flatnonzero(_repeated(steps))
    if not rows.size:
        return
    rows = rows[np.argsort(steps[rows], kind="stable")]
    _, starts = np.unique(steps[rows], return_index=True)
    values = record.values.reshape(record.n_members, len(steps), -1)[:, rows]
    lowest = np.fmin.reduceat(values, starts, axis=1)
    highest = np.fmax.reduceat(values, starts, axis=1)
    agrees = np.isclose(lowest, highest, rtol=_SAME_VALUE, atol=0, equal_nan=True)
    conflicts = rows[starts[~agrees.all(axis=(0, 2))]]
    if len(conflicts) > _MOST_CONFLICTS * len(np.unique(steps)):
        _refuse_repeats(times, conflicts)
    message = (
        f"{len(rows) - len(starts)} rows of X repeat the time of another: {times.show(rows)}. "
        "Each time is counted once."
    )
    if conflicts.size:
        message += f" Where the rows differ, their mean is used: {times.show(conflicts)}."
    warn(message)


def _group_means(values: Array, groups: Array) -> Array:
    """Average the rows of each group, passing over their gaps."""
    sums = np.zeros((groups.max() + 1, values.shape[1]))
    counts = np.zeros_like(sums)
    np.add.at(sums, groups, np.nan_to_num(values))
    np.add.at(counts, groups, ~np.isnan(values))
    return sums / np.where(counts > 0, counts, np.nan)


@dataclass
class RowPlacement:
    """Maps a record's rows to a grid that has every step in order, member after member.

    `steps` holds the step of each of one member's rows, in the record's order. Rows that
    share a step are merged.
    """

    steps: Array
    n_members: int

    @classmethod
    def of(cls, record: FieldRecord, axis: TimeAxis) -> Self:
        """Place `record`; rows without times run on from the first fitted step."""
        if record.times is None:
            return cls(np.arange(len(record.values)), n_members=1)
        steps = axis.steps(record.times)
        check_span(record.times, steps)
        _check_repeats(record, record.times, steps)
        return cls(steps, record.n_members)

    @property
    def n_rows(self) -> int:
        """The number of rows of the record."""
        return len(self.steps) * self.n_members

    @property
    def n_steps(self) -> int:
        """The number of rows that each member has in the grid."""
        return int(np.ptp(self.steps)) + 1

    @property
    def span(self) -> Array:
        """Every step from the record's first to its last."""
        return np.arange(self.steps.min(), self.steps.max() + 1)

    @property
    def grid_steps(self) -> Array:
        """The step of each row of the grid."""
        return np.tile(self.span, self.n_members)

    @property
    def is_first(self) -> Array:
        """Mark each of the record's rows that does not repeat the step of an earlier one."""
        marks = np.zeros(len(self.steps), bool)
        _, first_rows = np.unique(self.steps, return_index=True)
        marks[first_rows] = True
        return np.tile(marks, self.n_members)

    def _grid_rows(self) -> Array:
        member_starts = self.n_steps * np.arange(self.n_members)
        return np.add.outer(member_starts, self.steps - self.steps.min()).ravel()

    @property
    def is_grid(self) -> bool:
        """Whether the record has every step once, and in order."""
        return np.array_equal(self.steps, self.span)

    def to_grid(self, values: Array) -> Array:
        """Return the grid, with NaN at absent times; it is `values` itself where that serves."""
        if self.is_grid:
            return values
        grid = np.full((self.n_steps * self.n_members, values.shape[1]), np.nan, values.dtype)
        grid_rows = self._grid_rows()
        grid[grid_rows] = values
        is_repeated = _repeated(grid_rows)
        if is_repeated.any():
            shared_rows, groups = np.unique(grid_rows[is_repeated], return_inverse=True)
            grid[shared_rows] = _group_means(values[is_repeated], groups)
        return grid

    def to_rows(self, grid: Array) -> Array:
        """Undo `to_grid`."""
        return grid if self.is_grid else grid[self._grid_rows()]
