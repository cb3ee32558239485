"""A long table as a grid of times by series."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._inputs.columns import Rows
from .._inputs.geometry import Geometry
from .._inputs.measurements import Measurements
from .._inputs.repeats import Repeats, find_repeats
from .._inputs.stations import Stations
from .._inputs.timeaxis import Moves, TimeAxis, check_span, longest_span
from .._inputs.timestep import Stamps
from .._inputs.wild import nearest_points
from .._numerics.points import distinct
from .._state import State, nest, section
from .._typing import Array

_FARTHEST_STEP = 20_000  # beyond the training times; the filter visits every step between
_BATCH_ENTRIES = 2**19  # rows × series, which bounds the memory of a prediction
_SMALLEST_BATCH = 64  # rows; fewer would spend their time in Python


@dataclass
class TablePlacement:
    """The step of every row of a table, and the station of each with a value; −1 for the others.

    `moves` counts the times that were put on their step.
    """

    axis: TimeAxis
    roster: Stations
    steps: Array
    station: Array
    moves: Moves

    @classmethod
    def of(cls, table: Rows, y: Array, geometry: Geometry, step: Any) -> Self:
        """Find the time axis and the stations; `step` is the estimator's."""
        times = table.all_times()
        if table.names is None:
            _, series = distinct(table.points)
        else:
            _, series = np.unique(table.names, return_inverse=True)
        axis = TimeAxis.fit(times, series, step)
        steps = axis.steps(times)
        station = np.full(len(table), -1)
        roster, station[~np.isnan(y)] = Stations.of(table, y, steps, geometry)
        return cls(axis, roster, steps, station, axis.moves(times))

    @classmethod
    def of_update(
        cls, panel: Panel, n_held: int, table: Rows, y: Array, geometry: Geometry
    ) -> Self:
        """Place the `n_held` rows of a panel, and then new ones; `moves` are of the latter."""
        times = table.all_times()
        new_steps = panel.steps(table)
        roster, new_station = panel.roster.joined_by(table, y, new_steps, geometry)
        # Rows without a value go to the last step, which may have had no others.
        steps = np.append(np.full(n_held, panel.n_steps - 1), new_steps)
        station = np.append(np.full(n_held, -1), new_station)
        steps[panel.rows], series = panel.cells
        station[panel.rows] = panel.station[series]

        first = min(int(new_steps.min()), 0)
        span = int(steps.max()) - first
        if span > longest_span(min(n_held, panel.n_steps) + len(np.unique(new_steps))):
            is_outside = (new_steps < 0) | (new_steps >= panel.n_steps)
            raise ValueError(
                f"With these times the rows would span {span:,} steps, nearly all of them empty: "
                f"{times.show(is_outside)}. Correct them."
            )
        axis = replace(panel.axis, origin=panel.axis.origin + first * panel.axis.step)
        return cls(axis, roster, steps - first, station, axis.moves(times))

    @property
    def cells(self) -> Array:
        """A number for each row's step and station."""
        return self.steps * len(self.roster.points) + self.station

    def narrowed_to(self, y: Array) -> Self:
        """Forget the rows that have lost their value, and any station that is left with none."""
        has_value = ~np.isnan(y)
        station = np.full(len(y), -1)
        kept, station[has_value] = np.unique(self.station[has_value], return_inverse=True)
        names = None if self.roster.names is None else self.roster.names[kept]
        return replace(self, roster=Stations(self.roster.points[kept], names), station=station)

    def neighbours(self, row: int) -> Array:
        """Return the rows of the nearest stations at a row's step, and its station's next to it."""
        points = self.roster.points
        offsets = self.steps - self.steps[row]
        others = np.flatnonzero((offsets == 0) & (self.station >= 0))
        others = others[others != row]
        nearest = others[nearest_points(points[self.station[others]], points[self.station[row]])]
        own = np.flatnonzero((self.station == self.station[row]) & (np.abs(offsets) == 1))
        return np.append(nearest, own)

    def repeats(self, table: Rows, y: Array) -> Repeats:
        """Find the rows that repeat another at their station and step."""
        observed = ~np.isnan(y)
        return find_repeats(table, y, cells=self.cells[observed], stations=self.station[observed])


