"""Figures of fitted models, in the manner of scikit-learn's displays.

``from_estimator`` computes and draws, and takes pipelines and fitted searches too. The display
keeps its numbers, and the ``ax_`` and ``figure_`` it drew on; ``plot`` draws it again.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.spatial.distance import pdist

from . import metrics
from ._figures import draw_map, panels
from ._inputs.checks import check_choice
from ._inputs.pipelines import final_model
from ._inputs.tables import as_table, check_target, numeric_columns
from ._runtime.extras import require
from ._typing import Array

__all__ = [
    "CalibrationDisplay",
    "MapDisplay",
    "ResidualDisplay",
    "TraceDisplay",
    "VariogramDisplay",
]


class _Display:
    def _axes(self, ax: Any) -> Any:
        self.ax_ = ax or require("matplotlib.pyplot").subplots(layout="constrained")[1]
        self.figure_ = self.ax_.figure
        return self.ax_


def _residuals(estimator: Any, X: Any, y: Any) -> tuple[Any, Array, Array]:
    model, X = final_model(estimator, X)
    if not hasattr(model, "variogram"):
        raise TypeError(f"This display needs a kriging estimator; got {type(model).__name__}.")
    rows, y = model._read(X), check_target(y, X)
    seen = ~np.isnan(y)
    return model, rows.points[seen], model.residuals(X, y)[seen]


@dataclass
class MapDisplay(_Display):
    """A map of the predictive mean, standard deviation or chance of exceeding a limit."""

    places: Array
    values: Array
    label: str = ""
    metric: str = "euclidean"

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        kind: str = "mean",
        threshold: float | None = None,
        unit: str = "",
        ax: Any = None,
        **style: Any,
    ) -> Self:
        """Map the "mean", the "std" or the "exceedance" of `threshold` at the rows of `X`.

        For :class:`~skewspatial.SkewDynamicKriging`, "skew" maps σ; pass the training rows.
        """
        check_choice(kind, "kind", ("mean", "std", "exceedance", "skew"))
        if (kind == "exceedance") != (threshold is not None):
            raise ValueError('Give a threshold with kind="exceedance", and only then.')
        needs = ("predict_skew", "skew per site") if kind == "skew" else ()
        model, X = final_model(estimator, X, *needs)
        which, suffix = model._columns.coords, f" ({unit})" * bool(unit)
        if len(which) != 2:
            raise ValueError(f"A map needs two coordinates; the model has {len(which)}.")
        places = numeric_columns(*as_table(X, mixed=True), which)
        if kind == "skew":
            places, first = np.unique(places, axis=0, return_index=True)
            values, label = model.predict_skew(X)[first], f"skew σ{suffix}"
            reach = np.abs(values).max()
            style = {"vmin": -reach, "vmax": reach, "cmap": "coolwarm"} | style
        elif threshold is None:
            values = getattr(model.predict_distribution(X), kind)()
            label = ("mean" if kind == "mean" else "standard deviation") + suffix
        else:
            values = model.predict_distribution(X).sf(threshold)
            label = f"chance of exceeding {threshold:g} {unit}".strip()
            style = {"vmin": 0, "vmax": 1, "cmap": "magma_r"} | style
        return cls(places, values, label, model.metric).plot(ax, **style)

    def plot(self, ax: Any = None, **style: Any) -> Self:
        """Draw the map; `style` goes to matplotlib."""
        ax = self._axes(ax)
        self.artist_ = draw_map(ax, self.places, self.values, self.metric, **style)[0]
        ax.locator_params(nbins=4)
        self.colorbar_ = self.figure_.colorbar(self.artist_, ax=ax, label=self.label)
        return self


@dataclass
class VariogramDisplay(_Display):
    """The empirical variogram of the residuals, after any warp, and the fitted one."""

    distance: Array
    empirical: Array
    grid: Array
    fitted: Array
    unit: str = ""

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any, y: Any, *, n_bins: int = 15, ax: Any = None
    ) -> Self:
        """Bin the pairs up to half the greatest distance, among at most 3,000 rows."""
        model, points, residuals = _residuals(estimator, X, y)
        some = np.random.default_rng(0).permutation(len(points))[:3000]
        distance, halves = pdist(points[some]), pdist(residuals[some, None], "sqeuclidean") / 2
        grid = np.linspace(0, distance.max() / 2, 200)[1:]
        counts, *sums = (
            np.histogram(distance, n_bins, (0, grid[-1]), weights=w)[0]
            for w in (None, distance, halves)
        )
        centres, empirical = (total[counts > 0] / counts[counts > 0] for total in sums)
        unit = " (km)" * (model.metric == "lonlat")
        return cls(centres, empirical, grid, model.variogram(grid), unit).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw both variograms."""
        ax = self._axes(ax)
        ax.plot(self.distance, self.empirical, "o", color="black", label="empirical")
        ax.plot(self.grid, self.fitted, label="fitted")
        ax.set(xlabel=f"distance{self.unit}", ylabel="semivariance", xlim=(0, None), ylim=(0, None))
        ax.legend(frameon=False)
        return self


