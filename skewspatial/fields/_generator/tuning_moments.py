"""The moments, in the data's units, that tuning holds the runs to."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Self

import numpy as np

from ..._runtime.compile import compiled
from ..._typing import Array
from .season import TINY, fit_mean

# Below the first a value is a low, and below the second calm; the others mirror them.
_LEVELS = (0.1, 0.25, 0.75, 0.9)
_WEIGHT_OF_SEASONS = 0.5  # a season has fewer values than the whole year


class _Sum(IntEnum):
    """What is summed over the sites of a row. Squares are of departures from the seasonal mean."""

    SQUARES = 0
    AREA_SQUARES = 1
    NEIGHBOUR_SQUARES = 2
    STEP_SQUARES = 3
    AREA_STEP_SQUARES = 4
    LOWS = 5
    JOINT_LOWS = 6
    HIGHS = 7
    JOINT_HIGHS = 8
    CALMS = 9
    ENDED_CALMS = 10
    STRONGS = 11
    ENDED_STRONGS = 12


_N_SUMS = len(_Sum)


@compiled
def _row_sums(values: Array, departures: Array, neighbours: Array, thresholds: Array) -> Array:
    """Return each row's `_Sum`; the values have NaN in their gaps."""
    sums = np.zeros((len(values), _N_SUMS))
    for t in range(1, len(values)):
        n_seen = n_steps = n_lows = n_highs = 0
        total = total_step = 0.0
        for i in range(values.shape[1]):
            value = values[t, i]
            if np.isnan(value):
                continue
            n_seen += 1
            n_lows += value < thresholds[0, i]
            n_highs += value > thresholds[3, i]
            total += departures[t, i]
            sums[t, _Sum.SQUARES.value] += departures[t, i] ** 2
            difference = departures[t, i] - departures[t, neighbours[i]]
            if not np.isnan(difference):
                sums[t, _Sum.NEIGHBOUR_SQUARES.value] += difference**2
            before = values[t - 1, i]
            if np.isnan(before):
                continue
            step = departures[t, i] - departures[t - 1, i]
            n_steps += 1
            total_step += step
            sums[t, _Sum.STEP_SQUARES.value] += step**2
            if before < thresholds[1, i]:
                sums[t, _Sum.CALMS.value] += 1
                sums[t, _Sum.ENDED_CALMS.value] += value >= thresholds[1, i]
            if before > thresholds[2, i]:
                sums[t, _Sum.STRONGS.value] += 1
                sums[t, _Sum.ENDED_STRONGS.value] += value <= thresholds[2, i]
        sums[t, _Sum.AREA_SQUARES.value] = total**2 / max(n_seen, 1)
        sums[t, _Sum.AREA_STEP_SQUARES.value] = total_step**2 / max(n_steps, 1)
        if n_seen > 1:
            sums[t, _Sum.LOWS.value] = n_lows
            sums[t, _Sum.JOINT_LOWS.value] = n_lows * (n_lows - 1) / (n_seen - 1)
            sums[t, _Sum.HIGHS.value] = n_highs
            sums[t, _Sum.JOINT_HIGHS.value] = n_highs * (n_highs - 1) / (n_seen - 1)
    return sums


def _thresholds(values: Array) -> Array:
    """Return each site's quantiles, moved off any ties towards its middle."""
    quantiles = np.nanquantile(values, _LEVELS, axis=0)
    nudge = 1e-4 * np.nanstd(values, axis=0)
    return quantiles + np.outer(np.sign(0.5 - np.array(_LEVELS)), nudge)


@dataclass(kw_only=True)
class MomentGauge:
    """Measures a record and its runs alike: with its gaps, seasonal means and thresholds.

    `seasonal_mean` is NaN in the gaps. `waves` has a row per time; its first column is constant.
    """

    seasonal_mean: Array
    std: Array
    neighbours: Array
    thresholds: Array
    waves: Array

    @classmethod
    def of(cls, values: Array, *, design: Array, neighbours: Array, waves: Array) -> Self:
        """Take a record, and the regressors of its seasonal mean."""
        _, residuals = fit_mean(values.T, design, ~np.isnan(values.T))
        return cls(
            seasonal_mean=values - residuals.T,
            std=np.sqrt(np.sum(residuals**2, axis=1) / np.sum(~np.isnan(values), axis=0)) + TINY,
            neighbours=neighbours,
            thresholds=_thresholds(values),
            waves=waves,
        )

    def sums(self, values: Array) -> Array:
        """Return each sum (rows) times each wave, over the record's first rows. Sums add up."""
        rows = slice(len(values))
        departures = (values - self.seasonal_mean[rows]) / self.std
        values = np.where(np.isnan(departures), np.nan, values)
        by_row = _row_sums(values, departures, self.neighbours, self.thresholds)
        return by_row.T @ self.waves[rows]


def moments_of(sums: Array) -> Array:
    """Return logarithms of ratios, and the ratios' waves; a small error is then a relative one."""
    floor = 1e-6 * sums[_Sum.SQUARES, 0] + TINY  # a single site, say, has no pairs

    def profile(row: Array) -> Array:
        total = max(row[0], 0.0) + floor
        return np.append(np.log(total), 2 * _WEIGHT_OF_SEASONS * row[1:] / total)

    def log_odds(part: _Sum, whole: _Sum) -> float:
        return profile(sums[part])[0] - profile(sums[whole] - sums[part])[0]

    squares = profile(sums[_Sum.SQUARES])
    area = profile(sums[_Sum.AREA_SQUARES])
    local = profile(sums[_Sum.SQUARES] - sums[_Sum.AREA_SQUARES])
    # Halved, the squares' ratios are those of standard deviations.
    of_squares = np.hstack(
        [
            squares[1:],
            local - area,
            profile(sums[_Sum.STEP_SQUARES]) - squares,
            profile(sums[_Sum.NEIGHBOUR_SQUARES])[0] - squares[0],
            profile(sums[_Sum.AREA_STEP_SQUARES])[0] - area[0],
        ]
    )
    of_odds = [
        log_odds(_Sum.JOINT_LOWS, _Sum.LOWS),
        log_odds(_Sum.JOINT_HIGHS, _Sum.HIGHS),
        log_odds(_Sum.ENDED_CALMS, _Sum.CALMS),
        log_odds(_Sum.ENDED_STRONGS, _Sum.STRONGS),
    ]
    return np.append(of_squares, of_odds) / 2
