"""Noticing a trend, to include it or to warn that it has been left out.

Persistent weather drifts too. So a trend counts as clear only if it stands out from the wandering
of both neighbouring steps and long stretches of the record.
"""

from typing import NamedTuple

import numpy as np

from ...._numerics.floats import TINY
from ...._runtime.messages import warn
from ...._typing import Array
from ..climate.season import Cycles, fit_mean

_N_STRETCHES = 10
_N_SPELLS = 60  # their means show slow weather that noise hides from one step to the next
_LEAST_T = 5.0  # standard errors; with eight degrees of freedom, a chance of one in a thousand
# Over n steps, a random walk's lag-one correlation about a fitted line falls short of one by
# less than this over n, nineteen times in twenty.
_RANDOM_WALK_SHORTFALL = 22
_LEAST_RISE = 0.9  # standard deviations; a trend then holds about a fifteenth of the variance
_LEAST_SHARE_OF_SITES = 1 / 3
# So large a rise matters even at a single site, which as one of many needs more evidence.
_GROSS_RISE = 3.0
_GROSS_T = 12.0
_FEWEST_VALUES = 3 * _N_STRETCHES


class _Drift(NamedTuple):
    """A series' rise from first to last, the spread about that line, and the slope's |t|."""

    rise: float
    std: float
    t: float


def _scaled_sums(residuals: Array, n_parts: int) -> Array:
    """Sum consecutive parts; each sum has the variance of one value, if these are independent."""
    starts = np.arange(n_parts) * len(residuals) // n_parts
    return np.add.reduceat(residuals, starts) * np.sqrt(n_parts / len(residuals))


def _long_run_variance(residuals: Array) -> float:
    """Return that of an AR(1) series, as persistent as these residuals of a line allow."""
    squares = residuals @ residuals + TINY
    shortfall = 1 - residuals[1:] @ residuals[:-1] / squares
    shortfall = min(shortfall - _RANDOM_WALK_SHORTFALL / len(residuals), 1)
    return squares / len(residuals) * (2 - shortfall) / shortfall if shortfall > 0 else np.inf


def _drift(values: Array, times: Array) -> _Drift:
    """Fit a line to a series, after the seasons have been taken from it and from its `times`."""
    observed = ~np.isnan(values)
    count = int(np.count_nonzero(observed))
    if count < _FEWEST_VALUES:
        return _Drift(rise=0.0, std=np.inf, t=0.0)
    times = times[observed]
    times -= times.mean()
    centred = values[observed]
    centred -= centred.mean()
    time_squares = times @ times + TINY
    slope = times @ centred / time_squares
    residuals = centred - slope * times
    variance = max(
        _long_run_variance(residuals),
        _long_run_variance(_scaled_sums(residuals, min(_N_SPELLS, count))),
        np.square(_scaled_sums(residuals, _N_STRETCHES)).sum() / (_N_STRETCHES - 2),
    )
    std = np.sqrt(residuals @ residuals / count + TINY)
    return _Drift(
        slope * np.ptp(times), std, t=abs(slope) * np.sqrt(time_squares) / np.sqrt(variance)
    )


def _clear_rise(values: Array, steps: Array, design: Array, least_shared_rise: float) -> float:
    """Return the size of a clear trend in standard deviations, or zero; one site in each row."""
    observed = ~np.isnan(values)
    _, residuals = fit_mean(values - np.nanmean(values, axis=1, keepdims=True), design, observed)
    drifting = np.where(observed, residuals, np.nan)
    # Within a year or so, harmonics can follow a trend. Only what they cannot follow is evidence.
    _, times = fit_mean(np.broadcast_to(steps, values.shape).astype(np.float64), design, observed)
    rises, stds, t_values = np.transpose(
        [_drift(*pair) for pair in zip(drifting, times, strict=True)]
    )
    rises /= stds
    is_clear = (np.abs(rises) > _LEAST_RISE) & (t_values > _LEAST_T)
    is_gross = (np.abs(rises) > _GROSS_RISE) & (t_values > _GROSS_T)

    n_observed = np.where(observed.any(axis=0), observed.sum(axis=0), np.nan)
    area_mean = (residuals / stds[:, None]).sum(axis=0) / n_observed
    area = _drift(area_mean, times.sum(axis=0) / n_observed)
    if area.t > _LEAST_T and abs(np.median(rises)) > least_shared_rise:
        return float(abs(np.median(rises)))
    if is_clear.mean() > _LEAST_SHARE_OF_SITES or is_gross.any():
        return float(np.median(np.abs(rises[is_clear])))
    return 0.0


def has_trend(values: Array, steps: Array, design: Array) -> bool:
    """Tell whether some sites' series, one in each row, have a clear trend beyond `design`.

    One that the whole area shares counts even if it is small beside a day's weather, since it need
    not be small beside that of a year.
    """
    return _clear_rise(values, steps, design, least_shared_rise=0.0) > 0


def warn_of_trend(values: Array, steps: Array, cycles: Cycles) -> None:
    """Warn if some sites' series, one in each row, have a clear and large trend."""
    rise = _clear_rise(values, steps, cycles.design(steps), _LEAST_RISE)
    if rise == 0:
        return
    warn(
        f"X has a clear trend: some or all sites move by {rise:.1f} standard deviations from the "
        "first time to the last. With trend=False it is taken for persistence, and runs will not "
        "have it. Pass trend=True, or fit a shorter period."
    )
