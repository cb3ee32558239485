"""Everything that acts on one site at one time: the warp, the seasons and the lower bound."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import DTypeLike

from ..._runtime.parallel import parallel_map
from ..._state import State, nest, section
from ..._typing import Array
from .._sites import SiteMask, column_blocks, place_series, series
from .._spline import Splines
from .season import Cycles


@dataclass(kw_only=True)
class Climate:
    """Maps an anomaly x to ``warp(mean + scale · x)``, reflected at the lower bound.

    `mean` and `log_scale` hold each active site's coefficients of the `cycles`. All work goes by
    blocks of sites, so that only a few megabytes are ever in double precision.
    """

    mask: SiteMask
    warp: Splines
    cycles: Cycles
    mean: Array
    log_scale: Array
    lower_bound: float

    def to_state(self) -> State:
        """Return the named values that `from_state` needs."""
        return {
            "period_": self.cycles.period,
            "n_harmonics_": self.cycles.n_harmonics,
            "lower_bound_": self.lower_bound,
            "seasons.steps_per_day": self.cycles.steps_per_day,
            "seasons.trend_span": self.cycles.trend_span,
            "seasons.mean": self.mean,
            "seasons.log_scale": self.log_scale,
            **nest("sites", self.mask.to_state()),
            **nest("warp", self.warp.to_state()),
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        """Undo `to_state`."""
        cycles = Cycles(
            period=state["period_"],
            n_harmonics=state["n_harmonics_"],
            steps_per_day=state["seasons.steps_per_day"],
            trend_span=state["seasons.trend_span"],
        )
        return cls(
            mask=SiteMask.from_state(section(state, "sites")),
            warp=Splines.from_state(section(state, "warp")),
            cycles=cycles,
            mean=state["seasons.mean"],
            log_scale=state["seasons.log_scale"],
            lower_bound=state["lower_bound_"],
        )

    @property
    def n_sites(self) -> int:
        """The number of all sites, active or not."""
        return len(self.mask.constant)

    @property
    def n_active(self) -> int:
        """The number of sites in the fit."""
        return len(self.mask.active)

    def to_anomalies(
        self, field: Array, steps: Array, dtype: DTypeLike, n_jobs: int | None
    ) -> tuple[Array, Array]:
        """Return the active sites' anomalies, and each row's log-Jacobian."""
        design = self.cycles.design(steps)
        anomalies = np.empty((len(field), self.n_active), dtype)

        def convert(block: slice) -> Array:
            values = series(field, self.mask.active[block])
            log_jacobian = self.warp[block].to_scores(values)
            log_scale = self.log_scale[block] @ design
            log_jacobian -= log_scale.sum(axis=0, where=~np.isnan(values))
            values -= self.mean[block] @ design
            values *= np.exp(-log_scale)
            anomalies[:, block] = values.T
            return log_jacobian

        tasks = [(block,) for block in column_blocks(len(field), self.n_active)]
        log_jacobians = parallel_map(convert, tasks, n_jobs)
        return anomalies, np.sum(log_jacobians, axis=0)

    def score_blocks(self, anomalies: Array, steps: Array) -> Iterator[tuple[slice, Array]]:
        """Yield blocks of active sites with their scores, seasons restored, one row per site."""
        design = self.cycles.design(steps)
        sites = np.arange(self.n_active)
        for block in column_blocks(*anomalies.shape):
            scores = series(anomalies, sites[block])
            scores *= np.exp(self.log_scale[block] @ design)
            scores += self.mean[block] @ design
            yield block, scores

    def to_field(self, anomalies: Array, steps: Array, dtype: DTypeLike) -> Array:
        """Return the values of all sites."""
        field = self.mask.new_field(len(steps), dtype)
        for block, scores in self.score_blocks(anomalies, steps):
            values = self.warp[block].to_values(scores)
            if self.lower_bound > -np.inf:
                np.maximum(values, 2 * self.lower_bound - values, out=values)
            place_series(field, self.mask.active[block], values)
        return field

    def subset(self, positions: Array) -> Self:
        """Return the climate of a field that has only these of the active sites."""
        all_active = SiteMask(np.arange(len(positions)), np.full(len(positions), np.nan))
        return replace(
            self,
            mask=all_active,
            warp=self.warp[positions],
            mean=self.mean[positions],
            log_scale=self.log_scale[positions],
        )
