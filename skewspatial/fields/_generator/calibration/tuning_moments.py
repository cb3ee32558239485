"""The moments, in the data's units, that tuning holds the runs to."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from ...._numerics.floats import TINY
from ...._runtime.compile import compiled
from ...._typing import Array
from ..climate.season import fit_mean

# The shares of values in each tail that count as extreme together, and as a spell.
_JOINT_SHARE = 0.1
_SPELL_SHARE = 0.25
# The jackknife deals stretches of the record to groups. Their number is prime, so that it does not
# fall in step with the seasons.
_N_GROUPS = 11
_MOST_STRETCHES = 12 * _N_GROUPS
_LAGS_PER_STRETCH = 8
_LEAST_OLD_AGE = 4  # steps
_TIE = 1e-4  # standard deviations; closer values are equal
_LARGE_STEP = 2.0  # standard deviations
_SMALLEST_STEP = 1e-30  # for a site that is never seen twice in a row
_LEAST_SUM = 1e-6  # per value, under a logarithm; a single site, say, has no pairs
# Weights, which make a moment's error about as serious as that of a standard deviation.
_WEIGHT_OF_RATIOS = 0.5  # of variances, and of odds
_WEIGHT_OF_SEASONS = 0.5  # besides, since a season has fewer values than the year
_WEIGHT_OF_RAMPS = 0.15


@compiled
def _square_sums(values: Array, others: Array) -> Array:
    """Return two sums for each row of differences: of the sites' squares, and of the area's."""
    sums = np.zeros((2, len(values)))
    for t in range(len(values)):
        count = 0
        total = 0.0
        for i in range(values.shape[1]):
            difference = values[t, i] - others[t, i]
            if not np.isnan(difference):
                count += 1
                total += difference
                sums[0, t] += difference**2
        sums[1, t] = total**2 / max(count, 1)
    return sums


def _count_joint(is_extreme: Array, n_seen: Array) -> Array:
    """Count the extremes that another site, drawn at random, does and does not share."""
    n_extreme = np.count_nonzero(is_extreme, axis=1)
    others = np.array([n_extreme - 1, n_seen - n_extreme])
    return others @ (n_extreme / np.maximum(n_seen - 1, 1))


def _count_spell_ends(is_inside: Array, is_seen: Array, age: int) -> Array:
    """Count the steps at which a spell of this age or more ends, and those at which it goes on."""
    n_inside = np.cumsum(is_inside, axis=0, dtype=np.int32)
    n_recent = n_inside.copy()
    n_recent[age:] -= n_inside[:-age]
    is_old = n_recent[:-1] == age
    n_going_on = np.count_nonzero(is_old & is_inside[1:])
    return np.array([np.count_nonzero(is_old & is_seen[1:]) - n_going_on, n_going_on])


def _thresholds(values: Array, shares: list[float], margin: Array) -> Array:
    """Return quantiles of each site, moved to that side of any ties which is nearer the share."""
    n_seen = np.count_nonzero(~np.isnan(values), axis=0)
    thresholds = np.nanquantile(values, shares, axis=0)
    for quantiles, share in zip(thresholds, shares, strict=True):
        n_below = np.count_nonzero(values < quantiles - margin, axis=0)
        n_up_to = np.count_nonzero(values < quantiles + margin, axis=0)
        # On the scale of ratios, so that some values always count.
        quantiles += np.where(n_below * n_up_to > (share * n_seen) ** 2, -margin, margin)
    return thresholds


def _steps(values: Array) -> tuple[Array, Array]:
    """Return each site's steps and the area's, with zeros in the gaps."""
    steps = np.diff(values, axis=0)
    is_gap = np.isnan(steps)
    steps[is_gap] = 0.0
    return steps, steps.sum(axis=1) / np.maximum(values.shape[1] - is_gap.sum(axis=1), 1)


class MomentSums(NamedTuple):
    """Sums over a record, which add up over several.

    `squares` has an axis for the kind (departures from the seasonal mean, their steps, their
    changes over the long lag, and differences between neighbours), one for the sites and the area,
    and one for the waves that they multiply. `joint` and `spells` hold pairs of counts, and `ramps`
    the excess of large steps at the sites and of the area. `counts` sums the waves over all values.
    """

    squares: Array
    joint: Array
    spells: Array
    ramps: Array
    counts: Array

    def moments(self) -> Array:
        """Return logarithms of ratios, and the ratios' waves, weighted."""
        n_values = self.counts[0]
        floor = _LEAST_SUM * n_values

        def profile(sums: Array) -> Array:
            total = max(sums[0], 0.0) + floor
            return np.append(np.log(total), 2 * _WEIGHT_OF_SEASONS * sums[1:] / total)

        def log_odds(counts: Array) -> Array:
            return np.log(counts[..., 0] + 1) - np.log(counts[..., 1] + 1)

        level, step, change, neighbours = self.squares
        of_sites = profile(level[0])
        of_area = profile(level[1])
        ratios = [
            (of_sites - profile(self.counts))[1:],
            profile(level[0] - level[1]) - of_area,
            profile(step[0]) - of_sites,
            profile(change[0]) - of_sites,
            profile(step[1])[0] - of_area[0],
            profile(neighbours[0])[0] - of_sites[0],
            log_odds(self.spells),
            log_odds(self.joint),
        ]
        ramps = _WEIGHT_OF_RAMPS * np.log((self.ramps + floor) / n_values)
        return np.hstack([_WEIGHT_OF_RATIOS * np.hstack(ratios), ramps])


