"""The likelihood of warped Gaussian values, with the trend and the total variance profiled out."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .solvers.base import Solver, Terms
from .typing import Array
from .variates import LOG_2PI
from .warps import Warp

_STEP = 1e-4  # of central differences in a warp's parameters


def warped_rows(warp: Warp, y: Array, derivatives: bool) -> tuple[Array, float]:
    """Return the warped values over their geometric mean slope, and the logarithm of that slope.

    Such values need no Jacobian. With `derivatives`, first and then second derivatives in each of
    the warp's parameters follow as further rows.
    """

    def normalised(parameters: Array) -> tuple[Array, float]:
        z, log_slope = warp.at(parameters).forward(y)
        return z * np.exp(-log_slope.mean()), float(log_slope.mean())

    z, log_slope = normalised(warp.parameters)
    steps = _STEP * np.eye(len(warp.parameters) * derivatives)
    up, down = (
        np.reshape([normalised(warp.parameters + sign * s)[0] for s in steps], (-1, len(y)))
        for sign in (1, -1)
    )
    return np.vstack([z, (up - down) / (2 * _STEP), (up - 2 * z + down) / _STEP**2]), log_slope


@dataclass
class Likelihood:
    """A function of the covariance's vector followed by the warp's parameters.

    `y` may hold several rows without a trend, whose likelihoods are averaged. `penalised` adds the
    weak priors, and `lost` degrees of freedom push the total variance away from zero.
    """

    solver: Solver
    covariance: Any
    design: Array
    y: Array
    warp: Warp
    restricted: bool = False
    penalised: bool = False
    lost: float = 0.0

    @property
    def bounds(self) -> Array:
        """The box that holds the vector."""
        return np.hstack([self.covariance.bounds, self.warp.bounds])

    def split(self, theta: Array) -> tuple[Array, Warp]:
        """Return the covariance's vector and the warp."""
        return theta[: self.covariance.size], self.warp.at(theta[self.covariance.size :])

    def _terms(self, theta: Array, derivatives: bool) -> tuple[Terms, float]:
        own, warp = self.split(theta)
        rows, log_slope = (
            warped_rows(warp, self.y, derivatives) if self.y.ndim == 1 else (self.y, 0.0)
        )
        # Least squares first, or a large mean would swamp the Gram matrix.
        rows = rows - (rows @ self.design.T / rows.shape[1]) @ self.design
        vectors = np.vstack([self.design, rows])
        return self.solver.terms(self.covariance.correlation(own), vectors, derivatives), log_slope

    def evaluate(self, theta: Array, derivatives: bool) -> tuple[float, Array, Array, float, Array]:
        """Return the value, gradient and information, the total variance and its log's slope."""
        (terms, log_slope), (own, warp) = self._terms(theta, derivatives), self.split(theta)
        p, n = len(self.design), self.solver.n_terms
        inverse = np.linalg.inv(terms.gram[:p, :p])
        # Each row turns the vectors into one of the responses, less its trend.
        residual = np.hstack([-terms.gram[p:, :p] @ inverse, np.eye(len(terms.gram) - p)])
        products, count = residual @ terms.gram @ residual.T, len(np.atleast_2d(self.y))
        quadratic = max(products[:count, :count].trace() / count, 1e-300)
        freedom = n - p * self.restricted - self.lost
        total, by_total = quadratic / freedom, np.zeros(len(theta))
        if not self.covariance.free_total:
            total, by_total[: len(own)] = self.covariance.total(own)
            total *= np.exp(-2 * log_slope)
        value = freedom * (np.log(total) + LOG_2PI) + terms.log_det + quadratic / total
        value = -(value + self.restricted * np.linalg.slogdet(terms.gram[:p, :p])[1]) / 2
        priors = [self.covariance.log_prior(own), warp.log_prior()] if self.penalised else []
        value += sum(prior[0] for prior in priors)
        gradient, information = np.zeros(len(theta)), np.zeros((len(theta), len(theta)))
        if derivatives:
            q, w = len(own), len(warp.parameters)
            changes = residual @ terms.by_gram @ residual.T / total
            gradient[:q] = (
                np.einsum("aii->a", changes[:, :count, :count]) / count + terms.by_log_det
            )
            gradient[:q] += self.restricted * np.einsum(
                "aij,ij->a", terms.by_gram[:, :p, :p], inverse
            )
            gradient = -(gradient + by_total * (freedom - quadratic / total)) / 2
            first, second = slice(1, 1 + w), slice(1 + w, 1 + 2 * w)
            gradient[q:] = -products[0, first] / total
            information[:q, :q] = terms.information
            information[q:, q:] = (
                products[first, first] + np.diag(np.maximum(products[0, second], 0))
            ) / total
            link = np.append(terms.by_log_det / 2, np.zeros(w))
            if self.covariance.free_total:
                information -= np.outer(link, link) * 2 / n
                by_total = -2 * link / n
            else:
                information += np.outer(by_total, link + by_total * n / 2) + np.outer(
                    link, by_total
                )
            if priors:
                gradient += np.concatenate([prior[1] for prior in priors])
                information += np.diag(np.concatenate([prior[2] for prior in priors]))
        return float(value), gradient, information, float(total * np.exp(2 * log_slope)), by_total

    def value(self, theta: Array) -> float:
        """Return the log-likelihood; minus infinity where the matrix is singular."""
        try:
            return self.evaluate(theta, False)[0]
        except np.linalg.LinAlgError:
            return -np.inf

    def scoring(self, theta: Array) -> tuple[float, Array, Array]:
        """Return the value, its gradient and the information."""
        return self.evaluate(theta, True)[:3]
