"""The harmonic mean and scale of each site."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._typing import Array

_MOST_YEARLY_HARMONICS = 6  # that AIC chooses among; the last has a period of two months
_N_DAILY_HARMONICS = 3
# The first harmonic of the year modulates the first two of the day. Each is a cosine and a sine.
_N_MODULATING_WAVES = 2
_N_MODULATED_WAVES = 4
# A record that spans less of a year cannot tell a season from a trend. But with dates, half a
# year shows much of a cycle that is known to be there, and the first harmonics can follow it.
_LEAST_COVERAGE = 0.95
_LEAST_DATED_COVERAGE = 0.49
_MOST_HARMONICS_OF_PART = 2
_PARAMETERS_PER_HARMONIC = 2
_LARGEST_PERSISTENCE = 0.98  # leaves an effective sample of at least a hundredth of the rows
_RIDGE = 1.0  # tames the harmonics of a site that was seen for part of the year only
_N_SCORING_STEPS = 3  # the start, a constant scale, is already close
_LARGEST_SQUARE = 25  # five standard deviations, so that no single storm steers the scale
_SMALLEST_VARIANCE_RATIO = 1e-6  # keeps the scale of a purely seasonal series positive
TINY = 1e-300  # guards a division or a logarithm against an exact zero


def resolvable_harmonics(period: float) -> int:
    """Return how many harmonics of a cycle lie at or below the Nyquist frequency."""
    return int(period // 2)


def _waves(steps: Array, period: float, n_harmonics: int) -> list[Array]:
    """Return the cosine and the sine of each harmonic."""
    first = np.exp(2j * np.pi / period * steps)
    wave = first
    waves = []
    for _ in range(min(n_harmonics, resolvable_harmonics(period))):
        waves += [wave.real, wave.imag]
        wave = wave * first  # far quicker than a new sine and cosine
    return waves


@dataclass(kw_only=True)
class Cycles:
    """The seasonal regressors: a constant, harmonics of the year and of the day, and a trend.

    `period` is the number of steps in a year. The trend rises from −1 to 1 over the first
    `trend_span` steps. None leaves out the day's cycle, or the trend.
    """

    period: float
    n_harmonics: int
    steps_per_day: float | None
    trend_span: int | None

    @property
    def has_trend(self) -> bool:
        """Whether the last regressor is a trend."""
        return self.trend_span is not None

    @property
    def varies(self) -> bool:
        """Whether the time of a row matters."""
        return self.n_harmonics > 0 or self.steps_per_day is not None or self.has_trend

    def design(self, steps: Array) -> Array:
        """Return one row per regressor and one column per step."""
        yearly = _waves(steps, self.period, self.n_harmonics)
        regressors = [np.ones(len(steps)), *yearly]
        if self.steps_per_day is not None:
            daily = _waves(steps, self.steps_per_day, _N_DAILY_HARMONICS)
            regressors += daily
            for season in yearly[:_N_MODULATING_WAVES]:
                regressors += [season * wave for wave in daily[:_N_MODULATED_WAVES]]
        if self.trend_span is not None:
            regressors.append(2 * steps / self.trend_span - 1)
        return np.array(regressors)

    def regressors_with(self, n_harmonics: int) -> Array:
        """Return the rows of the design that remain with fewer of the year's harmonics."""
        n_regressors = len(self.design(np.zeros(1)))
        dropped = list(range(1 + 2 * n_harmonics, 1 + 2 * self.n_harmonics))
        if n_harmonics == 0:  # the modulated waves go too; only the trend comes after them
            n_plain = len(replace(self, n_harmonics=0).design(np.zeros(1)))
            n_modulated = n_regressors - n_plain - len(dropped)
            stop = n_regressors - 1 if self.has_trend else n_regressors
            dropped += range(stop - n_modulated, stop)
        return np.delete(np.arange(n_regressors), dropped)

    def most_harmonics(self, n_steps: int, *, has_dates: bool) -> int:
        """Return how many of the year's harmonics a record that spans `n_steps` can show."""
        most = min(_MOST_YEARLY_HARMONICS, resolvable_harmonics(self.period))
        if n_steps >= _LEAST_COVERAGE * self.period:
            return most
        if has_dates and n_steps >= _LEAST_DATED_COVERAGE * self.period:
            return min(most, _MOST_HARMONICS_OF_PART)
        return 0

    def with_best_harmonics(self, scores: Array, steps: Array, most: int) -> Self:
        """Choose up to `most` harmonics by the mean AIC of some sites, one in each row."""
        if most == 0:
            return replace(self, n_harmonics=0)
        counts = np.arange(most + 1)
        observed = ~np.isnan(scores)
        responses = np.where(observed, scores, 0.0)
        fullest = replace(self, n_harmonics=most)
        design = fullest.design(steps)
        regression = _SeasonalRegression(design, observed)
        subsets = [fullest.regressors_with(count) for count in counts.tolist()]
        log_squares = np.log(regression.residual_squares(responses, subsets) + TINY)
        residuals = (responses - regression.coefficients(responses) @ design) * observed

        # Persistent rows say less than independent ones: take an AR(1) series' effective size.
        persistence = _lag_one_correlation(residuals)
        effective_sizes = observed.sum(axis=1) * (1 - persistence) / (1 + persistence)
        deviance = log_squares @ (effective_sizes / len(scores))
        aic = deviance + 2 * _PARAMETERS_PER_HARMONIC * counts
        return replace(self, n_harmonics=int(aic.argmin()))


def _lag_one_correlation(residuals: Array) -> float:
    """Pool the rows' autocorrelation."""
    products = np.sum(residuals[:, 1:] * residuals[:, :-1])
    return np.clip(products / (np.sum(residuals**2) + TINY), 0, _LARGEST_PERSISTENCE)


class _SeasonalRegression:
    """Ridge regression of each site's series on one design, over the times that it observed."""

    def __init__(self, design: Array, observed: Array) -> None:
        # Gaps are few, so taking them from the full Gram matrix is quicker than summing the rest.
        gram = np.tile(design @ design.T, (len(observed), 1, 1))
        for site in np.flatnonzero(~observed.all(axis=1)):
            at_gaps = design[:, ~observed[site]]
            gram[site] -= at_gaps @ at_gaps.T
        ridge = np.full(len(design), _RIDGE)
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
    regression = _SeasonalRegression(design, observed)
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


def fit_season(scores: Array, design: Array, has_trend: bool) -> tuple[Array, Array]:
    """Return the coefficients of each row's mean and log-scale; a trend is in the mean alone."""
    observed = ~np.isnan(scores)
    mean, residuals = fit_mean(scores, design, observed)
    squares = np.square(residuals, out=residuals)
    cyclic = design[:-1] if has_trend else design
    log_scale = np.zeros_like(mean)
    log_scale[:, : len(cyclic)] = _fit_log_scale(squares, cyclic, observed)
    return mean, log_scale
