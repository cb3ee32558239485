"""Rows as points: a place, a time, a station's number, and the harmonics of each cycle."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._inputs.clock import Clock
from ..._inputs.columns import Rows
from ..._inputs.geometry import Geometry
from ..._inputs.stations import Platforms, Stations, are_moving
from ..._numerics.points import distinct
from ..._process.products import Axes
from ..._state import State, nest, section
from ..._typing import Array
from .cycles import Cycle


def _ranks(times: Array) -> Array:
    return np.unique(times, return_inverse=True)[1]


def _positions(roster: Stations | Platforms, rows: Rows, times: Array, station: Array) -> Array:
    places = rows.points if isinstance(roster, Platforms) else roster.points[station]
    return np.column_stack([places, times, station])


@dataclass(frozen=True)
class Layout:
    """The columns of a point. A *position* is its first ones: the place, the time and the station.

    Without stations in the data, every place is a station of its own.
    """

    clock: Clock
    roster: Stations | Platforms
    n_place_axes: int
    cycles: tuple[Cycle, ...] = ()

    @classmethod
    def fit(cls, rows: Rows, y: Array, geometry: Geometry) -> tuple[Self, Array]:
        """Return the layout without cycles, and the position of each row with a value."""
        clock = Clock.fit(rows.all_times())
        times = clock.positions(rows.all_times())
        station = np.full(len(y), -1)
        roster: Stations | Platforms
        if are_moving(rows, y):
            roster, station = Platforms.none().joined_by(rows, y)
        else:
            roster, station[~np.isnan(y)] = Stations.of(rows, y, _ranks(times), geometry)
        return cls(clock, roster, rows.points.shape[1]), _positions(roster, rows, times, station)

    def joined_by(self, rows: Rows, y: Array, geometry: Geometry) -> tuple[Self, Array]:
        """Return the layout with any new stations, and the position of each row with a value."""
        times = self.clock.positions(rows.all_times())
        roster: Stations | Platforms
        if isinstance(self.roster, Platforms):
            roster, station = self.roster.joined_by(rows, y)
        else:
            roster, station = self.roster.joined_by(rows, y, _ranks(times), geometry)
        return replace(self, roster=roster), _positions(roster, rows, times, station)

    def locate(self, rows: Rows, geometry: Geometry) -> Array:
        """Return the points of rows to predict; other stations get numbers after the known ones."""
        names = np.full(len(rows), "") if rows.names is None else rows.names
        if isinstance(self.roster, Platforms):
            places = rows.points
            station = self.roster.find(names)
            identity = places * (names == "")[:, None]
        else:
            places = identity = self.roster.locate(rows, geometry)
            station = self.roster.find(places)
        is_new = station < 0
        _, new_station = distinct(np.column_stack([identity[is_new], _ranks(names[is_new])]))
        station[is_new] = len(self.roster) + new_station
        times = self.clock.positions(rows.all_times())
        return self.points(np.column_stack([places, times, station]))

    def points(self, positions: Array) -> Array:
        """Add the cycles' columns."""
        times = positions[:, self.time.start]
        return np.hstack([positions, *(cycle.features(times) for cycle in self.cycles)])

    def at_time_zero(self, points: Array) -> Array:
        """Return the same stations, all at one time."""
        positions = points[:, : self.station.stop].copy()
        positions[:, self.time.start] = 0.0
        return self.points(positions)

    @property
    def fixed_stations(self) -> Array | None:
        """A point for each station, at time zero; None if the stations move."""
        if isinstance(self.roster, Platforms):
            return None
        numbers = np.arange(len(self.roster))
        return self.points(np.column_stack([self.roster.points, 0 * numbers, numbers]))

    @property
    def place(self) -> Axes:
        """The columns of the place."""
        return Axes(0, self.n_place_axes)

    @property
    def time(self) -> Axes:
        """The column of the time."""
        return Axes(self.place.stop, self.place.stop + 1)

    @property
    def station(self) -> Axes:
        """The column of the station's number."""
        return Axes(self.time.stop, self.time.stop + 1)

    @property
    def cycle_axes(self) -> dict[str, Axes]:
        """The columns of each cycle."""
        axes = {}
        start = self.station.stop
        for cycle in self.cycles:
            axes[cycle.name] = Axes(start, start + 2 * cycle.n_harmonics)
            start = axes[cycle.name].stop
        return axes

    def times_of(self, points: Array) -> Array:
        """Return the time of points or positions."""
        return points[:, self.time.start]

    def stations_of(self, points: Array) -> Array:
        """Return their stations' numbers."""
        return points[:, self.station.start].astype(np.intp)

    def cells_of(self, points: Array) -> Array:
        """Give the same number to those with the same station and time."""
        return distinct(points[:, self.time.start : self.station.stop])[1]

    def to_state(self) -> State:
        """Return the named values that `from_state` needs."""
        return nest("clock", self.clock.to_state()) | {
            "places": None if isinstance(self.roster, Platforms) else self.roster.points,
            "names": self.roster.names,
            "cycles": [tuple(cycle) for cycle in self.cycles],
        }

    @classmethod
    def from_state(cls, state: State, n_place_axes: int) -> Self:
        """Undo `to_state`."""
        places = state["places"]
        roster = Platforms(state["names"]) if places is None else Stations(places, state["names"])
        cycles = tuple(Cycle(*cycle) for cycle in state["cycles"])
        return cls(Clock.from_state(section(state, "clock")), roster, n_place_axes, cycles)