@dataclass
class ResidualDisplay(_Display):
    """A histogram of the residuals, after any warp, with the fitted marginal density."""

    residuals: Array
    grid: Array
    density: Array

    @classmethod
    def from_estimator(cls, estimator: Any, X: Any, y: Any, *, ax: Any = None) -> Self:
        """Take the linear trend from `y`."""
        model, _, residuals = _residuals(estimator, X, y)
        margin = 0.15 * np.ptp(residuals)
        grid = np.linspace(residuals.min() - margin, residuals.max() + margin, 300)
        return cls(residuals, grid, model.marginal_density(grid)).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the histogram and the density."""
        ax = self._axes(ax)
        ax.hist(self.residuals, bins="sqrt", density=True, color="0.8", label="residuals")
        ax.plot(self.grid, self.density, label="fitted")
        ax.set(xlabel="value less trend", ylabel="density")
        ax.legend(frameon=False)
        return self


@dataclass
class CalibrationDisplay(_Display):
    """How often values fall below each predicted quantile, from their PIT values."""

    pit: Array
    name: str | None = None

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any, y: Any, *, name: str | None = None, ax: Any = None
    ) -> Self:
        """Check the predictions of held-out rows."""
        return cls(metrics.pit(y, metrics.predict_distribution(estimator, X)), name).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the curve, with the band that holds 95% of calibrated, independent samples."""
        ax, values = self._axes(ax), np.sort(self.pit[~np.isnan(self.pit)])
        if not ax.lines:
            ends, band = np.array([0.0, 1.0]), 1.358 / np.sqrt(len(values))
            ax.fill_between(ends, ends - band, ends + band, color="0.92")
            ax.plot(ends, ends, color="black", lw=0.8)
        ax.step(values, np.arange(1, len(values) + 1) / len(values), where="post", label=self.name)
        ax.set(
            xlabel="predicted probability", ylabel="observed frequency", xlim=(0, 1), ylim=(0, 1)
        )
        if self.name:
            ax.legend(frameon=False)
        return self


@dataclass
class TraceDisplay:
    """The path of each Markov chain, with one panel per parameter."""

    draws: dict[str, Array]

    @classmethod
    def from_estimator(cls, estimator: Any, names: list[str] | None = None) -> Self:
        """Draw the parameters with these names in ``summary()``; by default the first twelve."""
        draws = final_model(estimator, None, "traces", "Markov chains")[0].traces()
        for name in names or ():
            check_choice(name, "A name", tuple(draws))
        return cls({name: draws[name] for name in names or list(draws)[:12]}).plot()

    def plot(self) -> Self:
        """Draw the panels in a new figure."""
        self.figure_, self.axes_ = panels(len(self.draws), 3, (3.6, 1.9))
        for ax, (name, draws) in zip(self.axes_, self.draws.items(), strict=True):
            ax.plot(draws.T, lw=0.4)
            ax.set_xlabel("draw")
            ax.set_title(name, size="medium")
        return self
