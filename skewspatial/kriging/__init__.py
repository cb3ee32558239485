"""Models of one spatial sample: one row per location."""

from ._gaussian import GaussianKriging
from ._skew import SkewGaussianKriging
from ._trans_gaussian import TransGaussianKriging

__all__ = ["GaussianKriging", "SkewGaussianKriging", "TransGaussianKriging"]
