"""What the likelihood and the predictions need from the covariance of a panel.

Vectors are arrays of times × vectors × series, with zeros in the gaps. An engine applies the
inverse covariance to some vectors when it is made; rows of `combinations` then weight them.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

from ..._typing import Array


@dataclass
class MatrixScore:
    """The log-likelihood's gradient in one matrix.

    Were all latent variables known, the information of a change D in the matrix would be
    ``tr(D' left D right)``.
    """

    gradient: Array
    left: Array
    right: Array

    @classmethod
    def of_covariance(cls, precision: Array, products: Array, count: float) -> Self:
        """Return the score in the covariance of `count` normal vectors, from their products."""
        gradient = (precision @ products @ precision - count * precision) / 2
        return cls(gradient, left=precision, right=count / 2 * precision)

    def chain(self, derivatives: Array) -> tuple[Array, Array]:
        """Return the gradient and the information in parameters, given the matrix's derivatives."""
        shape = len(derivatives), self.gradient.size
        flat = derivatives.reshape(shape)
        weighted = (self.left @ derivatives @ self.right).reshape(shape)
        return flat @ self.gradient.ravel(), flat @ weighted.T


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
