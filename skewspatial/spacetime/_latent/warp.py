"""The likelihood of a warp, with the covariance and the sites held but for a common scale."""

from functools import cached_property

import numpy as np

from ..._numerics.scoring import box
from ..._typing import Array
from ...warps._family import WarpFamily
from .model import SmoothedCells, StandInModel
from .stand_ins import StandIns

_LOG_SCALE_REACH = 3.0  # in one turn
_DIFFERENCE_STEP = 1e-5


class StandInWarpLikelihood:
    """The vector is the `family`'s, then the log of the scale over that of the warp's mean slope.

    Values are brought back to the scale of the `present` warp, where the covariance is known.
    Known errors change with the slope. Each one's effect is taken with the other cells held, which
    gives the right gradient at the present warp.
    """

    def __init__(
        self, family: WarpFamily, present: StandIns, model: StandInModel, smoothed: SmoothedCells
    ) -> None:
        self.family = family
        self.bounds = np.hstack([family.bounds, box(-_LOG_SCALE_REACH, _LOG_SCALE_REACH)])
        self._present = present
        self._model = model
        self._smoothed = smoothed
        self._with_errors = np.flatnonzero(present.error_variances)
        self._mean_log_slope = present.log_jacobian / len(present.cells.free)

    def _log_scale(self, theta: Array, log_slope: Array) -> float:
        mean_log_slope = log_slope[self._present.cells.free].mean()
        return float(theta[-1] + mean_log_slope - self._mean_log_slope)

    def stand_ins(self, theta: Array) -> StandIns:
        """Return the stand-ins under the warp at `theta`."""
        warp = self.family.at(theta[:-1])
        _, log_slope = self._present.cells.warped(warp, self._present.true_values)
        return self._present.rewarped(warp, np.exp(self._log_scale(theta, log_slope)))

    def _on_present_scale(self, theta: Array) -> tuple[Array, Array]:
        """Return the warped values, and the variances of those with a known error."""
        cells = self._present.cells
        z, log_slope = cells.warped(self.family.at(theta[:-1]), self._present.true_values)
        log_scale = self._log_scale(theta, log_slope)
        slopes = np.exp(log_slope[self._with_errors] - log_scale)
        errors = cells.measurements.errors[self._with_errors]
        return z * np.exp(-log_scale), np.square(errors * slopes)

    @cached_property
    def _misfits(self) -> tuple[Array, Array]:
        """For cells with errors: the squared miss of the others, and its variance without those."""
        present = self._present
        assert present.data.noise is not None
        misses, variances = present.left_out(self._smoothed, self._with_errors)
        of_sites = (present.data.noise - present.error_variances)[self._with_errors]
        return misses**2, variances + of_sites

    def _error_scoring(self, errors: Array, derivatives: Array) -> tuple[float, Array, Array]:
        """Return what the errors' variances gain over the present ones, with its derivatives."""
        squares, others = self._misfits
        before = others + self._present.error_variances[self._with_errors]
        after = others + errors
        value = np.sum(np.log(before / after) + squares / before - squares / after) / 2
        relative = derivatives / after
        return value, relative @ (squares / after - 1) / 2, relative @ relative.T / 2

    def scoring(self, theta: Array) -> tuple[float, Array, Array]:
        """Return the value, the gradient and the Gauss-Newton curvature."""
        present = self._present
        values, errors = self._on_present_scale(theta)
        in_values = np.empty((len(theta), len(values)))
        in_errors = np.empty((len(theta), len(errors)))
        for k, step in enumerate(_DIFFERENCE_STEP * np.eye(len(theta))):
            values_above, errors_above = self._on_present_scale(theta + step)
            values_below, errors_below = self._on_present_scale(theta - step)
            in_values[k] = (values_above - values_below) / (2 * _DIFFERENCE_STEP)
            in_errors[k] = (errors_above - errors_below) / (2 * _DIFFERENCE_STEP)
        values[present.cells.limits] += present.sites.offsets
        products = self._model.residual_gram(present.data, np.vstack([values, in_values]))

        n_free = len(present.cells.free)
        prior = self.family.log_prior(theta[:-1])
        value, gradient, information = self._error_scoring(errors, in_errors)
        value += prior.value - products[0, 0] / 2 - n_free * theta[-1]
        gradient += np.append(prior.gradient, -n_free) - products[0, 1:]
        information += products[1:, 1:] + np.diag(np.append(prior.curvature, n_free))
        return value, gradient, (information + information.T) / 2
