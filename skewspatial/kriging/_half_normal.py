"""Moments of powers of the absolute value of normal variables."""

import numpy as np
from scipy.special import erf, gamma, hyp1f1, hyp2f1

from .._core.typing import Array
from .._core.variates import HALF_NORMAL_MEAN


def absolute_moment(mean: Array | float, variance: Array | float, power: float) -> Array:
    """Return ``E|X|^power``; for power one this is equation (13) of Zhang and El-Shaarawi."""
    ratio = np.square(mean) / (2 * np.maximum(variance, 1e-30))
    if power == 1:
        return HALF_NORMAL_MEAN * np.sqrt(variance) * np.exp(-ratio) + np.abs(mean) * erf(
            ratio**0.5
        )
    if power == 2:
        return np.square(mean) + variance
    near = hyp1f1(-power / 2, 0.5, -np.minimum(ratio, 200)) * gamma((power + 1) / 2) / np.pi**0.5
    far = np.abs(mean) ** power * (1 + power * (power - 1) / (4 * np.maximum(ratio, 200)))
    return np.where(ratio < 200, (2 * variance) ** (power / 2) * near, far)


def absolute_covariance(correlation: Array | float, power: float) -> Array:
    """Return ``Cov(|X|^power, |Y|^power)`` for standard normals; equation (5) for power one."""
    square = np.minimum(np.square(correlation), 1)
    if power == 1:
        return 2 / np.pi * (np.sqrt(1 - square) + square**0.5 * np.arcsin(square**0.5) - 1)
    return absolute_moment(0.0, 1.0, power) ** 2 * (hyp2f1(-power / 2, -power / 2, 0.5, square) - 1)
