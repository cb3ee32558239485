"""A long table as a grid of times by series."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from .._inputs.columns import Rows
from .._inputs.timeaxis import TimeAxis, check_span
from .._inputs.times import Times, read_times
from .._numerics.points import distinct
from .._state import State, nest, section
from .._typing import Array

_FARTHEST_STEP = 20_000  # beyond the training times; the filter visits every step between
_SAME_PLACE = 1e-7  # of the network's radius, which allows coordinates in single precision
_BATCH_ENTRIES = 2**19  # rows × series, which bounds the memory of a prediction
_SMALLEST_BATCH = 64  # rows; fewer would spend their time in Python


def _times(table: Rows) -> Times:
    """Return the rows' times; a table without any is of one time."""
    return table.times or read_times(np.zeros(len(table), int))


@dataclass
class Panel:
    """Where the rows with a value lie. A station has one series for each of its replicates.

    The first series are the `stations` in order, and `station` gives that of every series.
    `missing` is steps × series. `cells` holds the step and the series of each row with a value,
    and `rows` its position in the table.
    """

    axis: TimeAxis
    stations: Array
    station: Array
    missing: Array
    cells: tuple[Array, Array]
    rows: Array

    @classmethod
    def of(cls, table: Rows, y: Array) -> Self:
        """Lay out the rows; the result does not depend on their order."""
        times = _times(table)
        axis = TimeAxis.fit(times)
        steps = axis.steps(times)
        observed = np.flatnonzero(~np.isnan(y))
        stations, station = distinct(table.points[observed])

        keys = steps[observed] * len(stations) + station
        order = np.argsort(keys)
        sorted_keys = keys[order]
        replicate = np.arange(len(keys)) - np.searchsorted(sorted_keys, sorted_keys)
        if replicate.any():  # their values and covariates put replicates in order
            order = np.lexsort([*table.design[:, observed], y[observed], keys])
        rows = observed[order]

        series_keys = replicate * len(stations) + station[order]
        distinct_keys, series = np.unique(series_keys, return_inverse=True)
        cells = steps[rows], series
        missing = np.ones((steps.max() + 1, len(distinct_keys)), bool)
        missing[cells] = False
        return cls(axis, stations, distinct_keys % len(stations), missing, cells, rows)

    def to_state(self) -> State:
        """Return the named values that `from_state` needs."""
        steps, series = self.cells
        return nest("time", self.axis.to_state()) | {
            "panel.stations": self.stations,
            "panel.series_stations": self.station,
            "panel.n_steps": self.n_steps,
            "panel.rows": self.rows,
            "panel.steps": steps,
            "panel.series": series,
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        """Undo `to_state`."""
        axis = TimeAxis.from_state(section(state, "time"))
        station = state["panel.series_stations"]
        cells = state["panel.steps"], state["panel.series"]
        missing = np.ones((state["panel.n_steps"], len(station)), bool)
        missing[cells] = False
        return cls(axis, state["panel.stations"], station, missing, cells, state["panel.rows"])

    @property
    def n_steps(self) -> int:
        """The number of steps from the first training time to the last."""
        return len(self.missing)

    @property
    def has_values(self) -> Array:
        """Whether any series has a value, at each step."""
        return np.logical_not(self.missing.all(axis=1))

    @property
    def batch_size(self) -> int:
        """How many new rows to predict at once."""
        return max(_SMALLEST_BATCH, _BATCH_ENTRIES // len(self.station))

    @property
    def points(self) -> Array:
        """The place of each series."""
        return self.stations[self.station]

    def spread(self, vectors: Array) -> Array:
        """Turn vectors over the rows with a value into times × vectors × series, zero in gaps."""
        steps, series = self.cells
        grid = np.zeros((self.n_steps, len(vectors), len(self.station)))
        grid[steps, :, series] = vectors.T
        return grid

    def steps(self, table: Rows) -> Array:
        """Return the step of each new row."""
        times = _times(table)
        steps = self.axis.steps(times)
        if np.abs(steps).max() > self.n_steps + _FARTHEST_STEP:
            check_span(times, steps)
            raise ValueError(
                f"These times lie over {_FARTHEST_STEP:,} steps from the training data: "
                f"{times.show(np.abs(steps) > _FARTHEST_STEP)}. Correct them."
            )
        return steps

    def find(self, points: Array) -> Array:
        """Return the station at each point, or −1."""
        distance, nearest = KDTree(self.stations).query(points)
        return np.where(distance <= _SAME_PLACE * np.abs(self.stations).max(), nearest, -1)

    def places(self, points: Array) -> tuple[Array, Array]:
        """Return the stations and then any other places among `points`, and each point's place."""
        place = self.find(points)
        is_new = place < 0
        new_places, new_place = distinct(points[is_new])
        place[is_new] = len(self.stations) + new_place
        return np.vstack([self.stations, new_places]), place

    def refuse_replicates(self) -> None:
        """Raise if two rows share a place and a time."""
        _, series = self.cells
        replicates = np.flatnonzero(series >= len(self.stations))
        if replicates.size:
            second = replicates[0]
            pair = sorted(self.rows[[second - 1, second]].tolist())
            raise ValueError(
                f"Rows {pair} are at the same place and time, which a zero nugget cannot explain. "
                "Use nugget=None, or average them."
            )

    @property
    def appearance(self) -> Array:
        """The stations, in the order in which they first have a value in the table."""
        _, series = self.cells
        in_table_order = self.station[series[np.argsort(self.rows)]]
        _, first_row = np.unique(in_table_order, return_index=True)
        return np.argsort(first_row)
