"""Scores of predictive distributions, and scorers for scikit-learn's searches.

A score takes the true values and a :class:`~skewspatial.distributions.PredictiveDistribution`,
and passes over rows whose value is NaN. A scorer takes ``(estimator, X, y)``, sees through
pipelines and fitted searches, and is greater for a better model.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ._inputs.checks import check_number
from ._inputs.pipelines import final_model
from ._inputs.tables import check_target
from ._typing import Array
from .distributions import PredictiveDistribution

__all__ = [
    "PredictiveLoss",
    "coverage",
    "coverage_scorer",
    "crps",
    "crps_scorer",
    "interval_score",
    "interval_scorer",
    "log_score",
    "log_score_scorer",
    "pit",
    "pit_scorer",
    "predict_distribution",
    "predictive_loss",
]


def predict_distribution(estimator: Any, X: Any, *, noise: bool = True) -> PredictiveDistribution:
    """Return the predictive distribution of a model, a pipeline or a fitted search."""
    model, X = final_model(estimator, X)
    return model.predict_distribution(X, noise=noise)


def _average(y: Any, distribution: Any, loss: Callable[[Array], Array], weights: Any) -> float:
    y = check_target(y, np.empty(len(distribution)))
    seen = ~np.isnan(y)
    losses = loss(np.where(seen, y, y[seen][0]))[seen]
    return float(np.average(losses, weights=None if weights is None else np.asarray(weights)[seen]))


def crps(y: Any, distribution: PredictiveDistribution, *, sample_weight: Any = None) -> float:
    """Return the mean continuous ranked probability score, in units of `y`; lower is better."""
    return _average(y, distribution, distribution.crps, sample_weight)


def log_score(y: Any, distribution: PredictiveDistribution, *, sample_weight: Any = None) -> float:
    """Return minus the mean log-density; lower is better."""
    return -_average(y, distribution, distribution.logpdf, sample_weight)


def interval_score(
    y: Any,
    distribution: PredictiveDistribution,
    confidence: float = 0.9,
    *,
    sample_weight: Any = None,
) -> float:
    """Return the central interval's mean width plus its penalty for misses; lower is better.

    See Gneiting and Raftery, *Strictly Proper Scoring Rules, Prediction, and Estimation*.
    """
    low, high = distribution.interval(confidence)

    def loss(values: Array) -> Array:
        return high - low + 2 / (1 - confidence) * np.abs(values - np.clip(values, low, high))

    return _average(y, distribution, loss, sample_weight)


def coverage(
    y: Any,
    distribution: PredictiveDistribution,
    confidence: float = 0.9,
    *,
    sample_weight: Any = None,
) -> float:
    """Return the share of values inside their central intervals."""
    low, high = distribution.interval(confidence)
    return _average(y, distribution, lambda v: (low <= v) & (v <= high), sample_weight)


def pit(y: Any, distribution: PredictiveDistribution) -> Array:
    """Return each value's predicted probability of at most itself: uniform if calibrated."""
    y = check_target(y, np.empty(len(distribution)))
    return np.where(np.isnan(y), np.nan, distribution.cdf(np.nan_to_num(y)))


class PredictiveLoss(NamedTuple):
    """The loss `D`, from the squared errors `G` and the predictive variances `P`."""

    D: float
    G: float
    P: float


def predictive_loss(
    y: Any, distribution: PredictiveDistribution, k: float = np.inf
) -> PredictiveLoss:
    """Return ``D = P + G k / (k + 1)`` and its two sums over the rows; lower is better.

    See Gelfand and Ghosh, *Model Choice: A Minimum Posterior Predictive Loss Approach*. Schmidt's
    tables show half of the default D.
    """
    weight = 1.0 if k == np.inf else check_number(k, "k", 0, closed=True) / (k + 1)
    y = check_target(y, np.empty(len(distribution)))
    seen, (mean, variance) = ~np.isnan(y), distribution.stats()
    fit, penalty = float(np.square(y - mean)[seen].sum()), float(variance[seen].sum())
    return PredictiveLoss(penalty + weight * fit, fit, penalty)


def crps_scorer(estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
    """Return minus the CRPS."""
    return -crps(y, predict_distribution(estimator, X), sample_weight=sample_weight)


def log_score_scorer(estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
    """Return the mean log-density."""
    return -log_score(y, predict_distribution(estimator, X), sample_weight=sample_weight)


def interval_scorer(estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
    """Return minus the interval score at 90%."""
    return -interval_score(y, predict_distribution(estimator, X), sample_weight=sample_weight)


def coverage_scorer(estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
    """Return minus the distance of the 90% intervals' coverage from 0.9."""
    return -abs(coverage(y, predict_distribution(estimator, X), sample_weight=sample_weight) - 0.9)


def pit_scorer(estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
    """Return minus the Kolmogorov-Smirnov distance of the PIT values from uniform."""
    values = pit(y, predict_distribution(estimator, X))
    order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
    weights = np.ones(len(order)) if sample_weight is None else np.asarray(sample_weight)[order]
    steps = np.append(0, weights.cumsum()) / weights.sum()
    return -float(np.maximum(steps[1:] - values[order], values[order] - steps[:-1]).max())
