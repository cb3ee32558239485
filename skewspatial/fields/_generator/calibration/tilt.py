"""Adjusting the anomalies so that surrogate runs keep the data's covariance.

Strong winds are more coherent and more persistent than weak ones. A linear model of warped values
averages over both, and so gives too little correlation in the data's units, where strong winds
count most. The remedy is that of Cario and Nelson, "Modeling and generating random vectors with
arbitrary marginal distributions and correlation matrix": find the latent covariance that comes
out right. Only the leading principal components are changed.

Where the weather decides whether a value lies on a bound, as with rain, it is the covariance of
that event which is kept.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...._inputs.bounds import Bounds
from ...._inputs.placement import RowPlacement
from ...._numerics.floats import TINY
from ...._numerics.linalg import matrix_power
from ...._runtime.compile import compiled
from ...._runtime.parallel import parallel_map
from ...._typing import Array
from ..._local import principal_patterns, spread_sites
from ..._sites import column_blocks, rows_with_values, standardised
from ..climate.model import Climate

_MOST_SITES = 128  # enough to show the leading components, and the search's cost is then fixed
_LEAST_OBSERVED = 0.8  # of the rows; more gaps would show as patterns of their own
_ROWS_PER_COMPONENT = 100  # fewer would not determine its moments
_MOST_COMPONENTS = 16
_SMALLEST_SHARE = 0.001  # of the variance; a smaller component is left alone
_SURROGATE_ROWS = 10_000  # for a Monte Carlo error of about the tolerance
_TOLERANCE = 0.01  # root mean square error of the correlations
_MOST_ITERATIONS = 12
# Components with less than this share of the variance move slowly. Changing them would cost as
# much likelihood as changing the large ones, and do little for the correlations.
_DAMPING = 0.05
# A target that no tilt can reach must not drive the model far from the data.
_STRETCH_LIMITS = (0.4, 2.5)
_MEMORY_LIMITS = (-0.3, 0.3)
_SMALLEST_EIGENVALUE = 1e-12  # relative to the largest


class _ComponentMoments(NamedTuple):
    covariance: Array
    persistence: Array  # each component's lag-one autocorrelation


@compiled
def _remember(components: Array, memory: Array, follows: Array) -> Array:
    """Filter each column, starting afresh at each row that does not follow the one before it."""
    filtered = components.copy()
    for t in range(1, len(filtered)):
        if follows[t]:
            for k in range(len(memory)):
                filtered[t, k] += memory[k] * filtered[t - 1, k]
    return filtered


class _Tilt(NamedTuple):
    """Passes each component through an AR(1) filter with its `memory`, and then mixes them."""

    mixing: Array
    memory: Array

    def change(self, components: Array, follows: Array) -> Array:
        """Return what the tilt adds to the components, one in each column."""
        return _remember(components, self.memory, follows) @ self.mixing - components


@dataclass(kw_only=True)
class _MomentEstimator:
    """Measures the data and their surrogates alike: without seasons, and across any breaks.

    A surrogate has the breaks spread over all its rows, so the data's must not be left out.
    `seasonal_basis` has orthonormal columns that span the seasonal regressors.
    """

    patterns: Array
    seasonal_basis: Array

    def moments(self, values: Array) -> _ComponentMoments:
        """Return the components' moments over one or more copies of the record."""
        copies = values.reshape(-1, len(self.seasonal_basis), values.shape[1])
        centred = copies - np.mean(copies, axis=(0, 1))
        stds = np.sqrt(np.mean(centred**2, axis=(0, 1)) + TINY)
        components = centred @ (self.patterns / stds).T
        components -= self.seasonal_basis @ (self.seasonal_basis.T @ components)
        components = components.reshape(-1, len(self.patterns))
        covariance = components.T @ components / len(components)
        lagged = np.mean(components[1:] * components[:-1], axis=0)
        return _ComponentMoments(covariance, lagged / (covariance.diagonal() + TINY))


def _optimal_transport(source: Array, target: Array) -> Array:
    """Return the symmetric T with ``T source T = target``, which moves a normal law least."""
    power = partial(matrix_power, least=TINY, least_share=_SMALLEST_EIGENVALUE)
    root = power(source, 0.5)
    inverse_root = power(source, -0.5)
    return inverse_root @ power(root @ target @ root, 0.5) @ inverse_root


def _gaussian_surrogates(values: Array) -> Array:
    """Return normal series with the same covariances at every lag, by randomising phases."""
    n_rows, n_sites = values.shape
    n_copies = math.ceil(_SURROGATE_ROWS / n_rows)
    spectrum = fft.rfft(values, axis=0)
    turns = np.random.default_rng(0).random((n_copies, len(spectrum), 1))
    copies = fft.irfft(np.exp(2j * np.pi * turns) * spectrum, n_rows, axis=1)
    return copies.reshape(-1, n_sites)


def _observer(climate: Climate, steps: Array) -> Callable[[Array, Array], Array]:
    """Return the map from anomalies and their steps to what must keep its covariance."""
    if climate.is_intermittent(steps):
        return climate.to_sides
    return lambda anomalies, steps: climate.to_field(anomalies, steps, anomalies.dtype)


