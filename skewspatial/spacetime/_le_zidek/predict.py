"""Prediction and simulation under the fitted hierarchy, on the warped scale and less the trend."""

from typing import NamedTuple

import numpy as np

from ..._numerics import linalg
from ..._numerics.gaps import fill_gaps, fill_noisy
from ..._numerics.points import distinct
from ..._process.sites import SiteCovariance
from ..._runtime.duration import check_duration
from ..._runtime.memory import check_memory
from ..._typing import Array
from .._panel import Panel
from .hierarchy import WishartHierarchy, WishartPosterior, draw_inverse_wishart

# A draw has its own covariance matrix of the series, and another of any new places.
_BYTES_PER_PAIR = 64.0
_SECONDS_PER_CUBE = 1e-10


class _SeriesRegression(NamedTuple):
    """Rows as `weights` on the series, with the prior `variance` that these leave.

    A row at a station with no value then is that series; any other `is_new`.
    """

    weights: Array
    variance: Array
    is_new: Array


def without_trend(gram: Array, n_regressors: int) -> Array:
    """Return the inner products of the vectors after the regressors, with these projected out."""
    trend = slice(n_regressors)
    others = slice(n_regressors, None)
    explained = gram[others, trend] @ np.linalg.solve(gram[trend, trend], gram[trend, others])
    return gram[others, others] - explained


