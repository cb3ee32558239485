"""Correlations that do not follow distance, learnt from a network's history.

The passing field f becomes ``f(s, t) + a(s) · f(stations, t)``. At the stations this turns the
kernels' covariance at one time into the observed one, shrunk; elsewhere a(s) follows by kriging, as
in Le and Zidek's model. Being a linear map of a valid process, it is valid at all places and lags.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._numerics.lags import CrossLags
from ..._process.products import ByLabel, Product, SumOfProducts
from ..._process.simulate import draw_field
from ..._runtime.parallel import blocks
from ..._typing import Array
from .layout import Layout
from .neighbours import passing_products

_PLACES_PER_BLOCK = 4096


@dataclass(frozen=True)
class Mixing:
    """The `stationary` covariance, mixed. ``a(s)`` is its covariance with the `anchors` @ `shift`.

    The anchors are some of the layout's stations, by number.
    """

    stationary: SumOfProducts
    layout: Layout
    anchors: Array
    shift: Array

    @cached_property
    def _stations(self) -> Array:
        stations = self.layout.fixed_stations
        assert stations is not None
        return stations

    @cached_property
    def _passing(self) -> SumOfProducts:
        return self.stationary.only(passing_products(self.stationary))

    def _is_anchor(self, stations: Array) -> Array:
        return self.layout.stations_of(stations)[:, None] == self.anchors

    def _loadings(self, stations: Array) -> Array:
        """Return a(s) for points at time zero."""
        covariances = self._passing.between(CrossLags(stations, self._stations[self.anchors]))
        return (covariances + self.stationary.nugget * self._is_anchor(stations)) @ self.shift

    @cached_property
    def covariance(self) -> SumOfProducts:
        """The covariance of points at the layout's stations, with a table for each product."""
        stations = self._stations
        axes = self.layout.station
        mixer = np.eye(len(stations))
        mixer[:, self.anchors] += self._loadings(stations)
        correlations = dict(self.stationary.correlations)
        products = dict(self.stationary.products)
        for name, (factors, _) in self._passing.products.items():
            at_one_time = self._passing.only([name]).between(CrossLags(stations))
            in_time = [one for one in factors if correlations[one].axes == self.layout.time]
            correlations[f"{name} table"] = ByLabel(axes, mixer @ at_one_time @ mixer.T)
            products[name] = Product((f"{name} table", *in_time), 1.0)
        # Of the noise only the size is mixed, so that replicates stay independent.
        noise_factor = ByLabel(axes, mixer @ mixer.T)
        mixed = replace(
            self.stationary, correlations=correlations, products=products, noise_factor=noise_factor
        )
        return mixed.without([])  # which drops the spatial kernels that the tables replace

    def draw(
        self, points: Array, n_draws: int, rng: np.random.Generator, n_jobs: int | None
    ) -> Array:
        """Return free draws of the passing products."""
        layout = self.layout
        times, time = np.unique(layout.times_of(points), return_inverse=True)
        at_anchors = np.tile(self._stations[self.anchors], (len(times), 1))
        at_anchors[:, layout.time.start] = np.repeat(times, len(self.anchors))
        together = draw_field(self._passing, np.vstack([points, at_anchors]), n_draws, rng, n_jobs)
        draws, anchor_draws = np.split(together, [len(points)], axis=1)
        anchor_draws = anchor_draws.reshape(n_draws, len(times), len(self.anchors))
        by_time = np.split(np.argsort(time, kind="stable"), np.bincount(time).cumsum()[:-1])
        for k, rows in enumerate(by_time):
            for part in blocks(len(rows), _PLACES_PER_BLOCK):
                loadings = self._loadings(layout.at_time_zero(points[rows[part]]))
                draws[:, rows[part]] += anchor_draws[:, k] @ loadings.T
        return draws


def draw_mixed(
    covariance: SumOfProducts,
    mixing: Mixing | None,
    points: Array,
    *,
    n_draws: int,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> Array:
    """Return free draws of a `covariance`, whose passing products any `mixing` changes."""
    if mixing is None:
        return draw_field(covariance, points, n_draws, rng, n_jobs)
    unmixed = covariance.without(passing_products(covariance))
    draws = mixing.draw(points, n_draws, rng, n_jobs)
    return draws + draw_field(unmixed, points, n_draws, rng, n_jobs)
