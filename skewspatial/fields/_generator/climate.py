"""Everything that acts on one site at one time: the warp, the seasons and the lower bound."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..._runtime.parallel import parallel_fill, parallel_map
from ..._typing import Array
from .._sites import SiteMask, column_blocks, place_series, series
from .._spline import Splines
from .season import Cycles, fit_season


def _fit_block(X: Array, sites: Array, warp: Splines, design: Array, trend: bool) -> Array:
    scores = series(X, sites)
    warp.to_scores(scores)
    return np.array(fit_season(scores, design, trend))


@dataclass
class Climate:
    """Maps an anomaly x to ``warp(mean + scale x)``, reflected at the lower bound.

    `mean` and `log_scale` hold each active site's coefficients of the `cycles`.
    """

    mask: SiteMask
    warp: Splines
    cycles: Cycles
    mean: Array
    log_scale: Array
    lower_bound: float

    @classmethod
    def fit(
        cls,
        X: Array,
        steps: Array,
        mask: SiteMask,
        warp: Splines,
        cycles: Cycles,
        lower_bound: float,
        n_jobs: int | None,
    ) -> Self:
        """Fit the seasons to the warped values."""
        design, parts = cycles.design(steps), column_blocks(len(X), len(mask.active))
        tasks = [(X, mask.active[part], warp[part], design, bool(cycles.span)) for part in parts]
        mean, log_scale = np.concatenate(parallel_map(_fit_block, tasks, n_jobs), axis=1)
        return cls(mask, warp, cycles, mean, log_scale, lower_bound)

    def to_anomalies(
        self, X: Array, steps: Array, dtype: Any, n_jobs: int | None
    ) -> tuple[Array, Array]:
        """Return the active sites' anomalies, and each row's log-Jacobian."""
        design, parts = self.cycles.design(steps), column_blocks(len(X), len(self.mean))
        anomalies, jacobians = np.empty((len(X), len(self.mean)), dtype), {}

        def convert(part: slice) -> None:
            values, log_scale = series(X, self.mask.active[part]), self.log_scale[part] @ design
            jacobian = self.warp[part].to_scores(values)
            jacobians[part.start] = jacobian - log_scale.sum(axis=0, where=~np.isnan(values))
            values -= self.mean[part] @ design
            values *= np.exp(-log_scale)
            anomalies[:, part] = values.T

        parallel_fill(convert, [(part,) for part in parts], n_jobs)
        return anomalies, np.sum([jacobians[part.start] for part in parts], axis=0)

    def scores(self, anomalies: Array, steps: Array) -> Iterator[tuple[slice, Array]]:
        """Yield blocks of active sites, with the seasons restored and one row per site."""
        design, sites = self.cycles.design(steps), np.arange(len(self.mean))
        for part in column_blocks(*anomalies.shape):
            scores = series(anomalies, sites[part])
            scores *= np.exp(self.log_scale[part] @ design)
            scores += self.mean[part] @ design
            yield part, scores

    def to_field(self, anomalies: Array, steps: Array, dtype: np.dtype) -> Array:
        """Return the values of all sites."""
        field = self.mask.new_field(len(steps), dtype)
        for part, values in self.scores(anomalies, steps):
            self.warp[part].to_values(values)
            if self.lower_bound > -np.inf:
                np.maximum(values, 2 * self.lower_bound - values, out=values)
            place_series(field, self.mask.active[part], values)
        return field

    def subset(self, some: Array) -> Self:
        """Return the climate of some active sites alone."""
        mask = SiteMask(np.arange(len(some)), np.full(len(some), np.nan))
        mean, log_scale = self.mean[some], self.log_scale[some]
        return replace(self, mask=mask, warp=self.warp[some], mean=mean, log_scale=log_scale)
