"""The likelihood of a process whose values have known errors, or are known only as limits.

Expectation propagation stands a noisy measurement in for each limit (see `_numerics.ep`). Its
offset and its noise are held relative to the warp's mean slope, so that they stay nearly right as
the warp changes. With them fixed, the Gaussian likelihood of the stand-ins has the same gradient as
the approximate likelihood of the limits.

A known error is normal on the scale of y. It reaches the warped scale along the warp's tangent at
the most probable true value, as in Laplace's method. With the tangent at the measured value, a warp
would bend itself to excuse its largest misses.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from .._numerics.ep import Cavities, Sites
from .._numerics.floats import TINY
from .._numerics.scoring import box
from .._numerics.variates import LOG_2PI
from .._typing import Array
from ..kernels._form import DIFFERENCE_STEP
from ..warps import Identity
from .covariance import Covariance, RowNoise
from .families import CovarianceFamily
from .likelihood import Covariances, Evaluation, Likelihood, Regression
from .observations import detrended, least_squares_weights
from .posterior import Posterior, generalised_trend, trend_root
from .solvers.base import HeldOutTerms, HoldOut, Terms

_LOG_TOTAL_REACH = 15.0  # on either side of the start
_STEP = 0.7  # of the sites towards their targets; it is halved whenever they drift apart
_LEAST_STEP = 0.1
_LEAST_SHARE_LEFT = 1e-9  # by the leverage of a row that alone decides a coefficient
_LEAST_VARIANCE = 1e-10  # of a held-out row, over the total
_LEAST_CURVATURE = 1e-3  # over the diagonal's, in any direction


class _Standardised(NamedTuple):
    """The stand-ins and the warped values, and their further noise, for a total variance of one."""

    values: Array
    noise: Array
    log_total: Any  # in the likelihood's unit


class WarpedStandIns(NamedTuple):
    """Gaussian `values` with further `variances`, if any, that stand for the data.

    Their log-likelihood plus `log_factor` is that of the data.
    """

    values: Array
    variances: Array | None
    log_factor: float


class _HeldOut(NamedTuple):
    """By how much the others miss each row's stand-in, and their variance for its true value."""

    misses: Array
    variances: Array


def held_out_with_trend(
    terms: HeldOutTerms, row_noise: Array, least_variance: float, *, restricted: bool
) -> _HeldOut:
    """Allow for the trend, given the `terms` of the design and then of the values."""
    root = trend_root(terms.gram[:-1, :-1])
    trend_errors = root @ terms.misses[:-1]
    misses = terms.misses[-1] - root @ terms.gram[:-1, -1] @ trend_errors
    variances = np.maximum(terms.variances, max(least_variance, _LEAST_VARIANCE))
    if restricted:  # the trend is integrated out, so it too is estimated without the row
        with_noise = variances + row_noise
        leverages = np.square(trend_errors).sum(axis=0) / with_noise
        inflation = 1 / np.maximum(1 - leverages, _LEAST_SHARE_LEFT)
        misses *= inflation
        variances += with_noise * (inflation - 1)
    return _HeldOut(misses, variances)


class WithStandIns(ABC):
    """A likelihood whose stand-ins must settle anew at each vector."""

    @property
    @abstractmethod
    def bounds(self) -> Array:
        """The box that holds the vector."""

    @property
    @abstractmethod
    def _needs_sweeps(self) -> bool:
        """Whether any stand-in depends on the vector."""

    @abstractmethod
    def value(self, theta: Array) -> float:
        """Return the log-likelihood with the present stand-ins."""

    @abstractmethod
    def scoring(self, theta: Array) -> tuple[float, Array, Array]:
        """Return the value, its gradient and the information."""

    @abstractmethod
    def swept(self, theta: Array, step: float) -> tuple[Self, float]:
        """Move the stand-ins a `step` of their way; return also how far that is."""

    def settled(self, theta: Array, tol: float, max_sweeps: int) -> Self:
        """Sweep until the typical mismatch is below `tol` standard deviations."""
        likelihood = self
        step = _STEP
        previous = np.inf
        for _ in range(max_sweeps if self._needs_sweeps else 0):
            likelihood, mismatch = likelihood.swept(theta, step)
            if mismatch < tol:
                break
            if mismatch > previous:
                step = max(step / 2, _LEAST_STEP)
            previous = mismatch
        return likelihood


