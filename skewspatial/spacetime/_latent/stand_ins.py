"""A panel's measurements on the warped scale, with a noisy stand-in for each limit."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..._inputs.measurements import Measurements
from ..._numerics.ep import Cavities, Sites
from ..._typing import Array
from ...warps import Warp
from .._data import PanelData
from .._panel import Panel
from .model import SmoothedCells

_LEAST_ERROR_VARIANCE = 1e-9  # over the unit; the effect of less is lost in rounding
_LEAST_CAVITY_SHARE = 1e-12  # of a cell's precision, lest rounding leave the other cells none


class MeasuredCells:
    """The `measurements` of a panel's cells, and the `design` of their trend."""

    def __init__(self, panel: Panel, design: Array, measurements: Measurements) -> None:
        self.panel = panel
        self.design = design
        self.measurements = measurements
        self.limits = np.flatnonzero(measurements.sides)
        self.free = np.flatnonzero(measurements.is_free)
        self._levels, self._level = np.unique(measurements.values, return_inverse=True)

    def warped(self, warp: Warp) -> tuple[Array, Array]:
        """Return the warped values and the logarithms of the slopes; ties are warped once."""
        z, log_slope = warp.forward(self._levels)
        return z[self._level], log_slope[self._level]


@dataclass(frozen=True)
class StandIns:
    """The `cells` under a `warp`. The `sites` and the `unit_variance` are on its scale."""

    cells: MeasuredCells
    warp: Warp
    sites: Sites
    unit_variance: float

    @classmethod
    def start(cls, cells: MeasuredCells, warp: Warp) -> Self:
        """Put each stand-in a little beyond its limit."""
        unit = PanelData(cells.panel, cells.design, cells.warped(warp)[0]).unit_variance
        return cls(cells, warp, Sites.start(cells.measurements.sides[cells.limits], unit), unit)

    @cached_property
    def _warped(self) -> tuple[Array, Array]:
        return self.cells.warped(self.warp)

    @property
    def log_jacobian(self) -> float:
        """The warp's term in the log-likelihood. A limit has a probability, and so needs none."""
        _, log_slope = self._warped
        return float(log_slope[self.cells.free].sum())

    @cached_property
    def error_variances(self) -> Array:
        """The known errors' variances, through the warp's slope."""
        _, log_slope = self._warped
        variances = np.square(self.cells.measurements.errors * np.exp(log_slope))
        return np.where(variances > _LEAST_ERROR_VARIANCE * self.unit_variance, variances, 0.0)

    @cached_property
    def data(self) -> PanelData:
        """The Gaussian data that stand for the measurements."""
        cells = self.cells
        values = self._warped[0].copy()
        values[cells.limits] += self.sites.offsets
        noise = self.error_variances.copy()
        noise[cells.limits] += self.sites.variances
        return PanelData(cells.panel, cells.design, values, noise, self.unit_variance)

    def rewarped(self, warp: Warp, scale: float) -> Self:
        """Go over to another warp, whose values spread `scale` times as widely."""
        sites = Sites(scale * self.sites.offsets, scale**2 * self.sites.variances)
        return replace(self, warp=warp, sites=sites, unit_variance=scale**2 * self.unit_variance)

    def left_out(self, smoothed: SmoothedCells, noisy: Array) -> tuple[Array, Array]:
        """Predict some `noisy` cells from all others; the means are less the stand-ins."""
        assert self.data.noise is not None
        variances = smoothed.variances[noisy]
        shares = np.maximum(1 - variances / self.data.noise[noisy], _LEAST_CAVITY_SHARE)
        return smoothed.shifts[noisy] / shares, variances / shares

    def cavities(self, smoothed: SmoothedCells) -> Cavities:
        """Return the law of what was compared with each limit, given the other cells."""
        limits = self.cells.limits
        means, variances = self.left_out(smoothed, limits)
        return Cavities(
            means + self.sites.offsets,
            variances + self.error_variances[limits],
            self.cells.measurements.sides[limits],
        )
