"""The empirical variogram beside the fitted one."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.spatial.distance import pdist

from .._inputs.geometry import embed_sites
from .._typing import Array
from ..kernels import Sum
from ..kernels._forms import form_of
from ._base import KrigingResiduals, SingleAxesDisplay

_MOST_ROWS = 3000  # they make 4.5 million pairs
_N_CURVE_POINTS = 200
_CONE = np.radians(22.5)  # about a direction, after the stretch that makes the kernel isotropic
_LARGEST_LINEAR_RATIO = 10  # between the directions' distances; beyond it the axis is logarithmic


class _Curves(NamedTuple):
    distance: Array
    empirical: Array
    grid: Array
    fitted: Array


def _curves(
    model: Any, distances: Array, semivariances: Array, n_bins: int, direction: Array | None = None
) -> _Curves:
    """Bin some pairs, with NaN for an empty bin, and evaluate the model beside them."""
    cutoff = distances.max() / 2  # longer pairs join only the region's edges

    def totals(weights: Array | None) -> Array:
        sums, _ = np.histogram(distances, n_bins, range=(0, cutoff), weights=weights)
        return sums

    counts = totals(None)
    counts = np.where(counts > 0, counts, np.nan)
    grid = np.linspace(0, cutoff, _N_CURVE_POINTS)[1:]  # the nugget makes a jump at zero
    fitted = model.variogram(grid, direction)
    return _Curves(totals(distances) / counts, totals(semivariances) / counts, grid, fitted)


def _find_stretch(kernels: list[Any], n_axes: int) -> Array | None:
    """Return the stretch of the first kernel, or part of one, that has a length per axis."""
    for kernel in filter(lambda kernel: kernel is not None, kernels):
        if isinstance(kernel, Sum):
            stretch = _find_stretch([kernel.k1, kernel.k2], n_axes)
        else:
            stretch = form_of(kernel, n_axes).stretch(n_axes)
        if stretch is not None:
            return stretch
    return None


def _curves_by_direction(
    model: Any, points: Array, stretch: Array, semivariances: Array, n_bins: int
) -> tuple[list[_Curves], list[Array]]:
    """Return the curves along each of the kernel's axes that has pairs, the longest first."""
    axes, inverse_lengths, _ = np.linalg.svd(stretch, full_matrices=False)
    stretched = points @ axes * inverse_lengths
    stretched_distances = pdist(stretched)
    curves = []
    directions = []
    for axis in reversed(range(len(inverse_lengths))):
        is_along = pdist(stretched[:, [axis]]) > np.cos(_CONE) * stretched_distances
        if not is_along.any():
            continue
        direction = axes[:, axis] * np.sign(axes[np.abs(axes[:, axis]).argmax(), axis])
        # A pair off the axis stands at the distance along it that has the same correlation.
        distances = stretched_distances[is_along] / inverse_lengths[axis]
        curves.append(_curves(model, distances, semivariances[is_along], n_bins, direction))
        directions.append(direction)
    return curves, directions


def _describe(direction: Array) -> str:
    if len(direction) == 2:
        east, north = direction
        return f"{round(np.degrees(np.arctan2(north, east))) % 180}°"
    return f"({', '.join(f'{component + 0:.2g}' for component in direction.round(2))})"


@dataclass
class VariogramDisplay(SingleAxesDisplay):
    """The empirical variogram of the residuals, after any warp, and the fitted one.

    With an anisotropic kernel there is one of each for each of its axes. The four arrays then have
    a row per direction, and NaN for an empty bin.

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
    directions : ndarray of shape (n_directions, n_coordinates) or None, default=None
        Unit vectors, or None for all directions together.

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
    directions: Array | None = None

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
        points = embed_sites(residuals.coordinates, model.metric_)
        rows = np.random.default_rng(0).permutation(len(points))[:_MOST_ROWS]
        semivariances = pdist(residuals.values[rows, None], "sqeuclidean") / 2
        unit = " (km)" if model.metric_ == "lonlat" else ""

        kernels = [model.kernel_, getattr(model, "skew_kernel_", None)]
        stretch = _find_stretch(kernels, points.shape[1])
        if stretch is not None:
            flat = slice(residuals.coordinates.shape[1])  # on the globe, leave out the height
            by_direction, directions = _curves_by_direction(
                model, points[rows, flat], stretch[flat], semivariances, n_bins
            )
            if directions:
                curves = _Curves(*map(np.array, zip(*by_direction, strict=True)))
                return cls(*curves, unit, np.array(directions)).plot(ax)

        distance, empirical, grid, fitted = _curves(
            model, pdist(points[rows]), semivariances, n_bins
        )
        has_pairs = ~np.isnan(distance)
        return cls(distance[has_pairs], empirical[has_pairs], grid, fitted, unit).plot(ax)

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
        if self.directions is None:
            ax.plot(self.distance, self.empirical, "o", color="black", label="empirical")
            ax.plot(self.grid, self.fitted, label="fitted")
        else:
            self._plot_directions(ax, self.directions)
        if ax.get_xscale() == "linear":
            ax.set_xlim(0, None)
        ax.set(xlabel=f"distance{self.unit}", ylabel="semivariance", ylim=(0, None))
        ax.legend(frameon=False)
        return self

    def _plot_directions(self, ax: Any, directions: Array) -> None:
        for k, direction in enumerate(directions):
            (curve,) = ax.plot(self.grid[k], self.fitted[k], label=_describe(direction))
            ax.plot(self.distance[k], self.empirical[k], "o", color=curve.get_color())
        cutoffs = self.grid[:, -1]
        if cutoffs.max() > _LARGEST_LINEAR_RATIO * cutoffs.min():
            ax.set_xscale("log")
