"""What the likelihood and the predictions need from the covariance of a panel.

Vectors are arrays of times × vectors × series, with zeros in the gaps. An engine applies the
inverse covariance to some vectors when it is made; rows of `combinations` then weight them.
Cells may have further noise of their own, whose variances are `cell_noise`, as times × series.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

from ..._typing import Array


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


class PanelEngine(ABC):
    """`gram` holds the vectors' inner products under the inverse covariance of the cells."""

    log_det: float
    gram: Array

    @abstractmethod
    def interpolate(self, steps: Array, links: RowLinks) -> tuple[Array, Array]:
        """Return each vector's simple-kriging value at new rows, and the rows' variances."""

    @abstractmethod
    def denoise(self, combinations: Array) -> tuple[Array, Array]:
        """Return how removing their noise is expected to shift the cells, and the variances left.

        The first combination is the residuals, and the others are roots of further covariance.
        """
