"""Moments of powers of the absolute value of normal variables."""

import numpy as np
from scipy.special import erf, gamma, hyp1f1, hyp2f1

from ..._numerics.variates import HALF_NORMAL_MEAN
from ..._typing import Array

_FAR_FROM_ZERO = 200  # mean² / (2 variance), beyond which two terms of a series are exact enough


def absolute_moment(mean: Array | float, variance: Array | float, power: float) -> Array:
    """Return ``E|X|^power``; for power one this is equation (13) of Zhang and El-Shaarawi."""
    if power == 2:
        return np.square(mean) + variance
    ratio = np.square(mean) / (2 * np.maximum(variance, 1e-30))
    if power == 1:
        from_spread = HALF_NORMAL_MEAN * np.sqrt(variance) * np.exp(-ratio)
        return from_spread + np.abs(mean) * erf(np.sqrt(ratio))
    kummer = hyp1f1(-power / 2, 0.5, -np.minimum(ratio, _FAR_FROM_ZERO))
    near = (2 * variance) ** (power / 2) * kummer * gamma((power + 1) / 2) / np.sqrt(np.pi)
    correction = power * (power - 1) / (4 * np.maximum(ratio, _FAR_FROM_ZERO))
    far = np.abs(mean) ** power * (1 + correction)
    return np.where(ratio < _FAR_FROM_ZERO, near, far)


def absolute_covariance(correlation: Array | float, power: float) -> Array:
    """Return ``Cov(|X|^power, |Y|^power)`` for standard normals; equation (5) for power one."""
    size = np.minimum(np.abs(correlation), 1)
    if power == 1:
        return 2 / np.pi * (np.sqrt(1 - size**2) + size * np.arcsin(size) - 1)
    return folded_mean(power) ** 2 * (hyp2f1(-power / 2, -power / 2, 0.5, size**2) - 1)


def folded_mean(power: float) -> float:
    """Return the mean of ``|X|^power`` for a standard normal."""
    return float(absolute_moment(0.0, 1.0, power))


def folded_variance(power: float) -> float:
    """Return the variance of ``|X|^power`` for a standard normal."""
    return float(absolute_covariance(1.0, power))


def folded_skewness(power: float) -> float:
    """Return the skewness of ``|X|^power`` for a standard normal."""
    mean = folded_mean(power)
    variance = folded_variance(power)
    return (folded_mean(3 * power) - 3 * mean * variance - mean**3) / variance**1.5
