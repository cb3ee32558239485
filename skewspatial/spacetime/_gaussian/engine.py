"""What the likelihood and the predictions need from the covariance of a panel.

An engine applies the inverse covariance to some vectors when it is made; rows of `combinations`
then weight them. The first combination leaves the residuals. Any others weight only the levels, and
are the roots of their further covariance.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._typing import Array


@dataclass
class PanelVectors:
    """An engine's vectors: the `levels`, which are the same at all times, and then the `varying`.

    The former are vectors × series, and the latter times × vectors × series with zeros in the gaps,
    which `missing` marks. `cell_noise` has the variances of any further noise, as times × series.
    `initial_means` has each vector's prior mean of an initial state, by default zero.
    """

    levels: Array
    varying: Array
    missing: Array
    cell_noise: Array | None
    initial_means: Array | None = None

    @property
    def count(self) -> int:
        """The number of vectors of both kinds."""
        return len(self.levels) + self.varying.shape[1]

    def written_out(self) -> Array:
        """Return all the vectors as times × vectors × series."""
        return np.concatenate([self.levels * ~self.missing[:, None], self.varying], axis=1)

    def combined(self, combinations: Array) -> Array:
        """Return the `combinations` as times × vectors × series, with any values in the gaps."""
        n_levels = len(self.levels)
        combined = np.tile(combinations[:, :n_levels] @ self.levels, (len(self.missing), 1, 1))
        combined[:, 0] += combinations[0, n_levels:] @ self.varying
        return combined

    def products_with(self, others: Array) -> Array:
        """Return the plain inner products with `others` that vary, and are zero in the gaps."""
        of_varying = (self.varying @ others.transpose(0, 2, 1)).sum(axis=0)
        return np.vstack([self.levels @ others.sum(axis=0).T, of_varying])


@dataclass
class RowLinks:
    """How new rows meet the series: by `loadings` on the states, and by `cross` covariances.

    `variance` is what the states leave of each row's signal.
    """

    loadings: Array
    cross: Array
    variance: Array

    def __getitem__(self, rows: Array) -> Self:
        return type(self)(self.loadings[rows], self.cross[rows], self.variance[rows])


def rows_by_step(steps: Array) -> Iterator[tuple[int, Array]]:
    """Yield each step that has any rows, with those."""
    order = np.argsort(steps, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(steps[order])) + 1):
        yield steps[rows[0]], rows


class PanelEngine(ABC):
    """`gram` holds the vectors' inner products under the inverse covariance of the cells."""

    log_det: float
    gram: Array

    @abstractmethod
    def interpolate(self, steps: Array, links: RowLinks) -> tuple[Array, Array]:
        """Return each vector's simple-kriging value at new rows, and the rows' variances."""

    @abstractmethod
    def denoise(self, combinations: Array) -> tuple[Array, Array]:
        """Return the cells' expected shifts on removing their noise, and the variances left."""

    @abstractmethod
    def inner_products(self, others: Array) -> tuple[Array, Array]:
        """Return those of the engine's vectors with `others` that vary, and those among these."""
