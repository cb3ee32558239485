"""Adjusting the anomalies so that surrogate runs keep the data's covariance.

Strong winds are more coherent and more persistent than weak ones. A linear model of warped values
averages over both, and so gives too little correlation in the data's units, where strong winds
count most. The remedy is that of Cario and Nelson, "Modeling and generating random vectors with
arbitrary marginal distributions and correlation matrix": find the latent covariance that comes
out right. Only the leading principal components are changed.
"""

from dataclasses import replace

import numpy as np
from scipy import fft
from scipy.signal import lfilter

from ..._runtime.parallel import parallel_fill
from ..._typing import Array
from .._local import principal_patterns, spread_sites
from .._sites import column_blocks, columns, standardised
from .climate import Climate

_MOST_SITES, _SURROGATE_ROWS, _N_ITERATIONS = 128, 10_000, 12
# Components with less than this share of the variance move slowly. Changing them would cost as
# much likelihood as changing the large ones, and do little for the correlations.
_DAMPING = 0.05
_CLOSE_ENOUGH = 0.01  # root mean square error of the correlations


def _power(matrix: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 1e-12 * values[-1] + 1e-300) ** exponent) @ vectors.T


def _change(scores: Array, mixing: Array, memory: Array) -> Array:
    """Return what the tilt adds to the components' scores."""
    slower = [lfilter([1], [1, -m], score) for m, score in zip(memory, scores.T, strict=True)]
    return np.transpose(slower) @ mixing - scores


def _moments(values: Array, seen: Array, basis: Array, patterns: Array) -> tuple[Array, Array]:
    """Return the covariance and lag-one correlation of the patterns in deseasonalised values."""
    values = values.reshape(-1, *seen.shape)
    values = np.where(seen, values - np.mean(values, axis=(0, 1), where=seen), 0.0)
    scores = values @ (patterns / np.sqrt(np.mean(values**2, axis=(0, 1)) + 1e-300)).T
    scores = (scores - basis @ (basis.T @ scores)).reshape(-1, len(patterns))
    covariance = scores.T @ scores / len(scores)
    return covariance, np.mean(scores[1:] * scores[:-1], axis=0) / (covariance.diagonal() + 1e-300)


def _gaussian_twins(values: Array) -> Array:
    """Return normal series with the same covariances at every lag, by randomising phases."""
    spectrum, rng = fft.rfft(values, axis=0), np.random.default_rng(0)
    phases = np.exp(2j * np.pi * rng.random((-(-_SURROGATE_ROWS // len(values)), len(spectrum), 1)))
    return fft.irfft(phases * spectrum, len(values), axis=1).reshape(-1, values.shape[1])


def tilt(
    anomalies: Array, X: Array, steps: Array, climate: Climate, count: int, n_jobs: int | None
) -> None:
    """Change up to `count` components of `anomalies` in place; `X` holds the values."""
    some = spread_sites(anomalies.shape[1], _MOST_SITES)
    patterns = principal_patterns(anomalies, some, count)[2]
    latent = standardised(anomalies, some) * np.sqrt(len(X))
    patterns = patterns[np.var(latent @ patterns.T, axis=0) > 0.001 * len(some)]
    if not len(patterns):
        return
    observed = columns(X, climate.mask.active[some])
    seen, basis = ~np.isnan(observed), np.linalg.qr(climate.cycles.design(steps).T)[0]
    goal, persistence = _moments(observed, seen, basis, patterns)
    twins, part = _gaussian_twins(latent), replace(climate.subset(some), lower_bound=-np.inf)
    twin_steps, twin_scores = np.resize(steps, len(twins)), twins @ patterns.T

    mixing, memory = np.eye(len(patterns)), np.zeros(len(patterns))
    share, damping = goal.diagonal() / len(some), _DAMPING * len(some) * mixing
    for _ in range(_N_ITERATIONS):
        trial = twins + _change(twin_scores, mixing, memory) @ patterns
        values = part.to_field(trial / trial.std(axis=0), twin_steps, trial.dtype)
        covariance, lagged = _moments(values, seen, basis, patterns)
        errors = np.linalg.norm(covariance - goal) / len(some), abs(lagged - persistence) @ share
        if max(errors) < _CLOSE_ENOUGH:
            break
        root, inverse_root = (_power(covariance + damping, p) for p in (0.5, -0.5))
        transport = inverse_root @ _power(root @ (goal + damping) @ root, 0.5) @ inverse_root
        # Squared, because restoring unit variances undoes part of each step.
        left, stretch, right = np.linalg.svd(mixing @ transport @ transport)
        mixing = (left * np.clip(stretch, 0.4, 2.5)) @ right
        memory = np.clip(memory + (persistence - lagged) * share / (share + _DAMPING), -0.3, 0.3)

    scores = latent @ patterns.T
    change = _change(scores, mixing, memory)

    def apply(sites: slice) -> None:
        values = anomalies[:, sites].astype(np.float64)
        loadings = scores.T @ np.nan_to_num(values) / np.square(scores).sum(axis=0)[:, None]
        tilted = values + change @ loadings
        squares = [np.nansum(np.square(v), axis=0) + 1e-300 for v in (values, tilted)]
        anomalies[:, sites] = tilted * np.sqrt(squares[0] / squares[1])

    parallel_fill(apply, [(sites,) for sites in column_blocks(*anomalies.shape)], n_jobs)
