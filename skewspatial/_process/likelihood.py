"""The likelihood of warped Gaussian values, with the trend and the total variance profiled out.

For n values z with the correlation R and the total variance σ², minus twice the log-likelihood is
``n log(2π σ²) + log|R| + Q / σ²``, where Q is the residuals' quadratic form in ``R⁻¹``.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._numerics.floats import TINY
from .._numerics.priors import LogPrior
from .._numerics.variates import LOG_2PI
from .._typing import Array
from ..warps import Identity, Warp
from ..warps._family import NO_WARP, WarpFamily
from .covariance import KernelWithNugget
from .families import CovarianceFamily
from .observations import Observations, detrended
from .products import SumOfProducts
from .solvers.base import Solver, Terms


class Covariances(Protocol):
    """What a likelihood needs of a family of covariances; `CovarianceFamily` is the usual one."""

    @property
    def size(self) -> int:
        """The number of parameters."""

    @property
    def bounds(self) -> Array:
        """The box that holds them."""

    @property
    def has_free_total(self) -> bool:
        """Whether the total variance is estimated, and not implied by fixed ones."""

    @property
    def has_free_share(self) -> bool:
        """Whether the last parameter is the nugget's share."""

    def at(self, theta: Array) -> KernelWithNugget | SumOfProducts:
        """Return the covariance, but for the total."""

    def implied_total(self, theta: Array) -> tuple[float, Array]:
        """Return a total that is not free, and the gradient of its logarithm."""

    def log_prior(self, theta: Array) -> LogPrior:
        """Return the weak prior."""


@dataclass
class Evaluation:
    """The log-likelihood at one vector; without derivatives, their arrays are empty.

    `total` is the total variance there, and `total_gradient` the expected slope of its logarithm.
    """

    value: float
    total: float
    gradient: Array
    information: Array
    total_gradient: Array


@dataclass
class Regression:
    """Generalised least squares of some responses on the design, from their Gram matrix.

    The responses are the rows of values, and then the first and the second derivatives of those in
    each parameter of the warp.
    """

    trend_covariance: Array
    trend_log_det: float
    residual_weights: Array  # each row combines the vectors into one response's residual
    residual_products: Array

    @classmethod
    def of(cls, gram: Array, n_regressors: int) -> Regression:
        """Regress; the Gram matrix has the design first."""
        trend_precision = gram[:n_regressors, :n_regressors]
        trend_covariance = np.linalg.inv(trend_precision)
        slopes = gram[n_regressors:, :n_regressors] @ trend_covariance
        weights = np.hstack([-slopes, np.eye(len(slopes))])
        log_det = float(np.linalg.slogdet(trend_precision).logabsdet)
        return cls(trend_covariance, log_det, weights, weights @ gram @ weights.T)


def score_at_fixed_total(
    terms: Terms, regression: Regression, total: float, *, n_rows: int, restricted: bool
) -> tuple[Array, Array]:
    """Return the gradient and the information as if the total variance were known.

    The covariance's parameters come first, and then the warp's.
    """
    weights = regression.residual_weights[:n_rows]
    quadratic_derivatives = np.einsum("aij,ij->a", terms.gram_derivatives, weights.T @ weights)
    deviance_gradient = terms.log_det_derivatives + quadratic_derivatives / (n_rows * total)
    if restricted:
        trend = slice(len(regression.trend_covariance))
        deviance_gradient += np.einsum(
            "aij,ij->a", terms.gram_derivatives[:, trend, trend], regression.trend_covariance
        )

    products = regression.residual_products / total
    n_warp = (len(products) - n_rows) // 2
    first = slice(1, 1 + n_warp)
    second = slice(first.stop, first.stop + n_warp)
    warp_gradient = -products[0, first]
    # Gauss-Newton, plus the second derivatives where they keep it positive definite.
    warp_information = products[first, first] + np.diag(np.maximum(products[0, second], 0))

    gradient = np.concatenate([-deviance_gradient / 2, warp_gradient])
    n_covariance = len(deviance_gradient)
    information = np.zeros((len(gradient), len(gradient)))
    information[:n_covariance, :n_covariance] = terms.information
    information[n_covariance:, n_covariance:] = warp_information
    return gradient, information


