"""Scoring a rounded value by the chance of its interval, divided by its width.

The dynamics describe unrounded values. Their density at the recorded ones would be too low, since
these also hold the noise of rounding. So each forecast is widened by the noise in the last value,
and the chance of a row's intervals is found by importance sampling with one point. That serves any
innovation model, and its logarithm errs on the low side. The point depends on the row's step and
values alone, so a score can be repeated.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from ...._inputs.placement import RowPlacement
from ...._numerics.variates import LOG_2PI
from ...._runtime.random import stream
from ...._typing import Array
from ..._local import spread_sites
from ..climate.joint import JointClimate
from ..climate.model import Climate
from ..weather.dynamics import Dynamics
from ..weather.filtering import FilteredBlock

# One point serves for a bound's half-line too, unless whole regions lie on it, as in dry weather.
_LARGEST_CHANCE_OF_BOUNDS = 0.1
_N_TRIAL_STEPS = 1000  # at which that chance is taken
_N_TRIAL_SITES = 100
_NUGGET = 0.05  # of the stencils' correlations; a proposal must not be narrower than its target
_NARROWEST = 1e-9  # in standard anomalies; a narrower interval counts as an exact value
_UNIFORM_VARIANCE = 1 / 12
_SMALLEST_SHARE = 1e-9  # keeps a point off the end of a half-line


class _Ends(NamedTuple):
    """Intervals of anomalies. Each row's `log_scale` turns their chance into a density."""

    lower: Array
    upper: Array
    log_scale: Array


def _draw_between(lower: Array, upper: Array, shares: Array) -> tuple[Array, Array]:
    """Return quantiles of the standard normal law in these intervals, and its log-density there."""
    sign = np.where(lower + upper > 0, -1.0, 1.0)  # floating point resolves the lower tail
    log_up_to_end = log_ndtr(np.maximum(sign * lower, sign * upper))
    log_up_to_start = log_ndtr(np.minimum(sign * lower, sign * upper))
    inside = -np.expm1(log_up_to_start - log_up_to_end)
    points = ndtri_exp(log_up_to_end + np.log1p(-shares * inside))
    return sign * points, -(points**2 + LOG_2PI) / 2 - log_up_to_end - np.log(inside)


def _has_rare_masses(climate: Climate) -> bool:
    if climate.rounding is None or climate.censoring is None:
        return False
    steps = stream(0).uniform(0, climate.cycles.period, _N_TRIAL_STEPS).round()
    trial = climate.censoring[spread_sites(climate.n_active, _N_TRIAL_SITES)]
    return trial.mean_chance(climate.cycles.design(steps)) < _LARGEST_CHANCE_OF_BOUNDS


def _find_ends(climate: Climate, values: Array, steps: Array, takes_bounds: bool) -> _Ends:
    """Take some rows of one variable. A value that is no interval gets two equal ends."""
    shape = (len(values), climate.n_active)
    if climate.rounding is None:
        return _Ends(np.zeros(shape), np.zeros(shape), np.zeros(len(values)))
    own = climate.subset(np.arange(climate.n_active))
    values = values[:, climate.mask.active].astype(np.float64)
    has_masses = climate.censoring is not None
    ends = climate.rounding.intervals(values.T, climate.bounds, has_masses=has_masses)
    lower, upper = (own.to_anomalies(end.T, steps, np.float64, None)[0] for end in ends)
    is_interval = upper - lower > _NARROWEST
    _, log_jacobian = own.to_anomalies(
        np.where(is_interval, values, np.nan), steps, np.float64, None
    )
    widths = climate.rounding.width
    log_widths = np.log(np.where(is_interval, widths, 1.0)).sum(axis=1)
    if takes_bounds:
        sides = climate.bounds.sides(values)
        lower[sides < 0] = -np.inf
        upper[sides > 0] = np.inf
    return _Ends(lower, upper, log_scale=-log_widths - log_jacobian)


class RoundedRecord:
    """The intervals of a `field` on the grid of all steps. Its blocks must come in order."""

    def __init__(
        self, field: Array, placement: RowPlacement, climate: JointClimate, dynamics: Dynamics
    ) -> None:
        self._field = field
        self._steps = placement.grid_steps
        self._n_steps = placement.n_steps
        self._climate = climate
        self._takes_bounds = [_has_rare_masses(part) for part in climate.parts]
        self._variance = dynamics.innovation_variance
        self._neighbors = dynamics.stencil[:, 1:]
        correlations = dynamics.stencil_correlations
        softened = (1 - _NUGGET) * correlations + _NUGGET * np.eye(correlations.shape[1])
        precisions = np.linalg.inv(softened)[:, 0]
        self._weights = -precisions[:, 1:] / precisions[:, :1]
        self._spread = 1 / np.sqrt(precisions[:, 0])
        self._phase, self._turn = stream(0).random((2, climate.n_active))
        self._last_widths = np.zeros(climate.n_active)

    def other_sides(self, sides: Array | None) -> Array | None:
        """Return the sides, but for the variables whose bounds are scored as intervals too."""
        if sides is None:
            return None
        is_taken = np.array(self._takes_bounds)[self._climate.variable]
        return None if is_taken.all() else sides * ~is_taken

    def redraw(self, block: FilteredBlock, errors: Array) -> Array:
        """Overwrite the forecast errors of rounded values with points in their intervals.

        Returns what each row's log-density gains, beyond the change in the errors' own.
        """
        lower, upper, log_scale = self._ends(block.rows)
        widths = upper - lower
        is_interval = widths > _NARROWEST
        explained_ratio = np.maximum(1 / self._variance - 1, 0.0)
        noise = _UNIFORM_VARIANCE * self._earlier_widths(widths, block.rows) ** 2
        std = np.sqrt(self._variance)
        forecast_std = std * np.sqrt(block.inflation**2 + explained_ratio * noise)

        # The proposal is the normal law given the neighbours, cut to the interval.
        shocks = (block.filled - block.mean) / forecast_std
        centres = np.einsum("tik,ik->ti", shocks[:, self._neighbors], self._weights)
        starts, ends = (
            ((end - block.mean) / forecast_std - centres) / self._spread for end in (lower, upper)
        )
        shares = (self._phase + self._steps[block.rows, None] * self._turn) % 1
        points, log_proposal = _draw_between(
            np.where(is_interval, starts, 0.0),
            np.where(is_interval, ends, 1.0),
            np.clip(shares, _SMALLEST_SHARE, 1 - _SMALLEST_SHARE),
        )
        np.copyto(errors, std * (centres + self._spread * points), where=is_interval)
        # The caller divides by the filter's inflation, which a chance does not need.
        gains = np.log(std * self._spread * block.inflation) - log_proposal
        return log_scale + gains.sum(axis=1, where=is_interval)

    def _ends(self, rows: slice) -> _Ends:
        parts = [
            _find_ends(part, self._field[rows, columns], self._steps[rows], takes_bounds)
            for (part, columns, _), takes_bounds in zip(
                self._climate, self._takes_bounds, strict=True
            )
        ]
        lower, upper, log_scales = zip(*parts, strict=True)
        return _Ends(np.hstack(lower), np.hstack(upper), np.sum(log_scales, axis=0))

    def _earlier_widths(self, widths: Array, rows: slice) -> Array:
        """Return the widths one step earlier; zero after a gap, a bound or a member's start."""
        finite = np.where(np.isfinite(widths), widths, 0.0)
        if rows.start % self._n_steps == 0:
            self._last_widths[:] = 0.0
        earlier = np.vstack([self._last_widths, finite[:-1]])
        self._last_widths = finite[-1]
        return earlier