def _total(parts: list[MomentSums]) -> MomentSums:
    return MomentSums._make(map(sum, zip(*parts, strict=True)))


@dataclass(kw_only=True)
class MomentGauge:
    """Measures a record and its runs alike: with its gaps, seasonal means and thresholds.

    `seasonal_mean` is NaN in the gaps. `waves` has a row per time; its first column is constant.
    `thresholds` has an axis for the lower and the upper tail, one for the shares, and one for the
    sites; the upper tail's are negated. `large_steps` are the sites' and the area's.
    """

    seasonal_mean: Array
    std: Array
    neighbours: Array
    lag: int
    waves: Array
    thresholds: Array
    large_steps: tuple[Array, ...]

    @classmethod
    def of(cls, values: Array, *, design: Array, neighbours: Array, lag: int, waves: Array) -> Self:
        """Take a record, the regressors of its seasonal mean, and each site's nearest other."""
        is_seen = ~np.isnan(values)
        _, residuals = fit_mean(values.T, design, is_seen.T)
        std = np.sqrt(np.sum(residuals**2, axis=1) / is_seen.sum(axis=0)) + TINY
        shares = [_JOINT_SHARE, _SPELL_SHARE]
        thresholds = np.array([_thresholds(tail, shares, _TIE * std) for tail in (values, -values)])
        return cls(
            seasonal_mean=values - residuals.T,
            std=std,
            neighbours=neighbours,
            lag=lag,
            waves=waves,
            thresholds=thresholds,
            large_steps=tuple(
                _LARGE_STEP * np.sqrt(np.mean(steps**2, axis=0)) + _SMALLEST_STEP
                for steps in _steps(values)
            ),
        )

    @property
    def old_age(self) -> int:
        """The steps from which a spell counts as long: a few days, or half of one."""
        return max(_LEAST_OLD_AGE, self.lag // 2)

    def _squares(self, departures: Array, waves: Array) -> Array:
        def over_lag(lag: int) -> Array:
            later = departures[lag:]
            return _square_sums(later, departures[: len(later)]) @ waves[lag:]

        of_level = _square_sums(departures, np.zeros_like(departures)) @ waves
        of_neighbours = _square_sums(departures, departures.take(self.neighbours, axis=1)) @ waves
        return np.array([of_level, over_lag(1), over_lag(self.lag), of_neighbours])

    def _sums(self, values: Array, first_row: int) -> MomentSums:
        rows = slice(first_row, first_row + len(values))
        departures = (values - self.seasonal_mean[rows]) / self.std
        is_seen = ~np.isnan(departures)
        n_seen = np.count_nonzero(is_seen, axis=1)
        values = np.where(is_seen, values, np.nan)
        joint = []
        spells = []
        for tail, (of_joint, of_spells) in zip((values, -values), self.thresholds, strict=True):
            joint.append(_count_joint(tail < of_joint, n_seen))
            is_inside = tail < of_spells
            spells += [_count_spell_ends(is_inside, is_seen, age) for age in (1, self.old_age)]
        excesses = [
            np.maximum(np.abs(steps) / large - 1, 0.0).mean()
            for steps, large in zip(_steps(values), self.large_steps, strict=True)
        ]
        return MomentSums(
            squares=self._squares(departures, self.waves[rows]),
            joint=np.array(joint),
            spells=np.array(spells),
            ramps=np.array(excesses) * n_seen.sum(),
            counts=n_seen @ self.waves[rows],
        )

    def moments(self, copies: list[Array]) -> Array:
        """Return the moments of some copies of the record, of which the last may be cut short."""
        return _total([self._sums(values, 0) for values in copies if len(values) > 1]).moments()

    def standard_errors(self, values: Array) -> Array:
        """Return those of the record's moments, by the jackknife."""
        n_stretches = np.clip(len(values) // (_LAGS_PER_STRETCH * self.lag), 2, _MOST_STRETCHES)
        edges = np.linspace(0, len(values), n_stretches + 1).astype(int)
        parts = [self._sums(values[start:stop], start) for start, stop in pairwise(edges)]
        n_groups = min(_N_GROUPS, len(parts))
        estimates = [
            _total([part for k, part in enumerate(parts) if k % n_groups != group]).moments()
            for group in range(n_groups)
        ]
        return np.std(estimates, axis=0) * np.sqrt(n_groups - 1)
