"""What the search needs from a model of stand-ins."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from ..._numerics.stopping import Stop
from ..._typing import Array
from .._data import PanelData

_LEAST_TURN_GAIN = 0.003  # in log-likelihood: a thirteenth of a standard error
_LEAST_TURN_GAIN_PER_VALUE = 1e-6  # the sites' own error hides a smaller one


def least_turn_gain(n_values: int) -> float:
    """Return the gain in log-likelihood below which no turn is worth taking."""
    return max(_LEAST_TURN_GAIN, _LEAST_TURN_GAIN_PER_VALUE * n_values)


class SmoothedCells(NamedTuple):
    """The stand-ins' log-likelihood, and each cell's value without its noise, given all cells.

    That value has the mean of the stand-in plus its entry of `shifts`.
    """

    log_likelihood: float
    shifts: Array
    variances: Array


class StandInModel(ABC):
    """A Gaussian model of noisy cells, which keeps its estimates as the cells' values change.

    The estimates are relative to the data's `unit_variance`, so they follow a change of scale.
    Turns that gain less log-likelihood than `least_gain` are not worth taking. A model that
    `is_rough` uses a cheap approximation until it is refined.
    """

    theta: Array
    n_iter: int
    least_gain: float
    is_rough: bool = False

    def refine(self) -> None:
        """Go over from the approximation to the model itself."""
        self.is_rough = False

    @abstractmethod
    def improve(self, data: PanelData) -> Stop:
        """Take a few steps towards the maximum."""

    @abstractmethod
    def smooth(self, data: PanelData) -> SmoothedCells:
        """Condition on the data at the present estimates."""

    @abstractmethod
    def residual_gram(self, data: PanelData, vectors: Array) -> Array:
        """Return inner products under the inverse covariance of `data`, less the trend."""
