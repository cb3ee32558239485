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

from ...._runtime.compile import compiled, inlined
from ...._state import State
from ...._typing import Array

_FADING_FEATURE = 3.5  # standard deviations
LARGEST_LOG_SCALE = 1.5
_MEAN_SIZE = 0.8  # of a standard normal value
_TYPICAL_RESIDUAL = 1.5  # standard deviations; residuals of about this size hold the variance
_BACKGROUND_GAIN = 0.1  # the newest forecast's weight in a site's running mean
# The columns of a modulation's units.
OF_RESIDUAL = 0
OF_ERROR = 1
OF_CONTRAST = 2
OF_ANOMALY = 3
N_UNITS = 4
# The columns of what a site passes on to its children.
_ERROR = 0
_INNOVATION = 1
_SURGE = 2


class Term(IntEnum):
    """What `shift_terms` and then `scale_terms` return, and last the tails' log-power."""

    SHIFT = 0
    BACKGROUND = 1
    SURGE = 2
    NEWS = 3
    CONTRAST = 4
    LEVEL_BY_SURGE = 5
    LEVEL_BY_NEWS = 6
    LEVEL_BY_CONTRAST = 7
    LARGE_NEWS = 8
    SQUARED_BACKGROUND = 9
    SCALE = 10
    SCALE_BY_LEVEL = 11
    SCALE_BY_SQUARED_LEVEL = 12
    SCALE_BY_NEWS = 13
    TAIL = 14


N_TERMS = len(Term)
_N_SHIFT_TERMS = int(Term.SCALE)
_TAIL = int(Term.TAIL)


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
def shift_terms(
    level: float, background: float, surge: float, news: float, contrast: float
) -> tuple[float, ...]:
    """Return what a residual's mean is linear in; all arguments are standardised.

    A site's forecast is its running mean, the `background`, plus a `surge`. With the `news` they
    make its `level`. The `contrast` is the part of the surge that the parents' surges leave. The
    background has terms of its own, or what is learnt from quick changes would upset slow ones.
    """
    large_news = news * (abs(news) - 2 * _MEAN_SIZE)
    by_level = (level * surge, level * news, level * contrast)
    return (1.0, background, surge, news, contrast, *by_level, large_news, background * background)


@inlined
def scale_terms(level: float, news: float) -> tuple[float, ...]:
    """Return what the logarithm of a residual's scale is linear in."""
    return 1.0, level, level * level - 1.0, abs(news) - _MEAN_SIZE


@inlined
def feature(value: float, unit: float) -> float:
    """Standardise a value, and let it fade to zero where the data end.

    A run that strays so far is then left to the linear stages, which bring it back.
    """
    standard = value / unit
    return standard / (1.0 + (standard / _FADING_FEATURE) ** 6)


@inlined
def _stretch(residual: float, log_power: float, inverse: bool) -> tuple[float, float]:
    """Lengthen a standardised residual's tails, or the `inverse`; a typical one keeps its size.

    Also returns the log-slope of the lengthening.
    """
    if log_power == 0.0:
        return residual, 0.0
    # Residuals are of order one, and log1p and expm1 take several times as long as log and exp.
    power = math.exp(log_power)
    gain = _TYPICAL_RESIDUAL / (math.exp(power * math.log(1.0 + _TYPICAL_RESIDUAL)) - 1.0)
    if inverse:
        log_size = math.log(1.0 + abs(residual) / gain) / power
        size = math.exp(log_size) - 1.0
    else:
        log_size = math.log(1.0 + abs(residual))
        size = gain * (math.exp(power * log_size) - 1.0)
    return math.copysign(size, residual), math.log(gain * power) + (power - 1.0) * log_size


@compiled
def _coefficients_now(of_waves: Array, waves: Array) -> Array:
    coefficients = np.empty((len(of_waves), N_TERMS))
    for number in range(len(of_waves)):
        for term in range(N_TERMS):
            total = 0.0
            for k in range(len(waves)):
                total += of_waves[number, term, k] * waves[k]
            coefficients[number, term] = total
    return coefficients


@compiled
def modulate_row(
    modulation: Modulation,
    waves: Array,
    forecasts: Array,
    backgrounds: Array,
    row: Array,
    inverse: bool,
) -> float:
    """Overwrite innovations with forecast errors, or the `inverse`; gaps stay.

    Updates the `backgrounds`, and returns the log-Jacobian of the inverse. In a gap, the residual
    counts as zero.
    """
    if len(modulation.order) == 0:
        return 0.0
    parents = modulation.parents
    parent_weights = modulation.parent_weights
    units = modulation.units
    classes = modulation.classes
    coefficients = _coefficients_now(modulation.coefficients, waves)
    passed_on = np.empty((len(row), _SURGE + 1))
    log_jacobian = 0.0
    for site in modulation.order:
        background = backgrounds[site]
        surge = forecasts[site] - background
        news = 0.0
        plain_news = 0.0
        contrast = surge
        for k in range(parents.shape[1]):
            parent = parents[site, k]
            if parent >= 0:
                news += parent_weights[site, k] * passed_on[parent, _ERROR]
                plain_news += parent_weights[site, k] * passed_on[parent, _INNOVATION]
                contrast -= parent_weights[site, k] * passed_on[parent, _SURGE]

        error = news
        innovation = plain_news
        if not np.isnan(row[site]):
            level = feature(forecasts[site] + news, units[site, OF_ANOMALY])
            standard_news = feature(news, units[site, OF_ERROR])
            of_shift = shift_terms(
                level,
                feature(background, units[site, OF_ANOMALY]),
                feature(surge, units[site, OF_ANOMALY]),
                standard_news,
                feature(contrast, units[site, OF_CONTRAST]),
            )
            of_scale = scale_terms(level, standard_news)
            own = coefficients[classes[site]]
            shift = 0.0
            for k in range(len(of_shift)):
                shift += own[k] * of_shift[k]
            log_scale = 0.0
            for k in range(len(of_scale)):
                log_scale += own[_N_SHIFT_TERMS + k] * of_scale[k]
            log_scale = min(max(log_scale, -LARGEST_LOG_SCALE), LARGEST_LOG_SCALE)

            unit = units[site, OF_RESIDUAL]
            log_power = own[_TAIL]
            if inverse:
                error = row[site]
                residual = (error - news) / unit
                plain, log_slope = _stretch(
                    (residual - shift) / math.exp(log_scale), log_power, True
                )
                innovation += unit * plain
                row[site] = innovation
            else:
                innovation = row[site]
                stretched, log_slope = _stretch((innovation - plain_news) / unit, log_power, False)
                residual = shift + stretched * math.exp(log_scale)
                error += unit * residual
                row[site] = error
            log_jacobian -= log_scale + log_slope

        passed_on[site, _ERROR] = error
        passed_on[site, _INNOVATION] = innovation
        passed_on[site, _SURGE] = surge
        backgrounds[site] += _BACKGROUND_GAIN * surge
    return log_jacobian
