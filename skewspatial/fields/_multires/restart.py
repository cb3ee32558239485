"""Leaving a plateau, where a kernel's length is too short or too long to have a gradient.

EM's small steps do not lead back from there. A restart is an M-step that searches the kernel's
whole range, so it too raises the likelihood.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._numerics.optimize import maximise
from ..._typing import Array
from .correlation import CorrelationStructure
from .law import RegionLaw
from .moments import regression_moments
from .parameters import RegionParameters
from .region import Region
from .rows import FieldRows
from .structures import ParametricCorrelation

_FIRM_INFORMATION = 16.0  # a standard error of a quarter, with the other parameters held
_N_CLIMBS = 3
_CLIMB_ITERATIONS = 20
_CLIMB_TOL = 0.05
_WORTHWHILE_GAIN = 0.5  # in log-likelihood: what one standard error costs


def may_be_on_plateau(correlation: CorrelationStructure, theta: Array, n_rows: int) -> bool:
    """Tell whether the data say little about one of a kernel's parameters near `theta`."""
    if not isinstance(correlation, ParametricCorrelation):
        return False
    if correlation.has_unresolved_axis(theta):
        return True
    return bool(np.any(n_rows * correlation.kernel_information(theta) < _FIRM_INFORMATION))


@dataclass
class _ExpectedLikelihood:
    """The M-step's objective in a correlation alone, summed over the rows."""

    correlation: ParametricCorrelation
    moments: Array
    n_rows: int

    @property
    def bounds(self) -> Array:
        return self.correlation.bounds

    def value(self, theta: Array) -> float:
        log_std = np.zeros(len(self.moments))
        try:
            return self.n_rows * self.correlation.objective(theta, log_std, self.moments)
        except np.linalg.LinAlgError:
            return -np.inf

    def scoring(self, theta: Array) -> tuple[float, Array, Array]:
        value, gradient, information = self.correlation.unscaled_terms(theta, self.moments)
        return self.n_rows * value, self.n_rows * gradient, self.n_rows * information


def restart_correlation(
    correlation: CorrelationStructure, theta: Array, moments: Array, n_rows: int
) -> Array:
    """Return a vector that suits the standardised `moments` much better, or else `theta`."""
    assert isinstance(correlation, ParametricCorrelation)
    objective = _ExpectedLikelihood(correlation, moments, n_rows)
    starts = correlation.restarts(theta)
    values = np.array([objective.value(start) for start in starts])
    best_theta = theta
    best_value = objective.value(theta) + _WORTHWHILE_GAIN
    for k in np.argsort(-values)[:_N_CLIMBS]:
        if np.isfinite(values[k]):
            maximum = maximise(objective, starts[k], tol=_CLIMB_TOL, max_iter=_CLIMB_ITERATIONS)
            if maximum.value > best_value:
                best_theta = maximum.theta
                best_value = maximum.value
    return best_theta


def restart_region(
    region: Region, current: RegionParameters, law: RegionLaw, data: FieldRows, moments: Array
) -> RegionParameters:
    """Return the parameters with Ψ restarted, given the latent `moments`."""
    regression = regression_moments(region, current, law, data, moments)
    square = regression.noise_square(current.sites.regression())
    correlation = restart_correlation(region.correlation, current.correlation, square, len(data))
    return replace(current, correlation=correlation)