@dataclass(frozen=True, kw_only=True)
class LatentLikelihood[Family: Covariances = CovarianceFamily](Likelihood[Family], WithStandIns):
    """A function of the covariance's vector, the warp's, and then any free log-variance.

    Its unit of variance is `unit` times the square of the warp's mean slope, which absorbs the
    Jacobian. The `sites` are in that unit, and `log_normaliser` belongs to them. `true_values` are
    where the tangents touch.
    """

    unit: float
    sites: Sites
    true_values: Array
    hold_out: HoldOut
    log_normaliser: float = 0.0

    @classmethod
    def of(cls, plain: Likelihood[Family]) -> Self:
        """Return the likelihood that heeds how the values of `plain` were observed."""
        observations = plain.observations
        sides = observations.sides
        assert sides is not None
        z, log_slope = plain.warps.at(plain.warps.start).forward(observations.values)
        variance = np.var(detrended(observations.design, z)) or 1.0
        return cls(
            **vars(plain),
            unit=float(variance * np.exp(-2 * log_slope[sides == 0].mean())),
            sites=Sites.start(sides[sides != 0], variance=1.0),
            true_values=observations.values,
            hold_out=plain.solver.hold_out(observations.inexact),
        )

    @property
    def _inexact(self) -> Array:
        return self.observations.inexact

    @property
    def _sides(self) -> Array:
        assert self.observations.sides is not None
        return self.observations.sides

    @property
    def _limits(self) -> Array:
        return np.flatnonzero(self._sides)

    @property
    def _errors(self) -> Array:
        assert self.observations.errors is not None
        return self.observations.errors

    @property
    def _has_tangents(self) -> bool:
        return bool(self._errors.any()) and not isinstance(self.warps.template, Identity)

    @property
    def _needs_sweeps(self) -> bool:
        return bool(self._limits.size) or self._has_tangents

    @property
    def bounds(self) -> Array:
        n_totals = int(self.covariances.has_free_total)
        return np.hstack([super().bounds, box(-_LOG_TOTAL_REACH, _LOG_TOTAL_REACH, n_totals)])

    def start_from(self, covariance_theta: Array, log_total: float) -> Array:
        """Return a vector that begins with the covariance's."""
        theta = np.append(covariance_theta[: self.covariances.size], self.warps.start)
        return np.append(theta, log_total) if self.covariances.has_free_total else theta

    def _warped(self, theta: Array) -> tuple[Array, Array, float]:
        """Return the warped values and their errors in the likelihood's unit, and the unit."""
        z, log_slope = self.warp(theta).forward(self.true_values)
        rows = self.solver.term_rows
        is_free = self._sides[rows] == 0
        unit = self.unit * float(np.exp(2 * log_slope[rows][is_free].mean()))
        slopes = np.exp(log_slope) / np.sqrt(unit)
        values = z / np.sqrt(unit) + slopes * (self.observations.values - self.true_values)
        return values, slopes * self._errors, unit

    def _standardise(self, theta: Array) -> _Standardised:
        values, errors, unit = self._warped(theta)
        if self.covariances.has_free_total:
            log_total = theta[-1]
        else:
            log_total = np.log(self.covariances.implied_total(theta)[0] / unit)
        noise = errors**2
        values[self._limits] += self.sites.offsets
        noise[self._limits] += self.sites.variances
        return _Standardised(values * np.exp(-log_total / 2), noise * np.exp(-log_total), log_total)

    def _covariance(self, theta: Array, variances: Array) -> Covariance:
        return self.covariances.at(theta).with_row_noise(RowNoise(variances))

    def _held_out(self, theta: Array) -> _HeldOut:
        """Predict each inexact row from all the others."""
        design = self.observations.design
        values, noise, log_total = self._standardise(theta)
        covariance = self._covariance(theta, noise)
        terms = self.hold_out(covariance, np.vstack([design, detrended(design, values)]))
        least_noise = float(np.min(covariance.noise(self.observations.points.T)))
        misses, variances = held_out_with_trend(
            terms, noise[self._inexact], least_noise, restricted=self.restricted
        )
        return _HeldOut(np.exp(log_total / 2) * misses, np.exp(log_total) * variances)

    def _cavities(self, theta: Array, held_out: _HeldOut) -> Cavities:
        limits = self._limits
        is_limit = self._sides[self._inexact] != 0
        _, errors, _ = self._warped(theta)
        means = self.sites.offsets - held_out.misses[is_limit]
        variances = held_out.variances[is_limit] + errors[limits] ** 2
        return Cavities(means, variances, self._sides[limits])

    def _true_warped(self, theta: Array, held_out: _HeldOut) -> tuple[Array, Array]:
        """Return the mean and the variance of each true value, in the likelihood's unit."""
        values, errors, _ = self._warped(theta)
        inexact = self._inexact
        error_shares = errors[inexact] ** 2 / (errors[inexact] ** 2 + held_out.variances)
        means = values.copy()
        variances = np.zeros(len(values))
        means[inexact] -= error_shares * held_out.misses
        variances[inexact] = error_shares * held_out.variances
        limits = self._limits
        shifts, variances[limits] = self._cavities(theta, held_out).tilted_moments()
        means[limits] = values[limits] + shifts
        return means, variances

    def swept(self, theta: Array, step: float) -> tuple[Self, float]:
        """Move the sites and the tangents a `step` of their way; return also how far that is."""
        held_out = self._held_out(theta)
        cavities = self._cavities(theta, held_out)
        sites = self.sites.moved_towards(cavities.matching_sites(), step)
        moved = replace(self, sites=sites, log_normaliser=sites.log_normaliser(cavities))
        mismatches = self.sites.mismatch(cavities)
        if self._has_tangents:
            rows = np.flatnonzero((self._sides == 0) & (self._errors > 0))
            _, _, unit = self._warped(theta)
            means, _ = self._true_warped(theta, held_out)
            y = self.observations.values
            targets = self.warp(theta).inverse(np.sqrt(unit) * means[rows])
            changes = np.clip(targets, y.min(), y.max()) - self.true_values[rows]
            true_values = self.true_values.copy()
            true_values[rows] += step * changes
            moved = replace(moved, true_values=true_values)
            mismatches = np.append(mismatches, changes / self._errors[rows])
        return moved, float(np.sqrt(np.mean(mismatches**2)))

    def _slopes(self, theta: Array) -> tuple[list[int], _Standardised]:
        """Return the parameters that `_standardise` depends on, and its derivatives in them."""
        first = self.covariances.size
        if not self.covariances.has_free_total and self.covariances.has_free_share:
            first -= 1
        positions = list(range(first, len(theta)))
        slopes = []
        for step in DIFFERENCE_STEP * np.eye(len(theta))[positions]:
            above = self._standardise(theta + step)
            below = self._standardise(theta - step)
            slopes.append(
                [(a - b) / (2 * DIFFERENCE_STEP) for a, b in zip(above, below, strict=True)]
            )
        if not slopes:
            no_rows = np.empty((0, len(self.observations)))
            return positions, _Standardised(no_rows, no_rows, np.empty(0))
        return positions, _Standardised(*map(np.array, zip(*slopes, strict=True)))

    def evaluate(self, theta: Array, derivatives: bool = True) -> Evaluation:
        design = self.observations.design
        values, variances, log_total = self._standardise(theta)
        responses = values[None]
        noise = RowNoise(variances)
        if derivatives:
            positions, slopes = self._slopes(theta)
            responses = np.vstack([values, slopes.values])
            in_values = np.eye(len(theta))[positions]
            in_total = slopes.log_total @ in_values
            in_noise = in_values
            noise = RowNoise(variances, slopes.noise)
            if not self._has_tangents:  # it changes only with the total, so one derivative serves
                in_noise = in_total[None]
                noise = RowNoise(variances, -variances[None])
        vectors = np.vstack([design, detrended(design, responses)])
        covariance = self.covariances.at(theta).with_row_noise(noise)
        terms = self.solver.terms(covariance, vectors, derivatives)
        regression = Regression.of(terms.gram, len(design))

        n_free = self.solver.n_terms * np.mean(self._sides[self.solver.term_rows] == 0)
        deviance = self.degrees_of_freedom * log_total + n_free * np.log(self.unit)
        deviance += self.solver.n_terms * LOG_2PI + terms.log_det
        deviance += regression.residual_products[0, 0]
        if self.restricted:
            deviance += regression.trend_log_det - len(design) * np.log(self.unit)
        value = self.log_normaliser - deviance / 2
        gradient = np.empty(0)
        information = np.empty((0, 0))
        if derivatives:
            gradient, information = self._score(in_values, in_noise, terms, regression)
            gradient -= self.degrees_of_freedom * in_total / 2
        if self.penalised:
            prior = self._log_prior(theta)
            value += prior.value
            if derivatives:
                with_prior = np.arange(len(prior.gradient))
                gradient[with_prior] += prior.gradient
                information[with_prior, with_prior] += prior.curvature
        return Evaluation(float(value), self._total(theta), gradient, information, np.empty(0))

    def _score(
        self, in_values: Array, in_noise: Array, terms: Terms, regression: Regression
    ) -> tuple[Array, Array]:
        """Differentiate the Gaussian part, through the matrix and through the values."""
        in_matrix = np.vstack([np.eye(self.covariances.size, in_noise.shape[1]), in_noise])
        weights = regression.residual_weights
        changes = weights[0] @ terms.gram_derivatives @ weights.T
        deviance_gradient = terms.log_det_derivatives + changes[:, 0]
        if self.restricted:
            trend = slice(len(regression.trend_covariance))
            of_trend = terms.gram_derivatives[:, trend, trend]
            deviance_gradient += np.einsum("aij,ij->a", of_trend, regression.trend_covariance)
        products = regression.residual_products
        with_scale = products[0, 1:] @ in_values
        gradient = -deviance_gradient / 2 @ in_matrix - with_scale

        # Gauss-Newton in the values. A change of their scale has twice that curvature.
        information = np.outer(with_scale, with_scale) / max(products[0, 0], TINY)
        information += in_values.T @ products[1:, 1:] @ in_values
        information += in_matrix.T @ terms.information @ in_matrix
        mixed = in_matrix.T @ changes[:, 1:] @ in_values
        return gradient, _positive_definite(information + mixed + mixed.T)

    def _total(self, theta: Array) -> float:
        """Return the total variance of the warped values."""
        _, _, unit = self._warped(theta)
        return unit * float(np.exp(self._standardise(theta).log_total))

    def posterior(self, theta: Array) -> Posterior:
        """Return the posterior of the warped values, given the stand-ins."""
        design = self.observations.design
        total = self._total(theta)
        values, noise, _ = self._standardise(theta)
        values *= np.sqrt(total)
        covariance = self._covariance(theta, noise)
        weights = least_squares_weights(design, values)
        vectors = np.vstack([design, values - weights @ design])
        gram = self.solver.terms(covariance, vectors, derivatives=False).gram
        trend, _ = generalised_trend(weights, gram)
        return Posterior(self.solver, covariance, total, design, values[None], trend)

    def stand_ins(self, theta: Array) -> WarpedStandIns:
        """Return the stand-ins on the warped scale."""
        values, noise, _ = self._standardise(theta)
        _, _, unit = self._warped(theta)
        total = self._total(theta)
        _, log_slope = self.warp(theta).forward(self.true_values)
        log_factor = log_slope[self._sides == 0].sum() + self.log_normaliser
        log_factor += len(self._limits) * np.log(unit) / 2
        return WarpedStandIns(values * np.sqrt(total), noise * total, float(log_factor))

    def starting_from(self, theta: Array, values: Array, variances: Array) -> Self:
        """Take the limits' stand-ins from warped `values` and `variances`, wherever not NaN."""
        limits = self._limits
        warped, errors, unit = self._warped(theta)
        offsets = values[limits] / np.sqrt(unit) - warped[limits]
        site_variances = variances[limits] / unit - errors[limits] ** 2
        is_known = site_variances > 0
        sites = Sites(
            np.where(is_known, offsets, self.sites.offsets),
            np.where(is_known, site_variances, self.sites.variances),
        )
        return replace(self, sites=sites)

    def latent_moments(self, theta: Array) -> tuple[Array, Array]:
        """Return the mean and the variance of each true value, on the warped scale."""
        _, _, unit = self._warped(theta)
        means, variances = self._true_warped(theta, self._held_out(theta))
        return means * np.sqrt(unit), variances * unit


def _positive_definite(information: Array) -> Array:
    """Mend a matrix whose blocks are partly expected and partly observed."""
    scales = np.sqrt(np.maximum(np.abs(information.diagonal()), TINY))
    eigenvalues, eigenvectors = np.linalg.eigh(information / np.outer(scales, scales))
    eigenvalues = np.maximum(np.abs(eigenvalues), _LEAST_CURVATURE)
    return (eigenvectors * eigenvalues) @ eigenvectors.T * np.outer(scales, scales)
