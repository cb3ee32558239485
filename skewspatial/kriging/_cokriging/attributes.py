"""The estimates of all the variables in the user's terms, from their groups and lone models."""

from typing import Any, NamedTuple

import numpy as np

from ..._estimator.report import kernel_estimates
from ..._typing import Array
from ...warps import Warp
from ...warps._family import warp_estimates
from .parts import FittedParts


class VariableEstimates(NamedTuple):
    """One variable's estimates on its warped scale; the `kernel` is that of the field beside it."""

    kernel: Any
    warp: Warp
    intercept: float
    coef: Array
    variance: float
    nugget: float
    lower_bound: float
    upper_bound: float

    def named(self) -> dict[str, float]:
        """Name the numbers, but for those of the trend."""
        variances = {"variance": self.variance, "nugget": self.nugget}
        return variances | kernel_estimates(self.kernel, "kernel") | warp_estimates(self.warp)


class JointEstimates(NamedTuple):
    """The estimates by variable, the fields' `loadings`, and the covariance of the noises."""

    variables: list[VariableEstimates]
    loadings: Array
    nugget_covariance: Array


def describe(parts: FittedParts) -> JointEstimates:
    """Put the estimates in the order of the columns of y."""
    n_variables = parts.n_variables
    loadings = np.zeros((n_variables, n_variables))
    nuggets = np.zeros((n_variables, n_variables))
    found = {}
    for column, model in parts.alone.items():
        loadings[column, column] = np.sqrt(model.variance_)
        nuggets[column, column] = model.nugget_
        found[column] = VariableEstimates(
            *(getattr(model, f"{name}_") for name in VariableEstimates._fields)
        )
    for group in parts.groups:
        columns = [member.column for member in group.members]
        scales = np.array([member.scale for member in group.members])
        block = np.ix_(columns, columns)
        loadings[block] = scales[:, None] * group.covariance.loadings
        nuggets[block] = np.outer(scales, scales) * group.covariance.sills[-1]
        for variable, member in enumerate(group.members):
            weights = group.posterior.trend.weights[group.regressors_of(variable)]
            intercept, coef = member.design.coefficients(member.scale * weights)
            found[member.column] = VariableEstimates(
                kernel=group.covariance.forms[variable].kernel,
                warp=member.warp,
                intercept=float(intercept),
                coef=coef,
                variance=float(np.square(loadings[member.column]).sum()),
                nugget=float(nuggets[member.column, member.column]),
                lower_bound=member.bounds.lower,
                upper_bound=member.bounds.upper,
            )
    return JointEstimates([found[column] for column in range(n_variables)], loadings, nuggets)


def correlation_of(covariance: Array) -> Array:
    """Return the correlations; a constant has none with any other."""
    stds = np.sqrt(covariance.diagonal())
    stds = np.where(stds > 0, stds, 1.0)
    correlation = covariance / stds / stds[:, None]
    np.fill_diagonal(correlation, 1.0)
    return correlation
