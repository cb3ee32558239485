"""The joint fit of some variables, starting from their own."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._estimator.convergence import warn_if_flat, warn_if_mean_is_lost
from ..._inputs.checks import check_count
from ..._numerics.optimize import Maximum
from ..._process.covariance import KernelWithNugget
from ..._process.solvers.variables import solver_of_variables
from ..._runtime.memory import check_memory
from ..._runtime.messages import about_variable
from .._base import highest_correlation
from .family import CoregionalisationFamily
from .group import Group
from .likelihood import JointLikelihood
from .samples import Samples
from .variable import Margin

_DEFAULT_NEIGHBORS = 15  # from each variable
_BYTES_PER_DERIVATIVE = 16.0  # of an entry of the dense matrix
# Vecchia's groups together have about this many entries for each value and squared variable. It
# pays only where the dense matrix is larger, and then not at once.
_ENTRIES_PER_SQUARED_VARIABLE = 100
_DENSE_VALUES = (600, 1500)
_MOST_DENSE_BYTES = 2**30


class GroupFit(NamedTuple):
    """A fitted group and how its search ended; `on_bounds` names kinds of parameters."""

    group: Group
    maximum: Maximum
    log_likelihood: float
    n_parameters: int
    on_bounds: list[str]


@dataclass(frozen=True)
class JointFitter:
    """Fits with the settings of an estimator. Places within `radius` are the same."""

    radius: float
    n_neighbors: Any
    max_iter: int
    tol: float
    n_jobs: int | None
    verbose: int

    def _choose_neighbors(self, n_values: int, n_variables: int, n_parameters: int) -> int | None:
        n_bytes = _BYTES_PER_DERIVATIVE * n_parameters * n_values**2
        if self.n_neighbors is None:
            work = f"Dense co-kriging of {n_values:,} values"
            check_memory(n_bytes, work, 'Use n_neighbors="auto", or a count such as 15.')
            return None
        if isinstance(self.n_neighbors, str) and self.n_neighbors == "auto":
            most_dense = np.clip(_ENTRIES_PER_SQUARED_VARIABLE * n_variables**2, *_DENSE_VALUES)
            is_dense = n_values <= most_dense and n_bytes <= _MOST_DENSE_BYTES
            return None if is_dense else _DEFAULT_NEIGHBORS
        return check_count(self.n_neighbors, 'n_neighbors, unless "auto" or None,')

    def likelihood(self, margins: list[Margin]) -> tuple[JointLikelihood, Samples]:
        """Return the likelihood, in which the variable with the most values comes first."""
        margins = sorted(margins, key=lambda margin: -len(margin.variable.rows))
        variables = [margin.variable for margin in margins]
        places = [variable.observations.points for variable in variables]
        samples = Samples(places, [variable.rows for variable in variables], self.radius)
        family = CoregionalisationFamily([margin.correlations for margin in margins])
        n_neighbors = self._choose_neighbors(len(samples.points), len(margins), family.size)
        stretches = [margin.stretch for margin in margins]
        solver = solver_of_variables(samples.points, n_neighbors, self.n_jobs, stretches)
        return JointLikelihood.of(margins, family, solver), samples

    def fit(self, margins: list[Margin], names: list[Any]) -> GroupFit:
        """Maximise the likelihood; `names` are those of all the columns of y."""
        likelihood, samples = self.likelihood(margins)
        gain = self.tol * len(samples.points)
        likelihood, maximum = likelihood.climb(
            gain=gain, max_iter=self.max_iter, verbose=self.verbose
        )
        theta = maximum.theta
        group = Group.at(likelihood, theta, samples, self.n_jobs)
        for variable, margin in enumerate(likelihood.margins):
            with about_variable(names[margin.variable.column]):
                _review(group, variable, margin)
        return GroupFit(
            group,
            maximum,
            log_likelihood=likelihood.full_value(theta),
            n_parameters=len(theta) + len(likelihood.design),
            on_bounds=likelihood.family.on_bounds(theta),
        )


def _review(group: Group, variable: int, margin: Margin) -> None:
    """Warn if a member's map will be flat, or its warp loses the mean."""
    observations = margin.variable.observations
    if observations.are_plain:
        warn_if_mean_is_lost(group.members[variable].warp, observations.values)
    n_axes = observations.points.shape[1]
    spacing = margin.correlations.kernels.extent.spacing
    variances = group.covariance.sills[:, variable, variable]
    of_fields = [
        highest_correlation(KernelWithNugget(form, 0.0), n_axes, spacing)
        for form in group.covariance.forms
    ]
    correlation = float(variances[:-1] @ of_fields / variances.sum())
    warn_if_flat(correlation, len(observations))
