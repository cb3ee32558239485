"""Point estimates from the chains' whole states, in the units of the warped values."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._typing import Array
from .model import DynamicModel
from .specification import Standardisation
from .unknowns import ChainState


@dataclass
class PointEstimates:
    """Posterior means and medians of what the static draws do not hold."""

    model: DynamicModel
    scale: Standardisation
    states: list[ChainState]

    def kernel(self) -> Any:
        """Return the kernel of ω at the medians of its parameters."""
        medians = np.median([state.gaussian.kernel for state in self.states], axis=0)
        return self.model.gaussian.family.kernels.fitted(medians)

    def skew_kernel(self) -> Any:
        """Return that of η, or None without skew."""
        if not self.model.skew:
            return None
        medians = np.median([state.skew_kernel for state in self.states], axis=0)
        return self.model.skew.family.kernels.fitted(medians)

    def smoothed_states(self) -> Array:
        """Return the mean of the states at each time."""
        units = self.model.mean.states.units[self.model.equation.groups]
        means = np.mean([state.states for state in self.states], axis=0)
        return means * np.sqrt(self.scale.reference_variance * units)

    def variances(self) -> Array:
        """Return the mean of V_t at each time."""
        log_variances = [state.gaussian.log_variance + state.volatility for state in self.states]
        return self.scale.reference_variance * np.exp(log_variances).mean(axis=0)

    def free_form(self, station_order: Array) -> Array | None:
        """Return the mean of Σ, or None if the covariance follows a kernel."""
        matrices = [
            np.exp(state.gaussian.log_variance) * state.free_form.matrix
            for state in self.states
            if state.free_form
        ]
        if not matrices:
            return None
        mean = self.scale.reference_variance * np.mean(matrices, axis=0)
        return mean[np.ix_(station_order, station_order)]
