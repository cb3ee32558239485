"""Correlation functions. A number fixes a parameter; ``None`` estimates it."""

from ._base import Kernel, Sum
from ._standard import Exponential, Matern, Spherical, SquaredExponential

__all__ = ["Exponential", "Kernel", "Matern", "Spherical", "SquaredExponential", "Sum"]
