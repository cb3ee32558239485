"""A plane in the coordinates, as further covariates of the mean."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._typing import Array
from .checks import check_choice


@dataclass(frozen=True)
class DriftPlane:
    """The `box` of the sampled points, as two rows of corners; without a drift it has no axes.

    Beyond the box the plane stays level: no data support its slope there, and a warp would turn
    that slope into absurd values.
    """

    box: Array

    @classmethod
    def fit(cls, drift: Any, points: Array, n_coordinates: int) -> Self:
        """Read an estimator's `drift`. On the globe, the axes are east and north."""
        check_choice(drift, "drift", (False, True))
        axes = points[:, : n_coordinates if drift else 0]
        return cls(np.array([axes.min(axis=0), axes.max(axis=0)]))

    @property
    def n_axes(self) -> int:
        """The number of slopes."""
        return self.box.shape[1]

    def extend(self, covariates: Array, points: Array) -> Array:
        """Return the covariates, followed by the positions within the box."""
        if not self.n_axes:
            return covariates
        return np.column_stack([covariates, np.clip(points[:, : self.n_axes], *self.box)])
