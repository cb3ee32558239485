"""A network's covariance from tables, where fixed stations report at whole steps of time.

The groups of neighbours hold millions of pairs, but few pairs of stations and few lags. So each
product's factor in space and its factor in time are evaluated once, and then looked up.
"""

from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import NamedTuple, Self

import numpy as np

from ..._numerics.lags import CrossLags, GroupLags, Lags
from ..._runtime.compile import compiled_in_order
from ..._typing import Array
from ..covariance import Covariance, RowNoise
from ..products import Axes, Product, SumOfProducts

_OFF_STEP = 1e-7  # of a step; a time that is no farther from its own has only been rounded


@dataclass(frozen=True)
class StationSteps:
    """The `stations` as points, and the `n_steps` times, a `step` apart, from the `first`.

    A point has its place, its time in the `time_column`, and then its station's number.
    """

    stations: Array
    time_column: int
    first: float
    step: float
    n_steps: int

    @classmethod
    def find(cls, points: Array, stations: Array, time_column: int) -> Self | None:
        """Return None unless the times are whole steps apart, or whole units, as months are."""
        times = np.unique(points[:, time_column])
        elapsed = times - times[0]
        if len(times) == 1:
            return None
        for guess in (np.diff(times).min(), 1.0):
            last = max(np.rint(elapsed[-1] / guess), 1.0)
            steps = elapsed * (last / elapsed[-1])
            if np.abs(steps - np.rint(steps)).max() < _OFF_STEP:
                return cls(stations, time_column, times[0], elapsed[-1] / last, int(last) + 1)
        return None

    @property
    def n_entries(self) -> int:
        """The size of one product's tables."""
        return len(self.stations) ** 2 + self.n_steps

    @property
    def time(self) -> Axes:
        """The column of the time."""
        return Axes(self.time_column, self.time_column + 1)

    def can_tabulate(self, covariance: SumOfProducts) -> bool:
        """Tell whether each correlation is of the place, the time or the station alone."""
        known = Axes(0, self.time.start), self.time, Axes(self.time.stop, self.time.stop + 1)
        return all(one.axes in known for one in covariance.correlations.values())

    def lags(self, axes: Axes) -> CrossLags:
        """Return the lags at which a table holds a correlation."""
        if axes == self.time:
            return CrossLags(self.step * np.arange(self.n_steps)[:, None], np.zeros((1, 1)))
        return CrossLags(self.stations[:, axes.columns])

    def locate(self, lags: Lags) -> tuple[Array, Array]:
        """Return the station and the step of the groups' members."""
        assert isinstance(lags, GroupLags)
        steps = np.rint((lags.members[self.time.start] - self.first) / self.step)
        return lags.members[self.time.stop].astype(np.uint32), steps.astype(np.int32)


class _Tables(NamedTuple):
    """A sum of terms, which are the last axis: by two stations `in_space`, by lag `in_time`."""

    in_space: Array
    in_time: Array


@compiled_in_order
def _look_up(tables: _Tables, stations: Array, steps: Array) -> Array:
    """Return the sum for the pairs of `GroupLags`, given arrays of members × groups."""
    in_space, in_time = tables
    size, n_groups = stations.shape
    values = np.empty((size * (size - 1) // 2, n_groups))
    pair = 0
    for i in range(size):
        for j in range(i):
            for group in range(n_groups):
                first = stations[i, group]
                second = stations[j, group]
                lag = np.uint32(abs(steps[i, group] - steps[j, group]))
                total = 0.0
                for term in range(in_time.shape[1]):
                    total += in_space[first, second, term] * in_time[lag, term]
                values[pair, group] = total
            pair += 1
    return values


@dataclass(frozen=True)
class Tabulated(Covariance):
    """The `exact` covariance, for groups of points that lie on the `grid`."""

    exact: SumOfProducts
    grid: StationSteps

    def _tables(self, products: list[Product], factors: dict[str, Array]) -> _Tables:
        """Return the sum of some products, given the values of their `factors`."""
        n_stations = len(self.grid.stations)
        in_space = np.empty((n_stations, n_stations, len(products)))
        in_time = np.empty((self.grid.n_steps, 1, len(products)))
        for term, (names, weight) in enumerate(products):
            temporal = [one for one in names if self.exact.correlations[one].axes == self.grid.time]
            in_space[..., term] = prod(factors[one] for one in names if one not in temporal)
            in_time[..., term] = weight * prod(factors[one] for one in temporal)
        return _Tables(in_space, in_time.reshape(self.grid.n_steps, len(products)))

    @cached_property
    def _values(self) -> _Tables:
        correlations = self.exact.correlations.items()
        factors = {name: one.evaluate(self.grid.lags(one.axes)) for name, one in correlations}
        return self._tables(list(self.exact.products.values()), factors)

    @cached_property
    def _derivatives(self) -> list[_Tables]:
        products = self.exact.products
        factors = {}
        slopes = {}
        for name, one in self.exact.correlations.items():
            factors[name], slopes[name] = one.differentiate(self.grid.lags(one.axes))
        derivatives = []
        for name, number in self.exact.parameters:
            if number is None:  # the logarithm of a weight; the nugget has no product
                weighted = [products[name]] if name in products else []
                derivatives.append(self._tables(weighted, factors))
            else:
                with_factor = [one for one in products.values() if name in one.factors]
                derivatives.append(
                    self._tables(with_factor, factors | {name: slopes[name][number]})
                )
        return derivatives

    def between(self, lags: Lags) -> Array:
        return _look_up(self._values, *self.grid.locate(lags))

    def differentiate(self, lags: Lags) -> tuple[Array, list[Array]]:
        members = self.grid.locate(lags)
        derivatives = [_look_up(tables, *members) for tables in self._derivatives]
        return _look_up(self._values, *members), derivatives

    def variance(self, coordinates: Array) -> Array | float:
        return self.exact.variance(coordinates)

    def noise(self, coordinates: Array) -> Array | float:
        return self.exact.noise(coordinates)

    def differentiate_variance(self, coordinates: Array) -> list[Array | float]:
        return self.exact.differentiate_variance(coordinates)

    @property
    def row_noise(self) -> RowNoise | None:
        return self.exact.row_noise
