"""Splitting a record into the values between its bounds and the times at which it lay on them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...._typing import Array
from ..._local import spread_sites
from ..._sites import column_blocks, columns
from ..climate.daily_cycle import MOST_SITES_FOR_DAY, DailyLimits, with_best_day
from ..climate.model import Climate, find_sides
from ..climate.season import MOST_SITES_FOR_AIC, Cycles
from ..trends.choice import with_best_trend
from .bounding import RecordBounds
from .censoring import Censoring, Opening
from .occurrence import fit_occurrence

# A probit makes a sharp edge of a smooth wave, so even sunrise needs few harmonics.
_MOST_DAILY_HARMONICS = 3
_MOST_MODULATING_HARMONICS = 2
_FEWEST_VALUES = 10  # between the bounds; a site with fewer gets so many of the network's too


@dataclass(kw_only=True)
class FreeValues:
    """A grid of all sites whose values are `opened`, with NaN on the bounds.

    `sides` has a column per active site. The coefficients of `censoring` are those of `cycles`.
    `typical` are a few opened values that span those of the whole network.
    """

    opened: Array
    sides: Array
    censoring: Censoring
    cycles: Cycles
    typical: Array

    @classmethod
    def fit(
        cls,
        field: Array,
        active: Array,
        record_bounds: RecordBounds,
        *,
        steps: Array,
        cycles: Cycles,
        most_harmonics: int | None,
        n_modulating: int,
        n_jobs: int | None,
    ) -> Self | None:
        """Split a grid and fit the bounds' chances, or return None if the bounds have no mass.

        With `most_harmonics`, AIC chooses how many the chances have. Up to `n_modulating` of
        the year's harmonics may modulate the day's.
        """
        bounds, free_sample = record_bounds
        if free_sample is None:
            return None
        sides = find_sides(field, active, bounds)
        is_seen = ~np.isnan(field)[:, active]
        # One value on each side stands for all of them; that of the floor has the index −1.
        examples = np.array([free_sample[0], bounds.upper, bounds.lower])
        description = bounds.describe(examples[sides[is_seen]])
        cycles = _choose_harmonics(cycles, sides, is_seen, steps, most_harmonics, n_modulating)
        if len(cycles.daily) > 1:  # higher harmonics could bend to a blip, and so hide it
            stiff = replace(cycles, daily=cycles.daily[:1])
            _fit_chances(sides, is_seen, stiff.design(steps), n_jobs)
        floor, ceiling = _fit_chances(sides, is_seen, cycles.design(steps), n_jobs)

        opening = Opening.fit(bounds, free_sample)
        opened = np.full_like(field, np.nan)
        for block in column_blocks(len(field), len(active)):
            opened[:, active[block]] = opening.open(columns(field, active[block]))[0]
        censoring = Censoring(
            opening=opening,
            floor=floor,
            ceiling=ceiling,
            description=description,
        )
        typical, _ = opening.open(_typical_values(free_sample))
        return cls(opened=opened, sides=sides, censoring=censoring, cycles=cycles, typical=typical)

    def for_margins(self, completed: Array, active: Array) -> tuple[Array, Array]:
        """Return the values to fit the warp and the seasons to, and the true gaps among them.

        `completed` is `opened`, perhaps with borrowed values, and is overwritten.
        """
        is_gap = np.isnan(completed)
        rng = np.random.default_rng(0)
        for site, sides in zip(active, self.sides.T, strict=True):
            values = completed[:, site]
            values[sides != 0] = np.nan  # a dry day borrows no rain
            is_gap[sides != 0, site] = False
            is_free = ~np.isnan(values)
            if is_free.sum() < _FEWEST_VALUES or np.ptp(values[is_free]) == 0:
                rows = rng.permutation(np.flatnonzero(~is_free))[:_FEWEST_VALUES]
                values[rows] = rng.permutation(self.typical)[: len(rows)]
                is_gap[:, site] = False  # else a run might have no value to calibrate with
        return completed, is_gap

    def add_censoring(self, climate: Climate) -> Climate:
        """Join the chances to the climate of the free values, on the harmonics of both."""
        shared = climate.cycles.joined_with(self.cycles)
        censoring = replace(
            self.censoring,
            floor=self.cycles.widen(self.censoring.floor, shared),
            ceiling=self.cycles.widen(self.censoring.ceiling, shared),
        )
        return replace(
            climate,
            cycles=shared,
            mean=climate.cycles.widen(climate.mean, shared),
            log_scale=climate.cycles.widen(climate.log_scale, shared),
            censoring=censoring,
        )


def _fit_chances(
    sides: Array, is_seen: Array, design: Array, n_jobs: int | None
) -> tuple[Array, Array]:
    """Return the coefficients of the floor and of the ceiling, and put the strays on them."""
    floor = fit_occurrence(sides < 0, is_seen & (sides >= 0), design, n_jobs)
    sides[floor.strays] = -1
    ceiling = fit_occurrence(sides > 0, is_seen & (sides == 0), design, n_jobs)
    sides[ceiling.strays] = 1
    return floor.coefficients, ceiling.coefficients


def _choose_harmonics(
    cycles: Cycles, sides: Array, is_seen: Array, steps: Array, most: int | None, n_modulating: int
) -> Cycles:
    """Return the cycles that best describe the sides of some sites."""
    chosen = spread_sites(sides.shape[1], MOST_SITES_FOR_AIC)
    signs = np.where(is_seen[:, chosen], sides[:, chosen], np.nan).T
    signs = signs[np.nanstd(signs, axis=1) > 0]
    if len(signs) == 0:
        return cycles
    if most is not None:
        cycles = cycles.with_best_harmonics(signs, steps, most)
    cycles = with_best_trend(cycles, signs, steps, cycles.n_harmonics if most is None else most)
    limits = DailyLimits(_MOST_DAILY_HARMONICS, min(n_modulating, _MOST_MODULATING_HARMONICS))
    signs = signs[spread_sites(len(signs), MOST_SITES_FOR_DAY)]
    return with_best_day(cycles, signs, steps, limits)


def _typical_values(sample: Array) -> Array:
    typical = np.quantile(sample, (np.arange(_FEWEST_VALUES) + 0.5) / _FEWEST_VALUES)
    if np.ptp(typical) == 0:  # nearly all tie, but a warp needs some spread
        typical[[0, -1]] = sample.min(), sample.max()
    return typical
