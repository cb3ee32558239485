"""Persistence, spread and dependence that follow the level, the season and the hour.

The sites are taken in maximin order. A site's forecast error is its parents' *news*, a regression
on their errors, plus a residual of its own. That residual is shifted and scaled, by amounts that
depend on the situation. Less spread in the residuals makes the field more coherent, so highs can
cluster more than lows, and winters more than summers.

Each site depends only on earlier ones, so the map has an exact inverse and Jacobian. Shift and
scale are bounded, so a stable autoregression stays stable.
"""

import math
from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np

from ..._runtime.compile import compiled, inlined
from ..._state import State
from ..._typing import Array

_FADING_FEATURE = 3.5  # standard deviations
LARGEST_LOG_SCALE = 1.5


class Term(IntEnum):
    """What `shift_terms` and then `scale_terms` return."""

    SHIFT = 0
    FORECAST = 1
    NEWS = 2
    CONTRAST = 3
    SQUARED_LEVEL = 4
    LEVEL_BY_NEWS = 5
    LEVEL_BY_CONTRAST = 6
    SCALE = 7
    SCALE_BY_LEVEL = 8
    SCALE_BY_SQUARED_LEVEL = 9


N_TERMS = len(Term)
N_SHIFT_TERMS = int(Term.SCALE)


class Modulation(NamedTuple):
    """The regressions of the sites in `order`; any other site is left as it is.

    The rows of `parents` are padded with −1. `units` has four columns: the standard deviations of
    a site's residual, its forecast error, its contrast and its anomaly. `coefficients` has an
    axis for the `classes` of sites, one for the terms, and one for the `waves` that these multiply.
    `periods` are those of the year and of the day, or zero for a cycle that is not followed.
    """

    order: Array
    parents: Array
    parent_weights: Array
    units: Array
    classes: Array
    coefficients: Array
    periods: Array

    @classmethod
    def none(cls) -> Self:
        """Return the modulation that changes nothing."""
        positions = np.empty(0, np.intp)
        return cls(
            order=positions,
            parents=np.empty((0, 0), np.int32),
            parent_weights=np.empty((0, 0)),
            units=np.empty((0, 0)),
            classes=positions,
            coefficients=np.empty((0, N_TERMS, 1)),
            periods=np.zeros(2),
        )

    def to_state(self) -> State:
        """Return the named values that `from_state` needs."""
        if not self.is_active:
            return {}
        return {
            "order": self.order,
            "parents": self.parents,
            "parent_weights": self.parent_weights,
            "units": self.units,
            "classes": self.classes,
            "coefficients": self.coefficients,
            "periods": self.periods,
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        """Undo `to_state`; an empty state is no modulation."""
        if not state:
            return cls.none()
        return cls(
            order=state["order"],
            parents=state["parents"],
            parent_weights=state["parent_weights"],
            units=state["units"],
            classes=state["classes"],
            coefficients=state["coefficients"],
            periods=state["periods"],
        )

    @property
    def is_active(self) -> bool:
        """Whether any site is modulated."""
        return len(self.order) > 0


@inlined
def shift_terms(level: float, forecast: float, news: float, contrast: float) -> tuple[float, ...]:
    """Return what a residual's mean is linear in.

    The `level` is the site's `forecast` plus the `news`. The `contrast` is the part of that
    forecast which its parents' forecasts do not explain. All are standardised.
    """
    return 1.0, forecast, news, contrast, level * level - 1.0, level * news, level * contrast


@inlined
def scale_terms(level: float) -> tuple[float, ...]:
    """Return what the logarithm of a residual's scale is linear in."""
    return 1.0, level, level * level - 1.0


@inlined
def feature(value: float, unit: float) -> float:
    """Standardise a value, and let it fade to zero where the data end.

    A run that strays so far is then left to the linear stages, which bring it back.
    """
    standard = value / unit
    return standard / (1.0 + (standard / _FADING_FEATURE) ** 6)


@compiled
def modulate_row(
    modulation: Modulation, waves: Array, forecasts: Array, row: Array, inverse: bool
) -> float:
    """Overwrite innovations with forecast errors, or the `inverse`; gaps stay.

    Returns the log-Jacobian of the inverse. In a gap, the residual counts as zero.
    """
    if len(modulation.order) == 0:
        return 0.0
    parents = modulation.parents
    parent_weights = modulation.parent_weights
    units = modulation.units
    classes = modulation.classes
    coefficients = np.dot(modulation.coefficients.reshape(-1, len(waves)), waves)
    errors = np.empty(len(row))
    innovations = np.empty(len(row))
    log_jacobian = 0.0
    for site in modulation.order:
        news = 0.0
        plain_news = 0.0
        contrast = forecasts[site]
        for k in range(parents.shape[1]):
            parent = parents[site, k]
            if parent >= 0:
                news += parent_weights[site, k] * errors[parent]
                plain_news += parent_weights[site, k] * innovations[parent]
                contrast -= parent_weights[site, k] * forecasts[parent]
        errors[site] = news
        innovations[site] = plain_news
        if np.isnan(row[site]):
            continue

        level = feature(forecasts[site] + news, units[site, 3])
        of_shift = shift_terms(
            level,
            feature(forecasts[site], units[site, 3]),
            feature(news, units[site, 1]),
            feature(contrast, units[site, 2]),
        )
        of_scale = scale_terms(level)
        first = classes[site] * N_TERMS
        shift = 0.0
        for k in range(len(of_shift)):
            shift += coefficients[first + k] * of_shift[k] * units[site, 0]
        log_scale = 0.0
        for k in range(len(of_scale)):
            log_scale += coefficients[first + N_SHIFT_TERMS + k] * of_scale[k]
        log_scale = min(max(log_scale, -LARGEST_LOG_SCALE), LARGEST_LOG_SCALE)

        if inverse:
            errors[site] = row[site]
            innovations[site] += (row[site] - news - shift) * math.exp(-log_scale)
            row[site] = innovations[site]
        else:
            innovations[site] = row[site]
            errors[site] += shift + (row[site] - plain_news) * math.exp(log_scale)
            row[site] = errors[site]
        log_jacobian -= log_scale
    return log_jacobian


@compiled
def modulate_rows(
    modulation: Modulation, waves: Array, forecasts: Array, rows: Array, inverse: bool
) -> Array:
    """Apply `modulate_row` to each row."""
    log_jacobian = np.empty(len(rows))
    for t in range(len(rows)):
        log_jacobian[t] = modulate_row(modulation, waves[t], forecasts[t], rows[t], inverse)
    return log_jacobian
