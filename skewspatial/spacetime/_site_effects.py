"""A lasting level for each place: a smooth field, plus a part that is the place's own.

Independent levels would swallow the smooth part of the stations' means, such as a fall of
temperature towards the pole, and leave a new place with none of it.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._numerics import linalg
from .._process.families import CovarianceFamily
from .._process.likelihood import Likelihood
from .._process.observations import Observations, is_all_trend
from .._process.search import explore
from .._process.sites import SiteCovariance
from .._process.solvers import make_solver
from .._typing import Array
from ..kernels import Exponential
from ._data import PanelData

_LOGIT_BOUNDS = (-12.0, 12.0)  # of the own part's share; at either end the other part is nil
_FEWEST_STATIONS = 4  # with fewer, their means say nothing of a length
_N_SWEEPS = 10  # between the means of times and of stations, which gaps tie together


def effect_covariances(
    field: CovarianceFamily, kernel: Any, stations: Array, metric: str
) -> CovarianceFamily:
    """Return the site effects' family, given the `field`'s and the estimator's `kernel`.

    Only a kernel with a length per axis is taken over, since the axes may differ in their units.
    """
    stretch = field.typical_stretch(stations.shape[1])
    if stretch is None:
        kernel = Exponential()
    family = CovarianceFamily(kernel, stations, metric, None, None, _LOGIT_BOUNDS)
    # A longer length fits no better, and only inflates the variance far from the stations.
    _, upper_bounds = family.bounds
    upper_bounds[family.kernels.length_positions] = np.log(family.kernels.extent.diameter)
    return family


def station_means(data: PanelData) -> Array:
    """Return each station's mean residual, allowing for the times at which it has values."""
    steps, series = data.panel.cells
    station = data.panel.station[series]
    residuals = data.residuals()
    n_at_step = np.maximum(np.bincount(steps), 1)
    means = np.zeros(len(data.panel.stations))
    for _ in range(_N_SWEEPS):
        of_steps = np.bincount(steps, residuals - means[station]) / n_at_step
        means = np.bincount(station, residuals - of_steps[steps]) / np.bincount(station)
    return means


def correlation_of_means(covariances: CovarianceFamily, stations: Array, means: Array) -> Array:
    """Return the vector of the correlation that suits the stations' means, under a weak prior."""
    constant = np.ones((1, len(stations)))
    if len(stations) < _FEWEST_STATIONS or is_all_trend(constant, means):
        return np.append(covariances.kernels.centre, 0.0)
    observations = Observations(stations, constant, means)
    solver = make_solver(stations, n_neighbors=None, stretch=None, n_jobs=None)
    likelihood = Likelihood(solver, observations, covariances, restricted=True, penalised=True)
    return np.clip(explore(likelihood).theta, *covariances.bounds)


@dataclass(frozen=True)
class SiteEffects:
    """The law of the effects. The nugget of their `covariance` at the stations is the own part."""

    covariance: SiteCovariance

    @classmethod
    def of(cls, kernel: Any, total: float, own: float, stations: Array) -> Self:
        """Build it from the `total` variance and the `own` part; without a kernel they are one."""
        kernel = Exponential(1.0) if kernel is None else kernel
        return cls(SiteCovariance.of(kernel, max(total - own, 0.0), own, stations))

    def regress(self, points: Array, station: Array) -> tuple[Array, Array]:
        """Return the weights of the stations' effects in that of each row, and the variance left.

        A row's `station` is −1 at a new place.
        """
        is_new = station < 0
        matrix = self.covariance.matrix()
        weights = (station[:, None] == np.arange(len(matrix))).astype(float)
        variance = np.zeros(len(points))
        if is_new.any():
            cross = self.covariance.between(points[is_new])
            weights[is_new] = linalg.solve(linalg.cholesky(matrix), cross)
            explained = np.einsum("ij,ij->i", weights[is_new], cross)
            variance[is_new] = np.maximum(self.covariance.total - explained, 0)
        return weights, variance

    def draw(self, places: Array, count: int, rng: np.random.Generator) -> Array:
        """Return effects by draw and place."""
        (smooth,) = self.covariance.draw(places, (1, count), rng)
        return smooth + np.sqrt(self.covariance.nugget) * rng.standard_normal(smooth.shape)

    def draw_errors(self, places: Array, count: int, rng: np.random.Generator) -> Array:
        """Return what `regress` leaves of the effects, at places that begin with the stations."""
        n_stations = len(self.covariance.lags.first)
        station = np.arange(len(places))
        station[n_stations:] = -1
        weights, _ = self.regress(places, station)
        effects = self.draw(places, count, rng)
        return effects - effects[:, :n_stations] @ weights.T
