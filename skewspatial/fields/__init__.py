"""Models of a field observed at many times: one row per time, one column per site."""

from ._multires.estimators import MultiResolutionGaussian, MultiResolutionSkewT

__all__ = ["MultiResolutionGaussian", "MultiResolutionSkewT"]