class HierarchyPredictor:
    """`residuals` are each cell's value less the trend and its series' level.

    `noise` is any further variance of each cell.
    """

    def __init__(
        self,
        panel: Panel,
        residuals: Array,
        noise: Array | None,
        *,
        spatial: SiteCovariance,
        hierarchy: WishartHierarchy,
        posterior: WishartPosterior,
    ) -> None:
        self.posterior = posterior
        self._panel = panel
        self._spatial = spatial
        self.hierarchy = hierarchy
        self._n_times = int(np.count_nonzero(panel.has_values))
        self._n_series = len(panel.station)
        self._residual_grid = panel.grid(residuals)
        self.noise = noise
        self._noise_grid = None if noise is None else panel.grid(noise)

    @property
    def residuals(self) -> Array:
        """The residual of each cell."""
        return self._residual_grid[self._panel.cells]

    @property
    def df(self) -> float:
        """The lesser of a prediction's degrees of freedom at a station and at a new place."""
        return self.hierarchy.confidence + 2 + min(self._n_times, self._n_series)

    def expected_covariance(self) -> Array:
        """Return the posterior mean of Σ."""
        return self.posterior.scale / (self.hierarchy.confidence + self._n_times)

    def gram(self, vectors: Array) -> Array:
        """Return inner products of vectors over the cells, less their levels, but for a factor."""
        panel = self._panel
        missing = panel.missing[panel.has_values]
        filled = panel.spread(vectors)[panel.has_values]
        filled -= filled.sum(axis=0) / (np.sum(~missing, axis=0) + self.hierarchy.strength)
        precision = self.posterior.inverse_scale()
        fill_gaps(precision, missing, filled)
        return np.tensordot(filled @ precision, filled, ([0, 2], [0, 2]))

    def _seen_at(self, step: int) -> tuple[Array, Array]:
        """Return which series have a value at `step`, and their residuals."""
        if not 0 <= step < self._panel.n_steps:
            return np.zeros(self._n_series, bool), np.empty(0)
        seen = ~self._panel.missing[step]
        return seen, self._residual_grid[step, seen]

    def _noise_at(self, step: int, seen: Array) -> Array | None:
        """Return the further variances of the series `seen` at `step`, if there are any."""
        if self._noise_grid is None or not seen.any():
            return None
        return self._noise_grid[step, seen]

    def filled_residuals(self) -> Array:
        """Return the series' expected residuals, without noise, at the times with values."""
        has_values = self._panel.has_values
        filled = self._residual_grid[has_values, None]
        noise = None
        if self._noise_grid is not None:  # in the units of the scale matrix
            noise = (self.hierarchy.confidence + self._n_times) * self._noise_grid[has_values]
        precision = self.posterior.inverse_scale()
        fill_noisy(precision, self._panel.missing[has_values], noise, filled)
        return filled[:, 0]

    def _regress(self, points: Array, steps: Array | None) -> _SeriesRegression:
        """Regress rows on the series, as the prior does; without `steps` no value is known."""
        panel = self._panel
        cross = self._spatial.between(points)
        weights = linalg.solve(linalg.cholesky(self.hierarchy.prior_mean), cross)
        variance = self._spatial.total - np.einsum("ij,ij->i", weights, cross)
        station = panel.find(points)
        is_series = station >= 0
        if steps is not None:
            inside = is_series & (steps >= 0) & (steps < panel.n_steps)
            is_series[inside] = panel.missing[steps[inside], station[inside]]
        weights[is_series] = np.eye(self._n_series)[station[is_series]]
        variance[is_series] = 0.0
        return _SeriesRegression(weights, variance, is_new=~is_series)

    def _series_moments(self, step: int) -> tuple[Array, Array]:
        """Return the mean and the covariance of all series at `step`, given those seen then."""
        scale = self.posterior.scale
        seen, residuals = self._seen_at(step)
        count = self.hierarchy.confidence + self._n_times
        of_seen = scale[np.ix_(seen, seen)]
        noise = self._noise_at(step, seen)
        factor = linalg.cholesky(of_seen if noise is None else of_seen + count * np.diag(noise))
        gain = linalg.whiten(factor, scale[:, seen])
        white = linalg.whiten(factor, residuals)
        # A conditional multivariate t widens with the distance of what was seen.
        distance = white @ white
        n_seen = float(len(residuals))
        if noise is not None:  # a noisy cell counts in part, for both
            precision = linalg.inverse(factor)
            distance -= count * noise @ np.square(precision @ residuals)
            n_seen -= float(count * noise @ precision.diagonal())
        inflation = 1 + 1 / (self.hierarchy.strength + self._n_times) + distance
        covariance = (scale - gain @ gain.T) * (inflation / (count + n_seen))
        return self.posterior.levels + gain @ white, covariance

    def moments(self, points: Array, steps: Array) -> tuple[Array, Array]:
        """Return the mean and the variance of a new observation at each row."""
        hierarchy = self.hierarchy
        regression = self._regress(points, steps)
        prior_precision = linalg.inverse(linalg.cholesky(hierarchy.prior_mean))
        prior_weight = hierarchy.confidence * (1 + 1 / hierarchy.strength)
        mean = np.empty(len(steps))
        variance = np.empty(len(steps))
        for step in np.unique(steps):
            rows = steps == step
            weights = regression.weights[rows]
            series_mean, series_covariance = self._series_moments(step)
            # A new place's regression on the stations is uncertain too, the more so on odd days.
            distance = series_mean @ prior_precision @ series_mean
            distance += np.vdot(prior_precision, series_covariance)
            inflation = (prior_weight + distance) / (hierarchy.confidence + self._n_series)
            from_series = np.einsum("ij,ij->i", weights @ series_covariance, weights)
            mean[rows] = weights @ series_mean
            variance[rows] = from_series + inflation * regression.variance[rows]
        return mean, variance

    def draw(
        self, points: Array, steps: Array, count: int, rng: np.random.Generator, conditional: bool
    ) -> Array:
        """Return joint draws, each with its own Σ: of the series, and then of any new places."""
        regression = self._regress(points, steps if conditional else None)
        distinct_steps, time = np.unique(steps, return_inverse=True)
        places, place = distinct(points[regression.is_new])
        n_matrices = 1 + conditional * len(distinct_steps) / 3  # each step solves for its gaps
        n_cubes = n_matrices * self._n_series**3 + len(places) ** 3
        work = f"Drawing {count:,} samples with {len(places):,} new places"
        remedy = "Its cost is cubic in the places. That of SpaceTimeKriging is linear."
        check_memory(_BYTES_PER_PAIR * len(places) ** 2, work, remedy)
        check_duration(_SECONDS_PER_CUBE * count * n_cubes, work, remedy)
        new_places = _NewPlaces(self._spatial, self.hierarchy, places)
        draws = np.empty((count, len(steps)))
        for draw in draws:
            series = self._draw_series(distinct_steps, rng, conditional)
            draw[:] = np.einsum("ij,ij->i", regression.weights, series[time])
            if len(places):
                errors = new_places.draw_errors(series, rng)
                draw[regression.is_new] += errors[time[regression.is_new], place]
        return draws

    def _draw_series(self, steps: Array, rng: np.random.Generator, conditional: bool) -> Array:
        """Draw Σ, the levels, and then all series at each step."""
        hierarchy = self.hierarchy
        law = self.posterior
        level_count = hierarchy.strength + self._n_times
        if not conditional:
            law = WishartPosterior(np.zeros(self._n_series), hierarchy.scale, hierarchy.df)
            level_count = hierarchy.strength
        covariance = draw_inverse_wishart(law.df, law.scale, rng)
        factor = linalg.cholesky(covariance)
        level_errors = factor @ rng.standard_normal(self._n_series) / np.sqrt(level_count)
        series = rng.standard_normal((len(steps), self._n_series)) @ factor.T + level_errors
        if conditional:
            for values, step in zip(series, steps, strict=True):
                seen, residuals = self._seen_at(step)
                of_seen = covariance[np.ix_(seen, seen)]
                if (noise := self._noise_at(step, seen)) is not None:
                    of_seen += np.diag(noise)
                    residuals = residuals + np.sqrt(noise) * rng.standard_normal(len(noise))
                misfit = np.linalg.solve(of_seen, residuals - values[seen])
                values += covariance[:, seen] @ misfit
        return series + law.levels


class _NewPlaces:
    """The law of new places about their prior regression on the series; data do not update it."""

    def __init__(self, spatial: SiteCovariance, hierarchy: WishartHierarchy, places: Array) -> None:
        self._hierarchy = hierarchy
        self._series_factor = linalg.cholesky(hierarchy.scale)
        cross = linalg.whiten(self._series_factor, hierarchy.confidence * spatial.between(places))
        prior_mean = spatial.between(places, places) + spatial.nugget * np.eye(len(places))
        self._scale = hierarchy.confidence * prior_mean - cross @ cross.T

    def draw_errors(self, series: Array, rng: np.random.Generator) -> Array:
        """Return the regression's errors as times × places, given the series at those times."""
        n_times, n_series = series.shape
        n_places = len(self._scale)
        covariance = draw_inverse_wishart(self._hierarchy.df + n_places, self._scale, rng)
        slope_errors = rng.standard_normal((n_series, n_places))
        white = linalg.whiten(self._series_factor, series) @ slope_errors
        white += rng.standard_normal((n_times, n_places))
        white += rng.standard_normal(n_places) / np.sqrt(self._hierarchy.strength)  # the levels
        return white @ linalg.cholesky(covariance).T
