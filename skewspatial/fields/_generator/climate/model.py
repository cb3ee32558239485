"""Everything that acts on one site at one time: the warp, the seasons and the bounds."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import DTypeLike

from ...._inputs.bounds import Bounds
from ...._runtime.parallel import parallel_map
from ...._state import State, nest, section
from ...._typing import Array
from ..._sites import SiteMask, column_blocks, columns, place_series, series
from ..._spline import Splines
from ..observing.censoring import Censoring
from ..observing.rounding import SiteRounding
from ..trends.trend import TrendRegressor
from .season import Cycles

# The variance of an event that comes one time in 30. Rain has more; calms and nights have less.
_LEAST_INTERMITTENCE = 0.03


def find_sides(field: Array, sites: Array, bounds: Bounds) -> Array:
    """Return −1 for these columns' values on the floor, 1 on the ceiling, and otherwise 0."""
    sides = np.empty((len(field), len(sites)), np.int8)
    for block in column_blocks(*sides.shape):
        sides[:, block] = bounds.sides(columns(field, sites[block]))
    return sides


class ScoreBlock(NamedTuple):
    """The scores of some active `sites`, one in each row; NaN where `sides` marks a bound."""

    sites: slice
    scores: Array
    sides: Array | None


@dataclass(kw_only=True)
class Climate:
    """Maps an anomaly x to ``warp(mean + scale · x)``, reflected at the bounds.

    With `censoring`, the bounds have masses instead, and that map gives the values between them.
    `mean` and `log_scale` hold each active site's coefficients of the `cycles`. All work goes by
    blocks of sites, so that only a few megabytes are ever in double precision. With
    `rounding`, a value stands for an interval, and runs are rounded.
    """

    mask: SiteMask
    warp: Splines
    cycles: Cycles
    mean: Array
    log_scale: Array
    bounds: Bounds
    censoring: Censoring | None = None
    rounding: SiteRounding | None = None

    def to_state(self) -> State:
        """Return the named values that `from_state` needs."""
        return {
            "period_": self.cycles.period,
            "n_harmonics_": self.cycles.n_harmonics,
            "lower_bound_": self.bounds.lower,
            "seasons.steps_per_day": self.cycles.steps_per_day,
            "seasons.daily": np.array(self.cycles.daily, np.int64),
            "trend_": self.trend_kind,
            "seasons.mean": self.mean,
            "seasons.log_scale": self.log_scale,
            **nest("trend", {} if self.cycles.trend is None else self.cycles.trend.to_state()),
            **nest("sites", self.mask.to_state()),
            **nest("warp", self.warp.to_state()),
            **nest("bounds", self.bounds.to_state()),
            **nest("censoring", {} if self.censoring is None else self.censoring.to_state()),
            **nest("rounding", {} if self.rounding is None else self.rounding.to_state()),
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        """Undo `to_state`."""
        cycles = Cycles(
            period=state["period_"],
            n_harmonics=state["n_harmonics_"],
            steps_per_day=state["seasons.steps_per_day"],
            daily=tuple(state["seasons.daily"].tolist()),
            trend=TrendRegressor.from_state(section(state, "trend")),
        )
        bounds = Bounds.from_state(section(state, "bounds"))
        return cls(
            mask=SiteMask.from_state(section(state, "sites")),
            warp=Splines.from_state(section(state, "warp")),
            cycles=cycles,
            mean=state["seasons.mean"],
            log_scale=state["seasons.log_scale"],
            bounds=bounds,
            censoring=Censoring.from_state(section(state, "censoring"), bounds),
            rounding=SiteRounding.from_state(section(state, "rounding")),
        )

    @property
    def n_sites(self) -> int:
        """The number of all sites, active or not."""
        return self.mask.n_sites

    @property
    def n_active(self) -> int:
        """The number of sites in the fit."""
        return len(self.mask.active)

    @property
    def trend_kind(self) -> str | None:
        """The name of the trend's form, if there is one."""
        return None if self.cycles.trend is None else self.cycles.trend.kind

    @property
    def resolution(self) -> Array:
        """The unit to which each site's runs are rounded, or zero."""
        units = np.zeros(self.n_active) if self.rounding is None else self.rounding.unit
        return self.mask.expand(units, fill=0.0)

    def sides(self, field: Array) -> Array | None:
        """Return −1 or 1 where an active site's value is censored, or None if none can be."""
        return None if self.censoring is None else find_sides(field, self.mask.active, self.bounds)

    def to_anomalies(
        self, field: Array, steps: Array, dtype: DTypeLike, n_jobs: int | None
    ) -> tuple[Array, Array]:
        """Return the active sites' anomalies, and each row's log-Jacobian.

        A censored value gets the anomaly at which its bound begins, and no Jacobian.
        """
        design = self.cycles.design(steps)
        anomalies = np.empty((len(field), self.n_active), dtype)

        def standardise(values: Array, block: slice) -> Array:
            log_jacobian = self.warp[block].to_scores(values)
            log_scale = self.log_scale[block] @ design
            log_jacobian -= log_scale.sum(axis=0, where=~np.isnan(values))
            values -= self.mean[block] @ design
            values *= np.exp(-log_scale)
            return log_jacobian

        def convert(block: slice) -> Array:
            values = series(field, self.mask.active[block])
            if self.censoring is None:
                log_jacobian = standardise(values, block)
            else:
                sides = self.bounds.sides(values)
                values, log_slopes = self.censoring.opening.open(values)
                log_jacobian = log_slopes.sum(axis=0, where=~np.isnan(values))
                log_jacobian += standardise(values, block)
                values, of_censoring = self.censoring[block].to_anomalies(values, sides, design)
                log_jacobian += of_censoring
            anomalies[:, block] = values.T
            return log_jacobian

        tasks = [(block,) for block in column_blocks(len(field), self.n_active)]
        log_jacobians = parallel_map(convert, tasks, n_jobs)
        return anomalies, np.sum(log_jacobians, axis=0)

    def score_blocks(self, anomalies: Array, steps: Array) -> Iterator[ScoreBlock]:
        """Yield blocks of active sites with their scores, seasons restored, one row per site."""
        design = self.cycles.design(steps)
        sites = np.arange(self.n_active)
        for block in column_blocks(*anomalies.shape):
            scores = series(anomalies, sites[block])
            sides = None
            if self.censoring is not None:
                scores, sides = self.censoring[block].to_scores(scores, design)
            scores *= np.exp(self.log_scale[block] @ design)
            scores += self.mean[block] @ design
            yield ScoreBlock(block, scores, sides)

    def to_field(
        self, anomalies: Array, steps: Array, dtype: DTypeLike, *, rounds: bool = False
    ) -> Array:
        """Return the values of all sites; if it `rounds`, as they would be recorded."""
        field = self.mask.new_field(len(steps), dtype)
        for block, scores, sides in self.score_blocks(anomalies, steps):
            values = self.warp[block].to_values(scores)
            if self.censoring is None or sides is None:
                self._reflect(values)
            else:
                values = self.censoring.to_values(values, sides)
            if rounds and self.rounding is not None:
                self.rounding[block].record(values, self.bounds, has_masses=sides is not None)
            place_series(field, self.mask.active[block], values)
        return field

    def to_sides(self, anomalies: Array, steps: Array) -> Array:
        """Return −1 where an anomaly gives the floor, 1 for the ceiling, and otherwise 0."""
        sides = np.zeros(anomalies.shape)
        for block in self.score_blocks(anomalies, steps):
            if block.sides is not None:
                sides[:, block.sites] = block.sides.T
        return sides

    def is_intermittent(self, steps: Array) -> bool:
        """Tell whether values often come and go on a bound by chance, and not by the clock."""
        if self.censoring is None:
            return False
        return self.censoring.uncertainty(self.cycles.design(steps)) > _LEAST_INTERMITTENCE

    def _reflect(self, values: Array) -> None:
        lower = self.bounds.lower
        upper = self.bounds.upper
        if lower > -np.inf:
            np.maximum(values, 2 * lower - values, out=values)
        if upper < np.inf:
            np.minimum(values, 2 * upper - values, out=values)
            np.maximum(values, lower, out=values)  # a second reflection could pass the floor

    def subset(self, positions: Array) -> Self:
        """Return the climate of a field that has only these of the active sites."""
        all_active = SiteMask(np.arange(len(positions)), np.full(len(positions), np.nan))
        return replace(
            self,
            mask=all_active,
            warp=self.warp[positions],
            mean=self.mean[positions],
            log_scale=self.log_scale[positions],
            censoring=None if self.censoring is None else self.censoring[positions],
            rounding=None if self.rounding is None else self.rounding[positions],
        )
