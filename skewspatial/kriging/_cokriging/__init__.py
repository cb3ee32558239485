"""Kriging of several variables together."""

from .estimator import CoKriging

__all__ = ["CoKriging"]
