"""Scores of predictive distributions, and scorers for scikit-learn's searches.

A score takes the true values and a :class:`~skewspatial.distributions.PredictiveDistribution`,
and passes over rows whose value is NaN. A scorer takes ``(estimator, X, y)``, sees through
pipelines and fitted searches, and is greater for a better model.
"""

from ._scorers import (
    coverage_scorer,
    crps_scorer,
    interval_scorer,
    log_score_scorer,
    pit_scorer,
    predict_distribution,
)
from ._scores import PredictiveLoss, coverage, crps, interval_score, log_score, pit, predictive_loss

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
