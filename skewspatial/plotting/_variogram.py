"""The empirical variogram beside the fitted one."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.spatial.distance import pdist

from .._inputs.geometry import embed_sites
from .._typing import Array
from ._base import KrigingResiduals, SingleAxesDisplay

_MOST_ROWS = 3000  # they make 4.5 million pairs
_N_CURVE_POINTS = 200


def _bin_pairs(
    distances: Array, semivariances: Array, n_bins: int, cutoff: float
) -> tuple[Array, Array]:
    """Return the mean distance and the mean semivariance of each bin that holds a pair."""

    def totals(weights: Array | None) -> Array:
        sums, _ = np.histogram(distances, n_bins, range=(0, cutoff), weights=weights)
        return sums

    counts = totals(None)
    is_occupied = counts > 0
    mean_distances = totals(distances)[is_occupied] / counts[is_occupied]
    mean_semivariances = totals(semivariances)[is_occupied] / counts[is_occupied]
    return mean_distances, mean_semivariances


@dataclass
class VariogramDisplay(SingleAxesDisplay):
    """The empirical variogram of the residuals, after any warp, and the fitted one.

    Parameters
    ----------
    distance : ndarray of shape (n_bins,)
        The mean distance of the pairs in each bin that has any.
    empirical : ndarray of shape (n_bins,)
        Half their mean squared difference.
    grid : ndarray of shape (n_grid,)
        The distances of the fitted curve.
    fitted : ndarray of shape (n_grid,)
        The model's semivariance there.
    unit : str, default=""
        Appended to the label of the distance, such as " (km)".

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes last drawn on.
    figure_ : matplotlib Figure
        Their figure.
    """

    distance: Array
    empirical: Array
    grid: Array
    fitted: Array
    unit: str = ""

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any, y: Any, *, n_bins: int = 15, ax: Any = None
    ) -> Self:
        """Bin the pairs up to half the greatest distance, among at most 3,000 rows.

        Parameters
        ----------
        estimator : fitted estimator, pipeline or search
            A kriging model.
        X : array-like of shape (n_rows, n_features)
            With the columns of the training table.
        y : array-like of shape (n_rows,)
            The values; rows with NaN are passed over.
        n_bins : int, default=15
            The number of bins, of equal width.
        ax : matplotlib Axes or None, default=None
            Where to draw; None makes a new figure.

        Returns
        -------
        VariogramDisplay
            The drawn display.
        """
        residuals = KrigingResiduals.of(estimator, X, y)
        model = residuals.model
        points = embed_sites(residuals.coordinates, model.metric)
        rows = np.random.default_rng(0).permutation(len(points))[:_MOST_ROWS]
        distances = pdist(points[rows])
        semivariances = pdist(residuals.values[rows, None], "sqeuclidean") / 2

        cutoff = distances.max() / 2  # longer pairs join only the region's edges
        distance, empirical = _bin_pairs(distances, semivariances, n_bins, cutoff)
        grid = np.linspace(0, cutoff, _N_CURVE_POINTS)[1:]  # the nugget makes a jump at zero
        unit = " (km)" if model.metric == "lonlat" else ""
        return cls(distance, empirical, grid, model.variogram(grid), unit).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw both variograms.

        Parameters
        ----------
        ax : matplotlib Axes or None, default=None
            Where to draw; None makes a new figure.

        Returns
        -------
        VariogramDisplay
            This display.
        """
        ax = self._use_axes(ax)
        ax.plot(self.distance, self.empirical, "o", color="black", label="empirical")
        ax.plot(self.grid, self.fitted, label="fitted")
        ax.set(xlabel=f"distance{self.unit}", ylabel="semivariance", xlim=(0, None), ylim=(0, None))
        ax.legend(frameon=False)
        return self
