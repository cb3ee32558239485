"""Models of a station network over time: one row per station and time."""

from ._continuous.estimator import SpaceTimeKriging
from ._dynamic.estimator import SkewDynamicKriging
from ._le_zidek.estimator import LeZidekKriging
from ._separable.estimator import SeparableKriging
from ._state_space.estimator import StateSpaceKriging

__all__ = [
    "LeZidekKriging",
    "SeparableKriging",
    "SkewDynamicKriging",
    "SpaceTimeKriging",
    "StateSpaceKriging",
]
