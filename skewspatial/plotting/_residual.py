"""The residuals' histogram beside their fitted density."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._typing import Array
from ._base import KrigingResiduals, SingleAxesDisplay

_MARGIN = 0.15  # as a share of the residuals' range; it shows the density's tails
_N_CURVE_POINTS = 300


@dataclass
class ResidualDisplay(SingleAxesDisplay):
    """A histogram of the residuals, after any warp, with the fitted marginal density.

    Parameters
    ----------
    residuals : ndarray of shape (n_values,)
        The values less the trend.
    grid : ndarray of shape (n_grid,)
        The residuals at which the density is drawn.
    density : ndarray of shape (n_grid,)
        The model's marginal density there.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes last drawn on.
    figure_ : matplotlib Figure
        Their figure.
    """

    residuals: Array
    grid: Array
    density: Array

    @classmethod
    def from_estimator(cls, estimator: Any, X: Any, y: Any, *, ax: Any = None) -> Self:
        """Take the linear trend from `y`, and draw what is left.

        Parameters
        ----------
        estimator : fitted estimator, pipeline or search
            A kriging model.
        X : array-like of shape (n_rows, n_features)
            With the columns of the training table.
        y : array-like of shape (n_rows,)
            The values; rows with NaN are passed over.
        ax : matplotlib Axes or None, default=None
            Where to draw; None makes a new figure.

        Returns
        -------
        ResidualDisplay
            The drawn display.
        """
        residuals = KrigingResiduals.of(estimator, X, y)
        values = residuals.values
        margin = _MARGIN * np.ptp(values)
        grid = np.linspace(values.min() - margin, values.max() + margin, _N_CURVE_POINTS)
        return cls(values, grid, residuals.model.marginal_density(grid)).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the histogram and the density.

        Parameters
        ----------
        ax : matplotlib Axes or None, default=None
            Where to draw; None makes a new figure.

        Returns
        -------
        ResidualDisplay
            This display.
        """
        ax = self._use_axes(ax)
        ax.hist(self.residuals, bins="sqrt", density=True, color="0.8", label="residuals")
        ax.plot(self.grid, self.density, label="fitted")
        ax.set(xlabel="value less trend", ylabel="density")
        ax.legend(frameon=False)
        return self
