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


def _times(table: Rows) -> Times:
    return table.times or read_times(np.zeros(len(table), int))


@dataclass
class Panel:
    """Where the rows with a value lie. A station has one series for each of its replicates.

    `cells` holds each such row's step and series, and `rows` its position in the table.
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
        times, seen = _times(table), np.flatnonzero(~np.isnan(y))
        axis = TimeAxis.fit(times)
        steps = axis.steps(times)
        stations, place = distinct(table.points[seen])
        order = np.lexsort([y[seen], place, steps[seen]])
        rows, place = seen[order], place[order]
        keys = steps[rows] * len(stations) + place
        replicate = np.arange(len(keys)) - np.searchsorted(keys, keys)
        series, which = np.unique(replicate * len(stations) + place, return_inverse=True)
        missing = np.ones((steps.max() + 1, len(series)), bool)
        missing[steps[rows], which] = False
        return cls(axis, stations, series % len(stations), missing, (steps[rows], which), rows)

    def to_state(self) -> State:
        """Return the named values that `from_state` needs."""
        steps, series = self.cells
        return nest("time", self.axis.to_state()) | {
            "panel.stations": self.stations,
            "panel.series_stations": self.station,
            "panel.n_steps": len(self.missing),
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
    def points(self) -> Array:
        """The place of each series."""
        return self.stations[self.station]

    def spread(self, vectors: Array) -> Array:
        """Turn vectors over the rows with a value into times × vectors × series, zero in gaps."""
        grid = np.zeros((len(self.missing), len(vectors), len(self.station)))
        grid[self.cells[0], :, self.cells[1]] = vectors.T
        return grid

    def steps(self, table: Rows) -> Array:
        """Return the step of each new row."""
        times = _times(table)
        steps = self.axis.steps(times)
        if np.abs(steps).max() > len(self.missing) + 20_000:
            check_span(times, steps)
            raise ValueError(
                f"These times lie over 20,000 steps from the training data: "
                f"{times.show(np.abs(steps) > 20_000)}. Correct them."
            )
        return steps

    def find(self, points: Array) -> Array:
        """Return the station at each point, or −1."""
        distance, nearest = KDTree(self.stations).query(points)
        return np.where(distance <= 1e-7 * np.abs(self.stations).max(), nearest, -1)

    def places(self, points: Array) -> tuple[Array, Array]:
        """Return the stations and then any other places among `points`, and each point's place."""
        where = self.find(points)
        fresh = where < 0
        others, place = distinct(points[fresh])
        where[fresh] = len(self.stations) + place
        return np.vstack([self.stations, others]), where

    def refuse_replicates(self) -> None:
        """Raise if two rows share a place and a time."""
        extra = np.flatnonzero(self.cells[1] >= len(self.stations))
        if extra.size:
            pair = sorted(self.rows[extra[0] - 1 : extra[0] + 1].tolist())
            raise ValueError(
                f"Rows {pair} are at the same place and time, which a zero nugget cannot explain. "
                "Use nugget=None, or average them."
            )

    @property
    def appearance(self) -> Array:
        """The stations, in the order in which they first have a value in the table."""
        listed = self.station[self.cells[1][np.argsort(self.rows)]]
        return np.argsort(np.unique(listed, return_index=True)[1])
