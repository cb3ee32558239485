"""A region's M-step.

The scales of s, U and X are freed and then absorbed into the other parameters, as in Liu, Rubin
and Wu, "Parameter expansion to accelerate EM".
"""

from dataclasses import replace

import numpy as np
from scipy.special import digamma, zeta

from ..._typing import Array
from .constrained_step import constrained_step
from .latent import E_LOG_S, E_SS
from .law import RegionLaw
from .moments import RegressionMoments, regression_moments
from .parameters import LatentRegression, RegionParameters, WorkingSites, least_log_noise_std
from .region import Region
from .rows import FieldRows
from .summary import ON_S, ON_U, ON_X

_LEAST_DF_STATISTIC = 1e-6  # about 1 / df, and far beyond its bound
_NEWTON_STEPS = 3  # the equation is nearly linear in 1 / df


def update_region(
    region: Region,
    current: RegionParameters,
    law: RegionLaw,
    data: FieldRows,
    latent_moments: Array,
    effect_std: float,
) -> Array:
    """Return the region's next vector, from each row's latent moments under the current `law`.

    `effect_std` is the standard deviation that the expanded model gives to the region's X.
    """
    moments = regression_moments(region, current, law, data, latent_moments)
    if region.regressors is None:
        updated = constrained_step(region, current, moments)
    else:
        updated = _regression_step(region, current, moments, effect_std)
    return region.pack(_update_mixing(region, updated, latent_moments.mean(axis=0)))


def _regression_step(
    region: Region, current: RegionParameters, moments: RegressionMoments, effect_std: float
) -> RegionParameters:
    """Find the coefficients by least squares, and then improve the noise's covariance."""
    free = region.regressors
    assert free is not None
    coefficients, log_noise_std = current.sites.regression()
    coefficients[ON_S] = 0.0  # from the origin
    system = moments.latent[np.ix_(free, free)]
    coefficients[free] = np.linalg.solve(system, moments.cross[:, free].T)
    coefficients[ON_S] += moments.origin

    square = moments.residual_square(coefficients)
    coefficients[ON_X] *= effect_std
    coefficients[ON_U] *= np.sqrt(moments.latent[ON_U, ON_U])
    # Duplicate sites would lose all their noise. Cutting that back afterwards would leave the
    # other sites fitted to it, and EM would no longer climb.
    correlation, log_noise_std = region.correlation.update(
        current.correlation, log_noise_std, square, least_log_noise_std(coefficients)
    )
    sites = WorkingSites.from_regression(LatentRegression(coefficients, log_noise_std))
    return RegionParameters(sites, correlation, current.log_df)


def _update_mixing(region: Region, parameters: RegionParameters, means: Array) -> RegionParameters:
    """Estimate the gamma distribution of Z = s²; a free scale absorbs its mean."""
    mean_z = means[E_SS]
    mean_log_z = 2 * means[E_LOG_S]
    if region.fixed.scale is None:
        log_scale = parameters.sites.log_scale - np.log(mean_z) / 2
        parameters = replace(parameters, sites=parameters.sites._replace(log_scale=log_scale))
        statistic = np.log(mean_z) - mean_log_z
    else:
        statistic = mean_z - 1 - mean_log_z
    if region.fixed.df is None:
        parameters = replace(parameters, log_df=np.log(_solve_df(statistic)))
    return parameters


def _solve_df(statistic: float) -> float:
    """Solve ``log(df/2) − ψ(df/2) = statistic`` by Newton's method in 1/df."""
    statistic = max(statistic, _LEAST_DF_STATISTIC)
    shape = 1 / (2 * statistic)
    for _ in range(_NEWTON_STEPS):
        excess = np.log(shape) - digamma(shape) - statistic
        slope = shape**2 * zeta(2, shape) - shape  # in 1 / shape; zeta(2, ·) is the trigamma
        shape = 1 / (1 / shape - excess / slope)
    return 2 * shape
