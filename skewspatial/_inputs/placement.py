"""Where the rows of a record lie on a regular axis of time."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._typing import Array
from .records import FieldRecord
from .timeaxis import TimeAxis, check_span
from .times import Times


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


@dataclass
class RowPlacement:
    """Maps a record's rows to a grid that has every step in order, member after member.

    `steps` holds the step of each of one member's rows, in the record's order.
    """

    steps: Array
    n_members: int

    @classmethod
    def of(cls, record: FieldRecord, axis: TimeAxis) -> Self:
        """Place `record`; rows without times run on from the first fitted step."""
        if record.times is None:
            return cls(np.arange(len(record.values)), n_members=1)
        return cls(distinct_steps(record.times, axis), record.n_members)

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

    def _grid_rows(self) -> Array:
        member_starts = self.n_steps * np.arange(self.n_members)
        return np.add.outer(member_starts, self.steps - self.steps.min()).ravel()

    def _is_grid_already(self) -> bool:
        return np.array_equal(self.steps, self.span)

    def to_grid(self, values: Array) -> Array:
        """Return the grid, with NaN at absent times; it is `values` itself where that serves."""
        if self._is_grid_already():
            return values
        grid = np.full((self.n_steps * self.n_members, values.shape[1]), np.nan, values.dtype)
        grid[self._grid_rows()] = values
        return grid

    def to_rows(self, grid: Array) -> Array:
        """Undo `to_grid`."""
        return grid if self._is_grid_already() else grid[self._grid_rows()]