def _find_tilt(
    latent: Array, *, patterns: Array, steps: Array, follows: Array, climate: Climate
) -> _Tilt:
    """Tilt normal series like `latent` until, through `climate`, they resemble it."""
    n_components, n_sites = patterns.shape
    seasonal_basis, _ = np.linalg.qr(climate.cycles.design(steps).T)
    estimator = _MomentEstimator(patterns=patterns, seasonal_basis=seasonal_basis)
    observe = _observer(climate, steps)
    # Not the data themselves: the zeros in their gaps must weaken both sides alike.
    target = estimator.moments(observe(latent, steps))
    shares = target.covariance.diagonal() / n_sites
    damping = _DAMPING * n_sites * np.eye(n_components)

    surrogates = _gaussian_surrogates(latent)
    surrogate_steps = np.resize(steps, len(surrogates))
    surrogate_follows = np.resize(follows, len(surrogates))
    surrogate_components = surrogates @ patterns.T

    tilt = _Tilt(mixing=np.eye(n_components), memory=np.zeros(n_components))
    for _ in range(_MOST_ITERATIONS):
        tilted = surrogates + tilt.change(surrogate_components, surrogate_follows) @ patterns
        tilted /= tilted.std(axis=0)
        found = estimator.moments(observe(tilted, surrogate_steps))
        covariance_error = np.linalg.norm(found.covariance - target.covariance) / n_sites
        lacking_persistence = target.persistence - found.persistence
        if max(covariance_error, np.abs(lacking_persistence) @ shares) < _TOLERANCE:
            break
        transport = _optimal_transport(found.covariance + damping, target.covariance + damping)
        # Applied twice, because restoring unit variances undoes part of each step.
        left, stretches, right = np.linalg.svd(tilt.mixing @ transport @ transport)
        memory = tilt.memory + lacking_persistence * shares / (shares + _DAMPING)
        tilt = _Tilt(
            mixing=(left * np.clip(stretches, *_STRETCH_LIMITS)) @ right,
            memory=np.clip(memory, *_MEMORY_LIMITS),
        )
    return tilt


def _apply_tilt(
    anomalies: Array, rows: Array, *, components: Array, change: Array, n_jobs: int | None
) -> None:
    """Change every site through its regression on the components, and keep its variance."""
    component_squares = np.square(components).sum(axis=0)

    def sum_of_squares(values: Array) -> Array:
        return np.nansum(np.square(values), axis=0) + TINY

    def apply(block: slice) -> None:
        values = anomalies[rows, block].astype(np.float64)
        share_observed = 1 - np.isnan(values).mean(axis=0)
        loadings = (
            components.T @ np.nan_to_num(values) / np.outer(component_squares, share_observed)
        )
        tilted = values + change @ loadings
        anomalies[rows, block] = tilted * np.sqrt(sum_of_squares(values) / sum_of_squares(tilted))

    parallel_map(apply, [(block,) for block in column_blocks(*anomalies.shape)], n_jobs)


def _well_observed_sites(anomalies: Array, n_rows: int) -> Array:
    blocks = column_blocks(*anomalies.shape)
    counts = [np.count_nonzero(~np.isnan(anomalies[:, block]), axis=0) for block in blocks]
    sites = np.flatnonzero(np.concatenate(counts) >= _LEAST_OBSERVED * n_rows)
    return sites[spread_sites(len(sites), _MOST_SITES)]


def tilt_anomalies(
    anomalies: Array, *, placement: RowPlacement, climate: Climate, n_jobs: int | None
) -> None:
    """Tilt a grid of anomalies in place. No memory reaches across members or absent times."""
    rows = np.flatnonzero(rows_with_values(anomalies))
    n_components = min(len(rows) // _ROWS_PER_COMPONENT, _MOST_COMPONENTS)
    chosen = _well_observed_sites(anomalies, len(rows))
    if n_components == 0 or len(chosen) == 0:
        return
    series_of_chosen = anomalies[np.ix_(rows, chosen)]
    positions = np.arange(len(chosen))
    _, _, patterns = principal_patterns(series_of_chosen, positions, n_components)
    latent = standardised(series_of_chosen, positions) * np.sqrt(len(rows))
    variances = np.var(latent @ patterns.T, axis=0)
    patterns = patterns[variances > _SMALLEST_SHARE * len(chosen)]
    if len(patterns) == 0:
        return
    steps = placement.grid_steps[rows]
    follows = (np.diff(rows, prepend=rows[0]) == 1) & (rows % placement.n_steps > 0)
    unbounded = replace(climate.subset(chosen), bounds=Bounds())
    tilt = _find_tilt(latent, patterns=patterns, steps=steps, follows=follows, climate=unbounded)
    components = latent @ patterns.T
    change = tilt.change(components, follows)
    _apply_tilt(anomalies, rows, components=components, change=change, n_jobs=n_jobs)
