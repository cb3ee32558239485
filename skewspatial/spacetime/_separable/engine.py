"""A panel's covariance as an autoregressive field at the stations, plus noise."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._runtime.memory import check_memory
from ..._typing import Array
from .._gaussian.engine import PanelEngine, PanelVectors, RowLinks, rows_by_step
from .filter import FieldFilter, SmoothedCovariances, SmoothedMeans

_COVARIANCES_PER_STEP = 2  # the filtered and the smoothed one
_WORKING_COPIES = 7  # of the vectors, at the peak of an evaluation


class FieldScores(NamedTuple):
    """The log-likelihood's gradient in the `field`'s matrix, the `persistence` and the `nugget`.

    `weighted` is the inverse covariance times the residuals, as times × series.
    """

    field: Array
    persistence: float
    nugget: float
    weighted: Array


class AutoregressiveEngine(PanelEngine):
    """``persistence^|t − t′| · field + nugget · I``, where each series has its `station`.

    The filter sees the weighted mean of a station's replicates, so its size is the stations'.
    """

    def __init__(
        self,
        *,
        field: Array,
        persistence: float,
        nugget: float,
        station: Array,
        vectors: PanelVectors,
    ) -> None:
        missing = vectors.missing
        cell_noise = vectors.cell_noise
        per_step = _COVARIANCES_PER_STEP * field.size
        per_step += _WORKING_COPIES * vectors.count * len(station)
        check_memory(
            8.0 * len(missing) * per_step,
            "This model",
            "Use fewer stations or times, or StateSpaceKriging.",
        )
        self._field = field
        self._persistence = persistence
        self._nugget = nugget
        self._station = station
        self._vectors = vectors
        self._cell_noise = np.zeros(missing.shape) if cell_noise is None else cell_noise
        self._precisions = np.where(missing, 0.0, 1 / (nugget + self._cell_noise))
        self._station_precisions = self._by_station(self._precisions)
        self._filter = FieldFilter(field, persistence, self._station_precisions)
        self.log_det = self._filter.log_det - np.log(self._precisions[~missing]).sum()
        self._filtered_means, self.gram = self._filtered(vectors.written_out())

    @property
    def _has_replicates(self) -> bool:
        return len(self._station) > len(self._field)

    def _by_station(self, cells: Array) -> Array:
        """Add up each station's series, which are the last axis."""
        if not self._has_replicates:
            return cells
        return cells @ np.eye(len(self._field))[self._station]

    def _station_means(self, vectors: Array) -> Array:
        if not self._has_replicates:
            return vectors
        totals = np.where(self._station_precisions > 0, self._station_precisions, 1.0)
        return self._by_station(vectors * self._precisions[:, None]) / totals[:, None]

    def _filtered(self, vectors: Array) -> tuple[Array, Array]:
        """Return the vectors' filtered means, and their inner products."""
        station_means = self._station_means(vectors)
        means, gram = self._filter.filter(station_means)
        if self._has_replicates:
            departures = vectors - station_means[..., self._station]
            weighted = departures * self._precisions[:, None]
            gram += np.tensordot(weighted, departures, ([0, 2], [0, 2]))
        return means, gram

    def gram_of(self, others: Array) -> Array:
        """Return the inner products of other vectors; what they have in the gaps does not count."""
        _, gram = self._filtered(others)
        return gram

    def inner_products(self, others: Array) -> tuple[Array, Array]:
        filtered_means, gram = self._filtered(others)
        weighted, _ = self._solve(others, filtered_means)
        return self._vectors.products_with(weighted), gram

    @cached_property
    def _smoothed(self) -> SmoothedCovariances:
        return self._filter.smooth_covariances(keep_all=False)

    @property
    def _field_variances(self) -> Array:
        """The field's variance at each cell, given all the values."""
        return self._smoothed.variances[:, self._station]

    def _solve(self, vectors: Array, filtered_means: Array) -> tuple[Array, SmoothedMeans]:
        """Return the inverse covariance times some vectors, and the field given each."""
        smoothed = self._filter.smooth(self._station_means(vectors), filtered_means)
        at_series = smoothed.means[..., self._station] if self._has_replicates else smoothed.means
        weighted = vectors - at_series
        weighted *= self._precisions[:, None]
        return weighted, smoothed

    def _solve_combined(self, combinations: Array) -> tuple[Array, SmoothedMeans]:
        return self._solve(
            self._vectors.combined(combinations), combinations @ self._filtered_means
        )

    def scores(self, combinations: Array) -> FieldScores:
        """Differentiate the log-likelihood, with a quadratic form for each of `combinations`."""
        weighted, (means, slopes) = self._solve_combined(combinations)
        smoothed = self._smoothed
        later = slopes[1:].reshape(-1, len(self._field))
        in_first = (slopes[0].T @ slopes[0] - smoothed.first_curvature) / 2
        in_innovation = (later.T @ later - smoothed.later_curvatures) / 2
        in_transition = np.vdot(later, means[:-1]) - self._persistence * smoothed.trace
        through_innovation = -2 * self._persistence * np.vdot(in_innovation, self._field)
        inverse_diagonal = self._precisions * (1 - self._precisions * self._field_variances)
        return FieldScores(
            field=in_first + (1 - self._persistence**2) * in_innovation,
            persistence=float(in_transition + through_innovation),
            nugget=float(np.vdot(weighted, weighted) - inverse_diagonal.sum()) / 2,
            weighted=weighted[:, 0],
        )

    def denoise(self, combinations: Array) -> tuple[Array, Array]:
        weighted, _ = self._solve_combined(combinations)
        shifts = -self._cell_noise[:, None] * weighted
        noise_shares = self._cell_noise * self._precisions
        variances = noise_shares * (self._nugget + noise_shares * self._field_variances)
        return shifts[:, 0], variances + np.square(shifts[:, 1:]).sum(axis=1)

    @cached_property
    def _posterior(self) -> tuple[Array, Array]:
        """The field's means given each vector, and its covariances."""
        values = self._station_means(self._vectors.written_out())
        means, _ = self._filter.smooth(values, self._filtered_means)
        return means, self._filter.smooth_covariances(keep_all=True).covariances

    def interpolate(self, steps: Array, links: RowLinks) -> tuple[Array, Array]:
        means, covariances = self._posterior
        values = np.empty((len(self.gram), len(steps)))
        variance = links.variance.copy()
        for step, rows in rows_by_step(steps):
            loadings = links.loadings[rows]
            values[:, rows] = means[step] @ loadings.T
            variance[rows] += np.einsum("ij,ij->i", loadings @ covariances[step], loadings)
        return values, variance
