"""The values in a panel's cells, with their least-squares trend."""

import numpy as np

from .._process.observations import detrended, is_rounding, least_squares_weights
from .._typing import Array
from ._panel import Panel

VARIANCE_FLOOR = 1e-100  # for values that are all zero
# Where the trend leaves only rounding, this share of the mean square is the unit of variance.
_UNIT_WITHOUT_VARIATION = 1e-24


def residual_variance(residuals: Array, values: Array) -> tuple[float, bool]:
    """Return a positive unit of variance, and whether the trend fits the values exactly."""
    if is_rounding(residuals, values):
        return _UNIT_WITHOUT_VARIATION * (float(np.mean(values**2)) or VARIANCE_FLOOR), True
    return float(residuals.var()), False


class PanelData:
    """One (warped) value for each cell, and the `design` with one row per regressor.

    Models work on the least-squares residuals, or a large mean would swamp their inner products.
    Their starts and bounds are set against the `unit_variance`, by default that of those residuals.
    `noise` is the variance that each cell has beyond the nugget, or None if none has any.
    """

    def __init__(
        self,
        panel: Panel,
        design: Array,
        values: Array,
        noise: Array | None = None,
        unit_variance: float | None = None,
    ) -> None:
        self.panel = panel
        # One layout, so that fitted and loaded models round alike.
        self.design = np.ascontiguousarray(design)
        self.values = values
        self.noise = noise
        self.least_squares_weights = least_squares_weights(self.design, values)
        self.unit_variance, self.is_all_trend = residual_variance(self.residuals(), values)
        if unit_variance is not None:
            self.unit_variance = unit_variance

    def __len__(self) -> int:
        return len(self.values)

    def residuals(self) -> Array:
        """Return each cell's value less the least-squares trend."""
        return detrended(self.design, self.values)

    def noise_grid(self) -> Array | None:
        """Return any `noise` as times × series."""
        return None if self.noise is None else self.panel.grid(self.noise)

    def residual_grid(self) -> Array:
        """Return the residuals as times × series, with NaN in the gaps."""
        grid = np.full(self.panel.missing.shape, np.nan)
        grid[self.panel.cells] = self.residuals()
        return grid
