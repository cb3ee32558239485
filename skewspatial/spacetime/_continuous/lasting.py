"""What lasts at fixed stations, given the data, at any place."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._numerics import linalg
from ..._numerics.lags import CrossLags
from ..._numerics.points import distinct
from ..._process.products import SumOfProducts
from ..._process.simulate import draw_field
from ..._process.solvers.base import KrigingWeights
from ..._process.solvers.effects import StationBasis
from ..._runtime.parallel import blocks
from ..._typing import Array
from .layout import Layout

_PLACES_PER_BLOCK = 2048


class AtPoints(NamedTuple):
    """The `design` that takes the coefficients to some points, and the variance that it leaves."""

    design: Array | sparse.csr_array
    variance: Array


@dataclass(frozen=True)
class LastingEffects:
    """The coefficients' `means` given the design and the values, and their error ``root @ normal``.

    `design` is that of the training rows.
    """

    basis: StationBasis
    layout: Layout
    covariance: SumOfProducts
    design: sparse.csr_array
    means: Array
    root: Array

    @cached_property
    def _parts(self) -> list[tuple[SumOfProducts, Array]]:
        """Each part's covariance, and its factor at the stations."""
        covariances = [self.covariance.only(part.products) for part in self.basis.parts]
        return list(zip(covariances, self.basis.roots(self.covariance), strict=True))

    def _new_stations(self, points: Array) -> tuple[Array, Array, Array]:
        """Return the rows at other stations, those stations, and each such row's among them."""
        rows = np.flatnonzero(self.layout.stations_of(points) >= len(self.basis.stations))
        return rows, *distinct(self.layout.at_time_zero(points[rows]))

    def at(self, points: Array) -> AtPoints:
        """Krige the coefficients to any new stations."""
        design = self.basis.design(points)
        variance = np.zeros(len(points))
        rows, stations, station = self._new_stations(points)
        if not rows.size:
            return AtPoints(design, variance)
        dense = design.toarray()
        functions = iter(self.basis.functions(points[rows]).T)
        for (covariance, factor), runs in zip(self._parts, self.basis.blocks(), strict=True):
            cross = covariance.between(CrossLags(stations, self.basis.stations))
            weights = linalg.solve(factor, cross)
            left = covariance.variance(stations.T) - np.einsum("ij,ij->i", weights, cross)
            variance[rows] += np.maximum(left, 0)[station]  # a part's functions have length one
            for run in runs:
                dense[rows, run] = next(functions)[:, None] * weights[station]
        return AtPoints(dense, variance)

    def error(self, at: AtPoints, weights: KrigingWeights, of_normal: Array) -> Array:
        """Return the predictions' errors, given columns of the coefficients' errors.

        Kriging the residuals with these `weights` makes up for most of them.
        """
        kriged = weights.apply(self.design[weights.index].T).T  # type: ignore[arg-type]
        return (at.design - kriged) @ of_normal

    def draw_unexplained(
        self, points: Array, n_draws: int, rng: np.random.Generator, n_jobs: int | None
    ) -> Array:
        """Draw what the known stations' coefficients leave open at new stations."""
        draws = np.zeros((n_draws, len(points)))
        rows, stations, station = self._new_stations(points)
        if not rows.size:
            return draws
        known = self.basis.stations
        functions = iter(self.basis.functions(points[rows]).T)
        for (covariance, factor), part in zip(self._parts, self.basis.parts, strict=True):
            for _ in part.columns:
                free = draw_field(covariance, np.vstack([stations, known]), n_draws, rng, n_jobs)
                errors, at_known = np.split(free, [len(stations)], axis=1)
                solved = linalg.solve(factor, at_known)
                for block in blocks(len(stations), _PLACES_PER_BLOCK):
                    errors[:, block] -= solved @ covariance.between(
                        CrossLags(known, stations[block])
                    )
                draws[:, rows] += next(functions) * errors[:, station]
        return draws
