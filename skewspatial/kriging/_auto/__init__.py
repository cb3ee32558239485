"""Averaging several kriging models, with weights from validation."""

from .estimator import AutoKriging

__all__ = ["AutoKriging"]
