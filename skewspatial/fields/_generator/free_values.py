"""Splitting a record into the values between its bounds and the times at which it lay on them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._inputs.bounds import Bounds
from ..._typing import Array
from .._local import spread_sites
from .._sites import column_blocks, columns, series
from .censoring import Censoring, Opening
from .climate import Climate, find_sides
from .occurrence import fit_occurrence
from .season import Cycles

_MOST_SITES_FOR_AIC = 100
_FEWEST_VALUES = 10  # between the bounds; a site with fewer gets so many of the network's too


@dataclass(kw_only=True)
class FreeValues:
    """A grid of all sites whose values are `opened`, with NaN on the bounds.

    `sides` and `is_seen` have a column per active site. `typical` are a few opened values that
    span those of the whole network.
    """

    opening: Opening
    opened: Array
    sides: Array
    is_seen: Array
    typical: Array

    @classmethod
    def of(cls, field: Array, active: Array, bounds: Bounds, free_sample: Array) -> Self:
        """Split a grid, given a sample of its values between the bounds."""
        opening = Opening.fit(bounds, free_sample)
        opened = np.full_like(field, np.nan)
        for block in column_blocks(len(field), len(active)):
            opened[:, active[block]] = opening.open(columns(field, active[block]))[0]
        levels = (np.arange(_FEWEST_VALUES) + 0.5) / _FEWEST_VALUES
        typical = np.quantile(free_sample, levels)
        if np.ptp(typical) == 0:  # nearly all tie, but a warp needs some spread
            typical[[0, -1]] = free_sample.min(), free_sample.max()
        return cls(
            opening=opening,
            opened=opened,
            sides=find_sides(field, active, bounds),
            is_seen=~np.isnan(field)[:, active],
            typical=opening.open(typical)[0],
        )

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

    def add_censoring(
        self, climate: Climate, steps: Array, *, most_harmonics: int | None, n_jobs: int | None
    ) -> Climate:
        """Fit the chances of the bounds; with `most_harmonics`, AIC chooses their own number."""
        cycles = climate.cycles
        if most_harmonics is not None:
            chosen = spread_sites(climate.n_active, _MOST_SITES_FOR_AIC)
            signs = np.where(self.is_seen[:, chosen].T, series(self.sides, chosen), np.nan)
            signs = signs[np.nanstd(signs, axis=1) > 0]
            if len(signs):
                cycles = cycles.with_best_harmonics(signs, steps, most_harmonics)
        design = cycles.design(steps)
        is_free = self.is_seen & (self.sides == 0)
        floor = fit_occurrence(self.sides < 0, is_free | (self.sides > 0), design, n_jobs)
        ceiling = fit_occurrence(self.sides > 0, is_free, design, n_jobs)

        shared = max(cycles, climate.cycles, key=lambda candidate: candidate.n_harmonics)
        censoring = Censoring(
            opening=self.opening,
            floor=_widen(floor, cycles, shared),
            ceiling=_widen(ceiling, cycles, shared),
            description=self._describe(),
        )
        return replace(
            climate,
            cycles=shared,
            mean=_widen(climate.mean, climate.cycles, shared),
            log_scale=_widen(climate.log_scale, climate.cycles, shared),
            censoring=censoring,
        )

    def _describe(self) -> str:
        bounds = self.opening.bounds
        # One value of each side stands for all of them.
        middle = self.opening.close(self.typical[:1])[0]
        examples = np.array([middle, bounds.upper, bounds.lower])
        return bounds.describe(examples[self.sides[self.is_seen]])


def _widen(coefficients: Array, cycles: Cycles, shared: Cycles) -> Array:
    """Return coefficients of `cycles` as those of `shared`, which may have more harmonics."""
    widened = np.zeros((len(coefficients), len(shared.design(np.zeros(1)))))
    widened[:, shared.regressors_with(cycles.n_harmonics)] = coefficients
    return widened
