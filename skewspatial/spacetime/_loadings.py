"""The loadings K of the state-space model, at the stations and between them."""

import numbers
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._inputs.checks import check_range
from .._numerics.lags import CrossLags
from .._numerics.points import Extent
from .._typing import Array
from ._panel import Panel


def _principal_components(residuals: Array, count: int) -> Array:
    """Return unit eigenvectors of the covariance, each pair taken over the times it shares."""
    if not 1 <= count <= residuals.shape[1]:
        raise ValueError(
            f"loadings={count} must lie between 1 and the {residuals.shape[1]} stations."
        )
    seen = 1.0 * ~np.isnan(residuals)
    values = np.nan_to_num(residuals - np.nanmean(residuals, axis=0))
    vectors = np.linalg.eigh(values.T @ values / np.maximum(seen.T @ seen, 1))[1][:, ::-1][
        :, :count
    ]
    return vectors * np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(count)])


@dataclass
class Loadings:
    """`values` has one row per station. Ordinary kriging without a nugget extends it."""

    stations: Array
    values: Array
    length: float
    weights: Array

    @classmethod
    def of(cls, given: Any, panel: Panel, residuals: Array) -> Self:
        """Read the estimator's `loadings`."""
        size = len(panel.stations)
        if given is None:
            values = np.ones((size, 1))
        elif isinstance(given, numbers.Integral):
            values = _principal_components(residuals[:, :size], int(given))
        else:
            table = check_range(given, "loadings")
            if table.ndim != 2 or len(table) != size:
                raise ValueError(
                    f"loadings must be None, a count, or a matrix with one row for each of the "
                    f"{size} stations, in the order in which they first have a value; got shape "
                    f"{table.shape}."
                )
            values = table[np.argsort(panel.appearance)]
        self = cls(panel.stations, values, Extent.of(panel.stations).diameter / 3, values)
        system = np.vstack([self._basis(panel.stations), np.append(np.ones(size), 0)])
        self.weights = np.linalg.solve(system, np.vstack([values, 0 * values[0]]))
        return self

    def _basis(self, points: Array) -> Array:
        near = np.exp(-CrossLags(points, self.stations).distance / self.length)
        return np.column_stack([near, np.ones(len(points))])

    def at(self, points: Array) -> Array:
        """Return one row per point."""
        return self._basis(points) @ self.weights
