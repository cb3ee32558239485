"""The harmonic mean and scale of each site."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import NamedTuple, Self

import numpy as np

from ...._numerics.floats import TINY
from ...._typing import Array
from ..trends.trend import TrendRegressor

_MOST_YEARLY_HARMONICS = 6  # that AIC chooses among; the last has a period of two months
# A record that spans less of a year cannot tell a season from a trend. But with dates, half a
# year shows much of a cycle that is known to be there, and the first harmonics can follow it.
LEAST_COVERAGE = 0.95
_LEAST_DATED_COVERAGE = 0.49
_MOST_HARMONICS_OF_PART = 2
PARAMETERS_PER_HARMONIC = 2
MOST_SITES_FOR_AIC = 100  # all sites share one number of harmonics, so a sample settles it
_LARGEST_PERSISTENCE = 0.98  # leaves an effective sample of at least a hundredth of the rows
RIDGE = 1.0  # tames the harmonics of a site that was seen for part of the year only
_N_SCORING_STEPS = 3  # the start, a constant scale, is already close
_DAMPING_IN_GAPS = 0.02  # of a value's weight; else the scale could explode where none is seen
_LARGEST_SQUARE = 25  # five standard deviations, so that no single storm steers the scale
_SMALLEST_VARIANCE_RATIO = 1e-6  # keeps the scale of a purely seasonal series positive


def resolvable_harmonics(period: float) -> int:
    """Return how many harmonics of a cycle lie at or below the Nyquist frequency."""
    return int(period // 2)


def _waves(steps: Array, period: float, n_harmonics: int) -> list[Array]:
    """Return a constant, and then the cosine and the sine of each harmonic."""
    first = np.exp(2j * np.pi / period * steps)
    wave = first
    waves = [np.ones(len(steps))]
    for _ in range(n_harmonics):
        waves += [wave.real, wave.imag]
        wave = wave * first  # far quicker than a new sine and cosine
    return waves


class _WaveProduct(NamedTuple):
    """A regressor: a wave of the year times one of the day, and perhaps times the trend.

    Wave zero is the constant. Then come the cosine and the sine of each harmonic.
    """

    yearly: int = 0
    daily: int = 0
    has_trend: bool = False


@dataclass(kw_only=True)
class Cycles:
    """The seasonal regressors: a constant, harmonics of the year and of the day, and a trend.

    `period` is the number of steps in a year. `daily` has an entry for each harmonic of the day:
    the number of the year's harmonics that modulate it. None leaves out the day's cycle, or the
    trend.
    """

    period: float
    n_harmonics: int
    steps_per_day: float | None
    daily: tuple[int, ...] = ()
    trend: TrendRegressor | None = None

    @property
    def _n_trend_harmonics(self) -> int:
        return 0 if self.trend is None else self.trend.n_harmonics

    @property
    def varies(self) -> bool:
        """Whether the time of a row matters."""
        return self.n_harmonics > 0 or self.steps_per_day is not None or self.trend is not None

    def _terms(self) -> list[_WaveProduct]:
        """List the regressors in the order of the design, on which saved files rely."""
        daily_waves = range(1, 2 * len(self.daily) + 1)
        terms = [_WaveProduct(yearly=wave) for wave in range(2 * self.n_harmonics + 1)]
        terms += [_WaveProduct(daily=wave) for wave in daily_waves]
        n_modulating_waves = np.repeat(self.daily, 2) * 2
        for yearly in range(1, 2 * max(self.daily, default=0) + 1):
            modulated = [wave for wave in daily_waves if yearly <= n_modulating_waves[wave - 1]]
            terms += [_WaveProduct(yearly=yearly, daily=wave) for wave in modulated]
        if self.trend is not None:
            waves = range(2 * self.trend.n_harmonics + 1)
            terms += [_WaveProduct(yearly=wave, has_trend=True) for wave in waves]
        return terms

    @property
    def n_regressors(self) -> int:
        """The number of rows in the design."""
        return len(self._terms())

    def design(self, steps: Array) -> Array:
        """Return one row per regressor and one column per step."""
        n_yearly = max(self.n_harmonics, self._n_trend_harmonics, *self.daily)
        yearly = _waves(steps, self.period, n_yearly)
        daily = _waves(steps, self.steps_per_day or 1, len(self.daily))
        trend = 0.0 if self.trend is None else self.trend.regressor(steps)
        terms = self._terms()
        design = np.empty((len(terms), len(steps)))
        for row, term in zip(design, terms, strict=True):
            np.multiply(yearly[term.yearly], daily[term.daily], out=row)
            if term.has_trend:
                row *= trend
        return design

    def rows_in(self, fuller: Self) -> Array:
        """Return where these regressors lie in a design that has them all."""
        rows = {term: row for row, term in enumerate(fuller._terms())}
        return np.array([rows[term] for term in self._terms()])

    def widen(self, coefficients: Array, fuller: Self) -> Array:
        """Return each site's coefficients as those of `fuller`, with zeros for what it adds."""
        widened = np.zeros((len(coefficients), fuller.n_regressors))
        widened[:, self.rows_in(fuller)] = coefficients
        return widened

    def joined_with(self, other: Self) -> Self:
        """Return the least cycles that hold these, and the harmonics of `other`."""
        daily = tuple(map(max, zip_longest(self.daily, other.daily, fillvalue=0)))
        trend = other.trend if other._n_trend_harmonics > self._n_trend_harmonics else self.trend
        n_harmonics = max(self.n_harmonics, other.n_harmonics)
        return replace(self, n_harmonics=n_harmonics, daily=daily, trend=trend)

    def without_trend(self) -> Self:
        """Return the harmonics alone."""
        return replace(self, trend=None)

    def most_harmonics(self, n_steps: int, *, has_dates: bool) -> int:
        """Return how many of the year's harmonics a record that spans `n_steps` can show."""
        most = min(_MOST_YEARLY_HARMONICS, resolvable_harmonics(self.period))
        if n_steps >= LEAST_COVERAGE * self.period:
            return most
        if has_dates and n_steps >= _LEAST_DATED_COVERAGE * self.period:
            return min(most, _MOST_HARMONICS_OF_PART)
        return 0

    def with_best_harmonics(self, scores: Array, steps: Array, most: int) -> Self:
        """Choose up to `most` harmonics by the mean AIC of some sites, one in each row."""
        if most == 0:
            return replace(self, n_harmonics=0)
        counts = np.arange(most + 1)
        candidates = [replace(self, n_harmonics=count) for count in counts.tolist()]
        deviances, _ = subset_deviances(candidates, scores, steps)
        aic = deviances + 2 * PARAMETERS_PER_HARMONIC * counts
        return candidates[int(aic.argmin())]


