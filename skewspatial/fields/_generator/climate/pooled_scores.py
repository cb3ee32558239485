"""The law of a site's scores when all seasons are pooled.

Normal anomalies about a strong cycle pool to a law with two humps and short tails, as monthly
temperatures have. A warp that made the pool normal would skew the anomalies of summer and winter,
and runs would vary far too much then. So the pool is taken to be a sine wave plus normal noise,
with variance one. Sites share the same law by classes: in class k the noise has the variance
``2^(−k/2)``, and class zero is normal.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr, ndtri

from ...._numerics.floats import TINY
from ...._typing import Array
from .season import fit_mean

_CLASSES_PER_HALVING = 2
_FIRST_CLASS = 2  # a weaker cycle leaves the pool as good as normal
_LAST_CLASS = 14  # the noise then has under a hundredth of the variance
_N_PHASES = 32  # of half a wave; their means lie closer than the least noise's deviation
_N_NODES = 200
_REACH = 7.0  # standard deviations of the noise beyond the wave, where the table ends


def cycle_classes(values: Array, steps: Array, periods: list[float]) -> Array:
    """Return the class of each row's strongest sine wave, among those with these periods.

    The rows must have variance one.
    """
    observed = ~np.isnan(values)
    total = observed.sum(axis=1)
    noise_share = np.ones(len(values))
    for period in periods:
        angle = 2 * np.pi * steps / period
        design = np.array([np.ones(len(steps)), np.cos(angle), np.sin(angle)])
        _, residuals = fit_mean(values, design, observed)
        noise_share = np.minimum(noise_share, np.einsum("ij,ij->i", residuals, residuals) / total)
    classes = np.rint(-_CLASSES_PER_HALVING * np.log2(noise_share + TINY)).astype(np.intp)
    return np.where(classes < _FIRST_CLASS, 0, np.minimum(classes, _LAST_CLASS))


def rows_by_class(classes: Array) -> Iterator[tuple[int, Array]]:
    """Yield each class that occurs, with its positions."""
    for cycle_class in np.unique(classes).tolist():
        yield cycle_class, np.flatnonzero(classes == cycle_class)


def pooled_quantiles(probabilities: Array, cycle_class: int) -> Array:
    """Return the scores below which a site of this class lies with these probabilities."""
    normal_scores = ndtri(probabilities)
    if cycle_class == 0:
        return normal_scores
    noise_variance = 2 ** (-cycle_class / _CLASSES_PER_HALVING)
    noise_std = np.sqrt(noise_variance)
    amplitude = np.sqrt(2 * (1 - noise_variance))
    means = amplitude * np.cos(np.pi * (np.arange(_N_PHASES) + 0.5) / _N_PHASES)
    # The law is symmetric, and its lower tail is the one that floating point resolves.
    nodes = np.linspace(-amplitude - _REACH * noise_std, 0, _N_NODES)
    node_scores = ndtri(ndtr((nodes[:, None] - means) / noise_std).mean(axis=1))
    return -np.sign(normal_scores) * np.interp(-np.abs(normal_scores), node_scores, nodes)
