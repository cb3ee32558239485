"""How far apart the rows lie in space and in time, and so which are each other's neighbours."""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from ..._inputs.wild import Neighbours, nearest_points
from ..._numerics.points import Extent, distinct
from ..._typing import Array
from .layout import Layout

_FEWEST_VISITS = 1.5  # on average; with fewer, a station's offset is hardly more than noise
_TRIMMED_SHARE = 0.001  # of the times at each end, where a typing error would be
_APART = 10.0  # a speed that is so much higher finds the same time, and so much lower the place


@dataclass(frozen=True)
class Spacing:
    """The extent of some points in `space` and in `time`; None where they have none."""

    space: Extent | None
    time: Extent | None
    has_stations: bool

    @classmethod
    def of(cls, points: Array, layout: Layout) -> Self:
        """Measure points, or positions."""
        places, _ = distinct(points[:, layout.place.columns])
        times = layout.times_of(points)
        visits, _ = distinct(np.column_stack([layout.stations_of(points), times]))
        gaps = np.diff(visits[:, 1])[np.diff(visits[:, 0]) == 0]
        has_stations = len(visits) >= _FEWEST_VISITS * (len(visits) - len(gaps))

        space = Extent.of(places) if len(places) > 1 else None
        if np.ptp(times) == 0:
            return cls(space, None, has_stations=False)
        ends = np.quantile(times, [_TRIMMED_SHARE, 1 - _TRIMMED_SHARE], method="nearest")
        span = float(np.ptp(ends) or np.ptp(times))
        if has_stations or space is None:
            gap = np.median(gaps if gaps.size else np.diff(np.unique(times)))
            return cls(space, Extent(float(gap), span), has_stations and space is not None)
        # Scattered rows: their spacing is that in a box whose sides are all alike.
        speed = space.diameter / span
        spacing = Extent.of(
            np.column_stack([points[:, layout.place.columns], speed * times])
        ).spacing
        gap = max(spacing / speed, float(np.median(np.diff(np.unique(times)))))  # as in surveys
        return cls(Extent(spacing, space.diameter), Extent(gap, span), has_stations=False)

    @property
    def speed(self) -> float:
        """The speed at which a row's neighbours in time are as near as those in space."""
        if self.space is None or self.time is None:
            return 1.0
        return self.space.spacing / self.time.spacing


def neighbouring_rows(positions: Array, layout: Layout, has_value: Array) -> Neighbours:
    """Return what finds the rows with a value next to one: at about its time, and at its place."""

    @cache
    def speed() -> float:
        return Spacing.of(positions[has_value], layout).speed

    def neighbours(row: int) -> Array:
        others = np.flatnonzero(has_value & (np.arange(len(positions)) != row))
        found = []
        for factor in (_APART, 1 / _APART):
            scaled = positions[:, : layout.time.stop].copy()
            scaled[:, layout.time.start] *= factor * speed()
            found.append(others[nearest_points(scaled[others], scaled[row])])
        return np.concatenate(found)

    return neighbours
