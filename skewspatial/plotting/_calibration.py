"""The calibration of predictive distributions."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .. import metrics
from .._typing import Array
from ._base import SingleAxesDisplay

_KOLMOGOROV_95 = 1.358  # the 95% point of √n times the Kolmogorov-Smirnov distance


def _draw_reference(ax: Any, n_values: int) -> None:
    """Draw the diagonal of a calibrated model, and the band around it."""
    ends = np.array([0.0, 1.0])
    half_width = _KOLMOGOROV_95 / np.sqrt(n_values)
    ax.fill_between(ends, ends - half_width, ends + half_width, color="0.92")
    ax.plot(ends, ends, color="black", lw=0.8)


@dataclass
class CalibrationDisplay(SingleAxesDisplay):
    """How often values fall below each predicted quantile, from their PIT values.

    Parameters
    ----------
    pit : ndarray of shape (n_rows,)
        From :func:`~skewspatial.metrics.pit`; NaN is passed over.
    name : str or None, default=None
        The curve's name in the legend; None draws no legend.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes last drawn on.
    figure_ : matplotlib Figure
        Their figure.
    """

    pit: Array
    name: str | None = None

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any, y: Any, *, name: str | None = None, ax: Any = None
    ) -> Self:
        """Check the predictions of held-out rows.

        Parameters
        ----------
        estimator : fitted estimator, pipeline or search
            A kriging or network model.
        X : array-like of shape (n_rows, n_features)
            With the columns of the training table.
        y : array-like of shape (n_rows,)
            The values; rows with NaN are passed over.
        name : str or None, default=None
            The curve's name in the legend.
        ax : matplotlib Axes or None, default=None
            Where to draw; None makes a new figure.

        Returns
        -------
        CalibrationDisplay
            The drawn display.
        """
        distribution = metrics.predict_distribution(estimator, X)
        return cls(metrics.pit(y, distribution), name).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the curve, with the band that holds 95% of calibrated, independent samples.

        Several curves can share their axes; the band is then that of the first.

        Parameters
        ----------
        ax : matplotlib Axes or None, default=None
            Where to draw; None makes a new figure.

        Returns
        -------
        CalibrationDisplay
            This display.
        """
        ax = self._use_axes(ax)
        probabilities = np.sort(self.pit[~np.isnan(self.pit)])
        n_values = len(probabilities)
        if not ax.lines:
            _draw_reference(ax, n_values)
        frequencies = np.arange(1, n_values + 1) / n_values
        ax.step(probabilities, frequencies, where="post", label=self.name)
        ax.set(xlabel="predicted probability", xlim=(0, 1))
        ax.set(ylabel="observed frequency", ylim=(0, 1))
        if self.name:
            ax.legend(frameon=False)
        return self
