"""The kernel with a nugget that the local correlations are shrunk towards."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..._numerics.lags import GroupLags
from ..._numerics.optimize import maximise
from ..._process.covariance import KernelWithNugget
from ..._process.families import CorrelationFamily
from ..._typing import Array
from .._local import local_correlations, repair
from .graph import ParentGraph
from .regression import INVALID_KERNEL, GroupRegressions
from .search import SearchEnd

_MOST_PARENTS = 10  # they tell as much about a kernel as thirty
# Of the nugget's share. The least keeps the matrices well conditioned for any kernel.
_LOGIT_BOUNDS = (-12.0, 8.0)
_STARTING_LOGIT = -3.0  # a share of 5%
_TOL = 1e-9  # in log-likelihood per site and time; the kernel then has about four digits
_MAX_ITER = 200  # ten to thirty are usual


@dataclass
class ShrinkageTarget:
    """The fitted `correlation`, the number of its free parameters, and how their search ended."""

    correlation: KernelWithNugget
    n_parameters: int
    search: SearchEnd

    @classmethod
    def fit(
        cls, kernel: Any, metric: str, graph: ParentGraph, scores: Array, *, has_gaps: bool
    ) -> Self:
        """Maximise the Gaussian likelihood of some sites given their parents."""
        family = CorrelationFamily(
            kernel, graph.points, metric, nugget_share=None, logit_bounds=_LOGIT_BOUNDS
        )
        groups = graph.trial_groups(_MOST_PARENTS)
        sample = local_correlations(scores, groups)
        likelihood = ParentLikelihood(
            family=family,
            lags=GroupLags(graph.points, groups),
            sample=repair(sample) if has_gaps else sample,
            n_times=scores.shape[1],
        )
        tol = _TOL * likelihood.n_terms
        maximum = maximise(likelihood, likelihood.best_start(), tol=tol, max_iter=_MAX_ITER)
        return cls(family.at(maximum.theta), family.size, SearchEnd(maximum.stop, maximum.n_iter))


@dataclass
class ParentLikelihood:
    """Vecchia's likelihood of the groups at `lags`, which have the correlations `sample`.

    A group's regression has the residual variance v under the kernel and the mean squared error
    e in the sample. At each of `n_times` it contributes ``−(log v + e / v) / 2``.
    """

    family: CorrelationFamily
    lags: GroupLags
    sample: Array
    n_times: int

    @property
    def bounds(self) -> Array:
        """The box of the family's vector."""
        return self.family.bounds

    @property
    def n_terms(self) -> int:
        """The number of values that the regressions predict."""
        return self.n_times * len(self.sample)

    def value(self, theta: Array) -> float:
        """Return the log-likelihood; NaN if the kernel is not positive definite."""
        model = self.lags.matrices(self.family.at(theta).between(self.lags))
        return -self.n_terms / 2 * GroupRegressions.of(model).deviance(self.sample)

    def best_start(self) -> Array:
        """Return the most likely of the family's starts."""
        starts = self.family.starts([_STARTING_LOGIT])
        values = [self.value(start) for start in starts]
        if np.isnan(values).all():
            raise ValueError(INVALID_KERNEL)
        return starts[np.nanargmax(values)]

    def scoring(self, theta: Array) -> tuple[float, Array, Array]:
        """Return the log-likelihood, its gradient and Fisher's information.

        With a group's correlations R, coefficients b and contrast c, a parameter moves v by
        ``c' dR c`` and b by ``R_pp⁻¹ (dR c)_p``, where p picks the parents.
        """
        correlations, derivatives = self.family.at(theta).differentiate(self.lags)
        model = self.lags.matrices(correlations)
        regressions = GroupRegressions.of(model)
        if not regressions.is_valid:
            raise np.linalg.LinAlgError(INVALID_KERNEL)
        variance = regressions.variance

        # Axes: g for groups, m for their members, and i or j for parameters.
        unit_diagonal = np.eye(model.shape[1])  # `matrices` sets it, but its derivative is zero
        slopes = [self.lags.matrices(derivative) - unit_diagonal for derivative in derivatives]
        moved = np.stack([regressions.covariances_with_residual(dR) for dR in slopes], axis=-1)
        d_log_variance = np.einsum("gm,gmi->gi", regressions.contrasts, moved) / variance[:, None]
        d_coefficients = np.linalg.solve(model[:, :-1, :-1], moved[:, :-1])
        weighted = d_coefficients / variance[:, None, None]

        excess_error = regressions.mean_squared_error(self.sample) / variance - 1
        left_in_parents = regressions.covariances_with_residual(self.sample)[:, :-1]
        gradient = excess_error @ d_log_variance / 2
        gradient += np.einsum("gm,gmi->i", left_in_parents, weighted)
        information = d_log_variance.T @ d_log_variance / 2
        information += np.einsum("gmi,gmj->ij", moved[:, :-1], weighted)
        value = -self.n_terms / 2 * regressions.deviance(self.sample)
        return value, self.n_times * gradient, self.n_times * information
