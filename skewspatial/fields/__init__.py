"""Models of a field observed at many times: one row per time, one column per site."""

from ._copula.estimator import SkewTCopulaField
from ._generator.generator import StochasticGenerator
from ._generator.var import SeasonalVAR
from ._multires.estimators import MultiResolutionGaussian, MultiResolutionSkewT

__all__ = [
    "MultiResolutionGaussian",
    "MultiResolutionSkewT",
    "SeasonalVAR",
    "SkewTCopulaField",
    "StochasticGenerator",
]
