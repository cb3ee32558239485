"""Tables of skew-t margins, and the splines from a Student-t score to their values."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.integrate import cumulative_simpson
from scipy.special import stdtr

from ..._numerics.floats import TINY
from ..._runtime.parallel import blocks
from ..._typing import Array
from ...distributions import _student
from ...distributions._standard_skew_t import skew_to_slant, standard_log_density
from .._spline import LEVEL, Splines

# A standard skew-t is tabulated at x = sinh(u + u³/80) / 2 for evenly spaced u. The points are
# dense near zero, where a strong skew has its edge, and reach 4.5·10⁵ for the heaviest tails.
_EVEN_GRID = np.linspace(-8.0, 8.0, 321)
GRID = 0.5 * np.sinh(_EVEN_GRID * (1 + _EVEN_GRID**2 / 80))
_GRID_WIDTHS = np.hypot(0.5, GRID) * (1 + 3 * _EVEN_GRID**2 / 80) * (_EVEN_GRID[1] - _EVEN_GRID[0])

_SHAPES_PER_BLOCK = 256  # keeps the temporary arrays in the cache
_N_KNOTS = 79  # odd, so that the median is one
_KNOT_SCALE = 4.0  # half of the knots lie within this score
_LEAST_TAIL = 1e-10  # the probability beyond which a spline continues as a straight line
_LOG_SLOPE_BOUNDS = (-12, 20)  # keep a spline invertible where a table has underflowed


@dataclass
class TabulatedShapes:
    """Standard skew-t distributions on `GRID`, one in each row.

    Each tail is summed from its own end, so that it keeps its relative accuracy.
    """

    log_density: Array
    mass: Array
    cdf: Array
    sf: Array

    @classmethod
    def of(cls, skew: Array, df: Array) -> Self:
        """Tabulate the shapes with these δ and ν."""
        log_density = standard_log_density(GRID, skew_to_slant(skew)[:, None], df[:, None])
        mass = np.exp(log_density) * _GRID_WIDTHS
        cdf = _cumulative_share(mass)
        sf = _cumulative_share(mass[:, ::-1])[:, ::-1]
        return cls(log_density=log_density, mass=mass, cdf=cdf, sf=sf)


def _cumulative_share(mass: Array) -> Array:
    # Simpson's rule can step back where the density is steep.
    cumulative = np.maximum.accumulate(cumulative_simpson(mass, initial=0), axis=1)
    return cumulative / cumulative[:, -1:]


def tabulate_log_odds(skew: Array, df: Array) -> tuple[Array, Array]:
    """Return ``log(F / (1 − F))`` on `GRID` and the log of its slope, with one row per shape."""
    log_odds = np.empty((len(skew), len(GRID)))
    log_slope = np.empty_like(log_odds)
    for part in blocks(len(skew), _SHAPES_PER_BLOCK):
        shapes = TabulatedShapes.of(skew[part], df[part])
        log_odds[part] = np.log(shapes.cdf + TINY) - np.log(shapes.sf + TINY)
        log_slope[part] = shapes.log_density - np.log(np.maximum(shapes.cdf * shapes.sf, TINY))
    return log_odds, log_slope


@dataclass
class MarginTables:
    """The tables of `tabulate_log_odds`, and each site's row in them, location and scale."""

    log_odds: Array
    log_slope: Array
    site_shapes: Array
    loc: Array
    scale: Array

    def splines(self, df: float) -> Splines:
        """Return the maps from a Student-t score to each site's values.

        A score and its value have the same log-odds. So the map's slope is the slope of the
        score's log-odds over that of the value's.
        """
        knots = _knots(df)
        cdf = stdtr(df, knots)
        sf = stdtr(df, -knots)
        score_log_odds = np.log(cdf / sf)
        score_log_slope = _student.log_density(knots**2, df) - np.log(cdf * sf)

        # The place of each knot's value in `GRID`, as a fractional index.
        indices = np.arange(len(GRID))
        positions = np.array([np.interp(score_log_odds, row, indices) for row in self.log_odds])
        log_slopes = score_log_slope - _interpolate(self.log_slope, positions)
        pieces = Splines.integrate(knots, np.exp(np.clip(log_slopes, *_LOG_SLOPE_BOUNDS)))
        grids = np.broadcast_to(GRID, self.log_odds.shape)
        medians = _interpolate(grids, positions[:, [len(knots) // 2]])
        pieces[:, LEVEL] += medians
        return Splines(
            knots=knots, pieces=pieces, table=self.site_shapes, loc=self.loc, scale=self.scale
        )


def _knots(df: float) -> Array:
    """Return scores that are dense in the middle and ever sparser in the tails."""
    even = np.linspace(-1, 1, _N_KNOTS + 2)[1:-1]
    knots = _KNOT_SCALE * even / (1 - np.abs(even))
    return knots[stdtr(df, -np.abs(knots)) > _LEAST_TAIL]


def _interpolate(table: Array, positions: Array) -> Array:
    """Evaluate each row of `table` at fractional indices, by the parabola through three entries."""
    nearest = np.clip(np.rint(positions).astype(np.intp), 1, table.shape[1] - 2)
    left = np.take_along_axis(table, nearest - 1, axis=1)
    middle = np.take_along_axis(table, nearest, axis=1)
    right = np.take_along_axis(table, nearest + 1, axis=1)
    step = positions - nearest
    return middle + step * ((right - left) + step * (right - 2 * middle + left)) / 2
