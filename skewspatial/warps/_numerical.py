"""The slope and the inverse of an increasing function that is known by its values alone."""

from collections.abc import Callable

import numpy as np
from scipy.optimize.elementwise import find_root

from .._typing import Array

Function = Callable[[Array], Array]
Interval = tuple[float, float]

_RELATIVE_STEP = 1e-5  # of central differences, near the cube root of the rounding error
_SMALLEST_SIZE = 1e-6  # as a share of the range within the limits; it sets the step near zero
_OFFSETS = np.logspace(-40, 40, 641)  # from zero and from the edges, to bracket any root


def log_derivative(function: Function, u: Array, domain: Interval, limits: Interval) -> Array:
    """Return the logarithm of the slope, by differences that stay inside the domain."""
    finite_limits = [abs(limit) for limit in limits if np.isfinite(limit)]
    size = np.maximum(np.abs(u), _SMALLEST_SIZE * max(finite_limits, default=1.0))
    room = np.minimum(u - domain[0], domain[1] - u)
    step = _RELATIVE_STEP * np.minimum(size, room)
    above = u + step
    below = u - step
    return np.log((function(above) - function(below)) / (above - below))


def invert(function: Function, z: Array, domain: Interval, limits: Interval) -> Array:
    """Return where `function` takes the values `z`; beyond its range, the nearer end."""
    low = max(domain[0], limits[0])
    high = min(domain[1], limits[1])
    nodes = np.concatenate([[low, 0.0, high], _OFFSETS, -_OFFSETS, low + _OFFSETS, high - _OFFSETS])
    nodes = np.unique(nodes[np.isfinite(nodes) & (nodes >= low) & (nodes <= high)])
    with np.errstate(all="ignore"):
        values = function(nodes)
    nodes = nodes[np.isfinite(values)]
    values = values[np.isfinite(values)]

    target = np.clip(z, values[0], values[-1])
    upper = np.clip(np.searchsorted(values, target), 1, len(nodes) - 1)
    bracket = nodes[upper - 1], nodes[upper]
    root = find_root(lambda u, level: function(u) - level, bracket, args=(target,))
    # A bracket fails only where rounding leaves the function flat, and there either end serves.
    u = np.where(np.isnan(root.x) & ~np.isnan(z), bracket[1], root.x)
    return np.where(z == -np.inf, low, np.where(z == np.inf, high, u))
