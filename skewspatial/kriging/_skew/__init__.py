"""Kriging with the skew-Gaussian process."""

from .estimator import SkewGaussianKriging

__all__ = ["SkewGaussianKriging"]
