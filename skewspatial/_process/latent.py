"""The likelihood of a process whose values have known errors, or are known only as limits.

Expectation propagation stands a noisy measurement in for each limit (see `_numerics.ep`). Its
offset and its noise are held in units of the process's standard deviation σ, so that they stay
nearly right as σ and the warp change. With them fixed, the Gaussian likelihood of the stand-ins has
the same gradient as the approximate likelihood of the limits.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from .._numerics.ep import Cavities, Sites
from .._numerics.scoring import box
from .._numerics.variates import LOG_2PI
from .._typing import Array
from .covariance import RowNoise, WithRowNoise
from .likelihood import Evaluation, Likelihood, Regression
from .observations import detrended, least_squares_weights
from .posterior import Posterior, Trend, trend_root
from .solvers.base import Terms
from .solvers.vecchia import Vecchia

_LOG_TOTAL_REACH = 15.0  # on either side of the start
_DIFFERENCE_STEP = 1e-5
_STEP = 0.7  # of the sites towards their targets; it is halved whenever they drift apart
_LEAST_CAVITY_VARIANCE = 1e-6
_LEAST_CURVATURE = 1e-3  # over the diagonal's, in any direction


class _Standardised(NamedTuple):
    """The warped values and the variances of their known errors, in units of σ."""

    values: Array
    error_variances: Array
    total: Any
    log_total: Any  # over the square of the warp's mean slope, which absorbs the Jacobian


@dataclass(frozen=True)
class LatentLikelihood(Likelihood):
    """A function of the covariance's vector, the warp's, and then any free log-variance.

    That variance is over the square of the warp's mean slope, and then over `unit`.
    `log_normaliser` belongs to the `sites`.
    """

    unit: float = 1.0
    sites: Sites = field(default_factory=lambda: Sites(np.empty(0), np.empty(0)))
    log_normaliser: float = 0.0

    @classmethod
    def of(cls, plain: Likelihood) -> Self:
        """Return the likelihood that heeds how the values of `plain` were observed."""
        likelihood = cls(**vars(plain))
        sides = likelihood._sides[likelihood._limits]
        z, log_slope = plain.warps.at(plain.warps.start).forward(plain.observations.values)
        variance = np.var(detrended(plain.observations.design, z)) or 1.0
        unit = variance * np.exp(-2 * log_slope[likelihood._sides == 0].mean())
        return replace(likelihood, unit=float(unit), sites=Sites.start(sides, variance=1.0))

    @property
    def _sides(self) -> Array:
        assert self.observations.sides is not None
        return self.observations.sides

    @property
    def _limits(self) -> Array:
        return np.flatnonzero(self._sides)

    @property
    def bounds(self) -> Array:
        n_totals = int(self.covariances.has_free_total)
        return np.hstack([super().bounds, box(-_LOG_TOTAL_REACH, _LOG_TOTAL_REACH, n_totals)])

    def start_from(self, covariance_theta: Array) -> Array:
        """Return a vector that begins with the covariance's."""
        theta = np.append(covariance_theta[: self.covariances.size], self.warps.start)
        return np.append(theta, 0.0) if self.covariances.has_free_total else theta

    def _standardise(self, theta: Array) -> _Standardised:
        observations = self.observations
        z, log_slope = self.warp(theta).forward(observations.values)
        log_unit = 2 * log_slope[self._sides == 0].mean()
        if self.covariances.has_free_total:
            total = self.unit * np.exp(theta[-1] + log_unit)
        else:
            total, _ = self.covariances.implied_total(theta)
        assert observations.errors is not None
        errors = np.square(observations.errors * np.exp(log_slope)) / total
        return _Standardised(z / np.sqrt(total), errors, total, np.log(total) - log_unit)

    def _stand_ins(self, standardised: _Standardised) -> tuple[Array, Array]:
        """Return the values and their further noise, with the sites in place of the limits."""
        values = standardised.values.copy()
        variances = standardised.error_variances.copy()
        values[self._limits] += self.sites.offsets
        variances[self._limits] += self.sites.variances
        return values, variances

    def _covariance(self, theta: Array, variances: Array) -> WithRowNoise:
        return WithRowNoise.of(self.covariances.at(theta), RowNoise(variances, np.empty(0)))

    def _cavities(self, theta: Array, standardised: _Standardised) -> Cavities:
        """Predict each limit's value from all the other rows."""
        design = self.observations.design
        limits = self._limits
        values, variances = self._stand_ins(standardised)
        covariance = self._covariance(theta, variances)
        factor = self.solver.factor(covariance)
        vectors = np.vstack([design, detrended(design, values)])
        solved = factor.solve(vectors)
        gram = solved[:-1] @ vectors.T
        root = trend_root(gram[:, :-1])
        white_design = root @ solved[:-1, limits]
        residuals = solved[-1, limits] - root @ gram[:, -1] @ white_design
        precisions = factor.inverse_diagonal()[limits]
        if self.restricted:  # the trend is integrated out, and not taken as known
            precisions -= np.square(white_design).sum(axis=0)
        # Vecchia's approximation can promise more than the noise allows.
        least = covariance.nugget_share + standardised.error_variances[limits]
        least = np.maximum(least, _LEAST_CAVITY_VARIANCE)
        cavity_variances = np.maximum(1 / precisions - self.sites.variances, least)
        means = self.sites.offsets - residuals / precisions
        return Cavities(means, cavity_variances, self._sides[limits])

    def propagated(self, theta: Array, tol: float, max_sweeps: int) -> tuple[Self, float]:
        """Improve the sites at `theta`; return also their root mean square mismatch."""
        if not self._limits.size:
            return self, 0.0
        standardised = self._standardise(theta)
        likelihood = self
        step = _STEP
        mismatch = np.inf
        for _ in range(max_sweeps):
            cavities = likelihood._cavities(theta, standardised)
            previous = mismatch
            mismatch = float(np.sqrt(np.mean(likelihood.sites.mismatch(cavities) ** 2)))
            if mismatch > previous:
                step /= 2
            sites = likelihood.sites.moved_towards(cavities.matching_sites(), step)
            likelihood = replace(self, sites=sites, log_normaliser=sites.log_normaliser(cavities))
            if mismatch < tol:
                break
        return likelihood, mismatch

    @property
    def degrees_of_freedom(self) -> float:
        """The count of measurements that bear on the total variance."""
        sides = self._sides
        if isinstance(self.solver, Vecchia):  # it may be thinned
            sides = sides[self.solver.likelihood_groups[:, -1]]
        n_free = np.count_nonzero(sides == 0)
        return max(n_free - len(self.observations.design), 1) if self.restricted else n_free

    def _slopes(self, theta: Array) -> tuple[list[int], _Standardised]:
        """Return the parameters that `_standardise` depends on, and its derivatives in them."""
        first = self.covariances.size
        if not self.covariances.has_free_total and self.covariances.has_free_share:
            first -= 1
        positions = list(range(first, len(theta)))
        slopes = []
        for step in _DIFFERENCE_STEP * np.eye(len(theta))[positions]:
            above = self._standardise(theta + step)
            below = self._standardise(theta - step)
            slopes.append(
                [(a - b) / (2 * _DIFFERENCE_STEP) for a, b in zip(above, below, strict=True)]
            )
        if not slopes:
            no_rows = np.empty((0, len(self.observations)))
            return positions, _Standardised(no_rows, no_rows, np.empty(0), np.empty(0))
        return positions, _Standardised(*map(np.array, zip(*slopes, strict=True)))

    def evaluate(self, theta: Array, derivatives: bool = True) -> Evaluation:
        design = self.observations.design
        standardised = self._standardise(theta)
        values, variances = self._stand_ins(standardised)
        responses = values[None]
        noise = RowNoise(variances, np.empty(0))
        if derivatives:
            positions, slopes = self._slopes(theta)
            responses = np.vstack([values, slopes.values])
            if standardised.error_variances.any():
                noise = RowNoise(variances, slopes.error_variances)
        vectors = np.vstack([design, detrended(design, responses)])
        covariance = WithRowNoise.of(self.covariances.at(theta), noise)
        terms = self.solver.terms(covariance, vectors, derivatives)
        regression = Regression.of(terms.gram, len(design))

        deviance = self.degrees_of_freedom * standardised.log_total
        deviance += self.solver.n_terms * LOG_2PI + terms.log_det
        deviance += regression.residual_products[0, 0]
        if self.restricted:
            deviance += regression.trend_log_det
        value = self.log_normaliser - deviance / 2
        gradient = np.empty(0)
        information = np.empty((0, 0))
        if derivatives:
            gradient, information = self._score(len(theta), positions, terms, regression)
            gradient[positions] -= self.degrees_of_freedom * slopes.log_total / 2
        if self.penalised:
            prior = self._log_prior(theta)
            value += prior.value
            if derivatives:
                with_prior = np.arange(len(prior.gradient))
                gradient[with_prior] += prior.gradient
                information[with_prior, with_prior] += prior.curvature
        return Evaluation(float(value), standardised.total, gradient, information, np.empty(0))

    def _score(
        self, size: int, positions: list[int], terms: Terms, regression: Regression
    ) -> tuple[Array, Array]:
        """Differentiate the Gaussian part, through the matrix and through the values."""
        of_matrix = [*range(self.covariances.size), *positions][: len(terms.log_det_derivatives)]
        in_matrix = np.eye(size)[of_matrix]
        in_values = np.eye(size)[positions]
        weights = regression.residual_weights
        changes = weights[0] @ terms.gram_derivatives @ weights.T
        deviance_gradient = terms.log_det_derivatives + changes[:, 0]
        if self.restricted:
            trend = slice(len(regression.trend_covariance))
            of_trend = terms.gram_derivatives[:, trend, trend]
            deviance_gradient += np.einsum("aij,ij->a", of_trend, regression.trend_covariance)
        products = regression.residual_products
        gradient = -deviance_gradient / 2 @ in_matrix - products[0, 1:] @ in_values

        # Gauss-Newton in the values. A change of their scale has twice that curvature.
        with_scale = products[0, 1:] @ in_values
        information = np.outer(with_scale, with_scale) / max(products[0, 0], 1e-300)
        information += in_values.T @ products[1:, 1:] @ in_values
        information += in_matrix.T @ terms.information @ in_matrix
        mixed = in_matrix.T @ changes[:, 1:] @ in_values
        return gradient, _positive_definite(information + mixed + mixed.T)

    def posterior(self, theta: Array) -> Posterior:
        """Return the posterior of the warped values, given the stand-ins."""
        design = self.observations.design
        standardised = self._standardise(theta)
        values, variances = self._stand_ins(standardised)
        values *= np.sqrt(standardised.total)
        covariance = self._covariance(theta, variances)
        weights = least_squares_weights(design, values)
        vectors = np.vstack([design, values - weights @ design])
        gram = self.solver.terms(covariance, vectors, derivatives=False).gram
        root = trend_root(gram[:-1, :-1])
        trend = Trend(weights + root @ gram[-1, :-1] @ root, root)
        return Posterior(self.solver, covariance, standardised.total, design, values[None], trend)

    def latent_moments(self, theta: Array) -> tuple[Array, Array]:
        """Return the mean and the variance of each warped value, which for a limit is not known."""
        standardised = self._standardise(theta)
        means = standardised.values.copy()
        variances = np.zeros(len(means))
        if self._limits.size:
            shifts, variances[self._limits] = self._cavities(theta, standardised).tilted_moments()
            means[self._limits] += shifts
        return means * np.sqrt(standardised.total), variances * standardised.total


def _positive_definite(information: Array) -> Array:
    """Mend a matrix whose blocks are partly expected and partly observed."""
    scales = np.sqrt(np.maximum(np.abs(information.diagonal()), 1e-300))
    eigenvalues, eigenvectors = np.linalg.eigh(information / np.outer(scales, scales))
    eigenvalues = np.maximum(np.abs(eigenvalues), _LEAST_CURVATURE)
    return (eigenvectors * eigenvalues) @ eigenvectors.T * np.outer(scales, scales)
