"""The model's distribution: equation (4) of the paper, written as a regression.

In a region ``y = loc + (x_weights X + u_weights U + e) / s``, where X is the large-scale effect,
U is half-normal, ``s = √Z``, and e is normal noise.
"""

from dataclasses import dataclass

from ..._typing import Array


@dataclass
class RegionLaw:
    """One region's distribution, in the data's units.

    `x_weights` is ``scale ζ`` and `u_weights` is ``scale √(1 − ζ²) δ``. `noise_factor` is the
    Cholesky factor of the covariance Υ of e. `df` is infinite for a Gaussian.
    """

    sites: Array
    loc: Array
    x_weights: Array
    u_weights: Array
    noise_factor: Array
    df: float


@dataclass
class FieldLaw:
    """The regions, and the Cholesky factor of the correlation Σ between their effects X."""

    regions: list[RegionLaw]
    large_scale_factor: Array
    is_gaussian: bool