@dataclass(frozen=True)
class Likelihood[Family: Covariances = CovarianceFamily]:
    """A function of the covariance's vector followed by the warp's.

    Several rows of values have their log-likelihoods averaged. `restricted` allows for the
    estimated trend (REML), and `penalised` adds the families' weak priors. `variance_penalty`
    takes that many degrees of freedom from the total variance, which keeps it away from zero.
    """

    solver: Solver
    observations: Observations
    covariances: Family
    warps: WarpFamily = NO_WARP
    restricted: bool = False
    penalised: bool = False
    variance_penalty: float = 0.0

    @property
    def bounds(self) -> Array:
        """The box that holds the vector."""
        return np.hstack([self.covariances.bounds, self.warps.bounds])

    def starts(self: Likelihood[CovarianceFamily]) -> list[Array]:
        """Return vectors to search from."""
        return [np.append(start, self.warps.start) for start in self.covariances.starts()]

    def warp(self, theta: Array) -> Warp:
        """Return the warp at `theta`."""
        return self.warps.at(self._warp_theta(theta))

    def _warp_theta(self, theta: Array) -> Array:
        return theta[self.covariances.size :][: self.warps.size]

    @property
    def degrees_of_freedom(self) -> float:
        """The count that divides Q in the estimate of the total variance."""
        count = self.solver.n_terms - self.variance_penalty
        return count - len(self.observations.design) if self.restricted else count

    @property
    def _n_rows(self) -> int:
        return len(np.atleast_2d(self.observations.values))

    def _responses(self, theta: Array, derivatives: bool) -> tuple[list[Array], float]:
        """Return the responses, and the logarithm of the factor that they were divided by."""
        values = self.observations.values
        if isinstance(self.warps.template, Identity):
            return [values], 0.0
        warp_theta = theta[self.covariances.size :]
        solver = self.solver
        warped = self.warps.normalise(
            warp_theta, values, derivatives, solver.term_rows, solver.n_jobs
        )
        return [warped.values, warped.first, warped.second], warped.mean_log_slope

    def evaluate(self, theta: Array, derivatives: bool = True) -> Evaluation:
        """Return the log-likelihood, or raise `LinAlgError` where the matrix is singular."""
        design = self.observations.design
        responses, log_unit = self._responses(theta, derivatives)
        # Least squares first, or a large mean would swamp the Gram matrix.
        vectors = np.vstack([design, *responses])
        for response in vectors[len(design) :]:  # singly, for large temporaries are slow
            response[:] = detrended(design, response)
        terms = self.solver.terms(self.covariances.at(theta), vectors, derivatives)
        regression = Regression.of(terms.gram, len(design))
        squares = regression.residual_products.diagonal()[: self._n_rows]
        quadratic = max(float(squares.mean()), TINY)  # the trend may fit exactly

        if self.covariances.has_free_total:
            total = quadratic / self.degrees_of_freedom
        else:
            total = self.covariances.implied_total(theta)[0] * np.exp(-2 * log_unit)
        deviance = self.degrees_of_freedom * (np.log(total) + LOG_2PI)
        deviance += terms.log_det + quadratic / total
        if self.restricted:
            deviance += regression.trend_log_det
        value = -deviance / 2

        gradient = total_gradient = np.empty(0)
        information = np.empty((0, 0))
        if derivatives:
            gradient, information = score_at_fixed_total(
                terms, regression, total, n_rows=self._n_rows, restricted=self.restricted
            )
            total_gradient = self._let_total_move(theta, terms, information)
            # This vanishes where the total is profiled out.
            gradient += total_gradient * (quadratic / total - self.degrees_of_freedom) / 2
        if self.penalised:
            prior = self._log_prior(theta)
            value += prior.value
            if derivatives:
                gradient += prior.gradient
                information += np.diag(prior.curvature)
        total *= np.exp(2 * log_unit)
        return Evaluation(float(value), float(total), gradient, information, total_gradient)

    def _log_prior(self, theta: Array) -> LogPrior:
        warp_prior = self.warps.log_prior(self._warp_theta(theta))
        return self.covariances.log_prior(theta).joined(warp_prior)

    def _let_total_move(self, theta: Array, terms: Terms, information: Array) -> Array:
        """Adjust `information` in place for a total that follows the vector; return its slope."""
        for_warp = np.zeros(self.warps.size)
        total_information = self.solver.n_terms / 2
        cross_information = np.append(terms.log_det_derivatives / 2, for_warp)
        if self.covariances.has_free_total:
            slope = -cross_information / total_information
        else:
            slope = np.append(self.covariances.implied_total(theta)[1], for_warp)
        information += np.outer(slope, cross_information) + np.outer(cross_information, slope)
        information += total_information * np.outer(slope, slope)
        return slope

    def value(self, theta: Array) -> float:
        """Return the log-likelihood; minus infinity where the matrix is singular."""
        try:
            return self.evaluate(theta, derivatives=False).value
        except np.linalg.LinAlgError:
            return -np.inf

    def scoring(self, theta: Array) -> tuple[float, Array, Array]:
        """Return the value, its gradient and the information."""
        found = self.evaluate(theta)
        return found.value, found.gradient, found.information
