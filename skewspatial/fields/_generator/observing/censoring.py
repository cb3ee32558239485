"""Masses on the bounds: the lowest anomalies give the floor, and the highest the ceiling.

The anomalies between are spread over a whole normal law, which the seasons and the warp then take
as they take any anomaly. So how often it rains and how much have seasons of their own.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr, ndtri

from ...._inputs.bounds import Bounds
from ...._numerics.floats import TINY
from ...._state import State, nest, section
from ...._typing import Array
from ..._spline import Splines

LARGEST_PROBIT = 7.0  # beyond the reach of a run, yet both tails are resolved in floating point
_LARGEST_SCORE = 30.0  # the normal tail underflows soon after
_WIDTH_LEVEL = 0.9  # the logarithm takes the skew of most values, and the far tail stays straight
_LEAST_DISTANCE = 1e-12  # from a threshold, in widths; rounding could make it zero


@dataclass(frozen=True)
class Opening:
    """An increasing map of the values between the thresholds onto the whole line.

    It is a logarithm within about `width` of a threshold, and straight farther off.
    """

    bounds: Bounds
    width: float

    @classmethod
    def fit(cls, bounds: Bounds, free_values: Array) -> Self:
        """Take a large distance from the nearer threshold as the width."""
        heights = free_values - bounds.lower_threshold
        depths = bounds.upper_threshold - free_values
        return cls(bounds, width=float(np.quantile(np.minimum(heights, depths), _WIDTH_LEVEL)))

    def _open_floor(self, values: Array) -> tuple[Array, Array]:
        """Return values whose floor is at minus infinity, and the map's log-slopes."""
        if np.isinf(self.bounds.lower):
            return values / self.width, np.zeros_like(values)
        heights = (values - self.bounds.lower_threshold) / self.width
        log_slopes = _push(heights)
        return heights - log_slopes, log_slopes

    @property
    def _top(self) -> float:
        """The ceiling's threshold, once the floor is open."""
        return float(self._open_floor(np.array(self.bounds.upper_threshold))[0])

    def open(self, values: Array) -> tuple[Array, Array]:
        """Return the opened values and the map's log-slopes, both NaN on a bound."""
        free = np.where(self.bounds.sides(values) == 0, values, np.nan)
        opened, log_slopes = self._open_floor(free)
        if np.isfinite(self.bounds.upper):
            push = _push(self._top - opened)
            opened += push
            log_slopes += push
        return opened, log_slopes - np.log(self.width)

    def close(self, opened: Array) -> Array:
        """Undo `open`."""
        with np.errstate(invalid="ignore"):  # NaN is a gap
            if np.isfinite(self.bounds.upper):
                opened = -np.logaddexp(-opened, -self._top)
            if np.isinf(self.bounds.lower):
                return self.width * opened
            return self.bounds.lower_threshold + self.width * np.logaddexp(opened, 0.0)


def _push(distances: Array) -> Array:
    """Return ``−log(1 − exp(−d))``: infinite at a threshold, and soon zero away from it."""
    return -np.log(-np.expm1(-np.maximum(distances, _LEAST_DISTANCE)))


class _Chances(NamedTuple):
    floor: Array
    free: Array
    ceiling: Array


