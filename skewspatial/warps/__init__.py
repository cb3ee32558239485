"""Increasing maps that make skewed values normal.

A number fixes a parameter; ``None`` estimates it. Wherever an estimator takes a warp, its `name`
serves too: ``warp="box-cox"`` is ``warp=BoxCox()``.
"""

from ._base import Prior, Warp
from ._standard import BoxCox, Identity, Log, ShiftedBoxCox, SinhArcsinh, Sqrt, YeoJohnson

__all__ = [
    "BoxCox",
    "Identity",
    "Log",
    "Prior",
    "ShiftedBoxCox",
    "SinhArcsinh",
    "Sqrt",
    "Warp",
    "YeoJohnson",
]
