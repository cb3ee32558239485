"""A kernel as models work with it: evaluated at lags, and differentiated in its free parameters.

Users' kernels hold parameters and a formula. Their *form* does all the rest.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np

from .._numerics.lags import Lags
from .._numerics.points import Extent
from .._typing import Array

DIFFERENCE_STEP = 1e-5  # of central differences, near the cube root of the rounding error
TYPICAL_LENGTH = 0.2  # as a share of the diameter
_N_TRIAL_LENGTHS = 7
_LONGEST_TRIAL = 4.0  # diameters


@dataclass(frozen=True)
class Parameter:
    """A free parameter on the optimiser's scale, which for a length is the logarithm.

    `centre` is a typical value, and `trials` are values worth trying when a search has ended.
    A length has the `extent` of the sites along its axis. In a kernel that may turn, `role` is
    the angle, or the length "along" or "across" it.
    """

    name: str
    centre: float
    low: float
    high: float
    trials: tuple[float, ...] = ()
    extent: Extent | None = None
    role: Literal["angle", "along", "across"] | None = None

    def start(self, fraction: float, extent: Extent | None = None) -> float:
        """Return a start; a length's lies this far from the spacing to the diameter."""
        if self.extent is None:
            return self.centre
        extent = extent or self.extent
        length = extent.spacing ** (1 - fraction) * extent.diameter**fraction
        return self.centre + np.log(length / (TYPICAL_LENGTH * self.extent.diameter))


def trial_lengths(extent: Extent) -> tuple[float, ...]:
    """Return log-lengths that cover all that `extent` can resolve."""
    lengths = np.geomspace(extent.spacing, _LONGEST_TRIAL * extent.diameter, _N_TRIAL_LENGTHS)
    return tuple(np.log(lengths))


def length_scales(kernel: Any) -> list[Any]:
    """Return a kernel's lengths as a list."""
    lengths = kernel.length_scale
    is_single = isinstance(lengths, float) or not np.ndim(lengths)  # the first test is far quicker
    return [lengths] if is_single else list(lengths)


class KernelForm(ABC):
    """`kernel` is of the user's own kind. The free parameters stay free when they get values."""

    kernel: Any

    @property
    @abstractmethod
    def missing_values(self) -> list[str]:
        """The names of the parameters that have no value yet."""

    @abstractmethod
    def check(self, n_axes: int) -> None:
        """Raise unless the kernel is valid for this many coordinates."""

    @abstractmethod
    def free_parameters(self, points: Array, extent: Extent) -> list[Parameter]:
        """List the parameters to estimate from sites at `points`."""

    @abstractmethod
    def bind(self, values: Iterator[float]) -> Self:
        """Return the form whose free parameters take the next `values`."""

    @abstractmethod
    def evaluate(self, lags: Lags) -> Array:
        """Return a new array of correlations."""

    @abstractmethod
    def differentiate(self, lags: Lags) -> tuple[Array, list[Array]]:
        """Return the correlations and their derivative in each free parameter."""

    @abstractmethod
    def stretch(self, n_axes: int) -> Array | None:
        """Return M such that the kernel is isotropic in ``points @ M``; None if it already is."""
