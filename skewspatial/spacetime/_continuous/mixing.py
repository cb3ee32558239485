"""Correlations that do not follow distance, learnt from a network's history.

The passing field f becomes ``f(s, t) + a(s) · f(stations, t)``. At the stations this turns the
kernels' covariance at one time into the observed one, shrunk; elsewhere a(s) follows by kriging, as
in Le and Zidek's model. Being a linear map of a valid process, it is valid at all places and lags.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._numerics.lags import CrossLags
from ..._numerics.points import distinct
from ..._process.products import NUGGET, ByLabel, Product, SumOfProducts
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
    def _known(self) -> dict[str, tuple[Array, Array]]:
        """Each product's covariance of the anchors with the mixed field at the known stations."""
        stations = self._stations
        anchors = stations[self.anchors]
        loadings = self._loadings(stations)
        known = {}
        for name in self._passing.products:
            with_stations = self._passing.only([name]).between(CrossLags(anchors, stations))
            among_anchors = with_stations[:, self.anchors]
            known[name] = with_stations + among_anchors @ loadings.T, among_anchors
        return known

    @cached_property
    def _known_loadings(self) -> Array:
        return self._loadings(self._stations)

    def _tables(self, stations: Array) -> dict[str, ByLabel]:
        """Return the covariances of some stations with the known ones, and their variances."""
        axes = self.layout.station
        loadings = self._loadings(stations)
        tables = {}
        for name, (with_mixed, among_anchors) in self._known.items():
            product = self._passing.only([name])
            with_known = product.between(CrossLags(stations, self._stations))
            with_anchors = with_known[:, self.anchors]
            table = with_known + with_anchors @ self._known_loadings.T + loadings @ with_mixed
            gain = np.einsum("ij,ij->i", loadings, 2 * with_anchors + loadings @ among_anchors)
            tables[name] = ByLabel(axes, table, product.products[name].weight + gain)
        no_table = np.empty((len(stations), 0))
        tables[NUGGET] = ByLabel(axes, no_table, self._noise_factors(stations, loadings))
        return tables

    def _noise_factors(self, stations: Array, loadings: Array) -> Array:
        return 1 + np.einsum("ij,ij->i", loadings, 2 * self._is_anchor(stations) + loadings)

    def noise_factors(self, points: Array) -> Array:
        """Return what multiplies the nugget. Only its size is mixed: replicates are independent."""
        stations, station = distinct(self.layout.at_time_zero(points))
        return self._noise_factors(stations, self._loadings(stations))[station]

    @cached_property
    def _known_tables(self) -> dict[str, ByLabel]:
        return self._tables(self._stations)

    def _with_tables(self, tables: dict[str, ByLabel]) -> SumOfProducts:
        stationary = self.stationary
        correlations = dict(stationary.correlations)
        products = dict(stationary.products)
        for name, (factors, _) in self._passing.products.items():
            in_time = [one for one in factors if correlations[one].axes == self.layout.time]
            correlations[f"{name} table"] = tables[name]
            products[name] = Product((f"{name} table", *in_time), 1.0)
        mixed = replace(
            stationary, correlations=correlations, products=products, noise_factor=tables[NUGGET]
        )
        return mixed.without([])  # which drops the spatial kernels that the tables replace

    @property
    def covariance(self) -> SumOfProducts:
        """The covariance of points at the known stations."""
        return self._with_tables(self._known_tables)

    def extended_to(self, points: Array) -> tuple[SumOfProducts, Array]:
        """Return the covariance that covers these points too, and the points as it numbers them."""
        layout = self.layout
        is_new = layout.stations_of(points) >= len(self._stations)
        if not is_new.any():
            return self.covariance, points
        stations, number = distinct(layout.at_time_zero(points[is_new]))
        new_tables = self._tables(stations)
        tables = {
            name: ByLabel(
                known.axes,
                np.vstack([known.table, new_tables[name].table]),
                np.append(known.variances, new_tables[name].variances),
            )
            for name, known in self._known_tables.items()
        }
        points = points.copy()
        points[is_new, layout.station.start] = len(self._stations) + number
        return self._with_tables(tables), points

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