@dataclass
class Panel:
    """Where the rows with a value lie. A station has one series for each of its replicates.

    The first series are the `roster`'s stations in order, and `station` gives that of every series.
    `missing` is steps × series. `cells` holds the step and the series of each row with a value,
    and `rows` its position in the table.
    """

    axis: TimeAxis
    roster: Stations
    station: Array
    missing: Array
    cells: tuple[Array, Array]
    rows: Array

    @classmethod
    def of(cls, placement: TablePlacement, table: Rows, measurements: Measurements) -> Self:
        """Lay out the rows; the result does not depend on their order."""
        y = measurements.values
        steps = placement.steps
        observed = np.flatnonzero(~np.isnan(y))
        stations = placement.roster.points
        station = placement.station[observed]

        keys = steps[observed] * len(stations) + station
        order = np.argsort(keys)
        sorted_keys = keys[order]
        replicate = np.arange(len(keys)) - np.searchsorted(sorted_keys, sorted_keys)
        if replicate.any():  # their values and covariates put replicates in order
            how = measurements.sides[observed], measurements.errors[observed]
            order = np.lexsort([*how, *table.design[:, observed], y[observed], keys])
        rows = observed[order]

        series_keys = replicate * len(stations) + station[order]
        distinct_keys, series = np.unique(series_keys, return_inverse=True)
        cells = steps[rows], series
        missing = np.ones((steps.max() + 1, len(distinct_keys)), bool)
        missing[cells] = False
        series_stations = distinct_keys % len(stations)
        return cls(placement.axis, placement.roster, series_stations, missing, cells, rows)

    def to_state(self) -> State:
        """Return the named values that `from_state` needs."""
        steps, series = self.cells
        return nest("time", self.axis.to_state()) | {
            "panel.stations": self.stations,
            "panel.names": self.roster.names,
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
        roster = Stations(state["panel.stations"], state["panel.names"])
        return cls(axis, roster, station, missing, cells, state["panel.rows"])

    @property
    def stations(self) -> Array:
        """The point of each station."""
        return self.roster.points

    @property
    def n_steps(self) -> int:
        """The number of steps from the first training time to the last."""
        return len(self.missing)

    @property
    def has_values(self) -> Array:
        """Whether any series has a value, at each step."""
        return np.logical_not(self.missing.all(axis=1))

    @cached_property
    def typical_gap(self) -> int:
        """The median number of steps from one of a station's values to its next.

        Above one, the data hardly tell a persistence from its negative, and say nothing near zero.
        """
        steps, series = self.cells
        return max(int(Stamps.of(steps, self.station[series]).typical_gap), 1)

    @property
    def batch_size(self) -> int:
        """How many new rows to predict at once."""
        return max(_SMALLEST_BATCH, _BATCH_ENTRIES // len(self.station))

    @property
    def points(self) -> Array:
        """The place of each series."""
        return self.stations[self.station]

    def without(self, is_dropped: Array) -> Self:
        """Return the panel with gaps in place of some of its cells."""
        steps, series = self.cells
        missing = self.missing.copy()
        missing[steps[is_dropped], series[is_dropped]] = True
        cells = steps[~is_dropped], series[~is_dropped]
        return replace(self, missing=missing, cells=cells, rows=self.rows[~is_dropped])

    def grid(self, values: Array) -> Array:
        """Turn a value for each cell into times × series, zero in gaps."""
        grid = np.zeros(self.missing.shape)
        grid[self.cells] = values
        return grid

    def spread(self, vectors: Array) -> Array:
        """Turn vectors over the rows with a value into times × vectors × series, zero in gaps."""
        steps, series = self.cells
        grid = np.zeros((self.n_steps, len(vectors), len(self.station)))
        grid[steps, :, series] = vectors.T
        return grid

    def steps(self, table: Rows) -> Array:
        """Return the step of each new row."""
        times = table.all_times()
        steps = self.axis.steps(times)
        is_far = np.abs(steps) > self.n_steps + _FARTHEST_STEP
        if is_far.any():
            check_span(times, steps)
            raise ValueError(
                f"These times lie over {_FARTHEST_STEP:,} steps from the training data: "
                f"{times.show(is_far)}. Correct them."
            )
        return steps

    def find(self, points: Array) -> Array:
        """Return the station at each point, or −1."""
        return self.roster.find(points)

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
            raise replicates_error(self.rows[[second - 1, second]])

    @property
    def appearance(self) -> Array:
        """The stations, in the order in which they first have a value in the table."""
        _, series = self.cells
        in_table_order = self.station[series[np.argsort(self.rows)]]
        _, first_row = np.unique(in_table_order, return_index=True)
        return np.argsort(first_row)


def replicates_error(rows: Array) -> ValueError:
    """Return the error for some replicates under a zero nugget; it names the first two."""
    return ValueError(
        f"Rows {sorted(rows.tolist())[:2]} are at the same place and time, which a zero nugget "
        "cannot explain. Use nugget=None, or average them."
    )