def subset_deviances(
    candidates: Sequence[Cycles], scores: Array, steps: Array
) -> tuple[Array, float]:
    """Return a typical site's deviance under each candidate, and its effective number of values.

    `scores` has one site in each row. The last candidate holds all the others.
    """
    observed = ~np.isnan(scores)
    responses = np.where(observed, scores, 0.0)
    design = candidates[-1].design(steps)
    regression = _SeasonalRegression(design, observed)
    subsets = [candidate.rows_in(candidates[-1]) for candidate in candidates]
    log_squares = np.log(regression.residual_squares(responses, subsets) + TINY)
    residuals = (responses - regression.coefficients(responses) @ design) * observed

    # Persistent rows say less than independent ones: take an AR(1) series' effective size.
    persistence = _lag_one_correlation(residuals)
    effective_sizes = observed.sum(axis=1) * (1 - persistence) / (1 + persistence)
    return log_squares @ (effective_sizes / len(scores)), float(effective_sizes.mean())


def _lag_one_correlation(residuals: Array) -> float:
    """Pool the rows' autocorrelation."""
    products = np.sum(residuals[:, 1:] * residuals[:, :-1])
    return np.clip(products / (np.sum(residuals**2) + TINY), 0, _LARGEST_PERSISTENCE)


class _SeasonalRegression:
    """Ridge regression of each site's series on one design, over the times that it observed.

    A gap counts as a zero with `gap_weight`.
    """

    def __init__(self, design: Array, observed: Array, gap_weight: float = 0.0) -> None:
        # Gaps are few, so taking them from the full Gram matrix is quicker than summing the rest.
        gram = np.tile(design @ design.T, (len(observed), 1, 1))
        for site in np.flatnonzero(~observed.all(axis=1)):
            at_gaps = design[:, ~observed[site]]
            gram[site] -= (1 - gap_weight) * (at_gaps @ at_gaps.T)
        ridge = np.full(len(design), RIDGE)
        ridge[0] = 0.0  # the constant is free
        self._design = design
        self._ridge = ridge
        self._gram = gram + np.diag(ridge)
        self._inverse_gram = np.linalg.inv(self._gram)

    def residual_squares(self, responses: Array, subsets: list[Array]) -> Array:
        """Return each site's residual sum of squares (columns) on each subset of the regressors."""
        products = responses @ self._design.T
        total = np.einsum("ij,ij->i", responses, responses)
        sums = []
        for kept in subsets:
            gram = self._gram[:, kept[:, None], kept]
            coefficients = np.linalg.solve(gram, products[:, kept, None])[..., 0]
            explained = coefficients * (products[:, kept] + self._ridge[kept] * coefficients)
            sums.append(total - explained.sum(axis=1))
        return np.maximum(sums, 0.0)

    def coefficients(self, responses: Array) -> Array:
        """Regress one row per site, which holds zeros in its gaps."""
        return np.einsum("ijk,ik->ij", self._inverse_gram, responses @ self._design.T)


