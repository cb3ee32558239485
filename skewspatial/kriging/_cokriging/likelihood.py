"""The likelihood of several warped variables, with stand-ins for the values on a bound.

Each variable is divided by its warp's mean slope, which makes the Jacobian a constant. The
stand-ins are those of `_process.latent`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, Self

import numpy as np
from scipy.linalg import block_diag

from ..._numerics.ep import Cavities, Sites
from ..._numerics.optimize import Maximum, maximise
from ..._numerics.priors import LogPrior
from ..._numerics.variates import LOG_2PI
from ..._process.coregionalisation import Coregionalisation
from ..._process.covariance import RowNoise
from ..._process.latent import WithStandIns, held_out_with_trend
from ..._process.latent_search import climb_with_stand_ins, settled
from ..._process.likelihood import Regression, score_at_fixed_total
from ..._process.observations import detrended, least_squares_weights
from ..._process.posterior import Trend, generalised_trend
from ..._process.solvers.base import HoldOut, Solver
from ..._process.solvers.vecchia import Vecchia
from ..._typing import Array
from .family import CoregionalisationFamily
from .variable import Margin

_SECANT_MEMORY = 8  # the information leaves out how the warps and the correlations interact
_PILOT_TERMS = 3000  # a larger sample's search starts with this many
_PILOT_GAIN = 0.1


@dataclass(frozen=True)
class JointLikelihood(WithStandIns):
    """A function of the family's vector, followed by each variable's warp's.

    The solver's points are those of the `margins` in turn, and `limits` are the positions of the
    values on a bound. `restricted` and `penalised` are as in `Likelihood`.
    """

    margins: list[Margin]
    family: CoregionalisationFamily
    solver: Solver
    limits: Array
    sites: Sites
    hold_out: HoldOut
    log_normaliser: float = 0.0
    restricted: bool = True
    penalised: bool = True

    @classmethod
    def of(cls, margins: list[Margin], family: CoregionalisationFamily, solver: Solver) -> Self:
        """Return the likelihood with stand-ins that have yet to settle."""
        sides = np.concatenate([margin.variable.sides for margin in margins])
        limits = np.flatnonzero(sides)
        sites = Sites.start(sides[limits], variance=1.0)
        return cls(margins, family, solver, limits, sites, solver.hold_out(limits))

    @property
    def start(self) -> Array:
        """The vector of the variables' own fits, in which they are unrelated."""
        own_vectors = [margin.correlation_vector for margin in self.margins]
        warp_vectors = [margin.warp_vector for margin in self.margins]
        return np.concatenate([self.family.independent(own_vectors), *warp_vectors])

    @property
    def bounds(self) -> Array:
        return np.hstack([self.family.bounds, *(margin.warps.bounds for margin in self.margins)])

    @property
    def _needs_sweeps(self) -> bool:
        return bool(self.limits.size)

    @cached_property
    def design(self) -> Array:
        """Every variable's regressors, which are zero at the others' points."""
        return block_diag(*(margin.variable.observations.design for margin in self.margins))

    @cached_property
    def _sides(self) -> Array:
        return np.concatenate([margin.variable.sides for margin in self.margins])

    def with_warp_vectors(self, theta: Array) -> Iterator[tuple[Margin, Array]]:
        """Pair each margin with its warp's part of the vector."""
        ends = np.cumsum([margin.warps.size for margin in self.margins])
        return zip(self.margins, np.split(theta[self.family.size :], ends[:-1]), strict=True)

    def by_variable(self, vectors: Array) -> list[Array]:
        """Split vectors with an entry for each point."""
        ends = np.cumsum([len(margin.variable.rows) for margin in self.margins])
        return np.split(vectors, ends[:-1], axis=-1)

    def responses(self, theta: Array, derivatives: bool = False) -> Array:
        """Return the values and stand-ins, then their first and their second derivatives."""
        parts = [one.standardise(own, derivatives) for one, own in self.with_warp_vectors(theta)]
        values = np.concatenate([part.values for part in parts])
        values[self.limits] += self.sites.offsets
        first = block_diag(*(part.first for part in parts))
        second = block_diag(*(part.second for part in parts))
        return np.vstack([values, first, second])

    def _vectors(self, responses: Array) -> Array:
        """Return the design and the responses, less trends that would swamp the Gram matrix."""
        residuals = [
            detrended(margin.variable.observations.design, own)
            for margin, own in zip(self.margins, self.by_variable(responses), strict=True)
        ]
        return np.vstack([self.design, np.hstack(residuals)])

    def covariance(self, theta: Array, derivatives: bool = False) -> Coregionalisation:
        """Return the covariance of the values and stand-ins."""
        covariance = self.family.at(theta, derivatives)
        if not self.limits.size:
            return covariance
        variances = np.zeros(len(self.solver.points))
        variances[self.limits] = self.sites.variances
        return replace(covariance, row_noise=RowNoise(variances))

    def _cavities(self, theta: Array) -> Cavities:
        terms = self.hold_out(self.covariance(theta), self._vectors(self.responses(theta)))
        misses, variances = held_out_with_trend(
            terms, self.sites.variances, least_variance=0.0, restricted=self.restricted
        )
        return Cavities(self.sites.offsets - misses, variances, self._sides[self.limits])

    def swept(self, theta: Array, step: float) -> tuple[Self, float]:
        cavities = self._cavities(theta)
        sites = self.sites.moved_towards(cavities.matching_sites(), step)
        moved = replace(self, sites=sites, log_normaliser=sites.log_normaliser(cavities))
        return moved, float(np.sqrt(np.mean(self.sites.mismatch(cavities) ** 2)))

    def latent_moments(self, theta: Array) -> tuple[Array, Array]:
        """Return the mean and the variance of each value, which beyond a bound is not known."""
        (means,) = self.responses(theta)
        variances = np.zeros(len(means))
        if self.limits.size:
            beyond, variances[self.limits] = self._cavities(theta).tilted_moments()
            means[self.limits] += beyond - self.sites.offsets
        return means, variances

    def _log_prior(self, theta: Array) -> LogPrior:
        of_warps = [margin.warps.log_prior(own) for margin, own in self.with_warp_vectors(theta)]
        return reduce(LogPrior.joined, of_warps, self.family.log_prior(theta))

    def _evaluate(self, theta: Array, derivatives: bool) -> tuple[float, Array, Array]:
        vectors = self._vectors(self.responses(theta, derivatives))
        terms = self.solver.terms(self.covariance(theta, derivatives), vectors, derivatives)
        regression = Regression.of(terms.gram, len(self.design))
        deviance = self.solver.n_terms * LOG_2PI + terms.log_det
        deviance += regression.residual_products[0, 0]
        if self.restricted:
            deviance += regression.trend_log_det
        log_jacobian = -sum(
            np.count_nonzero(margin.variable.sides == 0) * np.log(margin.unit)
            for margin in self.margins
        )
        value = log_jacobian + self.log_normaliser - deviance / 2

        gradient = np.zeros(len(theta))
        information = np.zeros((len(theta), len(theta)))
        if derivatives:
            gradient, information = score_at_fixed_total(
                terms, regression, total=1.0, n_rows=1, restricted=self.restricted
            )
        if self.penalised:
            prior = self._log_prior(theta)
            value += prior.value
            gradient += prior.gradient
            information += np.diag(prior.curvature)
        return float(value), gradient, information

    def value(self, theta: Array) -> float:
        value, _, _ = self._evaluate(theta, derivatives=False)
        return value

    def scoring(self, theta: Array) -> tuple[float, Array, Array]:
        return self._evaluate(theta, derivatives=True)

    def full_value(self, theta: Array) -> float:
        """Return the log-likelihood of y at the estimated trend, with all its constants."""
        return settled(replace(self, restricted=False, penalised=False), theta).value(theta)

    def trend(self, theta: Array) -> Trend:
        """Estimate the trend by generalised least squares."""
        responses = self.responses(theta)
        ordinary = [
            least_squares_weights(margin.variable.observations.design, values)
            for margin, values in zip(self.margins, self.by_variable(responses[0]), strict=True)
        ]
        vectors = self._vectors(responses)
        gram = self.solver.terms(self.covariance(theta), vectors, derivatives=False).gram
        trend, _ = generalised_trend(np.concatenate(ordinary), gram)
        return trend

    def climb(self, *, gain: float, max_iter: int, verbose: int = 0) -> tuple[Self, Maximum]:
        """Climb from the start until a step promises less than `gain`; settle the stand-ins."""
        settings: dict[str, Any] = {"max_iter": max_iter, "verbose": verbose}
        theta = self.start
        likelihood = settled(self, theta)
        if isinstance(self.solver, Vecchia) and self.solver.n_terms > 2 * _PILOT_TERMS:
            pilot = replace(likelihood, solver=self.solver.thinned(_PILOT_TERMS))
            theta = maximise(pilot, theta, tol=_PILOT_GAIN, memory=_SECANT_MEMORY, **settings).theta
        if self.limits.size:
            n_limits = len(self.limits)
            return climb_with_stand_ins(
                likelihood, theta, n_inexact=n_limits, gain=gain, **settings
            )
        return likelihood, maximise(likelihood, theta, tol=gain, memory=_SECANT_MEMORY, **settings)
