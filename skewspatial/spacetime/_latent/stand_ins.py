"""A panel's measurements on the warped scale, with a noisy stand-in for each limit.

A known error is normal on the scale of y. As in `_process.latent`, it reaches the warped scale
along the warp's tangent at the most probable true value.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..._inputs.measurements import Measurements
from ..._numerics.ep import Cavities, Sites
from ..._typing import Array
from ...warps import Identity, Warp
from .._data import PanelData
from .._panel import Panel
from .model import SmoothedCells

_LEAST_ERROR_VARIANCE = 1e-9  # over the unit; the effect of less is lost in rounding
_LEAST_CAVITY_SHARE = 1e-12  # of a cell's precision, lest rounding leave the other cells none


class MeasuredCells:
    """The `measurements` of a panel's cells, and the `design` of their trend.

    `limits` and `free` list the cells of each kind, and `inexact` the free ones with an error.
    """

    def __init__(self, panel: Panel, design: Array, measurements: Measurements) -> None:
        self.panel = panel
        self.design = design
        self.measurements = measurements
        self.limits = np.flatnonzero(measurements.sides)
        self.free = np.flatnonzero(measurements.is_free)
        self.inexact = np.flatnonzero(measurements.is_free & (measurements.errors > 0))
        self._levels, self._level = np.unique(measurements.values, return_inverse=True)

    def warped(self, warp: Warp, true_values: Array) -> tuple[Array, Array]:
        """Return the warped values and their log-slopes, given the `inexact` cells' true values."""
        z, log_slope = (at_levels[self._level] for at_levels in warp.forward(self._levels))
        inexact = self.inexact
        if inexact.size:
            at_truth, log_slope[inexact] = warp.forward(true_values)
            misses = self.measurements.values[inexact] - true_values
            z[inexact] = at_truth + np.exp(log_slope[inexact]) * misses
        return z, log_slope


@dataclass(frozen=True)
class StandIns:
    """The `cells` under a `warp`. The `sites` and the `unit_variance` are on its scale.

    `true_values` are where the tangents of the inexact cells touch the warp.
    """

    cells: MeasuredCells
    warp: Warp
    sites: Sites
    unit_variance: float
    true_values: Array

    @classmethod
    def start(cls, cells: MeasuredCells, warp: Warp) -> Self:
        """Put each stand-in a little beyond its limit."""
        measurements = cells.measurements
        true_values = measurements.values[cells.inexact]
        z, _ = cells.warped(warp, true_values)
        unit = PanelData(cells.panel, cells.design, z).unit_variance
        sites = Sites.start(measurements.sides[cells.limits], unit)
        return cls(cells, warp, sites, unit, true_values)

    @cached_property
    def _warped(self) -> tuple[Array, Array]:
        return self.cells.warped(self.warp, self.true_values)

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

    def log_likelihood(self, smoothed: SmoothedCells) -> float:
        """Return that of the measurements, on the scale of y."""
        of_limits = self.sites.log_normaliser(self.cavities(smoothed))
        return smoothed.log_likelihood + self.log_jacobian + of_limits

    def swept(self, smoothed: SmoothedCells, step: float) -> tuple[Self, float]:
        """Move the sites and the tangents a `step` of their way.

        Returns also how far they were off, as a root mean square in standard deviations.
        """
        cavities = self.cavities(smoothed)
        mismatches = self.sites.mismatch(cavities)
        moved = replace(self, sites=self.sites.moved_towards(cavities.matching_sites(), step))
        inexact = self.cells.inexact
        if inexact.size and not isinstance(self.warp, Identity):
            measurements = self.cells.measurements
            y = measurements.values
            targets = self.warp.inverse(self.data.values[inexact] + smoothed.shifts[inexact])
            changes = np.clip(targets, y.min(), y.max()) - self.true_values
            moved = replace(moved, true_values=self.true_values + step * changes)
            is_felt = self.error_variances[inexact] > 0
            mismatches = np.append(mismatches, (changes / measurements.errors[inexact])[is_felt])
        return moved, float(np.sqrt(np.sum(mismatches**2) / max(len(mismatches), 1)))
