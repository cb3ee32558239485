"""Splitting a record into the values between its bounds and the times at which it lay on them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._typing import Array
from .._local import spread_sites
from .._sites import column_blocks, columns
from .bounding import RecordBounds
from .censoring import Censoring, Opening
from .climate import Climate, find_sides
from .occurrence import fit_occurrence
from .season import Cycles

_MOST_SITES_FOR_AIC = 100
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
        n_jobs: int | None,
    ) -> Self | None:
        """Split a grid and fit the bounds' chances, or return None if the bounds have no mass.

        With `most_harmonics`, AIC chooses how many the chances have.
        """
        bounds, free_sample = record_bounds
        if free_sample is None:
            return None
        sides = find_sides(field, active, bounds)
        is_seen = ~np.isnan(field)[:, active]
        # One value on each side stands for all of them; that of the floor has the index −1.
        examples = np.array([free_sample[0], bounds.upper, bounds.lower])
        description = bounds.describe(examples[sides[is_seen]])
        if most_harmonics is not None:
            cycles = _choose_harmonics(sides, is_seen, steps, cycles, most_harmonics)
        design = cycles.design(steps)
        floor = fit_occurrence(sides < 0, is_seen & (sides >= 0), design, n_jobs)
        sides[floor.strays] = -1
        ceiling = fit_occurrence(sides > 0, is_seen & (sides == 0), design, n_jobs)
        sides[ceiling.strays] = 1

        opening = Opening.fit(bounds, free_sample)
        opened = np.full_like(field, np.nan)
        for block in column_blocks(len(field), len(active)):
            opened[:, active[block]] = opening.open(columns(field, active[block]))[0]
        censoring = Censoring(
            opening=opening,
            floor=floor.coefficients,
            ceiling=ceiling.coefficients,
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
        shared = max(self.cycles, climate.cycles, key=lambda cycles: cycles.n_harmonics)
        censoring = replace(
            self.censoring,
            floor=_widen(self.censoring.floor, self.cycles, shared),
            ceiling=_widen(self.censoring.ceiling, self.cycles, shared),
        )
        return replace(
            climate,
            cycles=shared,
            mean=_widen(climate.mean, climate.cycles, shared),
            log_scale=_widen(climate.log_scale, climate.cycles, shared),
            censoring=censoring,
        )


def _choose_harmonics(
    sides: Array, is_seen: Array, steps: Array, cycles: Cycles, most: int
) -> Cycles:
    """Return the cycles that best describe the sides of some sites."""
    chosen = spread_sites(sides.shape[1], _MOST_SITES_FOR_AIC)
    signs = np.where(is_seen[:, chosen], sides[:, chosen], np.nan).T
    signs = signs[np.nanstd(signs, axis=1) > 0]
    return cycles.with_best_harmonics(signs, steps, most) if len(signs) else cycles


def _typical_values(sample: Array) -> Array:
    typical = np.quantile(sample, (np.arange(_FEWEST_VALUES) + 0.5) / _FEWEST_VALUES)
    if np.ptp(typical) == 0:  # nearly all tie, but a warp needs some spread
        typical[[0, -1]] = sample.min(), sample.max()
    return typical


def _widen(coefficients: Array, cycles: Cycles, shared: Cycles) -> Array:
    """Return coefficients of `cycles` as those of `shared`, which may have more harmonics."""
    widened = np.zeros((len(coefficients), len(shared.design(np.zeros(1)))))
    widened[:, shared.regressors_with(cycles.n_harmonics)] = coefficients
    return widened
