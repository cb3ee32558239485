"""Log-densities of priors, in the form that Fisher scoring adds to a likelihood."""

from typing import NamedTuple

import numpy as np

from .._typing import Array


class LogPrior(NamedTuple):
    """A log-density of independent parameters, its gradient, and minus its second derivatives."""

    value: float
    gradient: Array
    curvature: Array

    def joined(self, other: LogPrior) -> LogPrior:
        """Return the prior of these parameters followed by the other's."""
        return LogPrior(
            self.value + other.value,
            np.concatenate([self.gradient, other.gradient]),
            np.concatenate([self.curvature, other.curvature]),
        )


def normal_log_prior(theta: Array, mean: Array, std: Array | float) -> LogPrior:
    """Return a normal prior, without its constant."""
    scores = (theta - mean) / std
    return LogPrior(-float(scores @ scores) / 2, -scores / std, np.ones(len(theta)) / std**2)
