"""Predictions at the stations by what was learnt of them, and elsewhere by the kernels alone.

Given the stations' values, another place follows the kernels. What was learnt could only help to
fill the stations' own gaps first, and on real networks that costs a map more than it gains.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._inputs.columns import Rows
from ..._process.anchor import SampleAnchor
from ..._runtime.parallel import blocks
from ..._typing import Array
from .mixing import Mixing, draw_mixed
from .posterior import SpaceTimePosterior, WarpedMoments


@dataclass(frozen=True)
class Predictor:
    """Without `mixing`, the two posteriors are one. An `anchor` holds far predictions."""

    at_stations: SpaceTimePosterior
    elsewhere: SpaceTimePosterior
    mixing: Mixing | None
    anchor: SampleAnchor | None

    @property
    def batch_size(self) -> int:
        """How many rows to predict at once."""
        return self.elsewhere.batch_size

    @property
    def prior_counts(self) -> tuple[float, float]:
        """The shrinkage of each posterior's local scale; infinite where there is none."""
        first, second = (
            np.inf if one.local_scale is None else one.local_scale.prior_count
            for one in (self.at_stations, self.elsewhere)
        )
        return first, second

    def _shares(self, rows: Rows) -> Iterator[tuple[SpaceTimePosterior, Array]]:
        """Yield each posterior that has any of the rows, with those."""
        is_learnt = np.zeros(len(rows), bool)
        if self.mixing is not None:
            layout = self.mixing.layout
            is_learnt = layout.stations_of(rows.points) < len(layout.roster)
        for posterior, is_own in ((self.at_stations, is_learnt), (self.elsewhere, ~is_learnt)):
            if is_own.any():
                yield posterior, np.flatnonzero(is_own)

    def predict(self, rows: Rows) -> tuple[WarpedMoments, Array]:
        """Return the moments at a batch of rows, and the share of kriging's variance in them."""
        moments = np.empty((3, len(rows)))
        for posterior, own in self._shares(rows):
            moments[:, own] = posterior.predict(rows[own])
        mean, variance, noise = moments
        share = np.ones(len(rows))
        if self.anchor is not None:
            n_values = len(self.elsewhere.near.solver.points)
            mean, share = self.anchor.pull(rows, mean, variance, nugget=noise, n_values=n_values)
        return WarpedMoments(mean, share * variance, noise), share

    def draw(
        self, rows: Rows, n_draws: int, rng: np.random.Generator, n_jobs: int | None
    ) -> tuple[Array, Array]:
        """Return joint draws of the signal given the data, and the noise's variance."""
        draws = self._draw_errors(rows, n_draws, rng, n_jobs)
        noise = np.empty(len(rows))
        for part in blocks(len(rows), self.batch_size):
            moments, share = self.predict(rows[part])
            draws[:, part] = moments.mean + np.sqrt(share) * draws[:, part]
            noise[part] = moments.noise
        return draws, noise

    def _draw_errors(
        self, rows: Rows, n_draws: int, rng: np.random.Generator, n_jobs: int | None
    ) -> Array:
        """Return joint draws of the signal less its predicted mean.

        Both posteriors use the same random numbers, so a station and the places near it err alike.
        """
        errors = np.empty((n_draws, len(rows)))
        seed = rng.integers(2**63)
        for posterior, own in self._shares(rows):
            mixing = self.mixing
            if mixing is not None and posterior is self.elsewhere:
                mixing = None if len(own) == len(rows) else replace(mixing, shift=0 * mixing.shift)
            errors[:, own] = posterior.draw_errors(
                rows, own, mixing, n_draws=n_draws, rng=np.random.default_rng(seed), n_jobs=n_jobs
            )
        return errors

    def simulate(
        self, rows: Rows, n_draws: int, rng: np.random.Generator, n_jobs: int | None
    ) -> tuple[Array, Array]:
        """Return draws of the signal from the fitted model alone, and the noise's variance."""
        near = self.at_stations.near
        covariance = self.at_stations.stationary
        draws = draw_mixed(
            covariance, self.mixing, rows.points, n_draws=n_draws, rng=rng, n_jobs=n_jobs
        )
        noise = np.empty(len(rows))
        for posterior, own in self._shares(rows):
            noise[own] = posterior.near.covariance.noise(rows.points[own].T)
        return near.trend.weights @ rows.design + np.sqrt(near.total) * draws, near.total * noise
