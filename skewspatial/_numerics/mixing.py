"""How well Markov chains have mixed. Draws have the axes chain, draw and any others.

The measures are those of Vehtari, Gelman, Simpson, Carpenter and Bürkner, *Rank-Normalization,
Folding, and Localization: An Improved R-hat for Assessing Convergence of MCMC*.
"""

import numpy as np
from scipy import fft
from scipy.special import ndtri
from scipy.stats import rankdata

from .._typing import Array


def _scores(draws: Array) -> Array:
    """Split each chain in two, and replace the values by the normal scores of their ranks."""
    half = draws.shape[1] // 2
    split = np.concatenate([draws[:, :half], draws[:, -half:]])
    ranks = rankdata(split.reshape(-1, *split.shape[2:]), axis=0)
    return ndtri((ranks - 0.375) / (len(ranks) + 0.25)).reshape(split.shape)


def _variances(scores: Array) -> tuple[Array, Array]:
    """Return the variance within chains, and the estimate of the whole."""
    within = scores.var(axis=1, ddof=1).mean(axis=0) + 1e-30
    return within, within * (1 - 1 / scores.shape[1]) + scores.mean(axis=1).var(axis=0, ddof=1)


def r_hat(draws: Array) -> Array:
    """Return the larger of the rank-normalised split R-hats of location and of spread."""
    folded = np.abs(draws - np.median(draws, axis=(0, 1)))
    pairs = [_variances(_scores(values)) for values in (draws, folded)]
    return np.sqrt(np.max([whole / within for within, whole in pairs], axis=0))


def effective_size(draws: Array) -> Array:
    """Return the bulk effective sample size, by Geyer's initial monotone sequence."""
    scores = _scores(draws)
    (within, whole), (count, length) = _variances(scores), scores.shape[:2]
    power = np.abs(fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * length, axis=1)) ** 2
    covariance = fft.irfft(power.mean(axis=0), axis=0)[: length - length % 2] / length
    correlation = 1 - (within - covariance) / whole
    correlation[0] = 1.0
    pairs = np.maximum(np.minimum.accumulate(correlation[::2] + correlation[1::2]), 0)
    return count * length / np.maximum(2 * pairs.sum(axis=0) - 1, 1 / np.log10(count * length))
