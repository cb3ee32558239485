"""What figures share: a grid of panels, and values at places as cells or dots."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ._inputs.geometry import in_one_piece
from ._runtime.extras import require
from ._typing import Array

_MOST_CELLS_PER_PLACE = 4  # places that fill a quarter of their grid are still drawn as cells
_TOTAL_DOT_AREA = 15_000  # in square points; the dots then cover a fair part of a panel
_DOT_AREA_LIMITS = (1, 150)
_LEAST_COS_LATITUDE = 0.2  # keeps a polar map from becoming a sliver


def _label_axes(axes: Any, y: Array, metric: str) -> None:
    """Name the axes, and give a km the same length along both."""
    if metric == "lonlat":
        cos_latitude = max(np.cos(np.radians(y.mean())), _LEAST_COS_LATITUDE)
        axes.set(xlabel="longitude (°)", ylabel="latitude (°)", aspect=1 / cos_latitude)
    else:
        axes.set(xlabel="x", ylabel="y", aspect="equal")


def draw_map(
    axes: Any, places: Array, values: Array, metric: str, **style: Any
) -> tuple[Any, Callable[[Array], Array]]:
    """Draw cells if the places lie on a grid, and otherwise dots.

    Returns the artist, and the function that arranges other values for its ``set_array``.
    """
    x, y = places.T
    if metric == "lonlat":
        x = in_one_piece(x)
    grid_x, columns = np.unique(x, return_inverse=True)
    grid_y, rows = np.unique(y, return_inverse=True)
    shape = len(grid_y), len(grid_x)
    is_grid = min(shape) > 1 and math.prod(shape) <= _MOST_CELLS_PER_PLACE * len(places)

    def arrange(values: Array) -> Array:
        if not is_grid:
            return values
        image = np.full(shape, np.nan)
        image[rows, columns] = values
        return image

    if is_grid:
        artist = axes.pcolormesh(grid_x, grid_y, arrange(values), shading="nearest", **style)
    else:
        style.setdefault("s", np.clip(_TOTAL_DOT_AREA / len(places), *_DOT_AREA_LIMITS))
        artist = axes.scatter(x, y, c=values, **style)
    _label_axes(axes, y, metric)
    return artist, arrange


def panels(count: int, n_columns: int, size: tuple[float, float]) -> tuple[Any, list[Any]]:
    """Return a new figure and its `count` axes, each of `size` inches wide and high."""
    n_rows = math.ceil(count / n_columns)
    n_columns = min(count, n_columns)
    panel_width, panel_height = size
    figure_size = panel_width * n_columns, panel_height * n_rows
    figure = require("matplotlib.pyplot").figure(figsize=figure_size, layout="constrained")
    axes = [figure.add_subplot(n_rows, n_columns, number) for number in range(1, count + 1)]
    return figure, axes
