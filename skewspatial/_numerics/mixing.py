"""How well Markov chains have mixed. Draws have the axes chain, draw and any others.

The measures are those of Vehtari, Gelman, Simpson, Carpenter and Bürkner, *Rank-Normalization,
Folding, and Localization: An Improved R-hat for Assessing Convergence of MCMC*.
"""

import numpy as np
from scipy import fft
from scipy.special import ndtri
from scipy.stats import rankdata

from .._typing import Array

_BLOM_OFFSET = 3 / 8  # with it, normal quantiles of ranks are near the expected order statistics
_LEAST_VARIANCE = 1e-30  # spares a constant chain the division by zero


def _split_normal_scores(draws: Array) -> Array:
    """Split each chain in two, and replace the values by the normal scores of their ranks."""
    half = draws.shape[1] // 2
    halves = np.concatenate([draws[:, :half], draws[:, -half:]])
    pooled = halves.reshape(-1, *halves.shape[2:])
    ranks = rankdata(pooled, axis=0)
    levels = (ranks - _BLOM_OFFSET) / (len(pooled) + 1 - 2 * _BLOM_OFFSET)
    return ndtri(levels).reshape(halves.shape)


def _variances(scores: Array) -> tuple[Array, Array]:
    """Return the variance within chains and that of the posterior: the paper's W and var⁺."""
    n_draws = scores.shape[1]
    within = scores.var(axis=1, ddof=1).mean(axis=0) + _LEAST_VARIANCE
    between = scores.mean(axis=1).var(axis=0, ddof=1)
    return within, within * (1 - 1 / n_draws) + between


def _split_r_hat(draws: Array) -> Array:
    within, total = _variances(_split_normal_scores(draws))
    return np.sqrt(total / within)


def r_hat(draws: Array) -> Array:
    """Return the larger of the rank-normalised split R-hats of location and of spread."""
    folded = np.abs(draws - np.median(draws, axis=(0, 1)))
    return np.maximum(_split_r_hat(draws), _split_r_hat(folded))


def _autocovariance(scores: Array) -> Array:
    """Return the chains' mean autocovariance at each lag."""
    n_draws = scores.shape[1]
    centred = scores - scores.mean(axis=1, keepdims=True)
    # Padding to twice the length keeps the ends from wrapping round.
    periodogram = np.abs(fft.rfft(centred, 2 * n_draws, axis=1)) ** 2
    return fft.irfft(periodogram.mean(axis=0), axis=0)[:n_draws] / n_draws


def effective_size(draws: Array) -> Array:
    """Return the bulk effective sample size, by Geyer's initial monotone sequence."""
    scores = _split_normal_scores(draws)
    n_chains, n_draws = scores.shape[:2]
    within, total = _variances(scores)
    autocorrelation = 1 - (within - _autocovariance(scores)) / total
    autocorrelation[0] = 1.0

    # In a reversible chain, the sums of successive pairs are positive and decrease.
    n_paired = n_draws - n_draws % 2
    pair_sums = autocorrelation[0:n_paired:2] + autocorrelation[1:n_paired:2]
    pair_sums = np.maximum(np.minimum.accumulate(pair_sums), 0)
    autocorrelation_time = 2 * pair_sums.sum(axis=0) - 1

    # Antithetic chains could otherwise claim any size at all.
    n_total = n_chains * n_draws
    return n_total / np.maximum(autocorrelation_time, 1 / np.log10(n_total))