@dataclass(kw_only=True)
class Censoring:
    """The chances of the bounds at each active site, and the map of the values between them.

    `floor` holds the seasonal coefficients of the floor's probit, and `ceiling` those of the
    ceiling's, given that a value is off the floor. `normaliser`, which the calibration fits, makes
    a run's anomalies standard normal. `description` says how many values lay on the bounds. All
    methods take one row per site.
    """

    opening: Opening
    floor: Array
    ceiling: Array
    description: str
    normaliser: Splines | None = None

    def to_state(self) -> State:
        """Return the named values that `from_state` needs."""
        state = {
            "width": self.opening.width,
            "floor": self.floor,
            "ceiling": self.ceiling,
            "description": self.description,
        }
        if self.normaliser is not None:
            state |= nest("normaliser", self.normaliser.to_state())
        return state

    @classmethod
    def from_state(cls, state: State, bounds: Bounds) -> Self | None:
        """Undo `to_state`; an empty state is no censoring."""
        if not state:
            return None
        normaliser = section(state, "normaliser")
        return cls(
            opening=Opening(bounds, state["width"]),
            floor=state["floor"],
            ceiling=state["ceiling"],
            description=state["description"],
            normaliser=Splines.from_state(normaliser) if normaliser else None,
        )

    def __getitem__(self, sites: slice | Array) -> Self:
        normaliser = None if self.normaliser is None else self.normaliser[sites]
        return replace(
            self, floor=self.floor[sites], ceiling=self.ceiling[sites], normaliser=normaliser
        )

    @property
    def n_parameters(self) -> int:
        """The number of fitted coefficients; a bound that is never reached has none."""
        fitted = [rows for rows in (self.floor, self.ceiling) if rows[:, 0].max() > -LARGEST_PROBIT]
        return sum(int(np.count_nonzero(rows)) for rows in fitted)

    def _chances(self, design: Array) -> _Chances:
        floor, off_floor = _split(self.floor, design, self.opening.bounds.lower)
        ceiling, off_ceiling = _split(self.ceiling, design, self.opening.bounds.upper)
        return _Chances(floor=floor, free=off_floor * off_ceiling, ceiling=off_floor * ceiling)

    def mean_chance(self, design: Array) -> float:
        """Return the mean chance that a value lies on a bound."""
        return float(1 - np.mean(self._chances(design).free))

    def uncertainty(self, design: Array) -> float:
        """Return the mean variance of the event that a value lies on a bound, given its time."""
        free = self._chances(design).free
        return float(np.mean(free * (1 - free)))

    def to_anomalies(self, scores: Array, sides: Array, design: Array) -> tuple[Array, Array]:
        """Return the anomalies of the free values' standard scores, and each time's log-Jacobian.

        A value on a bound gets the anomaly at which that bound begins.
        """
        chances = self._chances(design)
        scores = np.clip(scores, -_LARGEST_SCORE, _LARGEST_SCORE)
        share_below = np.where(sides == 0, ndtr(scores), sides > 0)
        share_above = np.where(sides == 0, ndtr(-scores), sides < 0)
        anomalies = _normal_score(
            below=chances.floor + chances.free * share_below,
            above=chances.ceiling + chances.free * share_above,
        )
        log_jacobian = np.nansum(np.log(chances.free) + (anomalies**2 - scores**2) / 2, axis=0)
        if self.normaliser is not None:
            log_jacobian += self.normaliser.to_scores(np.where(sides == 0, anomalies, np.nan))
            self.normaliser.to_scores(anomalies)
        return anomalies, log_jacobian

    def to_scores(self, anomalies: Array, design: Array) -> tuple[Array, Array]:
        """Return the standard scores, which are NaN on a bound, and the sides of the anomalies."""
        if self.normaliser is not None:
            anomalies = self.normaliser.to_values(anomalies.copy())
        chances = self._chances(design)
        below = (ndtr(anomalies) - chances.floor) / chances.free
        above = (ndtr(-anomalies) - chances.ceiling) / chances.free
        # Each bound is judged in its own tail, unless that is the one which rounds to one.
        on_floor = np.where(chances.floor < 0.5, below < 0, above > 1)
        on_ceiling = np.where(chances.ceiling < 0.5, above < 0, below > 1)
        sides = on_ceiling.astype(np.int8) - on_floor
        return np.where(sides == 0, _normal_score(below, above), np.nan), sides

    def to_values(self, opened: Array, sides: Array) -> Array:
        """Return the values, given the opened ones and the sides."""
        bounds = self.opening.bounds
        values = self.opening.close(opened)
        values[sides < 0] = bounds.lower
        values[sides > 0] = bounds.upper
        return values


def _split(coefficients: Array, design: Array, bound: float) -> tuple[Array, Array]:
    """Return the chance of a bound and its complement, each to full precision."""
    if np.isinf(bound):
        return np.zeros(1), np.ones(1)
    probits = np.clip(coefficients @ design, -LARGEST_PROBIT, LARGEST_PROBIT)
    return ndtr(probits), ndtr(-probits)


def _normal_score(below: Array, above: Array) -> Array:
    """Return the score with these chances on either side, from the smaller and more exact one."""
    return np.sign(above - below) * ndtri(np.maximum(np.minimum(below, above), TINY))
