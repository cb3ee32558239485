"""The joint density of all regions: an integral over the large-scale effects.

Each region is a one-dimensional factor in its own effect. Expectation propagation (Minka,
"Expectation propagation for approximate Bayesian inference") replaces each by a Gaussian one, and
the expansion of Opper, Paquet and Winther ("Perturbative corrections for approximate inference in
Gaussian latent variable models") corrects for pairs of regions. Gaussian factors are exact at once.
"""

from dataclasses import dataclass

import numpy as np

from ..._numerics import linalg
from ..._numerics.variates import HALF_NORMAL_MEAN, HALF_NORMAL_VARIANCE, LOG_2PI
from ..._runtime.compile import compiled
from ..._runtime.parallel import blocks, parallel_map
from ..._typing import Array
from . import quadrature
from .law import COUNT, LOG_DET, RR, RU, RX, UU, XU, XX
from .quadrature import LATENT, LOG_MASS, MEAN, RATIOS, THIRD, VARIANCE

# With more regions, rows share one posterior covariance and the correction makes up the difference.
MOST_SEPARATE_REGIONS = 32
_TOLERANCE = 0.02  # on standardised moments; the density's error is of higher order
_LARGEST_DF = 1e7  # stands in for infinity when a skewed region has no heavy tail


@dataclass
class Posterior:
    """Per row: the log-density, the size of its correction, and each region's latent moments.

    `ratios` holds E[X/s] and E[U/s]. `effects` sums E[X X'] over the rows.
    """

    log_density: Array
    correction: Array
    latent: Array
    ratios: Array
    effects: Array | float = 0.0


@dataclass
class Prior:
    """The large-scale effects' precision and each region's df.

    `complete` is the summary of a row without gaps, of which only the data-free entries are used.
    """

    factor: Array
    df: Array
    complete: Array
    gaussian: bool

    def __post_init__(self) -> None:
        self.precision = linalg.inverse(self.factor)
        self.df = np.minimum(self.df, _LARGEST_DF)

    def gaussian_factors(self, summary: Array) -> tuple[Array, Array]:
        """Return each factor's precision and pull with U taken as normal and s as known."""
        if self.gaussian:
            return summary[..., XX].copy(), summary[..., RX].copy()
        s = np.sqrt((self.df + summary[..., COUNT]) / (self.df + summary[..., RR]))
        through_u = summary[..., XU] / (summary[..., UU] + 1 / HALF_NORMAL_VARIANCE)
        u_pull = s * summary[..., RU] + HALF_NORMAL_MEAN / HALF_NORMAL_VARIANCE
        precision = np.maximum(summary[..., XX] - through_u * summary[..., XU], 0)
        return precision, s * summary[..., RX] - through_u * u_pull


@compiled
def _covariances(prior_precision: Array, precision: Array) -> tuple[Array, Array]:
    count, size = precision.shape
    covariance, log_determinant = np.empty((count, size, size)), np.zeros(count)
    for t in range(count):
        for i in range(size):
            for j in range(size):
                covariance[t, i, j] = prior_precision[i, j]
            covariance[t, i, i] += precision[t, i]
        linalg.factor_in_place(covariance[t])
        for i in range(size):
            log_determinant[t] -= 2 * np.log(covariance[t, i, i])
        linalg.invert_in_place(covariance[t])
    return covariance, log_determinant


def _apply(matrices: Array, rows: Array) -> Array:
    """Multiply each row by its own symmetric matrix, or by the only one."""
    return rows @ matrices[0] if len(matrices) == 1 else np.einsum("tij,tj->ti", matrices, rows)


def _gaussian_posterior(summary: Array, prior: Prior, shared: Array | None) -> Posterior:
    precision, pull = prior.gaussian_factors(summary)
    covariance, log_det = _covariances(prior.precision, precision if shared is None else shared)
    mean = _apply(covariance, pull)
    own = summary[..., RR] + summary[..., LOG_DET] + LOG_2PI * summary[..., COUNT] - pull * mean
    log_density = (log_det - linalg.log_determinant(prior.factor) - own.sum(axis=1)) / 2
    latent = np.zeros((*mean.shape, 7))
    latent[..., 0], latent[..., 1] = 1.0, mean
    latent[..., 3] = mean**2 + np.einsum("tii->ti", covariance)
    effects = mean.T @ mean + covariance.mean(axis=0) * len(mean)
    return Posterior(log_density, np.zeros(len(mean)), latent, latent[..., 1:3], effects)


