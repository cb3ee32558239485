"""scikit-learn estimators for skewed, heavy-tailed data in space and time."""

from ._runtime.duration import LongRunWarning
from ._runtime.heap import keep_work_arrays as _keep_work_arrays
from ._version import __version__
from .bootstrap import BootstrapResult, parametric_bootstrap
from .fields import (
    MultiResolutionGaussian,
    MultiResolutionSkewT,
    SeasonalVAR,
    SkewTCopulaField,
    StochasticGenerator,
)
from .kriging import (
    AutoKriging,
    CoKriging,
    GaussianKriging,
    RobustKriging,
    SkewGaussianKriging,
    TransGaussianKriging,
)
from .persistence import load, save
from .spacetime import (
    LeZidekKriging,
    SeparableKriging,
    SkewDynamicKriging,
    SpaceTimeKriging,
    StateSpaceKriging,
)

_keep_work_arrays()

__all__ = [
    "AutoKriging",
    "BootstrapResult",
    "CoKriging",
    "GaussianKriging",
    "LeZidekKriging",
    "LongRunWarning",
    "MultiResolutionGaussian",
    "MultiResolutionSkewT",
    "RobustKriging",
    "SeasonalVAR",
    "SeparableKriging",
    "SkewDynamicKriging",
    "SkewGaussianKriging",
    "SkewTCopulaField",
    "SpaceTimeKriging",
    "StateSpaceKriging",
    "StochasticGenerator",
    "TransGaussianKriging",
    "__version__",
    "load",
    "parametric_bootstrap",
    "save",
]
