"""scikit-learn estimators for skewed, heavy-tailed data in space and time."""

from .fields import (
    MultiResolutionGaussian,
    MultiResolutionSkewT,
    SeasonalVAR,
    SkewTCopulaField,
    StochasticGenerator,
)
from .kriging import GaussianKriging, SkewGaussianKriging, TransGaussianKriging

__version__ = "0.1.0.dev0"

__all__ = [
    "GaussianKriging",
    "MultiResolutionGaussian",
    "MultiResolutionSkewT",
    "SeasonalVAR",
    "SkewGaussianKriging",
    "SkewTCopulaField",
    "StochasticGenerator",
    "TransGaussianKriging",
]