def fit_mean(scores: Array, design: Array, observed: Array) -> tuple[Array, Array]:
    """Return the coefficients, and the residuals with zeros in the gaps."""
    residuals = np.where(observed, scores, 0.0)
    coefficients = _SeasonalRegression(design, observed).coefficients(residuals)
    residuals -= coefficients @ design
    residuals *= observed
    return coefficients, residuals


def _fit_log_scale(squares: Array, design: Array, observed: Array) -> Array:
    """Maximise the Gaussian likelihood of squared residuals by Fisher scoring."""
    regression = _SeasonalRegression(design, observed, _DAMPING_IN_GAPS)
    coefficients = np.zeros((len(squares), len(design)))
    expected = observed.astype(np.float64)  # of a standardised square; zero in the gaps
    for step in range(_N_SCORING_STEPS + 1):
        # The constant has an exact optimum, given the rest. It is set first and last.
        ratios = squares * np.exp(-2 * coefficients @ design)
        variance = np.maximum(ratios.sum(axis=1) / observed.sum(axis=1), _SMALLEST_VARIANCE_RATIO)
        coefficients[:, 0] += np.log(variance) / 2
        if step < _N_SCORING_STEPS:
            capped = np.minimum(ratios / variance[:, None], _LARGEST_SQUARE)
            coefficients += regression.coefficients(capped - expected) / 2
    return coefficients


def scale_responses(residuals: Array, observed: Array) -> Array:
    """Return what the scale's regressors must explain: capped squares, with NaN in the gaps."""
    squares = np.where(observed, np.square(residuals), np.nan)
    variance = np.nanmean(squares, axis=1, keepdims=True) + TINY
    return np.minimum(squares / variance, _LARGEST_SQUARE)


def fit_season(scores: Array, mean_design: Array, scale_design: Array) -> tuple[Array, Array]:
    """Return the coefficients of each row's mean and log-scale."""
    observed = ~np.isnan(scores)
    mean, residuals = fit_mean(scores, mean_design, observed)
    squares = np.square(residuals, out=residuals)
    return mean, _fit_log_scale(squares, scale_design, observed)
