"""The M-step of a region whose fixed or shared parameters rule out least squares.

All free parameters but df take one step of Fisher scoring together.
"""

from dataclasses import replace

import numpy as np

from ..._numerics.scoring import climb_to_top, scoring_direction
from ..._typing import Array
from .correlation import ScoringTerms
from .moments import RegressionMoments
from .parameters import RegionParameters, WorkingSites
from .region import Region
from .structures import UnstructuredCorrelation


def constrained_step(
    region: Region, current: RegionParameters, moments: RegressionMoments
) -> RegionParameters:
    """Return parameters that raise the expected log-likelihood."""

    def objective(theta: Array) -> float:
        trial = region.unpack(theta)
        coefficients, log_noise_std = trial.sites.regression()
        square = moments.residual_square(coefficients)
        return region.correlation.objective(trial.correlation, log_noise_std, square)

    coefficients, log_noise_std = current.sites.regression()
    square = moments.residual_square(coefficients)
    terms = region.correlation.scoring_terms(current.correlation, log_noise_std, square)
    gradient, information = _chain_rule(region, current.sites, moments, terms)
    theta = region.pack(current)
    direction = _direction(region, theta, gradient, information)
    slopes = np.zeros_like(theta)
    slopes[_moving_entries(region, len(gradient))] = gradient
    theta = climb_to_top(
        objective, theta, terms.value, gradient=slopes, direction=direction, bounds=region.bounds
    )
    updated = region.unpack(theta)
    if not isinstance(region.correlation, UnstructuredCorrelation):
        return updated

    # It has too many parameters for scoring, so it takes a step of its own.
    square = moments.noise_square(updated.sites.regression())
    correlation = region.correlation.update_unscaled(updated.correlation, square)
    return replace(updated, correlation=correlation)


def _chain_rule(
    region: Region, sites: WorkingSites, moments: RegressionMoments, terms: ScoringTerms
) -> tuple[Array, Array]:
    """Return the gradient and the information in the free blocks, and then in Ψ's parameters.

    An entry of a block acts on one site alone, so indexing stands in for Jacobian matrices.
    """
    n_sites = len(region.sites)
    free = region.free_blocks
    site_of_entry = np.tile(np.arange(n_sites), len(free))
    derivatives = sites.regression_derivatives()

    # Through the noise's covariance.
    of_correlation = np.arange(n_sites, len(terms.gradient))
    source = np.append(site_of_entry, of_correlation)
    slope = np.append(derivatives.log_noise_std[free], np.ones(len(of_correlation)))
    gradient = terms.gradient[source] * slope
    information = terms.information[np.ix_(source, source)] * np.outer(slope, slope)

    # Through the coefficients, whose derivatives get one column for each entry.
    coefficients, log_noise_std = sites.regression()
    slopes = derivatives.coefficients[free].transpose(1, 0, 2).reshape(len(coefficients), -1)
    precision = terms.precision * np.exp(-np.add.outer(log_noise_std, log_noise_std))
    by_coefficient = precision @ moments.residual_cross(coefficients)
    entries = slice(len(site_of_entry))
    gradient[entries] += (by_coefficient[site_of_entry].T * slopes).sum(axis=0)
    latent_products = slopes.T @ moments.latent @ slopes
    information[entries, entries] += (
        precision[np.ix_(site_of_entry, site_of_entry)] * latent_products
    )
    return gradient, information


def _moving_entries(region: Region, count: int) -> Array:
    """Return where the `count` entries of the gradient lie in the whole vector."""
    positions = region.unpack(np.arange(region.bounds.shape[1]))
    of_blocks = [positions.sites[block] for block in region.free_blocks]
    return np.concatenate([*of_blocks, positions.correlation])[:count]


def _direction(region: Region, theta: Array, gradient: Array, information: Array) -> Array:
    """Return the scoring direction in the whole vector; a shared loading's entries move as one."""
    direction = np.zeros_like(theta)
    if not gradient.size:
        return direction
    positions = region.unpack(np.arange(len(theta)))
    moving = _moving_entries(region, len(gradient))

    leader = np.arange(len(theta))  # the entry that each entry moves with
    if region.fixed.has_one_loading:
        leader[positions.sites.atanh_loading] = positions.sites.atanh_loading[0]
    leaders, starts, group = np.unique(leader[moving], return_index=True, return_inverse=True)
    gradient = np.add.reduceat(gradient, starts)
    information = np.add.reduceat(np.add.reduceat(information, starts), starts, axis=1)
    step = scoring_direction(theta[leaders], gradient, information, region.bounds[:, leaders])
    direction[moving] = step[group]
    return direction
