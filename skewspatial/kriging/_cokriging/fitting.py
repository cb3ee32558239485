"""The joint fit of some variables, starting from their own."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._estimator.convergence import warn_if_flat, warn_if_mean_is_lost
from ..._numerics.optimize import Maximum
from ..._process.covariance import KernelWithNugget
from ..._process.solvers import choose_neighbors
from ..._process.solvers.cost import check_fit_duration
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
# pays only where the dense matrix is larger.
_ENTRIES_PER_SQUARED_VARIABLE = 100
_DENSE_VALUES = (400, 1500)
_MOST_DENSE_BYTES = 2**30
_EVALUATIONS_PER_PARAMETER = 5  # more parameters take more steps, and dearer ones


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
        bytes_per_entry = _BYTES_PER_DERIVATIVE * n_parameters
        quicker = np.clip(_ENTRIES_PER_SQUARED_VARIABLE * n_variables**2, *_DENSE_VALUES)
        most_dense = int(min(quicker, np.sqrt(_MOST_DENSE_BYTES / bytes_per_entry)))
        if self.n_neighbors is None:
            work = f"Dense co-kriging of {n_values:,} values"
            remedy = 'Use n_neighbors="auto", or a count such as 15.'
            check_memory(bytes_per_entry * n_values**2, work, remedy)
        return choose_neighbors(self.n_neighbors, n_values, most_dense, _DEFAULT_NEIGHBORS)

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

    def _check_duration(self, likelihood: JointLikelihood) -> None:
        n_variables = len(likelihood.margins)
        solver = likelihood.solver
        n_neighbors = None
        remedy = None
        if solver.n_neighbors is not None:  # from its own variable, and from each before it
            n_neighbors = solver.n_neighbors * (n_variables + 1) // 2
            remedy = "Use fewer variables or smaller groups, or lower n_neighbors."
        check_fit_duration(
            f"a group of {n_variables} variables",
            solver.n_terms,
            n_neighbors,
            n_evaluations=_EVALUATIONS_PER_PARAMETER * likelihood.family.size,
            n_jobs=self.n_jobs,
            remedy=remedy,
        )

    def fit(self, margins: list[Margin], names: list[Any]) -> GroupFit:
        """Maximise the likelihood; `names` are those of all the columns of y."""
        likelihood, samples = self.likelihood(margins)
        self._check_duration(likelihood)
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
