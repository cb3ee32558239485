"""Models of one spatial sample: one row per location."""

from ._auto import AutoKriging
from ._cokriging import CoKriging
from ._gaussian import GaussianKriging
from ._robust import RobustKriging
from ._skew import SkewGaussianKriging
from ._trans_gaussian import TransGaussianKriging

__all__ = [
    "AutoKriging",
    "CoKriging",
    "GaussianKriging",
    "RobustKriging",
    "SkewGaussianKriging",
    "TransGaussianKriging",
]
