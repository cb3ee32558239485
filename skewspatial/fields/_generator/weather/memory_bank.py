"""The time scales of a memory, and the fit of one scalar filter on them."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import optimize, signal, stats
from scipy.linalg import block_diag

from ...._numerics.floats import TINY
from ...._typing import Array
from .memory import filter_radius

_WEIGHT_STD = 0.4  # of a weight's prior; the weights of a stable filter sum to less than one
FALSE_ALARMS = 0.002  # the chance that noise passes for a filter
# With many sites, even a trifle is clear. It would cost time, and change no run.
LEAST_EXPLAINED = 0.002  # of the variance
_LEAST_SLOW_WEIGHT = 0.05  # in all; slow swings are then 5% larger
_SHRINK_FACTOR = 0.98  # of a filter that is too close to unstable


class Pole(NamedTuple):
    """A mean whose weights fall by a factor of e in `time_scale` steps; zero is the last value.

    With a `period`, the weights also turn, and two means follow a cycle's size and phase.
    """

    time_scale: float
    period: float | None = None

    @property
    def decay(self) -> float:
        """The share of the mean that survives a step."""
        return math.exp(-1 / self.time_scale) if self.time_scale else 0.0

    @property
    def root(self) -> complex | float:
        """The factor of a mean at each step."""
        return self.decay * np.exp(2j * np.pi / self.period) if self.period else self.decay


def transition_of(poles: list[Pole]) -> Array:
    """Return the matrix that updates all means from themselves and, last, from a new value."""
    parts = []
    gains = []
    for pole in poles:
        root = complex(pole.root)
        gains.append(1 - pole.decay)
        if pole.period:
            parts.append([[root.real, -root.imag], [root.imag, root.real]])
            gains.append(0.0)
        else:
            parts.append([[root.real]])
    return np.column_stack([block_diag(*parts), gains])


def with_past_means(series: Array, poles: list[Pole]) -> Array:
    """Stack values, whose last axis is time, and each mean of the values before them."""
    known = np.nan_to_num(series)
    stacked = [series]
    for pole in poles:
        means = signal.lfilter([0, 1 - pole.decay], [1, -pole.root], known)
        stacked += [means.real, means.imag] if pole.period else [means]
    return np.array(stacked)


def _count_independent(series: Array) -> float:
    """Return how many independent series would give a pooled estimate the same variance."""
    known = np.nan_to_num(series).reshape(len(series), -1)
    products = known @ known.T
    return float(np.trace(products) ** 2 / (np.sum(products**2) + TINY))


@dataclass(kw_only=True)
class FilterEvidence:
    """What some series say of the filter that they share.

    The filter's error is taken to be autoregressive, with `n_lags` lags. `products` are the mean
    products of a value and its past means at each lag, and are worth `n_values` independent values.
    """

    poles: list[Pole]
    n_lags: int
    products: Array
    n_values: float

    @classmethod
    def of(cls, series: Array, poles: list[Pole], *, n_lags: int) -> Self:
        """Take series × members × steps, with NaN in gaps."""
        n_steps = series.shape[-1]
        size = (n_lags + 1) * (len(transition_of(poles)) + 1)
        products = np.zeros((size, size))
        n_rows = 0
        for one in series:
            stacked = with_past_means(one, poles)
            lagged = [stacked[..., n_lags - lag : n_steps - lag] for lag in range(n_lags + 1)]
            design = np.reshape(lagged, (size, -1))
            design = design[:, ~np.isnan(design.sum(axis=0))]
            products += design @ design.T
            n_rows += design.shape[1]
        return cls(
            poles=poles,
            n_lags=n_lags,
            products=products / max(n_rows, 1),
            n_values=n_rows / len(series) * _count_independent(series),
        )

    @property
    def _n_means(self) -> int:
        return len(self.products) // (self.n_lags + 1) - 1

    def _error_products(self, weights: Array) -> Array:
        """Return the mean products of the filter's error at all lags."""
        contrast = np.kron(np.eye(self.n_lags + 1), np.append(1, -weights))
        return contrast @ self.products @ contrast.T

    def _variance_left(self, weights: Array) -> float:
        """Return the variance that the filter and the best autoregression of its error leave."""
        products = self._error_products(weights)
        lag_weights = np.linalg.lstsq(products[1:, 1:], products[1:, 0])[0]
        return max(products[0, 0] - lag_weights @ products[1:, 0], TINY)

    def deviance(self, weights: Array) -> float:
        """Return −2 times the log-likelihood, less its constant."""
        return self.n_values * math.log(self._variance_left(weights))

    def _best_weights(self, longest_time_scale: float) -> Array:
        """Maximise the posterior, and shrink the result until it is stable."""
        zero = np.zeros(self._n_means)
        variances, axes = np.linalg.eigh(self.products)
        precision = self.n_values / self._variance_left(zero)
        root = np.sqrt(variances.clip(min=0) * precision)[:, None] * axes.T

        def residuals(parameters: Array) -> Array:
            lag_weights, weights = np.split(parameters, [self.n_lags])
            contrast = np.kron(np.append(1, -lag_weights), np.append(1, -weights))
            return np.append(root @ contrast, weights / _WEIGHT_STD)

        products = self._error_products(zero)
        start = np.append(np.linalg.lstsq(products[1:, 1:], products[1:, 0])[0], zero)
        weights = optimize.least_squares(residuals, start, method="lm").x[self.n_lags :]
        transition = transition_of(self.poles)
        while filter_radius(transition, weights) > math.exp(-1 / longest_time_scale):
            weights *= _SHRINK_FACTOR
        return weights

    def choose_filter(self, *, longest_time_scale: float, usual: Array | None = None) -> Array:
        """Return the series' own filter if it is clearly needed; else none, or the `usual` one."""
        zero = np.zeros(self._n_means)
        if not self.products[0, 0] > 0:
            return zero
        simple = zero if usual is None else min(zero, usual, key=self.deviance)
        own = self._best_weights(longest_time_scale)
        gain = self.deviance(simple) - self.deviance(own)
        # A filter that adds variance has swapped roles with the autoregression.
        adds_variance = self._error_products(own)[0, 0] > self.products[0, 0]
        is_clear = gain > stats.chi2.isf(FALSE_ALARMS, self._n_means)
        if self.n_lags:  # taking out the mean and the seasons leaves a dip, which is no memory
            matters = own.sum() > _LEAST_SLOW_WEIGHT
        else:
            matters = gain > LEAST_EXPLAINED * self.n_values
        return own if is_clear and matters and not adds_variance else simple
