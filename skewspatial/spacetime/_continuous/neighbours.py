"""Choosing a solver: which rows count as neighbours, and what is solved exactly beside them."""

from dataclasses import dataclass

import numpy as np

from ..._numerics.lags import CrossLags
from ..._process.products import SumOfProducts
from ..._process.solvers.effects import Lasting, StationBasis, VecchiaWithEffects
from ..._process.solvers.space_time import VecchiaInTime
from ..._typing import Array
from .components import COMPONENTS, LASTING, cycle_components
from .layout import Layout
from .sample import PlacedSample
from .spacing import Spacing

# The algebra of the stations' coefficients is cubic in their number. A search repeats it.
MOST_SEARCHED_COEFFICIENTS = 1200
MOST_COEFFICIENTS = 3000
# Neighbours at the same time say most, but only beside the same stations' rows at other times. So
# time counts for less than its correlation alone would suggest.
SLOWING = 3.0
_N_NEAREST = 12  # the correlations are matched at the distance of this neighbour
_N_PROBES = 500
_SPEED_FACTORS = np.geomspace(0.01, 100, 81)


def passing_products(covariance: SumOfProducts) -> list[str]:
    """Name the products that neither last nor repeat."""
    return [name for name in covariance.products if name in COMPONENTS and name not in LASTING]


def stretch_at(speed: float, layout: Layout, covariance: SumOfProducts) -> Array:
    """Return the stretch of the place and the time; any anisotropy is the short scale's."""
    stretch = np.diag([*np.ones(layout.n_place_axes), speed])
    if (short := covariance.kernels.get("kernel")) is not None:
        block = short.stretch()
        stretch[:-1, :-1] = block / np.abs(np.linalg.det(block)) ** (1 / len(block))
    return stretch


def matched_stretch(solver: VecchiaInTime, layout: Layout, covariance: SumOfProducts) -> Array:
    """Return the stretch at which a neighbour's distance costs as much in space as in time."""
    points = solver.points
    speed = solver.stretch[-1, -1]
    probes = points[:: len(points) // _N_PROBES + 1]
    offsets = points[solver.nearest(probes, _N_NEAREST)[:, -1]] - probes
    radius = np.median(np.linalg.norm(offsets[:, : layout.time.stop] @ solver.stretch, axis=1))
    passing = covariance.only(passing_products(covariance))
    axes = {one.axes for one in passing.kernels.values()}
    if radius == 0 or not {layout.place, layout.time} <= axes:
        return stretch_at(speed, layout, covariance)

    origin = np.zeros((1, points.shape[1]))
    elsewhere = origin.copy()
    elsewhere[0, : layout.time.stop] = radius * np.linalg.inv(stretch_at(1, layout, covariance))[0]
    elsewhere[0, layout.station.start] = 1
    speeds = SLOWING * speed * _SPEED_FACTORS
    later = np.zeros((len(speeds), points.shape[1]))
    later[:, layout.time.start] = radius / speeds
    mismatch = passing.between(CrossLags(later, origin)) - passing.between(
        CrossLags(elsewhere, origin)
    )
    return stretch_at(speeds[np.abs(mismatch).argmin()] / SLOWING, layout, covariance)


def closest_correlation(covariance: SumOfProducts, layout: Layout, spacing: Spacing) -> float:
    """Return the correlation of next-door rows, in space or in time, whichever is higher."""
    origin = layout.points(np.zeros((1, layout.station.stop)))
    others = np.zeros((2, layout.station.stop))
    others[0, 0] = 0.0 if spacing.space is None else spacing.space.spacing
    others[1, layout.time.start] = 0.0 if spacing.time is None else spacing.time.spacing
    others[:, layout.station.start] = [1, not spacing.has_stations]
    covariances = covariance.between(CrossLags(layout.points(others), origin)).ravel()
    is_there = [spacing.space is not None, spacing.time is not None]
    return float(covariances[is_there].max(initial=0) / sum(covariance.weights.values()))


@dataclass(frozen=True)
class Solvers:
    """Makes the approximate solvers of a `sample`."""

    sample: PlacedSample
    n_jobs: int | None

    def make(
        self, covariance: SumOfProducts, stretch: Array, n_neighbors: int, most_coefficients: int
    ) -> VecchiaInTime:
        """Return one that treats as much of what lasts exactly as it can afford."""
        points = self.sample.observations.points
        basis = self._basis(covariance, most_coefficients)
        if basis is None:
            return VecchiaInTime(points, n_neighbors, self.n_jobs, stretch)
        return VecchiaWithEffects(points, n_neighbors, self.n_jobs, stretch, basis)

    def _basis(self, covariance: SumOfProducts, most_coefficients: int) -> StationBasis | None:
        layout = self.sample.layout
        stations = layout.fixed_stations if self.sample.has_stations else None
        if stations is None:
            return None
        candidates = [Lasting(LASTING, columns=(None,))]
        for name, axes in layout.cycle_axes.items():
            candidates.append(Lasting(tuple(cycle_components(name)), tuple(range(*axes))))
        parts = []
        n_left = most_coefficients
        for names, columns in candidates:
            products = tuple(name for name in names if name in covariance.products)
            size = len(stations) * len(columns)
            if products and size <= n_left:
                parts.append(Lasting(products, columns))
                n_left -= size
        return StationBasis(stations, layout.station.start, tuple(parts)) if parts else None
