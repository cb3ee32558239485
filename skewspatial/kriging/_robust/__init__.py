"""Kriging with a heavy-tailed nugget."""

from .estimator import RobustKriging

__all__ = ["RobustKriging"]
