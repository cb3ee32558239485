"""The training rows: where each lies, and the values of those that count."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ..._inputs.columns import Rows
from ..._inputs.measurements import Measurements
from ..._process.observations import Observations, detrended
from ..._process.products import SumOfProducts
from ..._state import State, nest, section
from ..._typing import Array
from .._data import residual_variance
from .._panel import replicates_error
from .layout import Layout


@dataclass(frozen=True)
class PlacedSample:
    """The `positions` of all training rows, and the `observations` of those `rows` that count.

    `has_stations` tells whether the stations of the fit recur.
    """

    layout: Layout
    positions: Array
    has_stations: bool
    rows: Array
    observations: Observations

    @classmethod
    def of(
        cls,
        layout: Layout,
        positions: Array,
        has_stations: bool,
        table: Rows,
        measurements: Measurements,
    ) -> Self:
        """Put the rows with a value in an order that is free of the table's."""
        observed = np.flatnonzero(~np.isnan(measurements.values))
        measured = measurements[observed]
        design = table.design[:, observed]
        times = layout.times_of(positions[observed])
        places = positions[observed, layout.place.columns]
        keys = [measured.sides, measured.errors, *design[1:], measured.values, *places.T, times]
        order = np.lexsort(keys)
        how = () if measured.are_plain else (measured.sides[order], measured.errors[order])
        points = layout.points(positions[observed[order]])
        design = np.ascontiguousarray(design[:, order])
        observations = Observations(points, design, measured.values[order], *how)
        return cls(layout, positions, has_stations, observed[order], observations)

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def _spread(self) -> tuple[float, bool]:
        values = self.observations.values
        return residual_variance(detrended(self.observations.design, values), values)

    @property
    def unit_variance(self) -> float:
        """The variance about the trend; a tiny one if there is none."""
        return self._spread[0]

    @property
    def varies(self) -> bool:
        """Whether the trend leaves more than rounding."""
        return not self._spread[1]

    def refuse_replicates(self) -> None:
        """Raise if two exact values share a station and a time."""
        errors = self.observations.errors
        is_exact = np.ones(len(self), bool) if errors is None else errors == 0
        cells = self.layout.cells_of(self.observations.points[is_exact])
        counts = np.bincount(cells)
        if counts.max(initial=0) > 1:
            raise replicates_error(self.rows[is_exact][cells == counts.argmax()])

    def refuse_unknown_scales(self, points: Array, covariance: SumOfProducts) -> None:
        """Raise if the sample has one place or one time, and `points` have another."""
        known = {kernel.axes for kernel in covariance.kernels.values()}
        for name, axes in (("place", self.layout.place), ("time", self.layout.time)):
            own = self.observations.points[:, axes.columns]
            if axes in known or np.any(own != own[0]):
                continue
            if np.any(points[:, axes.columns] != own[0]):
                raise ValueError(
                    f"The model was fitted at one {name}, so it cannot tell how the values differ "
                    f"at another. Fit it to rows from several {name}s."
                )

    def to_state(self) -> State:
        """Return the named values that `from_state` needs."""
        observations = self.observations
        return nest("layout", self.layout.to_state()) | {
            "positions": self.positions,
            "has_stations": self.has_stations,
            "sample.rows": self.rows,
            "sample.design": observations.design,
            "sample.values": observations.values,
            "sample.sides": observations.sides,
            "sample.errors": observations.errors,
        }

    @classmethod
    def from_state(cls, state: State, n_place_axes: int) -> Self:
        """Undo `to_state`."""
        layout = Layout.from_state(section(state, "layout"), n_place_axes)
        positions = state["positions"]
        sample = section(state, "sample")
        rows = sample.pop("rows")
        observations = Observations(layout.points(positions[rows]), **sample)
        return cls(layout, positions, state["has_stations"], rows, observations)
