"""scikit-learn estimators for skewed, heavy-tailed data in space and time."""

from .bootstrap import BootstrapResult, parametric_bootstrap
from .fields import (
    MultiResolutionGaussian,
    MultiResolutionSkewT,
    SeasonalVAR,
    SkewTCopulaField,
    StochasticGenerator,
)
from .kriging import GaussianKriging, SkewGaussianKriging, TransGaussianKriging
from .spacetime import LeZidekKriging, SeparableKriging, SkewDynamicKriging, StateSpaceKriging

__version__ = "0.1.0.dev0"

__all__ = [
    "BootstrapResult",
    "GaussianKriging",
    "LeZidekKriging",
    "MultiResolutionGaussian",
    "MultiResolutionSkewT",
    "SeasonalVAR",
    "SeparableKriging",
    "SkewDynamicKriging",
    "SkewGaussianKriging",
    "SkewTCopulaField",
    "StateSpaceKriging",
    "StochasticGenerator",
    "TransGaussianKriging",
    "parametric_bootstrap",
]
