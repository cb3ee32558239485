"""Noticing a trend that the model has been told to leave out.

Persistent weather drifts too. So a trend counts as clear only if it stands out from the wandering
of both neighbouring steps and long stretches of the record, and is large enough to matter.
"""

from typing import NamedTuple

import numpy as np

from ..._runtime.messages import warn
from ..._typing import Array
from .season import TINY, Cycles, fit_mean

_N_STRETCHES = 10
_LEAST_T = 5.0  # standard errors; with eight degrees of freedom, a chance of one in a thousand
# Over n steps, a random walk's lag-one correlation about a fitted line falls short of one by
# less than this over n, nineteen times in twenty.
_RANDOM_WALK_SHORTFALL = 22
_LEAST_RISE = 0.9  # standard deviations; a trend then holds about a fifteenth of the variance
_LEAST_SHARE_OF_SITES = 1 / 3
_GROSS_RISE = 3.0  # matters even at a single site
_FEWEST_VALUES = 3 * _N_STRETCHES


class _Drift(NamedTuple):
    """A series' rise from its first value to its last, and the spread about that line."""

    rise: float
    std: float
    is_significant: bool


def _drift(values: Array, times: Array) -> _Drift:
    """Fit a line to a series, after the seasons have been taken from it and from its `times`."""
    observed = ~np.isnan(values)
    count = np.count_nonzero(observed)
    if count < _FEWEST_VALUES:
        return _Drift(rise=0.0, std=1.0, is_significant=False)
    times = times[observed] - times[observed].mean()
    centred = values[observed] - values[observed].mean()
    time_squares = times @ times + TINY
    slope = times @ centred / time_squares
    residuals = centred - slope * times
    variance = residuals @ residuals / count + TINY

    shortfall = 1 - residuals[1:] @ residuals[:-1] / (count * variance)
    shortfall = min(shortfall - _RANDOM_WALK_SHORTFALL / count, 1)
    by_steps = variance * (2 - shortfall) / shortfall if shortfall > 0 else np.inf
    stretches = np.arange(count) * _N_STRETCHES // count
    sums = np.bincount(stretches, residuals)
    by_stretches = sums @ sums / count * _N_STRETCHES / (_N_STRETCHES - 2)
    standard_error = np.sqrt(max(by_steps, by_stretches) / time_squares)
    is_significant = abs(slope) > _LEAST_T * standard_error
    return _Drift(slope * np.ptp(times), np.sqrt(variance), bool(is_significant))


def warn_of_trend(values: Array, steps: Array, cycles: Cycles) -> None:
    """Warn if some sites' series, one in each row, have a clear trend."""
    design = cycles.design(steps)
    observed = ~np.isnan(values)
    _, residuals = fit_mean(values - np.nanmean(values, axis=1, keepdims=True), design, observed)
    drifting = np.where(observed, residuals, np.nan)
    # Within a year or so, harmonics can follow a trend. Only what they cannot follow is evidence.
    _, times = fit_mean(np.where(observed, steps, np.nan), design, observed)
    drifts = [_drift(*pair) for pair in zip(drifting, times, strict=True)]
    stds = np.array([drift.std for drift in drifts])
    rises = np.array([drift.rise for drift in drifts]) / stds
    clear_rises = np.abs(rises[[drift.is_significant for drift in drifts]])

    n_observed = np.where(observed.any(axis=0), observed.sum(axis=0), np.nan)
    area_mean = (residuals / stds[:, None]).sum(axis=0) / n_observed
    area = _drift(area_mean, times.sum(axis=0) / n_observed)
    typical_rise = abs(np.median(rises))
    if area.is_significant and typical_rise > _LEAST_RISE:
        rise = typical_rise
    elif np.count_nonzero(clear_rises > _LEAST_RISE) > _LEAST_SHARE_OF_SITES * len(values):
        rise = np.median(clear_rises[clear_rises > _LEAST_RISE])
    elif np.any(clear_rises > _GROSS_RISE):
        rise = clear_rises.max()
    else:
        return
    warn(
        f"X has a clear trend: some or all sites move by {rise:.1f} standard deviations from the "
        "first time to the last. With trend=False it is taken for persistence, and runs will not "
        "have it. Pass trend=True, or fit a shorter period."
    )
