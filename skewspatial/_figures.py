"""What figures share: a grid of panels, and values at places as cells or dots."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ._runtime.extras import require
from ._typing import Array


def draw_map(
    axes: Any, places: Array, values: Array, metric: str, **style: Any
) -> tuple[Any, Callable[[Array], Array]]:
    """Return the artist, and the function that arranges other values for its ``set_array``."""
    x, y = places.T
    if metric == "lonlat":  # keep a map across the date line or Greenwich in one piece
        x = min(x, x % 360, (x + 180) % 360 - 180, key=lambda lon: round(float(np.ptp(lon)), 6))
    (xs, column), (ys, row) = (np.unique(axis, return_inverse=True) for axis in (x, y))
    gridded = min(len(xs), len(ys)) > 1 and len(xs) * len(ys) <= 4 * len(x)

    def arrange(values: Array) -> Array:
        if not gridded:
            return values
        image = np.full((len(ys), len(xs)), np.nan)
        image[row, column] = values
        return image

    if gridded:
        artist = axes.pcolormesh(xs, ys, arrange(values), shading="nearest", **style)
    else:
        style = {"s": np.clip(15_000 / len(x), 1, 150)} | style
        artist = axes.scatter(x, y, c=values, **style)
    if metric == "lonlat":
        stretch = 1 / max(np.cos(np.radians(y.mean())), 0.2)
        axes.set(xlabel="longitude (°)", ylabel="latitude (°)", aspect=stretch)
    else:
        axes.set(xlabel="x", ylabel="y", aspect="equal")
    return artist, arrange


def panels(count: int, n_columns: int, size: tuple[float, float]) -> tuple[Any, list[Any]]:
    """Return a new figure and its `count` axes, each of `size` inches."""
    shape = -(-count // n_columns), min(count, n_columns)
    figure = require("matplotlib.pyplot").figure(
        figsize=(size[0] * shape[1], size[1] * shape[0]), layout="constrained"
    )
    return figure, [figure.add_subplot(*shape, k + 1) for k in range(count)]