def _propagate(summary: Array, prior: Prior, shared: Array | None) -> Posterior:
    n_rows, n_regions = summary.shape[:2]
    precision, pull = prior.gaussian_factors(summary)
    if shared is not None:
        precision = shared
        covariance, log_det = _covariances(prior.precision, shared)
    log_density, correction = np.empty(n_rows), np.empty(n_rows)
    moments, rows = np.empty((n_rows, n_regions, 13)), np.arange(n_rows)
    effects = np.zeros((n_regions, n_regions))
    for sweep in range(60):
        if shared is None:
            covariance, log_det = _covariances(prior.precision, precision)
        mean, variance = _apply(covariance, pull), np.einsum("tii->ti", covariance)
        cavity_variance = 1 / np.maximum(1 / variance - precision, 1e-6) + np.zeros_like(mean)
        cavity_pull = mean / variance - pull
        tilted = quadrature.integrate(
            summary, prior.df, cavity_pull * cavity_variance, cavity_variance
        )
        shift = (tilted[..., MEAN] - mean) / np.sqrt(variance)
        excess = tilted[..., VARIANCE] / variance - 1
        mismatch = np.abs(shift) if shared is not None else np.hypot(shift, excess)
        # Each row stops on its own, so that its density does not depend on its batch.
        going = (mismatch.max(axis=1) > _TOLERANCE) & (sweep < 59)
        done = ~going
        if done.any():
            own = np.log(cavity_variance / variance) + cavity_pull**2 * cavity_variance
            own += mean * (pull - mean / variance)
            total = tilted[..., LOG_MASS].sum(axis=1) + (own.sum(axis=1) + log_det) / 2
            third = tilted[..., THIRD] / variance**1.5 + shift * (3 * excess + shift**2)
            hermite = [moment[done] for moment in (shift, excess + shift**2, third)]
            finished = covariance if shared is not None else covariance[done]
            pairs = _pair_terms(finished, hermite)
            effects += mean[done].T @ mean[done] + done.sum() * finished.mean(axis=0)
            log_density[rows[done]] = total[done] + pairs
            correction[rows[done]], moments[rows[done]] = pairs, tilted[done]
        if done.all():
            break
        damping = 1.0 if sweep < 4 else 0.5
        if shared is None:
            variance = tilted[..., VARIANCE]
            target = np.maximum(1 / variance - 1 / cavity_variance, 0)
            precision = (precision + damping * (target - precision))[going]
        pull += damping * (tilted[..., MEAN] / variance - cavity_pull - pull)
        pull, summary, rows = pull[going], summary[going], rows[going]
    log_density -= linalg.log_determinant(prior.factor) / 2
    return Posterior(log_density, correction, moments[..., LATENT], moments[..., RATIOS], effects)


def _pair_terms(covariance: Array, hermite: list[Array]) -> Array:
    """Sum Mehler's series over pairs of regions, from each region's Hermite moments."""
    std = np.sqrt(np.einsum("tii->ti", covariance))
    correlation = covariance / (std[:, :, None] * std[:, None, :]) - np.eye(std.shape[1])
    total, term = np.zeros(len(hermite[0])), 0.5
    for order, moment in enumerate(hermite, 1):
        term = term * correlation / order
        total += np.einsum("ti,ti->t", _apply(term, moment), moment)  # type: ignore[arg-type]
    return total


def posterior(summary: Array, prior: Prior, n_jobs: int | None = None) -> Posterior:
    """Integrate the latent variables out of every row."""
    n_rows, n_regions = summary.shape[:2]
    typical = prior.gaussian_factors(prior.complete)[0][None]
    if prior.gaussian:
        alike = (summary[..., COUNT] == prior.complete[:, COUNT]).all(axis=1)
    elif n_regions > MOST_SEPARATE_REGIONS:
        alike = (prior.gaussian_factors(summary)[0] >= 0.5 * typical).all(axis=1)
    else:
        alike = np.zeros(n_rows, bool)
    groups = [
        (rows[part], shared)
        for rows, shared, size in [
            (np.flatnonzero(alike), typical, max(128, 8192 // n_regions)),
            (np.flatnonzero(~alike), None, min(8192 // n_regions, 2**20 // n_regions**2)),
        ]
        for part in blocks(len(rows), size)
    ]
    solver = _gaussian_posterior if prior.gaussian else _propagate
    parts = parallel_map(
        solver, [(summary[rows], prior, shared) for rows, shared in groups], n_jobs
    )
    shapes = [(n_rows,), (n_rows,), (n_rows, n_regions, 7), (n_rows, n_regions, 2)]
    whole = Posterior(*map(np.empty, shapes))
    for (rows, _), part in zip(groups, parts, strict=True):
        whole.log_density[rows], whole.correction[rows] = part.log_density, part.correction
        whole.latent[rows], whole.ratios[rows] = part.latent, part.ratios
        whole.effects += part.effects
    return whole


def regional_posterior(summary: Array, df: float, gaussian: bool) -> tuple[float, Array]:
    """Return the log-likelihood and latent moments of one region on its own."""
    summary = summary[:, None]
    if gaussian:
        alone = _gaussian_posterior(
            summary, Prior(np.eye(1), np.array([df]), summary[0], True), None
        )
        return float(alone.log_density.sum()), alone.latent[:, 0]
    ones = np.ones((len(summary), 1))
    moments = quadrature.integrate(summary, np.array([min(df, _LARGEST_DF)]), 0 * ones, ones)[:, 0]
    return float(moments[:, LOG_MASS].sum()), moments[:, LATENT]
