"""Starting values: for a region from its moments, and for the link from the regions' means."""

from dataclasses import replace

import numpy as np

from ..._numerics import linalg
from ..._numerics.variates import HALF_NORMAL_MEAN, HALF_NORMAL_VARIANCE
from ..._typing import Array
from ...distributions._student import log_density, mixing_moment
from .._sites import standardised
from .correlation import correlation_of, shrunk
from .parameters import RegionParameters, WorkingSites
from .region import Region
from .rows import FieldRows

_LARGEST_VALUE = 6.0  # standardised; with heavy tails a few values would rule the moments
_SKEW_STRENGTHS = (0.5, 0.9)  # EM leaves zero skew slowly, and the noise must keep some variance
_LEAST_MOMENT_DF = 4.0  # clipped values have lighter tails than a smaller df implies
_LARGEST_SKEW = 0.95  # that making room for a loading may cause
_LOADINGS = (0.2, 0.8)  # zero is a fixed point of EM
_STRONG_SHARE = 0.95  # of the leading principal component; the noise must keep some of it
_LARGE_SCALE_SHRINKAGE = 0.05
_TINY = 1e-12  # against division by zero

_TRIAL_DFS = np.array([3, 4.5, 7, 11, 18, 30, 60, 150])
_ROWS_PER_SITE = 10  # with fewer, Mahalanobis radii are too alike to show the tails
_RADIUS_SHRINKAGE = 0.01
_SCALE_STEPS = 4


def start_region(region: Region, data: FieldRows, common_share: float = 0.0) -> Array:
    """Return rough moment estimates; X takes `common_share` of the leading principal component."""
    values = (data.columns(region.sites) - region.centre) / region.spread
    values = np.nan_to_num(np.clip(values, -_LARGEST_VALUE, _LARGEST_VALUE))
    mean = values.mean(axis=0)
    values -= mean
    covariance = values.T @ values / len(values)
    std = np.sqrt(covariance.diagonal())

    df = region.fixed.df
    if df is None:
        df = _start_df(values / std, correlation_of(covariance))
    if region.fixed.skew is None:
        u_weights = _start_u_weights(values)
        scale = np.sqrt(std**2 + u_weights**2 * (1 - HALF_NORMAL_VARIANCE))
        skew = u_weights / scale
        covariance -= HALF_NORMAL_VARIANCE * np.outer(u_weights, u_weights)
    else:
        scale = std
        skew = region.fixed.skew
    loading = np.zeros_like(scale)
    if common_share > 0:
        x_weights = np.sqrt(common_share) * _leading_component(covariance)
        covariance -= np.outer(x_weights, x_weights)
        loading = x_weights / scale
        if region.fixed.has_one_loading:
            loading[:] = loading.mean()
        skew = _skew_beside(skew, loading)
    correlation = region.correlation.start(correlation_of(covariance))

    moment_df = max(df, _LEAST_MOMENT_DF)
    scale = scale / np.sqrt(mixing_moment(moment_df, 2))
    mean_of_u_over_s = HALF_NORMAL_MEAN * mixing_moment(moment_df, 1)
    sites = WorkingSites(
        loc=mean - mean_of_u_over_s * scale * skew * np.sqrt(1 - loading**2),
        log_scale=np.log(scale),
        atanh_skew=np.arctanh(skew),
        atanh_loading=np.arctanh(loading),
    )
    return region.pack(RegionParameters(sites, correlation, np.log(df)))


def start_with_strong_loading(region: Region, data: FieldRows) -> RegionParameters:
    """Return moment estimates in which a free loading carries what the sites have in common."""
    if region.fixed.loading is not None:
        return region.unpack(start_region(region, data))
    start = region.unpack(start_region(region, data, _STRONG_SHARE))
    loading = start.sites.atanh_loading
    if loading.sum() < 0:
        return replace(start, sites=start.sites._replace(atanh_loading=-loading))
    return start


def _start_u_weights(values: Array) -> Array:
    """All skew comes from one variable, so look for it in the most skewed combination of sites."""
    third_moments = np.einsum("ij,ij,ij->j", values, values, values)
    score = values @ third_moments
    score /= score.std() + np.finfo(float).tiny
    strength = np.clip(np.cbrt(np.mean(score**3)), *_SKEW_STRENGTHS)
    return strength * (score @ values) / len(values) / np.sqrt(HALF_NORMAL_VARIANCE)


def _leading_component(covariance: Array) -> Array:
    """Return the weights of one common factor, as in probabilistic principal components."""
    variances, directions = np.linalg.eigh(covariance)
    noise = variances[:-1].mean() if len(variances) > 1 else 0.0
    excess = variances[-1] - noise
    return np.sqrt(max(excess, 0.0)) * directions[:, -1]


def _skew_beside(skew: Array, loading: Array | float) -> Array:
    """Return the skew that keeps the weights of U when a loading comes in, as far as it can."""
    limit = np.maximum(np.abs(skew), _LARGEST_SKEW)
    return np.clip(skew / np.sqrt(1 - loading**2), -limit, limit)


def _start_df(values: Array, correlation: Array) -> float:
    """Choose the df of the symmetric t that best explains the Mahalanobis radii."""
    n_rows, n_sites = values.shape
    some = slice(None, None, int(np.ceil(_ROWS_PER_SITE * n_sites / n_rows)))
    factor = linalg.cholesky(shrunk(correlation[some, some], _RADIUS_SHRINKAGE))
    squared_radius = np.square(linalg.whiten(factor, values[:, some])).sum(axis=1) + _TINY
    size = len(factor)

    df = _TRIAL_DFS[:, None]
    variance = np.full_like(df, np.median(squared_radius) / size)
    for _ in range(_SCALE_STEPS):  # of EM, for the scale that goes with each df
        weight = 1 / (df + squared_radius / variance)
        variance = (weight @ squared_radius / weight.sum(axis=1))[:, None] / size
    log_densities = log_density(squared_radius / variance, df, size) - size / 2 * np.log(variance)
    return float(_TRIAL_DFS[log_densities.mean(axis=1).argmax()])


def start_large_scale(regions: list[Region], data: FieldRows) -> tuple[Array, Array]:
    """Return the correlation of the regions' mean series, and the loadings that it suggests."""
    means = np.array([_mean_series(region, data) for region in regions])
    coherence = np.linalg.norm(means, axis=1) + _TINY  # one if a region's sites move as one
    sample = shrunk(means @ means.T / np.outer(coherence, coherence), _LARGE_SCALE_SHRINKAGE)
    strongest = np.abs(sample - np.eye(len(sample))).max(axis=1)
    return sample, np.clip(np.sqrt(strongest) * coherence, *_LOADINGS)


def _mean_series(region: Region, data: FieldRows) -> Array:
    values = data.columns(region.sites)
    return standardised(values, np.arange(len(region.sites))).mean(axis=1)


def with_loading(region: Region, parameters: RegionParameters, loading: float) -> RegionParameters:
    """Give a free loading about this value, keeping each site's margin as far as possible."""
    if region.fixed.loading is not None:
        return parameters
    skew = np.tanh(parameters.sites.atanh_skew)
    loading *= np.sqrt(1 - np.mean(skew**2))
    skew = _skew_beside(skew, loading)
    sites = parameters.sites._replace(
        atanh_skew=np.arctanh(skew), atanh_loading=np.full_like(skew, np.arctanh(loading))
    )
    return replace(parameters, sites=sites)
