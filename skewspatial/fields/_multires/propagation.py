"""The integral over the large-scale effects of skew-t regions.

Each region is a one-dimensional factor in its own effect. Expectation propagation (Minka,
"Expectation propagation for approximate Bayesian inference") replaces each by a Gaussian one, and
the expansion of Opper, Paquet and Winther ("Perturbative corrections for approximate inference in
Gaussian latent variable models") corrects for pairs of regions.
"""

import numpy as np

from ..._typing import Array
from . import quadrature
from .latent import (
    LatentPosterior,
    LatentPrior,
    diagonals,
    effect_covariances,
    multiply_rows,
    sum_of_products,
)

_TOLERANCE = 0.02  # on standardised moments; the density's error is of higher order
_MOST_SWEEPS = 60
_UNDAMPED_SWEEPS = 4  # most rows need no more, and the others may oscillate
_DAMPING = 0.5
_LEAST_CAVITY_PRECISION = 1e-6  # rounding could leave none


class _Approximation:
    """The Gaussian posterior of X that some factors give, beside each region's tilted moments.

    A region's cavity is the posterior without its Gaussian factor, and its tilted distribution is
    the cavity times its true factor. Rows that share their precisions have one `covariance`.
    """

    def __init__(
        self,
        summary: Array,
        prior: LatentPrior,
        *,
        precision: Array,
        potential: Array,
        covariance: Array,
        log_determinant: Array,
    ) -> None:
        self.prior = prior
        self.potential = potential
        self.covariance = covariance
        self.log_determinant = log_determinant
        self.mean = multiply_rows(covariance, potential)
        self.variance = diagonals(covariance)

        cavity_precision = np.maximum(1 / self.variance - precision, _LEAST_CAVITY_PRECISION)
        self.cavity_variance = np.divide(1, cavity_precision, out=np.empty_like(self.mean))
        self.cavity_potential = self.mean / self.variance - potential
        cavity_mean = self.cavity_potential * self.cavity_variance
        self.tilted = quadrature.integrate(summary, prior.df, cavity_mean, self.cavity_variance)

        self.mean_error = (self.tilted.x_mean - self.mean) / np.sqrt(self.variance)
        self.variance_error = self.tilted.x_variance / self.variance - 1

    def matching_precision(self) -> Array:
        """Return the factors' precisions that would reproduce the tilted variances."""
        return np.maximum(1 / self.tilted.x_variance - 1 / self.cavity_variance, 0)

    def matching_potential(self, variance: Array) -> Array:
        """Return the potentials that would reproduce the tilted means, at this variance."""
        return self.tilted.x_mean / variance - self.cavity_potential

    def posterior(self, rows: Array) -> LatentPosterior:
        """Return the corrected log-density and the moments of some rows."""
        covariance = self.covariance if len(self.covariance) == 1 else self.covariance[rows]
        correction = _pair_terms(covariance, [moment[rows] for moment in self._hermite_moments()])
        return LatentPosterior(
            log_density=self._log_density()[rows] + correction,
            correction=correction,
            moments=self.tilted.moments[rows],
            ratios=self.tilted.ratios[rows],
            effect_products=sum_of_products(self.mean[rows], covariance),
        )

    def _log_density(self) -> Array:
        """Return the Gaussian integral, with each factor scaled to its tilted mass."""
        per_region = np.log(self.cavity_variance / self.variance)
        per_region += self.cavity_potential**2 * self.cavity_variance
        per_region += self.mean * (self.potential - self.mean / self.variance)
        log_determinants = self.log_determinant - self.prior.log_determinant
        return self.tilted.log_mass.sum(axis=1) + (per_region.sum(axis=1) + log_determinants) / 2

    def _hermite_moments(self) -> list[Array]:
        """Return the tilted means of the first three Hermite polynomials of the standardised X."""
        first = self.mean_error
        second = self.variance_error + first**2
        third = self.tilted.x_third / self.variance**1.5
        third += first * (3 * self.variance_error + first**2)
        return [first, second, third]


def _pair_terms(covariance: Array, hermite_moments: list[Array]) -> Array:
    """Sum Mehler's series over the pairs of regions."""
    std = np.sqrt(diagonals(covariance))
    correlation = covariance / (std[:, :, None] * std[:, None, :]) - np.eye(std.shape[1])
    total = np.zeros(len(hermite_moments[0]))
    coefficient = np.array(0.5)  # the matrix holds each pair twice
    for order, moment in enumerate(hermite_moments, start=1):
        coefficient = coefficient * correlation / order
        total += np.einsum("ti,ti->t", multiply_rows(coefficient, moment), moment)
    return total


def propagate(
    summary: Array, prior: LatentPrior, shared_precision: Array | None
) -> LatentPosterior:
    """Integrate the latent variables out of some rows.

    With `shared_precision` all rows keep those precisions, and only the means are matched. One
    factorisation then serves them all, and the correction makes up the difference.
    """
    n_rows, n_regions, _ = summary.shape
    result = LatentPosterior.empty(n_rows, n_regions)
    rows = np.arange(n_rows)
    precision, potential = prior.gaussian_factors(summary)
    if shared_precision is not None:
        precision = shared_precision
    covariance, log_determinant = effect_covariances(prior.precision, precision)

    for sweep in range(1, _MOST_SWEEPS + 1):
        current = _Approximation(
            summary,
            prior,
            precision=precision,
            potential=potential,
            covariance=covariance,
            log_determinant=log_determinant,
        )
        if shared_precision is None:
            mismatch = np.hypot(current.mean_error, current.variance_error)
        else:
            mismatch = np.abs(current.mean_error)
        # Each row stops on its own, so that its density does not depend on its batch.
        goes_on = (mismatch.max(axis=1) > _TOLERANCE) & (sweep < _MOST_SWEEPS)
        finished = np.flatnonzero(~goes_on)
        if finished.size:
            result.place(rows[finished], current.posterior(finished))
        if not goes_on.any():
            break

        damping = 1.0 if sweep <= _UNDAMPED_SWEEPS else _DAMPING
        if shared_precision is None:
            precision = _moved(precision, current.matching_precision(), damping)[goes_on]
            covariance, log_determinant = effect_covariances(prior.precision, precision)
            target = current.matching_potential(current.tilted.x_variance)
        else:
            target = current.matching_potential(current.variance)
        potential = _moved(potential, target, damping)[goes_on]
        summary = summary[goes_on]
        rows = rows[goes_on]
    return result


def _moved(values: Array, target: Array, share: float) -> Array:
    return values + share * (target - values)
