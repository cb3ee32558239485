"""The loadings K of the state-space model, at the stations and between them."""

import numbers
from typing import Any

import numpy as np

from ..._inputs.checks import check_range
from ..._numerics.lags import CrossLags
from ..._numerics.points import Extent
from ..._typing import Array
from .._data import PanelData

_LENGTHS_PER_DIAMETER = 3  # so the kernel falls to 5% across the network


def read_loadings(given: Any, data: PanelData) -> Array:
    """Turn the estimator's `loadings` into one row for each of the panel's stations."""
    n_stations = len(data.panel.stations)
    if given is None:
        return np.ones((n_stations, 1))
    if isinstance(given, numbers.Integral):
        return _principal_components(data.residual_grid()[:, :n_stations], int(given))
    table = check_range(given, "loadings")
    if table.ndim != 2 or len(table) != n_stations:
        raise ValueError(
            f"loadings must be None, a count, or a matrix with one row for each of the "
            f"{n_stations} stations, in the order in which they first have a value; got shape "
            f"{table.shape}."
        )
    return table[np.argsort(data.panel.appearance)]


def _principal_components(residuals: Array, count: int) -> Array:
    """Return unit eigenvectors of the covariance, each pair taken over the times it shares."""
    if not 1 <= count <= residuals.shape[1]:
        raise ValueError(
            f"loadings={count} must lie between 1 and the {residuals.shape[1]} stations."
        )
    is_seen = (~np.isnan(residuals)).astype(float)
    centred = np.nan_to_num(residuals - np.nanmean(residuals, axis=0))
    covariance = centred.T @ centred / np.maximum(is_seen.T @ is_seen, 1)
    _, ascending = np.linalg.eigh(covariance)
    components = np.fliplr(ascending)[:, :count]
    largest_entries = components[np.abs(components).argmax(axis=0), np.arange(count)]
    return components * np.sign(largest_entries)


class Loadings:
    """`values` has one row per station. Ordinary kriging without a nugget extends it."""

    def __init__(self, stations: Array, values: Array) -> None:
        self.values = np.ascontiguousarray(values)
        self._stations = stations
        self._length = Extent.of(stations).diameter / _LENGTHS_PER_DIAMETER
        # The dual form: the kernel's weights reproduce the values, and sum to zero.
        constraint = np.append(np.ones(len(stations)), 0.0)
        system = np.vstack([self._basis(stations), constraint])
        self._weights = np.linalg.solve(system, np.vstack([values, np.zeros(values.shape[1])]))

    def _basis(self, points: Array) -> Array:
        correlations = np.exp(-CrossLags(points, self._stations).distance / self._length)
        return np.column_stack([correlations, np.ones(len(points))])

    def at(self, points: Array) -> Array:
        """Return one row per point."""
        return self._basis(points) @ self._weights
