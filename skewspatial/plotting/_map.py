"""Maps of predictions."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._figures import draw_map
from .._inputs.checks import check_choice
from .._inputs.pipelines import final_model
from .._typing import Array
from ..distributions._multi_output import one_variable
from ._base import SingleAxesDisplay

_MOST_TICK_INTERVALS = 4  # projected coordinates make long labels


@dataclass
class MapDisplay(SingleAxesDisplay):
    """A map of the predictive mean, standard deviation or chance of exceeding a limit.

    Parameters
    ----------
    places : ndarray of shape (n_places, 2)
        The coordinates. Places on a grid are drawn as cells, and others as dots.
    values : ndarray of shape (n_places,)
        What the colours show.
    label : str, default=""
        The colour bar's label.
    metric : {"euclidean", "lonlat"}, default="euclidean"
        Sets the axes' labels and their aspect.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes last drawn on.
    figure_ : matplotlib Figure
        Their figure.
    artist_ : matplotlib Artist
        The cells or the dots.
    colorbar_ : matplotlib Colorbar
        The colour bar.
    """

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
        variable: Any = None,
        unit: str = "",
        ax: Any = None,
        **style: Any,
    ) -> Self:
        """Predict at the rows of `X`, and map the result.

        Parameters
        ----------
        estimator : fitted estimator, pipeline or search
            A kriging or network model with two coordinates.
        X : array-like of shape (n_rows, n_features)
            With the columns of the training table.
        kind : {"mean", "std", "exceedance", "skew"}, default="mean"
            What to map. For :class:`~skewspatial.SkewDynamicKriging`, "skew" maps σ; pass the
            training rows.
        threshold : float or None, default=None
            The limit for ``kind="exceedance"``.
        variable : name, position or None, default=None
            Which to map, for a model of several.
        unit : str, default=""
            The unit of `y`, for the label.
        ax : matplotlib Axes or None, default=None
            Where to draw; None makes a new figure.
        **style
            Passed to matplotlib's ``pcolormesh`` or ``scatter``.

        Returns
        -------
        MapDisplay
            The drawn display.
        """
        check_choice(kind, "kind", ("mean", "std", "exceedance", "skew"))
        if (kind == "exceedance") != (threshold is not None):
            raise ValueError('Give a threshold with kind="exceedance", and only then.')
        if kind == "skew":
            model, X = final_model(estimator, X, method="predict_skew", meaning="skew per site")
        else:
            model, X = final_model(estimator, X)
        places = model.coordinates(X)
        if places.shape[1] != 2:
            raise ValueError(f"A map needs two coordinates; the model has {places.shape[1]}.")

        in_unit = f" ({unit})" if unit else ""
        if kind == "mean":
            values = one_variable(model.predict_distribution(X), variable).mean()
            label = f"mean{in_unit}"
        elif kind == "std":
            values = one_variable(model.predict_distribution(X), variable).std()
            label = f"standard deviation{in_unit}"
        elif kind == "exceedance":
            values = one_variable(model.predict_distribution(X), variable).sf(threshold)
            label = f"chance of exceeding {threshold:g} {unit}".strip()
            style = {"vmin": 0, "vmax": 1, "cmap": "magma_r"} | style
        else:
            places, first_rows = np.unique(places, axis=0, return_index=True)
            values = model.predict_skew(X)[first_rows]
            label = f"skew σ{in_unit}"
            largest = np.abs(values).max()
            style = {"vmin": -largest, "vmax": largest, "cmap": "coolwarm"} | style
        return cls(places, values, label, model.metric_).plot(ax, **style)

    def plot(self, ax: Any = None, **style: Any) -> Self:
        """Draw the map.

        Parameters
        ----------
        ax : matplotlib Axes or None, default=None
            Where to draw; None makes a new figure.
        **style
            Passed to matplotlib's ``pcolormesh`` or ``scatter``.

        Returns
        -------
        MapDisplay
            This display.
        """
        ax = self._use_axes(ax)
        self.artist_, _ = draw_map(ax, self.places, self.values, self.metric, **style)
        ax.locator_params(nbins=_MOST_TICK_INTERVALS)
        self.colorbar_ = self.figure_.colorbar(self.artist_, ax=ax, label=self.label)
        return self
