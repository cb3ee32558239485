"""Where the training data lie, in the coordinates that a model or a pipeline takes."""

import numpy as np

from .._inputs.crs import degrees_per_unit
from .._typing import Array
from ._tables import TableMaker

_ROUNDING = 1e-6  # of the extent


def training_extent(tables: TableMaker) -> Array | None:
    """Return the least and the greatest x and y as two rows, or None if they cannot be told.

    The model knows only its own coordinates. A pipeline's scaling of each axis is undone.
    """
    extent = tables.model.extent_
    if extent is None or extent.shape[1] < 2:
        return None
    extent = extent[:, tables.model_axes]
    guess = extent / degrees_per_unit(tables.crs)
    if tables.estimator is tables.model or _arrives_at(tables, guess, extent):
        return guess
    seen = tables.as_seen(guess)
    if not np.all(np.abs(seen[1] - seen[0]) > 0):
        return None
    slope = (seen[1] - seen[0]) / (guess[1] - guess[0])
    unscaled = guess[0] + (extent - seen[0]) / slope
    return np.sort(unscaled, axis=0) if _arrives_at(tables, unscaled, extent) else None


def _corners(extent: Array) -> Array:
    return np.array([[x, y] for x in extent[:, 0] for y in extent[:, 1]])


def _arrives_at(tables: TableMaker, given: Array, extent: Array) -> bool:
    """Tell whether the corners of one box reach the model as those of another."""
    errors = np.abs(tables.as_seen(_corners(given)) - _corners(extent))
    return bool(np.all(errors <= _ROUNDING * np.ptp(extent, axis=0)))


def check_near_data(tables: TableMaker, bounds: Array, crs: str | None, subject: str) -> None:
    """Refuse places with a CRS whose `bounds` lie far from plain training coordinates."""
    if crs is None or not tables.takes_any_crs:
        return
    extent = training_extent(tables)
    if extent is None:
        return
    gap = np.maximum(bounds[:2] - extent[1], extent[0] - bounds[2:]).max()
    if gap > np.ptp(extent, axis=0).max():
        raise ValueError(
            f"{subject} and the training data lie far apart, within {bounds.tolist()} and "
            f"{extent.ravel().tolist()}. The model has no CRS, so nothing is reprojected. Fit it "
            "on a GeoDataFrame."
        )
