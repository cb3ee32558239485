"""The signal of a warped or bounded model, which is the mean of an observation given the field.

Undoing the warp of the field alone would give the observation's median, which under a logarithm
is far less than its mean.
"""

import numpy as np

from .._inputs.bounds import Bounds
from .._typing import Array
from ..warps import Identity, Warp
from ._mixture import moment_rule
from ._nugget import NORMAL_NUGGET, NuggetLaw

# Warped values in standard deviations of the noise: dense near zero, and out to 10,000.
_KNOTS = np.sinh(np.linspace(-10, 10, 801))
_NODES_OVER_A_BOUND = 600  # where the observation bends or jumps


class SignalWarp(Warp):
    """Maps the signal to the field: by the `warp`, and then back from the `shifted` knots.

    Between the knots the shift is linear, and beyond them constant.
    """

    def __init__(self, warp: Warp, knots: Array, shifted: Array) -> None:
        self.warp = warp
        self.knots = knots
        self.shifted = shifted

    def function(self, u: Array) -> Array:
        return self.function_and_log_slope(u)[0]

    def function_and_log_slope(self, u: Array) -> tuple[Array, Array]:
        z, log_slope = self.warp.forward(u)
        slopes = np.concatenate([[1.0], np.diff(self.knots) / np.diff(self.shifted), [1.0]])
        log_slope = log_slope + np.log(slopes)[np.searchsorted(self.shifted, z)]
        return z - np.interp(z, self.shifted, self.shifted - self.knots), log_slope

    def inverse_function(self, z: Array) -> Array:
        return self.warp.inverse(z + np.interp(z, self.knots, self.shifted - self.knots))


def warp_of(
    warp: Warp,
    nugget: float,
    bounds: Bounds,
    *,
    noise: bool,
    df: float = np.inf,
    law: NuggetLaw = NORMAL_NUGGET,
) -> Warp:
    """Return the warp of an observation or, without `noise`, that of the signal.

    On the warped scale the noise is ``√nugget`` times a Student-t, widened as its `law` says.
    """
    if noise or nugget <= 0 or (type(warp) is Identity and not bounds):
        return warp
    std = np.sqrt(nugget)
    knots = std * _KNOTS
    nodes, weights = moment_rule(df, _NODES_OVER_A_BOUND) if bounds else moment_rule(df)
    nodes, weights = law.rule(nodes, weights)
    if bounds:  # the shift changes fastest at a threshold, which may lie far from zero
        thresholds, _ = warp.forward([bounds.lower_threshold, bounds.upper_threshold])
        centres = thresholds[np.isfinite(thresholds)]
        knots = np.unique(np.add.outer(centres, knots)) if centres.size else knots
    with np.errstate(over="ignore", invalid="ignore"):
        values = bounds.observe(warp.inverse(knots[:, None] + std * nodes))
        shifted, _ = warp.forward(values @ weights)
    # Near an edge of the warp's domain, rounding leaves some knots flat or infinite.
    shifted[~np.isfinite(shifted)] = -np.inf
    is_kept = np.append(False, shifted[1:] > np.maximum.accumulate(shifted)[:-1])
    if not is_kept.any():
        return warp
    return SignalWarp(warp, knots[is_kept], shifted[is_kept])
